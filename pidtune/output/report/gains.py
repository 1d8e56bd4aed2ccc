"""The report's gains: the answer, before and after, the margins, and all that were tried."""

import math
from collections.abc import Iterator, Sequence

from pidtune.design import Design
from pidtune.findings.rivals import existing_entry
from pidtune.firmware import FIRMWARES
from pidtune.job import resolve
from pidtune.output.answer import answer
from pidtune.output.columns import Column, columns, gain_columns, metric_column
from pidtune.output.current_loop import current_loop_lines
from pidtune.output.headline import headline_parts, headline_severity
from pidtune.output.markup import Markup, table, tag
from pidtune.output.table import has_only_least_cost, is_recommended, law, margin_text, severity, verdict
from pidtune.search.choice import EXISTING
from pidtune.search.entries import Entry
from pidtune.simulation.metrics import METRICS, SENSITIVITY_PEAKS, checked_limits
from pidtune.tuning.result import Result

_MARGINS = ("gain_margin_db", "phase_margin_deg", "bandwidth_hz")
_CAUTION = (
    "All that is in this report comes from a simulation. Try new gains first from an export with a low trial current, "
    "and with the load that they were checked for on the shaft."
)


def _leader(result: Result) -> Entry:
    return result.entry(result.nearest_miss)


def _users_own(result: Result) -> list[Entry]:
    """Hand-tuned and pinned gains."""
    return [entry for entry in result.alternatives if entry.kind == "given"]


def _before(result: Result) -> Entry | None:
    """Today's gains, or else the textbook's."""
    textbook = (entry for entry in result.results if entry.name == resolve(result.job).loop.textbook)
    found = existing_entry(result.results) or next(textbook, None)
    return None if found is _leader(result) else found


def _compared(result: Result) -> list[Entry]:
    return [*filter(None, [_before(result)]), _leader(result), *_users_own(result)]


def _name(result: Result, entry: Entry) -> str:
    if entry.name == EXISTING:
        return "Today"
    if is_recommended(result, entry):
        return "Recommended"
    if has_only_least_cost(result, entry):
        return "Least cost"
    return "Nearest miss" if entry.name == result.nearest_miss and entry.kind != "given" else entry.label


def _gains_table(heading: str, name: str, rows: Sequence[tuple[str, str, str, str]]) -> Markup:
    """Each row has a name, a value, today's and a unit."""
    has_today = any(today for _, _, today, _ in rows)
    kept = [0, 1, 2, 3] if has_today else [0, 1, 3]
    headings, *cells = ([row[n] for n in kept] for row in ((heading, name, "Today", ""), *rows))
    return table(headings, cells, "gains")


def _gains(result: Result, entry: Entry) -> Iterator[Markup]:
    """In the firmware's own names, if it can carry them; and in SI."""
    named, name, today = answer(result, entry), _name(result, entry), existing_entry(result.results)
    tables = []
    if named.firmware:
        rows = [(row.name, row.value, row.today, row.unit) for row in named.gains]
        tables.append(_gains_table(f"In {FIRMWARES[named.firmware].title}", name, rows))
    today = None if today is entry else today
    in_si = gain_columns(resolve(result.job), [entry, *filter(None, [today])])
    rows = [(gain.label, gain.text(entry), gain.text(today) if today else "", gain.unit) for gain in in_si]
    tables.append(_gains_table("In SI", name, rows))
    yield tag("div", *(tag("div", each) for each in tables), kind="abreast")
    if named.why_si:
        yield tag("p", f"These are in SI, not in {result.job.drive.firmware}'s units: {named.why_si}", kind="warning")


def answer_part(result: Result) -> Markup:
    entry, (opening, expected, risk) = _leader(result), headline_parts(result)
    if is_recommended(result, entry):
        opening = f"Recommended ({entry.label}): stable, and within every limit of the job."
    parts = [
        tag("p", opening, kind=f"verdict {headline_severity(result)}"),
        *_gains(result, entry),
        tag("p", f"{law(resolve(result.job))}.", kind="aside"),
        *(tag("p", line, kind=kind) for line, kind in ((expected, ""), (risk, "risk")) if line),
        tag("p", _CAUTION, kind="aside"),
    ]
    for own in _users_own(result):
        heading = tag("h3", f"{own.label} ({verdict(result, own)})", kind=severity(own))
        parts.append(tag("div", heading, *_gains(result, own), kind="whole"))
    return tag("section", *parts)


