"""What a batch gives back, and the same as its summary's rows."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from pidtune.design.parts import COST_TERMS
from pidtune.gains import FILTERS, POSITION_GAINS, Gains
from pidtune.loops.parallel_pid import PARALLEL_GAINS
from pidtune.simulation.metrics import METRICS, OFF_TARGET
from pidtune.tuning.result import Result
from pidtune.tuning.result_files import load_result, result_from_dict

# A position row's values in its load's own units. Each is in the column that ends as its unit does here.
IN_LOAD_UNITS = {
    (name, unit): f"{name}_{ending}"
    for names, endings in (
        (("following_error", "deflection", "hunting"), {"°": "deg", "mm": "mm"}),
        (("stiffness",), {"N/mm": "n_per_mm"}),
    )
    for name in names
    for unit, ending in endings.items()
}
# By their names in a result's `current_loop`.
OF_THE_CURRENT_LOOP = {"kp_q": "current_kp", "ki_q": "current_ki", "max_sensitivity": "current_sensitivity"}
_FIGURES = (
    *("cost", "structure", *(gain.name for gain in fields(Gains)), *PARALLEL_GAINS, "algorithm", "verdict"),
    *(name for name in METRICS if name not in OFF_TARGET),  # The verdict and the message tell of those.
    *(*IN_LOAD_UNITS.values(), *OF_THE_CURRENT_LOOP.values()),
    *("cost_kind", *(f"cost_of_{name}" for name in COST_TERMS), "law", "headline"),
)
_OF_A_MOVE = ("following_error", "deflection", "stiffness", "hunting", "sensitivity_at_speed", "position_sensitivity")
_ONLY_IF_USED = (
    *(name for names in FILTERS.values() for name in names),
    *("structure", *POSITION_GAINS, *PARALLEL_GAINS, *_OF_A_MOVE, *IN_LOAD_UNITS.values()),
    *OF_THE_CURRENT_LOOP.values(),
)


@dataclass(frozen=True)
class BatchRow:
    """One row's outcome.

    Attributes:
        name: From its `name` column, or else its place.
        status: "ok", "infeasible" or "error".
        message: The error, why no gains are feasible, or warnings; empty if there is nothing to say.
        figures: Cost, gains and metrics of the best entry or the nearest miss, named as in `summary.csv`.
        carried: The text of the table's other columns, by their headings.
        result_file: Its `result.json`, if one was written.

    Example:
        >>> row = pidtune.tune_many([job], workers=1).rows[0]
        >>> row.name, row.status, row.figures["verdict"]
        ('Reference job', 'ok', 'safe')
    """

    name: str
    status: str
    message: str
    figures: Mapping[str, Any]
    carried: Mapping[str, str]
    result_file: Path | None
    _result_text: str = field(default="", repr=False, compare=False)

    def result(self) -> Result | None:
        """The whole result, read when it is asked for; None after an error."""
        if self.result_file:
            return load_result(self.result_file)
        return result_from_dict(json.loads(self._result_text)) if self._result_text else None


@dataclass(frozen=True)
class Batch:
    """What `tune_many` gives.

    Attributes:
        rows: One for each input row, in order.
        warnings: About the table as a whole, such as a column that looks misspelt.
        reused: How many rows an earlier run into the same folder had already done.

    Example:
        >>> batch = pidtune.tune_many([job], workers=1)
        >>> len(batch.rows), batch.reused
        (1, 0)
    """

    rows: tuple[BatchRow, ...]
    warnings: tuple[str, ...]
    reused: int


def tally(batch: Batch) -> str:
    """How the rows went, in a line."""
    counts = {status: sum(row.status == status for row in batch.rows) for status in ("ok", "infeasible", "error")}
    return f"{len(batch.rows):,} row(s): " + ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)


def summary_rows(batch: Batch, folder: Path, as_cell: Callable[[str], Any] = str) -> Iterator[list[Any]]:
    """The headings, then each row. A carried column that has the name of one of ours is marked as the input's.

    A filter, a position loop or a current loop has its columns only if some row has values for them.
    `as_cell` is applied to the carried cells.
    """
    unused = [name for name in _ONLY_IF_USED if all(row.figures.get(name) is None for row in batch.rows)]
    names = [name for name in _FIGURES if name not in unused]
    ours = ["name", "status", *names, "message", "result"]
    carried = [f"{heading} (input)" if heading.lower() in ours else heading for heading in batch.rows[0].carried]
    yield [*ours, *carried]
    for row in batch.rows:
        result = row.result_file.relative_to(folder).as_posix() if row.result_file else ""
        figures = map(row.figures.get, names)
        yield [row.name, row.status, *figures, row.message, result, *map(as_cell, row.carried.values())]
