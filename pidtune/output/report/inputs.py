"""The report's account of what went in: what was assumed, and the job."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pidtune.findings.firmware import on_the_firmware
from pidtune.findings.review import sentences
from pidtune.job import Job, resolve
from pidtune.job.paths import get_value, twins_of, written_scenarios
from pidtune.job.schema import Key, Relevance, all_keys, keys_by_path
from pidtune.output.implied import implied_values, scenario_text, with_move_in_load_units
from pidtune.output.key_values import value_text
from pidtune.output.markup import Markup, table, tag
from pidtune.tuning.result import Result
from pidtune.tuning.trials import assumptions

_DIGITS = 4
_NOT_GIVEN = "†"
# The scenarios are told in words, and what an import saved is no input to the tuning.
_TOLD_OTHERWISE = ("name", "format", "scenario", "saved")
_HEADINGS = {"compare": "Today's gains", "tolerance": "Tolerances", "measured": "Measured response"}


def assumed(result: Result) -> list[str]:
    """Estimates, stand-ins, unconfirmed imports, and whatever else was read in one way of several."""
    design, leader = resolve(result.job), result.entry(result.nearest_miss)
    findings = [*assumptions(result.job, leader), *on_the_firmware(design, leader)]
    return list(dict.fromkeys(sentences(findings, design.loop)))


def _scenario(job: Job, index: int) -> str:
    design = resolve(job)
    text, written = (
        scenario_text(design.loop, design.stimuli[index]),
        written_scenarios(job.to_dict(defaults=False))[index],
    )
    run = job.scenarios[index]
    values = {"speed": run.speed and not job.position.move, "duration": run.duration, "load_torque": run.load_torque}
    words = {"speed": "speed", "duration": "duration", "load_torque": "load"}
    chosen = [words[name] for name, value in values.items() if value and name not in written]
    return f"{text[0].upper()}{text[1:]}." + (f" Chosen by pidtune: the {', the '.join(chosen)}." if chosen else "")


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
    if key.path == "measured.file":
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
    yield from (_given_row(path, value, used) for path, value in given.items())
    if "load" in written:
        given["motor.load_inertia"] = None  # Its 0 would read as a bare rotor.
    for key in all_keys():
        if key.section == section and relevance.applies(key) and given.keys().isdisjoint(twins_of(key.path)):
            value = get_value(used, key.path)
            if _matters(key, value):
                yield key.label, f"{_text(key, value, _DIGITS)} {_NOT_GIVEN}"


def job_part(job: Job, was_searched: bool) -> Markup:
    written, used = job.to_dict(defaults=False), with_move_in_load_units(job)
    groups = {
        _HEADINGS.get(section, section.capitalize()): list(_rows(section, written, used))
        for section in used
        if section not in _TOLD_OTHERWISE and (was_searched or section != "search")
    }
    groups["What these imply"] = list(implied_values(job.to_dict()).items())
    tables = (tag("div", tag("h3", heading), table([], rows)) for heading, rows in groups.items() if rows)
    return tag("section", tag("h2", "The job"), tag("div", *tables, kind="sections"))