def _cell(design: Design, entry: Entry, column: Column) -> str:
    """An unstable loop's run says nothing but that. A violated limit gets a sign, for printers without colour."""
    if not entry.metrics["stable"] and column.name in (*METRICS, "cost"):
        return "–"
    peak = column.value(entry) if column.name in SENSITIVITY_PEAKS else None  # `missed` names only one of those.
    if column.name in entry.missed or (peak or 0) > design.limits.get(column.name, math.inf):
        return tag("b", f"! {column.text(entry)}", kind=severity(entry, column.name))
    return column.text(entry)


def _limit(design: Design, column: Column) -> str:
    if (bound := checked_limits(design).get(column.name)) is None:
        return ""
    return f"{'≥' if METRICS[column.name].low_is_bad else '≤'} {bound * column.per_si:.4g}"


def _verdict(result: Result, entry: Entry) -> Markup:
    return tag("span", verdict(result, entry), kind=severity(entry))


def _footnote(design: Design, entries: Sequence[Entry]) -> Markup:
    cases = {"tolerances": len(design.corners), "scenarios": len(design.stimuli)}
    several = " and ".join(name for name, count in cases.items() if count > 1)
    notes = [f"Each value is its worst over the {several}."] if several else []
    if any(entry.missed and entry.metrics["stable"] for entry in entries):
        notes.append("! marks a violated limit.")
    return tag("p", " ".join(notes), kind="aside") if notes else Markup()


def before_and_after(result: Result) -> Markup:
    design, entries, before = resolve(result.job), _compared(result), _before(result)
    rows = [["Verdict", *(_verdict(result, entry) for entry in entries), ""]]
    for column in columns(design, entries, details=False):
        rows.append([column.heading, *(_cell(design, entry, column) for entry in entries), _limit(design, column)])
    parts = [tag("h2", "Before and after" if before else "What to expect")]
    if before and not existing_entry(result.results):
        parts.append(tag("p", "The job does not give today's gains, so the textbook's stand for them.", kind="aside"))
    parts += [table(["", *(_name(result, entry) for entry in entries), "Limit"], rows), _footnote(design, entries)]
    return tag("section", *parts, kind="whole")


def margins(result: Result) -> Markup:
    design, entries = resolve(result.job), _compared(result)
    rows = []
    for name in _MARGINS:
        cells = (margin_text(name, each.metrics[name]) if each.metrics["stable"] else "unstable" for each in entries)
        rows.append([METRICS[name].label.capitalize(), *cells, ""])
    for column in (metric_column(design.loop, name) for name in SENSITIVITY_PEAKS):
        if any(column.value(entry) is not None for entry in entries):
            rows.append([column.heading, *(_cell(design, entry, column) for entry in entries), _limit(design, column)])
    parts = [table(["", *(_name(result, entry) for entry in entries), "Limit"], rows), _footnote(design, entries)]
    parts += [tag("p", line) for line in current_loop_lines(result.job, details=True)]
    return tag("section", tag("h2", "Margins"), *parts, kind="whole")


def all_entries(result: Result) -> Markup:
    """Nothing, if the other tables hold them all."""
    design, entries = resolve(result.job), [*result.results, *result.alternatives]
    if len(entries) == len(_compared(result)):
        return Markup()
    shown = [*gain_columns(design, entries), Column("cost", "Cost")]
    rows = [
        [entry.label, _verdict(result, entry), *(_cell(design, entry, each) for each in shown)] for entry in entries
    ]
    listed = table(["", "Verdict", *(column.heading for column in shown)], rows, "entries")
    return tag("section", tag("h2", "All gains that were checked"), listed, kind="whole")
