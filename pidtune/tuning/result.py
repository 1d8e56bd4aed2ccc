"""What tuning gives: immutable, and read by every table, plot and export."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from pidtune.errors import InputError, suggestion
from pidtune.files import MEGABYTE, PathLike, read_text, write_atomically
from pidtune.job import Job
from pidtune.simulation.gains import Gains

RESULT_FORMAT = 1
MAX_RESULT_BYTES = 50 * MEGABYTE

EntryKind = Literal["algorithm", "baseline", "given", "alternative"]

_LABELS = {
    "fegeda": "FEGEDA",
    "de-eda": "DE/EDA",
    "ga": "GA",
    "de": "DE",
    "glide": "GLIDE",
    "symmetric-optimum": "Symmetric optimum",
    "ziegler-nichols": "Ziegler–Nichols",
    "compare": "Current gains",
    "given": "Given gains",
    "pi": "Best PI",
}


def label_of(name: str) -> str:
    """What people call an entry of this name."""
    return _LABELS.get(name) or name.replace("ga-", "GA alternative ")


class _ReadOnly(Mapping[str, Any]):
    """Unlike MappingProxyType, this can be sent to another process."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> Any:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True)
class Entry:
    """One set of gains and how it does.

    Attributes:
        name: The algorithm or rule that gave it.
        kind: "algorithm", "baseline" (a classical rule, or `[compare]`), "given" or "alternative".
        label: Its name for people.
        gains: The very gains that were checked.
        cost: The plain cost, in the worst case; None if the run diverged.
        feasible: Whether the loop is stable and every limit holds.
        evaluations: How many candidates the algorithm tried; 0 for the other kinds.
        metrics: Each figure in its worst case. None if it does not apply, or never came about.
        missed: The metrics that are past their limits; "stable" if the loop is not.
        worst_case: With several corners or scenarios, the one that gave the cost and each metric.
        history: (evaluations, cost) each time that the best feasible cost fell.
    """

    name: str
    kind: EntryKind
    label: str
    gains: Gains
    cost: float | None
    feasible: bool
    evaluations: int
    metrics: Mapping[str, Any]
    missed: tuple[str, ...]
    worst_case: Mapping[str, str]
    history: tuple[tuple[int, float], ...]

    def __post_init__(self) -> None:
        for name in ("metrics", "worst_case"):
            object.__setattr__(self, name, _ReadOnly(getattr(self, name)))

    def to_dict(self) -> dict[str, Any]:
        """Its place in `result.json`."""
        return vars(self) | {
            "gains": {name: value for name, value in asdict(self.gains).items() if value is not None},
            "metrics": dict(self.metrics),
            "missed": list(self.missed),
            "worst_case": dict(self.worst_case),
            "history": [list(point) for point in self.history],
        }


@dataclass(frozen=True)
class Advice:
    """A remark in plain words. Its level is "note" or "warning"."""

    level: Literal["note", "warning"]
    text: str


@dataclass(frozen=True)
class Result:
    """The outcome of `tune` or `simulate`.

    Attributes:
        job: The job.
        results: One entry for each algorithm, then for each baseline.
        best: The name of the feasible entry of least cost; None if none is feasible.
        nearest_miss: If none is feasible, the name of the entry that comes closest.
        alternatives: Other feasible gains worth a look: the best PI, and the GA's other minima.
        advice: What to know about the best entry, or else the nearest miss.
    """

    job: Job
    results: tuple[Entry, ...]
    best: str | None
    nearest_miss: str | None
    alternatives: tuple[Entry, ...] = ()
    advice: tuple[Advice, ...] = ()

    def entry(self, name: str | None = None) -> Entry:
        """The entry or alternative of this name. By default the best, or the only one.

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
        """The content of `result.json`."""
        return {
            "format": RESULT_FORMAT,
            "job": self.job.to_dict(),
            "job_as_written": self.job.to_dict(defaults=False),
            "best": self.best,
            "nearest_miss": self.nearest_miss,
            "results": [entry.to_dict() for entry in self.results],
            "alternatives": [entry.to_dict() for entry in self.alternatives],
            "advice": [asdict(remark) for remark in self.advice],
        }


def json_text(content: Any) -> str:
    """Strict JSON: a NaN that slipped through is an error here, not in a user's script."""
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def save_result(result: Result, path: PathLike) -> None:
    """Write a result as JSON.

    Args:
        result: The result.
        path: Where to; written whole or not at all.
    """
    write_atomically(path, json_text(result.to_dict()))


def _saved_job(content: Mapping[str, Any]) -> Job:
    """The values that were used. They are taken as written too, if that still gives the same values."""
    used = Job.from_dict(content["job"])
    try:
        written = Job.from_dict(content["job_as_written"])
    except (KeyError, InputError):
        return used
    return written if written == used else used


def result_from_dict(content: Any) -> Result:
    """The result that `Result.to_dict` gave this for."""
    if not isinstance(content, dict) or not {"format", "job", "results"} <= content.keys():
        raise InputError("not a pidtune result: it needs format, job and results")
    if content["format"] != RESULT_FORMAT:
        raise InputError(f"format = {content['format']!r}: this pidtune reads format {RESULT_FORMAT}; upgrade it")
    shapes: dict[str, Any] = {
        "results": tuple[Entry, ...],
        "alternatives": tuple[Entry, ...],
        "advice": tuple[Advice, ...],
    }
    parts: dict[str, Any] = {name: content.get(name) for name in ("best", "nearest_miss")}
    for name, shape in shapes.items():
        try:
            parts[name] = TypeAdapter(shape).validate_python(content.get(name, ()))
        except ValidationError as error:
            problem = error.errors()[0]
            place = ".".join([name, *map(str, problem["loc"])])
            raise InputError(f"{place}: {problem['msg'].removeprefix('Value error, ')}") from None
    result = Result(_saved_job(content), **parts)
    if (result.best or result.nearest_miss) not in [entry.name for entry in result.results]:
        raise InputError("neither best nor nearest_miss names an entry of results")
    for entry in (*result.results, *result.alternatives):
        if not all(isinstance(value, int | float | None) for value in entry.metrics.values()):
            raise InputError(f"the metrics of {entry.name} must be numbers")
    return result


def load_result(path: PathLike) -> Result:
    """Read a `result.json`.

    Args:
        path: A file that `save_result`, `--out` or `--json` wrote.

    Raises:
        InputError: If it is not a whole result.
    """
    text = read_text(path, MAX_RESULT_BYTES)
    try:
        return result_from_dict(json.loads(text))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not a result, since it is not valid JSON: {error}") from None
    except ValueError as error:  # Ours, or Python's for an integer of thousands of digits.
        raise InputError(f"{path}: {error}", getattr(error, "problems", None)) from None
