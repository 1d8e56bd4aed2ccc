"""What tuning gives: immutable, and read by every table, plot and export."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pidtune.errors import InputError, suggestion
from pidtune.findings.finding import Level
from pidtune.job import Job, resolve
from pidtune.job.measured import with_file, written_file
from pidtune.search.entries import Entry
from pidtune.simulation.current_response import current_loops

RESULT_FORMAT = 1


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
            "current_loop": [each.to_dict() for each in current_loops(resolve(self.job))],
        }
