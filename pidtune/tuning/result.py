"""The result of tuning, which every table, plot and export reads, and its file, `result.json`.

Values that an earlier release did not write are filled in when the file is read.
"""

import copy
import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from pidtune.design.loop import Loop
from pidtune.errors import InputError, message_of, reasons_of, suggestion
from pidtune.files import MEGABYTE, PathLike, json_text, read_text, write_atomically
from pidtune.findings.finding import Finding, Level
from pidtune.findings.wording import sentence
from pidtune.job import Job, resolve
from pidtune.job.drive import FLAWS
from pidtune.job.drive_files import is_as_shipped
from pidtune.job.named_files import without_folders
from pidtune.job.paths import get_value, set_value
from pidtune.messages import EXCITE, IDENTIFY, Message, with_plain_text
from pidtune.search.entries import UNSAFE, Entry, verdict_of
from pidtune.simulation.current_response import current_loops
from pidtune.simulation.metrics import METRICS
from pidtune.tuning.records import Record, as_a_table, gains_and_metrics
from pidtune.tuning.step_test import step_test

RESULT_FORMAT = 1
MAX_RESULT_BYTES = 50 * MEGABYTE

# Keys that version 0.1's results lack. With the present defaults, such a job would be another drive, or be refused.
_AS_VERSION_0_1_RAN = {
    "search.fegeda.spread": 1.0,
    **dict.fromkeys(("drive.angle_advance", "drive.bus_compensation", "drive.ignore_id"), True),
    **dict.fromkeys(("drive.estimates_at_speed_rate", "drive.estimator_kp", "drive.current_slew"), False),
    **dict.fromkeys(("drive.max_power", "drive.speed_cap"), False),
}


