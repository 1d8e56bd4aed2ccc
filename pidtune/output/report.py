"""The report: one web page with the answer, the gains that were tried, the advice, the plots and the job."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pidtune import __version__
from pidtune.design import Design
from pidtune.design.gain_forms import GainForm
from pidtune.findings.firmware import on_the_firmware
from pidtune.findings.review import sentences
from pidtune.findings.rivals import existing_entry
from pidtune.job import Job, resolve
from pidtune.job.named_files import FILE_KEYS
from pidtune.job.paths import get_value, twins_of, written_scenarios
from pidtune.job.schema import Key, Relevance, all_keys, keys_by_path
from pidtune.output.answer import answer
from pidtune.output.escaping import PAGE_END, Markup, joined, one_line, page_start, picture, table, tag
from pidtune.output.figures.gallery import Pictures, pictures, sheets
from pidtune.output.headline import headline_parts, headline_severity, other_advice
from pidtune.output.implied import current_loop_lines, implied_values, scenario_text, with_move_in_load_units
from pidtune.output.job_values import value_text
from pidtune.output.step_test import step_test_text
from pidtune.output.table import (
    Column,
    columns,
    gain_columns,
    has_only_least_cost,
    law,
    margin_text,
    margins_to_show,
    metric_column,
    severity,
    speeds_text,
    verdict,
)
from pidtune.search.choice import EXISTING
from pidtune.search.entries import Entry
from pidtune.simulation.metrics import HELD_PEAKS, MARGINS, METRICS, SENSITIVITY_PEAKS, checked_limits
from pidtune.tuning.result import Result, is_recommended
from pidtune.tuning.trials import assumptions

_CAUTION = (
    "All that is in this report comes from a simulation. Try new gains first from an export with a low trial current, "
    "and with the load that they were checked for on the shaft."
)
_DIGITS = 4
_DESCRIPTIONS = "drive.descriptions"  # The text of a drive's file is too long to show.
_NOT_GIVEN = "†"
# The scenarios are told in words, and what an import saved is no input to the tuning.
_TOLD_OTHERWISE = ("name", "format", "scenario", "saved")
_HEADINGS = {"compare": "Today's gains", "tolerance": "Tolerances", "measured": "Measured response"}
_STYLE = """\
@page { margin: 14mm 13mm 16mm; @bottom-right { content: counter(page) " of " counter(pages); font: 8pt sans-serif; } }
body { max-width: 62em; margin: 2em auto; padding: 0 1em; line-height: 1.4; overflow-wrap: break-word; }
h1 { margin: 0; font-size: 1.8em; }
h2 { margin: 1.5em 0 .5em; font-size: 1.25em; border-bottom: 2px solid #0072b2; }
h3, caption { margin: .8em 0 .2em; font-size: 1em; }
h2, h3 { break-after: avoid; }
p, ul { margin: .5em 0; }
li { margin: .25em 0; }
tr, li, figure, .whole, .abreast > * { break-inside: avoid; }
table { font-variant-numeric: tabular-nums; }
th, td { padding: .15em .6em; }
thead th { vertical-align: bottom; border-bottom-color: #888; }
th:first-child { padding-left: 0; text-align: left; }
tbody th { font-weight: normal; }
.abreast { display: flex; flex-wrap: wrap; gap: .8em 2.5em; }
.gains td:nth-child(2) { font-weight: bold; }
.gains :is(th, td):last-child { text-align: left; }
.entries { width: 100%; font-size: .9em; }
.sections { columns: 21em; column-gap: 3em; }
.sections div { break-inside: avoid; overflow: hidden; }
.sections table { width: 100%; }
.sections td { overflow-wrap: anywhere; }
.verdict { padding: .4em .8em; border-left: 5px solid; font-size: 1.1em; font-weight: bold; }
.risk { font-weight: bold; }
.good { color: #00694d; }
.warning { color: #8a5a00; }
.error { color: #b3261e; }
.aside, figcaption { color: #555; font-size: .9em; }
figure { margin: 1em 0; }
img { display: block; width: 100%; }
@media print { body { max-width: none; margin: 0; padding: 0; font-size: 9pt; } }
"""

# In the order shown.
_OF_THE_WHOLE_JOB = ("current-loop", "range", "torque-speed", "reversal")  # Plots that belong to no one scenario.
_CAPTIONS = {
    "responses": "The run on the nominal plant.",
    "small-step": "A step too small to saturate the drive. Saturation hides overshoot.",
    "range": "Beyond the job's run: the sensitivity peak at other speeds, and any long hold.",
    "torque-speed": "The most torque at each speed, with the job's runs and the points that they hold.",
    "reversal": "The motor and the load as they cross the gear's play.",
    "bode": "The nominal open loop, cut at the command, and its sensitivity.",
    "nyquist": "The nominal loop round −1. The sensitivity limit forbids the shaded area, at every tolerance.",
    "bode-speed": "The speed loop by itself, with the position loop open.",
    "closed-loop": "The closed loop on the nominal plant, and its bandwidth at −3 dB.",
    "bode-position": "The outer position loop, with the speed loop closed.",
    "closed-loop-position": "The closed position loop, without its feed-forward.",
    "nyquist-position": "The outer loop round −1.",
    "current-loop": "The current loop, which all the gains share.",
}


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
    if named.title != GainForm().title:
        rows = [(row.name, row.value, row.today, row.unit) for row in named.gains]
        tables.append(_gains_table(f"In {named.title}", name, rows))
    today = None if today is entry else today
    in_si = gain_columns(replace(resolve(result.job), form=GainForm()), [entry, *filter(None, [today])])
    rows = [(gain.label, gain.text(entry), gain.text(today) if today else "", gain.unit) for gain in in_si]
    tables.append(_gains_table("In SI", name, rows))
    yield tag("div", *(tag("div", each) for each in tables), kind="abreast")
    if named.why_si:
        yield tag("p", f"These are in SI, not in {result.job.drive.firmware}'s units: {named.why_si}", kind="warning")


def answer_part(result: Result) -> Markup:
    entry, (opening, expected, holds, risk) = _leader(result), headline_parts(result)
    if is_recommended(result, entry):
        opening = f"Recommended ({entry.label}): stable, and within every limit of the job."
    parts = [
        tag("p", opening, kind=f"verdict {headline_severity(result)}"),
        *_gains(result, entry),
        tag("p", f"{law(resolve(result.job))}.", kind="aside"),
        *(tag("p", line, kind=kind) for line, kind in ((expected, ""), (holds, ""), (risk, "risk")) if line),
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
    if any(entry.speed_range for entry in entries):
        rows.append(
            [
                "Holds (rpm)",
                *(speeds_text(entry.speed_range) for entry in entries),
                speeds_text(design.asked_speeds, ""),
            ]
        )
    parts = [tag("h2", "Before and after" if before else "What to expect")]
    if before and not existing_entry(result.results):
        parts.append(tag("p", "The job does not give today's gains, so the textbook's stand for them.", kind="aside"))
    parts += [table(["", *(_name(result, entry) for entry in entries), "Limit"], rows), _footnote(design, entries)]
    return tag("section", *parts, kind="whole")


def margins(result: Result) -> Markup:
    design, entries = resolve(result.job), _compared(result)
    rows = []
    for name in margins_to_show(design, entries) or MARGINS[:1]:
        cells = (margin_text(name, each.metrics[name]) if each.metrics["stable"] else "unstable" for each in entries)
        column = metric_column(design.loop, name)
        rows.append([column.label, *cells, _limit(design, column)])
    for column in (metric_column(design.loop, name) for name in (*HELD_PEAKS, "sensitivity_in_range")):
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


def assumed(result: Result) -> list[str]:
    """Estimates, stand-ins, unconfirmed imports, and whatever else was read in one way of several."""
    design, leader = resolve(result.job), result.entry(result.nearest_miss)
    findings = [*assumptions(result.job, leader), *on_the_firmware(design, leader)]
    return list(dict.fromkeys(sentences(findings, design.loop)))


def _scenario(job: Job, index: int) -> str:
    design = resolve(job)
    run, written = design.stimuli[index], written_scenarios(job.to_dict(defaults=False))[index]
    text = scenario_text(design.loop, run)
    values = {"speed": run.final_speed, "duration": run.duration, "load_torque": run.load_torque}
    words = {"speed": "speed", "duration": "duration", "load_torque": "load"}
    chosen = [words[name] for name, value in values.items() if value and name not in written]
    return f"{text[0].upper()}{text[1:]}." + (f" Chosen by pidtune: the {', the '.join(chosen)}." if chosen else "")


def step_test_part(result: Result) -> list[Markup]:
    if not (text := step_test_text(resolve(result.job), _leader(result))):
        return []
    return [tag("section", tag("h2", "The test to run"), tag("p", text), kind="whole")]


def assumed_part(result: Result) -> Markup:
    job = result.job
    texts = [*(_scenario(job, index) for index in range(len(job.scenarios))), *assumed(result)]
    texts.append(f"Values marked {_NOT_GIVEN} below were not given: each is a default, a preset's, or derived.")
    return tag("section", tag("h2", "What was assumed"), tag("ul", *(tag("li", text) for text in texts)))


def _leaves(tables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in tables.items():
        if isinstance(value, Mapping) and (path := f"{prefix}.{name}") not in keys_by_path():
            yield from _leaves(value, path)
        else:
            yield f"{prefix}.{name}", value


def _text(key: Key, value: Any, digits: int | None = None) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if key.path == "measured.points" and isinstance(value, list):
        return f"{len(value)} points"
    if key.path in FILE_KEYS and value:
        return Path(str(value)).name  # Its folder is the user's own affair.
    return value_text(key, value, digits)


def _given_row(path: str, value: Any, used: Mapping[str, Any]) -> tuple[str, str]:
    """As it was written; and what came of it, if that was a word such as "estimate" or "tune"."""
    if not (key := keys_by_path().get(path)):
        return path.partition(".")[2], str(value)  # A firmware's own name.
    text, outcome = _text(key, value), _text(key, get_value(used, path), _DIGITS)
    if text.isalpha() and any(character.isdigit() for character in outcome):
        text += f": {outcome}"
    algorithm = key.section.partition(".")[2]
    return f"{algorithm} {key.label or key.name}".strip(), text


def _matters(key: Key, value: Any) -> bool:
    """Of a value that was not given. A rare key matters where a preset or the job has moved it off its default."""
    if value is None or (value is False and not key.default) or key.section == "compare":
        return False
    if key.section.startswith("search"):
        return not key.rare and key.section == "search"
    return not key.rare or (value != key.default and bool(value or key.default))


def _rows(section: str, written: Mapping[str, Any], used: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    given, relevance = dict(_leaves(written.get(section, {}), section)), Relevance(used)
    yield from (_given_row(path, value, used) for path, value in given.items() if path != _DESCRIPTIONS)
    if "load" in written:
        given["motor.load_inertia"] = None  # Its 0 would read as a bare rotor.
    for key in all_keys():
        if key.section == section and relevance.applies(key) and given.keys().isdisjoint(twins_of(key.path)):
            value = get_value(used, key.path)
            if _matters(key, value):
                yield key.label, f"{_text(key, value, _DIGITS)} {_NOT_GIVEN}"


def job_part(job: Job, was_searched: bool, own_cost: str | None) -> Markup:
    written, used = job.to_dict(defaults=False), with_move_in_load_units(job)
    groups = {
        _HEADINGS.get(section, section.capitalize()): list(_rows(section, written, used))
        for section in used
        if section not in _TOLD_OTHERWISE and (was_searched or section != "search")
    }
    if own_cost:
        groups["Cost"] = [("The user's own function", own_cost)]
    groups["What these imply"] = list(implied_values(job.to_dict()).items())
    tables = (tag("div", tag("h3", heading), table([], rows)) for heading, rows in groups.items() if rows)
    return tag("section", tag("h2", "The job"), tag("div", *tables, kind="sections"))


def _is_shown(name: str, scenario: int) -> bool:
    """The linear loops differ little from one scenario to the next, and the margins are the worst of all."""
    return name == "responses" or (name in _CAPTIONS and not scenario)


def _plots(job: Job, drawn: Pictures) -> Iterator[Markup]:
    for name, words in _CAPTIONS.items():
        for scenario in range(len(job.scenarios)):
            if _is_shown(name, scenario) and (png := drawn.get((name, scenario))):
                has_several = len(job.scenarios) > 1 and name not in _OF_THE_WHOLE_JOB
                caption = f"{words} In {resolve(job).stimuli[scenario].name}." if has_several else words
                yield tag("figure", picture(png, words), tag("figcaption", caption))


def _advice(result: Result, are_warnings: bool) -> Markup:
    """With the answer and the assumptions, this holds every remark."""
    told = [] if are_warnings else list(map(one_line, assumed(result)))
    texts = [text for text, is_warning in other_advice(result) if is_warning == are_warnings and text not in told]
    if not texts:
        return Markup()
    items = tag("ul", *(tag("li", text) for text in texts), kind="warning" if are_warnings else "")
    return tag("section", tag("h2", "Warnings" if are_warnings else "Advice"), items)


def _origin(result: Result, was_searched: bool) -> str:
    job = result.job
    how = f"Tuned with seed {job.search.seed}" if was_searched else "Given gains, checked with no search"
    how += f", on the user's own cost function, {result.own_cost}" if result.own_cost else ""
    return f"{resolve(job).loop.controls.capitalize()} loop. {how}. Report by pidtune {__version__}."


def report_page(result: Result, drawn: Pictures | None = None) -> str:
    """The page's HTML. It needs no other file, no network and no script.

    Args:
        result: What `tune` or `simulate` gave, with any hand-tuned and pinned gains among its alternatives.
        drawn: Its pictures, if they have been drawn already.
    """
    job, title = result.job, result.job.title or "Tuning report"
    was_searched = any(entry.kind == "algorithm" for entry in result.results)
    if drawn is None:
        drawn = pictures((sheet for sheet in sheets(result) if _is_shown(sheet.name, sheet.scenario)), job.title)
    parts = [
        tag("h1", title),
        tag("p", _origin(result, was_searched), kind="aside"),
        answer_part(result),
        _advice(result, are_warnings=True),
        before_and_after(result),
        margins(result),
        *step_test_part(result),
        _advice(result, are_warnings=False),
        tag("section", tag("h2", "Plots"), *_plots(job, drawn)),
        all_entries(result),
        assumed_part(result),
        job_part(job, was_searched, result.own_cost),
    ]
    return page_start(f"{title} – pidtune", _STYLE) + joined(parts) + PAGE_END
