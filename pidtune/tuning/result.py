"""What tuning gives: immutable, and read by every table, plot and export."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from pidtune.errors import InputError, suggestion
from pidtune.job import Job
from pidtune.job.measured import with_file, written_file
from pidtune.simulation.gains import Gains
from pidtune.tuning.current_loop import current_loops

RESULT_FORMAT = 1

Level = Literal["note", "warning"]
EntryKind = Literal["algorithm", "baseline", "given", "alternative"]

_LABELS = {
    "fegeda": "FEGEDA",
    "de-eda": "DE/EDA",
    "ga": "GA",
    "de": "DE",
    "glide": "GLIDE",
    "symmetric-optimum": "Symmetric optimum",
    "textbook-cascade": "Textbook cascade",
    "ziegler-nichols": "Ziegler–Nichols",
    "compare": "Current gains",
    "given": "Given gains",
    "pi": "Best PI",
    "calm": "Low overshoot",
    "refined": "Refined",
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
        feasible: Whether the loop is stable, meets every limit, and passes the check of its whole trace.
        evaluations: How many candidates the algorithm tried; 0 for the other kinds.
        metrics: Each in its worst case; None if it does not apply, or never came about. `docs/model.md` defines them.
            In percent of the set speed: `overshoot`, `small_step_overshoot`, `dip`, `release_overshoot`, `reversal`,
            `final_error`, `speed_ripple`, and the whole trace's `end_error`, `collapse` and `wrong_way`.
            In percent of the command's limit: `current_ripple` and
            `simulated_current_ripple`. In seconds: `rise_time`, `reach_time`, `settling_time` and `recovery_time`.
            `load_error` in rad, `peak_current` in A and `peak_voltage` in V. Of the linear loop: `stable`,
            `max_sensitivity`, `sensitivity_at_rest`, `measured_sensitivity`, `integral_corner`, `gain_margin_db`,
            `phase_margin_deg` and `bandwidth_hz`. A position job's percentages are of the move. It adds
            `following_error`, `deflection` and `hunting`, in rad at the load; `stiffness`, in N·m/rad there;
            `sensitivity_at_speed`; and a cascade's `position_sensitivity`.
        missed: The metrics that are past their limits; "stable" if the loop is not.
        worst_case: With several corners or scenarios, the one that gave the cost and each metric.
        history: (evaluations, cost) as the best feasible cost fell; after a draft, at most 16 times.
        verdict: "unstable", "fragile", "noisy", "off-target" or "overcurrent", which are unsafe; "overshoots";
            "aggressive"; "uneven" or "slow", which are safe but violate a limit on the error or the pace; or "safe".
        cost_terms: What each term adds to the cost: error, effort, rise_time and overshoot.

    Example:
        >>> entry = pidtune.simulate(job, gains).entry()
        >>> entry.verdict, round(entry.metrics["overshoot"], 1)
        ('safe', 5.6)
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
    verdict: str = ""
    cost_terms: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("metrics", "worst_case", "cost_terms"):
            object.__setattr__(self, name, _ReadOnly(getattr(self, name)))

    def to_dict(self) -> dict[str, Any]:
        """Its place in `result.json`."""
        return vars(self) | {
            "gains": {name: value for name, value in asdict(self.gains).items() if value is not None},
            "metrics": dict(self.metrics),
            "missed": list(self.missed),
            "worst_case": dict(self.worst_case),
            "history": [list(point) for point in self.history],
            "cost_terms": dict(self.cost_terms),
        }


@dataclass(frozen=True)
class Advice:
    """A remark in plain words.

    Attributes:
        level: "note" or "warning".
        text: The remark.
        topic: "verdict" on given or compared gains, the main "risk", or the "bottleneck"; else empty.
    """

    level: Level
    text: str
    topic: str = ""


@dataclass(frozen=True)
class Result:
    """The outcome of `tune` or `simulate`.

    Attributes:
        job: The job.
        results: One entry for each algorithm, then for each baseline; then an alternative, if that leads.
        best: The name of the recommended entry, which is in `results`; None if none is feasible. With the limit
            on the sensitivity peak off, it may be fragile, and then it has only the least cost.
        nearest_miss: If none is feasible, the name of the entry that comes closest.
        alternatives: Other feasible gains worth a look: the best PI, and the GA's other minima.
        advice: What to know about the best entry, or else the nearest miss.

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
        written = self.job.to_dict(defaults=False)
        return {
            "format": RESULT_FORMAT,
            "job": self.job.to_dict(),
            "job_as_written": with_file(written, Path(file).name) if (file := written_file(written)) else written,
            "best": self.best,
            "nearest_miss": self.nearest_miss,
            "results": [entry.to_dict() for entry in self.results],
            "alternatives": [entry.to_dict() for entry in self.alternatives],
            "advice": [asdict(remark) for remark in self.advice],
            "current_loop": [each.to_dict() for each in current_loops(self.job)],
        }