@dataclass(frozen=True)
class Advice:
    """A remark in plain words.

    Attributes:
        level: "note" or "warning".
        text: The remark.
        topic: The "verdict" on given or existing gains, the "range" over which the gains hold, the main "risk", or the
            "bottleneck". It is empty for any other remark.
        code: Which kind of remark it is, such as "large-overshoot". A script should test this and not the text, whose
            wording may change. It is empty in a result that an earlier release saved.
        values: The numbers and names that the text is made from, as in `result.json`. Numbers are in SI, unless their
            name ends in a unit. A metric's value is in that metric's unit. Each clause of a long remark is a dictionary
            with its own "code".
    """

    level: Level
    text: str
    topic: str = ""
    code: str = field(default="", compare=False)
    values: dict[str, Any] = field(default_factory=dict, compare=False)


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _as_json(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else str(value) if isinstance(value, str) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def advice_on(finding: Finding, topic: str, loop: Loop) -> Advice:
    remark = Advice(finding.level, sentence(finding, loop), topic, finding.code, _as_json(finding.values))
    return with_plain_text(remark, "text")


@dataclass(frozen=True)
class Result:
    """The outcome of `tune` or `simulate`. A notebook displays it as a table and a plot.

    Attributes:
        job: The job.
        results: One entry for each algorithm, then one for each baseline, and last any alternative that is the best.
        best: The name of the recommended entry, which is in `results`, or None if no entry is feasible. If the limit
            on the sensitivity peak is off, this entry may be fragile, and is then only the one of least cost.
        nearest_miss: If no entry is feasible, the name of the entry that comes closest.
        alternatives: Other feasible gains worth a look: the best PI, and the GA's other minima.
        advice: The warnings and remarks on the best entry, or else on the nearest miss. If a search was stopped in the
            window, a warning with the code "unfinished-search" is among them.
        own_cost: The name of your own cost function, or None if the costs are the job's.

    Example:
        >>> result = pidtune.tune(job)
        >>> result.entry() is result.entry(result.best)
        True
    """

    job: Job
    results: tuple[Entry, ...]
    best: str | None
    nearest_miss: str | None
    alternatives: tuple[Entry, ...] = ()
    advice: tuple[Advice, ...] = ()
    own_cost: str | None = None

    def entry(self, name: str | None = None) -> Entry:
        """Return the entry or alternative of this name. The default is the best entry, or the only one.

        Raises:
            InputError: If there is no such entry, or if several were tried and none is feasible.
        """
        entries = {entry.name: entry for entry in (*self.results, *self.alternatives)}
        if name is None and self.best is None and len(self.results) > 1:
            raise InputError(
                f"no gains are feasible. To use some anyway, name them: the nearest is {self.nearest_miss}"
            )
        name = name or self.best or self.results[0].name
        if name.lower() not in entries:
            raise InputError(f'the result has no entry "{name}"; {suggestion(name, entries)}')
        return entries[name.lower()]

    def to_dict(self) -> dict[str, Any]:
        """Return the content of `result.json`."""
        test = step_test(resolve(self.job), self.entry(self.nearest_miss))
        return {
            "format": RESULT_FORMAT,
            "job": self.job.to_dict(),
            "job_as_written": without_folders(self.job.to_dict(defaults=False)),
            "best": self.best,
            "nearest_miss": self.nearest_miss,
            "results": [entry.to_dict() for entry in self.results],
            "alternatives": [entry.to_dict() for entry in self.alternatives],
            "advice": [asdict(remark) for remark in self.advice],
            "current_loop": [each.to_dict() for each in current_loops(resolve(self.job))],
            "step_test": test and test.to_dict(),
            "own_cost": self.own_cost,
        }

    def to_records(self) -> list[Record]:
        """Return one flat dictionary for each entry and alternative, in a list that `pandas.DataFrame` accepts."""
        design, records = resolve(self.job), []
        for entry in (*self.results, *self.alternatives):
            opening: Record = {"name": entry.name, "label": entry.label, "kind": entry.kind}
            opening |= {"recommended": is_recommended(self, entry) and not unfinished_warning(self, entry)}
            opening |= {"verdict": entry.verdict}
            opening |= {"feasible": entry.feasible, "cost": entry.cost, "evaluations": entry.evaluations}
            records.append(opening | gains_and_metrics(design, entry))
        return as_a_table(records, kept=opening)

    def _repr_html_(self) -> str:
        from pidtune.output.notebook import result_html  # Matplotlib is slow to load.

        return result_html(self)


def is_recommended(result: Result, entry: Entry) -> bool:
    """Return whether the entry is a search's best and is not unsafe. Given gains are never called recommended."""
    return entry.name == result.best and entry.kind != "given" and entry.verdict not in UNSAFE


def is_unfinished(result: Result) -> bool:
    """Return whether the search was stopped early, so that the result holds only the best gains so far."""
    return bool(unfinished_warning(result, result.entry(result.nearest_miss)))


def recommended_name(result: Result) -> str | None:
    """Return the name of the entry that the plots call recommended. An unfinished search recommends none."""
    return None if is_unfinished(result) else result.best


def unfinished_warning(result: Result, entry: Entry) -> str:
    """Return the warning that these gains are the outcome of a search that was stopped, or an empty string."""
    is_searched = entry.kind in ("algorithm", "alternative") or entry.name == (result.best or result.nearest_miss)
    return next((each.text for each in result.advice if each.code == "unfinished-search" and is_searched), "")


def save_result(result: Result, path: PathLike) -> None:
    """Write a result as JSON.

    Args:
        result: The result.
        path: The file, which is written completely or not at all.

    Example:
        >>> result = pidtune.simulate(job, gains)
        >>> pidtune.save_result(result, "result.json")
        >>> pidtune.load_result("result.json") == result
        True
    """
    write_atomically(path, json_text(result.to_dict()))


def _values(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each key's path with its value."""
    for name, value in tables.items():
        if name == "scenario" and isinstance(value, list):
            value = {str(number): table for number, table in enumerate(value, 1)}
        if isinstance(value, Mapping):
            yield from _values(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _pinned(written: Job, used: Job) -> Job:
    """Return the job as it was written. Where a default has changed since, the old default is written into it."""
    values = dict(_values(used.to_dict()))
    for path in sorted(values, key=lambda path: path != "cost.kind"):  # Other defaults follow from the kind.
        if written == used:
            break
        if get_value(written.to_dict(), path) != values[path]:
            tables = written.to_dict(defaults=False)
            set_value(tables, path, values[path])
            written = Job.from_dict(tables)
    return written if written == used else used


def _saved_job(content: Mapping[str, Any]) -> Job:
    """Return the job with the values that were used, as far as possible in the form in which they were written."""
    tables = copy.deepcopy(content["job"])
    if isinstance(tables, dict) and get_value(tables, "search.fegeda.spread") is None:
        for path, value in _AS_VERSION_0_1_RAN.items():
            set_value(tables, path, value)
        if get_value(tables, "sensor.edge_timing"):
            set_value(tables, "sensor.edge_average", 1)
    if isinstance(tables, dict) and get_value(tables, "sensor.counts_per_rev"):
        for name in FLAWS:  # A result that lacks these keys was simulated with an ideal sensor.
            set_value(tables, f"sensor.{name}", get_value(tables, f"sensor.{name}") or 0)
    used = Job.from_dict(tables)
    try:
        written = dict(content["job_as_written"])
        if used.measured.points:  # Its file may have changed or gone.
            written["measured"] = tables["measured"]
        if own := [list(each) for each in used.drive.descriptions or () if not is_as_shipped(*each)]:
            written["drive"] = {**written["drive"], "descriptions": own}
        return _pinned(Job.from_dict(written), used)
    except (KeyError, TypeError, ValueError):
        return used


def _completed(job: Job, entry: Entry) -> Entry:
    if not all(isinstance(value, int | float | None) for value in entry.metrics.values()):
        raise InputError(f"the metrics of {entry.name} must be numbers")
    metrics = dict.fromkeys(METRICS) | dict(entry.metrics)
    return replace(entry, metrics=metrics, verdict=entry.verdict or verdict_of(resolve(job), metrics, entry.missed))


def _with_its_mentions(remark: Advice) -> Advice:
    """Mark the commands that a saved remark names, so that the window can name its own controls instead."""
    commands = {each.words: each for each in (IDENTIFY, EXCITE)}
    pieces = re.split(f"({'|'.join(commands)})", remark.text)
    return with_plain_text(replace(remark, text=Message(*(commands.get(each, each) for each in pieces))), "text")


def result_from_dict(content: Any) -> Result:
    """Rebuild a result from what `Result.to_dict` returned."""
    if not isinstance(content, dict) or not {"format", "job", "results"} <= content.keys():
        raise InputError("not a pidtune result: it needs format, job and results")
    if content["format"] != RESULT_FORMAT:
        raise InputError(f"format = {content['format']!r}: this pidtune reads format {RESULT_FORMAT}; upgrade it")
    shapes: dict[str, Any] = {
        "results": tuple[Entry, ...],
        "alternatives": tuple[Entry, ...],
        "advice": tuple[Advice, ...],
    }
    parts: dict[str, Any] = {name: content.get(name) for name in ("best", "nearest_miss", "own_cost")}
    if not isinstance(parts["own_cost"], str | None):
        raise InputError("own_cost must be the name of a function, or null")
    for name, shape in shapes.items():
        try:
            parts[name] = TypeAdapter(shape).validate_python(content.get(name, ()))
        except ValidationError as error:
            problem = error.errors()[0]
            place = ".".join([name, *map(str, problem["loc"])])
            raise InputError(f"{place}: {problem['msg'].removeprefix('Value error, ')}") from None
    job, parts["advice"] = _saved_job(content), tuple(map(_with_its_mentions, parts["advice"]))
    for name in ("results", "alternatives"):
        parts[name] = tuple(_completed(job, entry) for entry in parts[name])
    result = Result(job, **parts)
    if (result.best or result.nearest_miss) not in [entry.name for entry in result.results]:
        raise InputError("neither best nor nearest_miss names an entry of results")
    return result


def load_result(path: PathLike) -> Result:
    """Read a `result.json`.

    Args:
        path: A file that `save_result`, `--out` or `--json` wrote.

    Returns:
        The result, with its job.

    Raises:
        InputError: If the file is not a complete result.

    Example:
        >>> pidtune.save_result(pidtune.simulate(job, gains), "result.json")
        >>> pidtune.load_result("result.json").entry().gains.ki
        47.0
    """
    text = read_text(path, MAX_RESULT_BYTES)
    try:
        return result_from_dict(json.loads(text))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not a result, since it is not valid JSON: {error}") from None
    except ValueError as error:  # An InputError, or Python's error for an integer of thousands of digits.
        raise InputError(Message(f"{path}: ", message_of(error)), reasons_of(error)) from None
