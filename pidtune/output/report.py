"""The report: one web page with the answer, the gains that were tried, the advice, the plots and the job."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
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
from pidtune.output.escaping import (
    PAGE_END,
    Markup,
    folded,
    joined,
    one_line,
    page_start,
    picture,
    table,
    tag,
    with_code,
)
from pidtune.output.figures.gallery import Pictures, pictures, sheets
from pidtune.output.headline import headline_parts, headline_severity, line_and_detail, other_advice, recommendation
from pidtune.output.implied import current_loop_lines, implied_values, scenario_text, with_move_in_load_units
from pidtune.output.job_values import value_text
from pidtune.output.step_test import step_test_text
from pidtune.output.table import (
    Column,
    cell_text,
    columns,
    gain_columns,
    has_only_least_cost,
    law,
    limited_column,
    margin_text,
    margins_to_show,
    metric_column,
    severity,
    speeds_text,
    verdict,
)
from pidtune.search.choice import EXISTING
from pidtune.search.entries import Entry
from pidtune.simulation.metrics import HELD_PEAKS, MARGINS, METRICS, checked_limits
from pidtune.tuning.result import Result, is_recommended, is_unfinished
from pidtune.tuning.trials import assumptions

_CAUTION = (
    "Everything in this report comes from a simulation. Try new gains first from an export with a low trial current, "
    "and with the simulated load fitted to the shaft."
)
_DIGITS = 4
_DESCRIPTIONS = "drive.descriptions"  # The text of a drive's file is too long to show.
_NOT_GIVEN = "†"
# The scenarios are described in words, and the values that an import saved are not inputs to the tuning.
_TOLD_OTHERWISE = ("name", "format", "scenario", "saved")
_HEADINGS = {"compare": "Existing gains", "tolerance": "Tolerances", "measured": "Measured response"}
_STYLE = """\
@page { margin: 14mm 13mm 16mm; @bottom-right { content: counter(page) " of " counter(pages); font: 8pt sans-serif; } }
body { max-width: 92em; margin: 1.2em auto; padding: 0 1em; line-height: 1.4; overflow-wrap: break-word; }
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
.line { margin: .25em 0; }
p.line, .line p { margin: .25em 0 .25em 1.05em; }
summary { cursor: pointer; }
@media screen and (min-width: 1100px) {
  .opening, .pair { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); column-gap: 2.5em; }
  .opening > :only-child { grid-column: 1 / -1; }
  .opening figure { margin: .5em 0; }
}
.good { color: #00694d; }
.warning { color: #8a5a00; }
.error { color: #b3261e; }
.aside, figcaption { color: #555; font-size: .9em; }
figure { max-width: 62em; margin: 1em 0; }
img { display: block; width: 100%; }
@media print {
  body { max-width: none; margin: 0; padding: 0; font-size: 9pt; }
  details::details-content { content-visibility: visible; }
}
"""

_OF_THE_WHOLE_JOB = ("current-loop", "range", "torque-speed", "reversal")  # Plots that belong to no single scenario.
_FIRST_PLOT = ("responses", 0)  # This plot stands beside the answer.
_CAPTIONS = {  # In the order in which the plots are shown.
    "responses": "The simulated response of the nominal plant.",
    "small-step": "A step too small to saturate the drive. Saturation hides overshoot.",
    "range": "The sensitivity peak at other speeds, and any long hold at the set point.",
    "torque-speed": "The maximum torque at each speed, with the job's runs and their steady operating points.",
    "reversal": "The motor and the load as they cross the backlash.",
    "bode": "The nominal open loop, cut at the command, and its sensitivity.",
    "nyquist": "The Nyquist plot of the nominal loop. The sensitivity limit forbids the shaded area at every "
    "tolerance corner.",
    "bode-speed": "The speed loop by itself, with the position loop open.",
    "closed-loop": "The closed loop on the nominal plant, and its bandwidth at −3 dB.",
    "bode-position": "The outer position loop, with the speed loop closed.",
    "closed-loop-position": "The closed position loop, without its feed-forward.",
    "nyquist-position": "The Nyquist plot of the outer position loop.",
    "current-loop": "The current loop, which all the gains share.",
}


def _leader(result: Result) -> Entry:
    return result.entry(result.nearest_miss)


def _users_own(result: Result) -> list[Entry]:
    """Return the hand-tuned and pinned gains."""
    return [entry for entry in result.alternatives if entry.kind == "given"]


def _before(result: Result) -> Entry | None:
    """Return the existing gains, or the textbook baseline if the job gives none."""
    textbook = (entry for entry in result.results if entry.name == resolve(result.job).loop.textbook)
    found = existing_entry(result.results) or next(textbook, None)
    return None if found is _leader(result) else found


def _compared(result: Result) -> list[Entry]:
    return [*filter(None, [_before(result)]), _leader(result), *_users_own(result)]


def _name(result: Result, entry: Entry) -> str:
    if entry.name == EXISTING:
        return "Existing"
    if is_recommended(result, entry):
        return "Best so far" if is_unfinished(result) else "Recommended"
    if has_only_least_cost(result, entry):
        return "Least cost"
    return "Nearest miss" if entry.name == result.nearest_miss and entry.kind != "given" else entry.label


def _gains_table(heading: str, name: str, rows: Sequence[tuple[str, str, str, str]]) -> Markup:
    """Return a table whose rows each have a name, the new value, the existing value and a unit."""
    has_existing = any(existing for _, _, existing, _ in rows)
    kept = [0, 1, 2, 3] if has_existing else [0, 1, 3]
    headings, *cells = ([row[n] for n in kept] for row in ((heading, name, "Existing", ""), *rows))
    return table(headings, cells, "gains")


def _gains(result: Result, entry: Entry) -> Iterator[Markup]:
    """Yield tables of the gains under the firmware's own names, if it can represent them, and in SI."""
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
        text = f"These are in SI, not in {result.job.drive.firmware}'s units: {named.why_si}"
        yield tag("p", with_code(text), kind="warning")


def answer_part(result: Result, drawn: Pictures) -> Markup:
    """Return the first screen: the headline and a line for each other warning, beside the response."""
    entry, (opening, expected, holds, risk) = _leader(result), headline_parts(result)
    if is_recommended(result, entry):
        opening = f"{recommendation(result, entry)}: stable, and within every limit of the job."
    parts = [
        *_gains(result, entry),
        tag("p", f"{law(resolve(result.job))}.", kind="aside"),
        *(tag("p", with_code(line), kind=kind) for line, kind in ((expected, ""), (holds, ""), (risk, "risk")) if line),
        *(folded(*line_and_detail(text), "warning line") for text, is_warning in other_advice(result) if is_warning),
        tag("p", _CAUTION, kind="aside"),
    ]
    for own in _users_own(result):
        heading = tag("h3", f"{own.label} ({verdict(result, own)})", kind=severity(own))
        parts.append(tag("div", heading, *_gains(result, own), kind="whole"))
    plot = [_figure(result.job, *_FIRST_PLOT, drawn[_FIRST_PLOT])] if _FIRST_PLOT in drawn else []
    return tag(
        "section",
        tag("p", with_code(opening), kind=f"verdict {headline_severity(result)}"),
        tag("div", tag("div", *parts), *plot, kind="opening"),
    )


def _cell(entry: Entry, column: Column) -> str:
    """Return a cell of a table. The metrics of an unstable loop mean nothing, so they are left out."""
    if not entry.metrics["stable"] and column.name in (*METRICS, "cost"):
        return "–"
    text = cell_text(entry, column)
    return tag("b", text, kind=severity(entry, column.name)) if column.is_violated_by(entry) else text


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
        rows.append([column.heading, *(_cell(entry, column) for entry in entries), _limit(design, column)])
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
        parts.append(tag("p", "The job gives no existing gains, so textbook gains are shown instead.", kind="aside"))
    parts += [table(["", *(_name(result, entry) for entry in entries), "Limit"], rows), _footnote(design, entries)]
    return tag("section", *parts, kind="whole")


def margins(result: Result) -> Markup:
    design, entries = resolve(result.job), _compared(result)
    rows = []
    for name in margins_to_show(design, entries) or MARGINS[:1]:
        cells = (margin_text(name, each.metrics[name]) if each.metrics["stable"] else "unstable" for each in entries)
        column = metric_column(design.loop, name)
        rows.append([column.label, *cells, _limit(design, column)])
    for column in (limited_column(design, name) for name in (*HELD_PEAKS, "sensitivity_in_range")):
        if any(column.value(entry) is not None for entry in entries):
            rows.append([column.heading, *(_cell(entry, column) for entry in entries), _limit(design, column)])
    parts = [table(["", *(_name(result, entry) for entry in entries), "Limit"], rows), _footnote(design, entries)]
    parts += [tag("p", line) for line in current_loop_lines(result.job, details=True)]
    return tag("section", tag("h2", "Margins"), *parts, kind="whole")


def all_entries(result: Result) -> Markup:
    """Return a table of every entry, or nothing if the other tables already show them all."""
    design, entries = resolve(result.job), [*result.results, *result.alternatives]
    if len(entries) == len(_compared(result)):
        return Markup()
    shown = [*gain_columns(design, entries), Column("cost", "Cost")]
    rows = [[entry.label, _verdict(result, entry), *(_cell(entry, each) for each in shown)] for entry in entries]
    listed = table(["", "Verdict", *(column.heading for column in shown)], rows, "entries")
    return tag("section", tag("h2", "All gains that were checked"), listed, kind="whole")


def assumed(result: Result) -> list[str]:
    """Return sentences on estimates, placeholders, unconfirmed imports, and values that could be read otherwise."""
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


def _list(texts: Iterable[str]) -> Markup:
    return tag("ul", *(tag("li", with_code(text)) for text in texts))


def assumed_part(result: Result) -> Markup:
    job = result.job
    texts = [*(_scenario(job, index) for index in range(len(job.scenarios))), *assumed(result)]
    texts.append(f"Values marked {_NOT_GIVEN} below were not given. They are defaults, presets or derived values.")
    return tag("section", tag("h2", "What was assumed"), _list(texts))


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
        return Path(str(value)).name  # A report may be shared, so it leaves out the user's folders.
    return value_text(key, value, digits)


def _given_row(path: str, value: Any, used: Mapping[str, Any]) -> tuple[str, str]:
    """Return a key's label and its value as written. A word such as "estimate" is followed by the resulting value."""
    if not (key := keys_by_path().get(path)):
        return path.partition(".")[2], str(value)  # A firmware's own name.
    text, outcome = _text(key, value), _text(key, get_value(used, path), _DIGITS)
    if text.isalpha() and any(character.isdigit() for character in outcome):
        text += f": {outcome}"
    algorithm = key.section.partition(".")[2]
    return f"{algorithm} {key.label or key.name}".strip(), text


def _matters(key: Key, value: Any) -> bool:
    """Return whether to show a value that was not given. A rare key is shown only if it differs from its default."""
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
    """Return whether to show a plot. Only the responses differ enough to be shown for every scenario."""
    return name == "responses" or (name in _CAPTIONS and not scenario)


def _figure(job: Job, name: str, scenario: int, png: bytes) -> Markup:
    words, has_several = _CAPTIONS[name], len(job.scenarios) > 1 and name not in _OF_THE_WHOLE_JOB
    caption = f"{words} In {resolve(job).stimuli[scenario].name}." if has_several else words
    return tag("figure", picture(png, words), tag("figcaption", caption))


def _plots(job: Job, drawn: Pictures) -> Iterator[Markup]:
    for name in _CAPTIONS:
        for scenario in range(len(job.scenarios)):
            if (name, scenario) != _FIRST_PLOT and _is_shown(name, scenario) and (png := drawn.get((name, scenario))):
                yield _figure(job, name, scenario, png)


def _remarks(result: Result) -> Markup:
    """Return the advice that is neither in the answer nor among the assumptions."""
    told = list(map(one_line, assumed(result)))
    texts = [text for text, is_warning in other_advice(result) if not is_warning and text not in told]
    return tag("section", tag("h2", "Remarks"), _list(texts)) if texts else Markup()


def _origin(result: Result, was_searched: bool) -> str:
    job = result.job
    how = f"Tuned with seed {job.search.seed}" if was_searched else "Given gains, checked with no search"
    how += f", on the user's own cost function, {result.own_cost}" if result.own_cost else ""
    return f"{resolve(job).loop.controls.capitalize()} loop. {how}. Report by pidtune {__version__}."


def report_page(result: Result, drawn: Pictures | None = None) -> str:
    """Return the report's HTML. The page needs no other file, no network and no script.

    Args:
        result: The result of `tune` or `simulate`, with any hand-tuned and pinned gains among its alternatives.
        drawn: The result's pictures, if they have been drawn already.
    """
    job, title = result.job, result.job.title or "Tuning report"
    was_searched = any(entry.kind == "algorithm" for entry in result.results)
    if drawn is None:
        drawn = pictures((sheet for sheet in sheets(result) if _is_shown(sheet.name, sheet.scenario)), job.title)
    parts = [
        tag("h1", title),
        tag("p", _origin(result, was_searched), kind="aside"),
        answer_part(result, drawn),
        tag("div", before_and_after(result), margins(result), kind="pair"),
        *step_test_part(result),
        _remarks(result),
        tag("section", tag("h2", "Plots"), tag("div", *_plots(job, drawn), kind="pair")),
        all_entries(result),
        assumed_part(result),
        job_part(job, was_searched, result.own_cost),
    ]
    return page_start(f"{title} – pidtune", _STYLE) + joined(parts) + PAGE_END
