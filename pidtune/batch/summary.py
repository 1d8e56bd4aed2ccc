"""The results of a batch, and its summary as a full table, a short table and a workbook."""

import io
import json
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from pidtune.batch.remarks import MOST_RANGES, RANGE_NOTE, Group, Remark, RowLabel, grouped, rows_text
from pidtune.design.error_measures import IAE
from pidtune.design.parts import COST_TERMS
from pidtune.gains import FILTERS, GAIN_NAMES, POSITION_GAINS, Gains
from pidtune.loops import is_one_pid
from pidtune.loops.parallel_pid import PARALLEL_GAINS
from pidtune.output.table import SHOWN, speeds_text
from pidtune.search.entries import UNSAFE
from pidtune.simulation.metrics import METRICS, OF_A_CASCADE, OFF_TARGET, PEAKS_OVER_SPEED
from pidtune.tuning.result import Result, load_result, result_from_dict

# The column for each of a position row's metrics in the load's own units, by metric and unit.
IN_LOAD_UNITS = {
    (name, unit): f"{name}_{ending}"
    for names, endings in (
        (("following_error", "deflection", "hunting"), {"°": "deg", "mm": "mm"}),
        (("stiffness",), {"N/mm": "n_per_mm"}),
    )
    for name in names
    for unit, ending in endings.items()
}
# The column for each value of a result's `current_loop`.
OF_THE_CURRENT_LOOP = {"kp_q": "current_kp", "ki_q": "current_ki", "max_sensitivity": "current_sensitivity"}
_OF_THE_AXIS = (
    *("torque_sensitivity", "weakening_sensitivity", "bare_rotor_sensitivity"),
    *("lost_motion", "chatter", "droop", "rms_current"),
)
_BOTH_GAIN_MARGINS = ("gain_margin_up_db", "gain_margin_down_db")
_OF_THE_DRIVE = (*_BOTH_GAIN_MARGINS, "speed_bandwidth_hz", *OF_A_CASCADE, "excess_error", "torque_filter")
# These metrics either come last, or are covered by the verdict and the message.
_NOT_AMONG_THE_METRICS = (*_OF_THE_AXIS, *_OF_THE_DRIVE, *OFF_TARGET, *PEAKS_OVER_SPEED, "ripple_band")
_FIGURES = (
    *("cost", "structure", *(gain.name for gain in fields(Gains) if gain.name not in _OF_THE_DRIVE)),
    *(*PARALLEL_GAINS, "algorithm", "verdict"),
    *(name for name in METRICS if name not in _NOT_AMONG_THE_METRICS),
    *(*IN_LOAD_UNITS.values(), *OF_THE_CURRENT_LOOP.values()),
    *("cost_kind", *(f"cost_of_{name}" for name in COST_TERMS), "law", "headline"),
)
# The columns for the ranges over which the gains hold: speeds in rad/s, and moves in rad at the load.
RANGE_ENDS = {"speed_range": ("lowest_speed", "highest_speed"), "move_range": ("shortest_move", "longest_move")}
_LAST_FIGURES = (*RANGE_ENDS["speed_range"], *RANGE_ENDS["move_range"], *_OF_THE_AXIS, *_OF_THE_DRIVE)
_OF_A_MOVE = ("following_error", "deflection", "stiffness", "hunting", "sensitivity_at_speed", "position_sensitivity")
_ONLY_IF_USED = (
    *(name for names in FILTERS.values() for name in names),
    *("structure", *POSITION_GAINS, *PARALLEL_GAINS, *_OF_A_MOVE, *IN_LOAD_UNITS.values()),
    *(*OF_THE_CURRENT_LOOP.values(), *RANGE_ENDS["move_range"], *_OF_THE_AXIS, *_OF_THE_DRIVE),
)
_GAINS = {"kp": "Kp", "ki": "Ki", "kd": "Kd"}
_OF_A_SPEED = {"overshoot": "Overshoot (%)", "dip": "Load dip (%)", "recovery_time": "Recovery (s)", "cost": "Cost"}
_RANGE = {"holds": "Holds (rpm)"}
_ON_THE_MOVE = {
    "time_to_position": "In position after (s)",
    "following_error_deg": "Following error (°)",
    "following_error_mm": "Following error (mm)",
}
_UNDER_LOAD = {"deflection_deg": "Deflection (°)", "deflection_mm": "Deflection (mm)"}
POSITION_NOTE = "Kp, Ki and Kd act on the speed in a cascade, and on the motor's angle in a parallel PID."
_UNSAFE = "unsafe"
_LONGEST_TEXT = 32_767
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LIKE_AN_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,8})(\.\d{0,5}[1-9])?", re.ASCII)
_NARROWEST, _WIDEST = 12, 32  # Characters.


@dataclass(frozen=True)
class BatchRow:
    """One row's outcome.

    Attributes:
        name: The text of its `name` column, or else its place, such as "row 2".
        status: "ok", "infeasible" or "error".
        message: The error, the reason why no gains are feasible, or the warnings. It may be empty.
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
    _label: RowLabel | None = field(default=None, repr=False, compare=False)
    _remarks: tuple[Remark, ...] = field(default=(), repr=False, compare=False)

    def result(self) -> Result | None:
        """Load and return the whole result, or return None if the row has an error."""
        if self.result_file:
            return load_result(self.result_file)
        return result_from_dict(json.loads(self._result_text)) if self._result_text else None


@dataclass(frozen=True)
class Batch:
    """The outcome of `tune_many`. A notebook displays it as a table.

    Attributes:
        rows: The outcome of each input row, in order.
        warnings: Warnings about the table as a whole, such as a column that looks misspelt.
        reused: How many rows an earlier run into the same folder had already done.

    Example:
        >>> batch = pidtune.tune_many([job], workers=1)
        >>> len(batch.rows), batch.reused
        (1, 0)
    """

    rows: tuple[BatchRow, ...]
    warnings: tuple[str, ...]
    reused: int

    def to_records(self) -> list[dict[str, Any]]:
        """Return one flat dictionary for each row, as in `summary.csv`, ready for `pandas.DataFrame`."""
        headings, *rows = summary_rows(self, None, number_or_text)
        return [dict(zip(headings, row, strict=True)) for row in rows]

    def _repr_html_(self) -> str:
        from pidtune.output.notebook import batch_html  # Matplotlib is slow to load.

        opening = f"{tally(self)}. The gains are in SI. {POSITION_NOTE * has_position_rows(self)}"
        groups = remark_groups(self)
        messages = [" ".join([f"{rows_text(each.rows, MOST_RANGES)}: {each.line}", *each.detail()]) for each in groups]
        notes = [RANGE_NOTE] * any(group.varies for group in groups)
        return batch_html([opening, *self.warnings, *notes], numbered_rows(self), messages)


def label_of_row(row: BatchRow) -> RowLabel:
    return row._label or RowLabel(0, row.name)


def remark_groups(batch: Batch) -> list[Group]:
    """Return every error, warning and note of the rows once, with the rows that it applies to."""
    return grouped((label_of_row(row), row._remarks) for row in batch.rows)


def is_unsafe(row: BatchRow) -> bool:
    """Return whether the row's gains meet the job's limits and are unsafe all the same."""
    return row.status == "ok" and row.figures.get("verdict") in UNSAFE


def rows_counted(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"


def _status_text(row: BatchRow) -> str:
    return _UNSAFE if is_unsafe(row) else row.status


def tally(batch: Batch) -> str:
    """Return the number of rows with each status, in one line."""
    counts = Counter(map(_status_text, batch.rows))
    names = {"ok": "ok", _UNSAFE: "feasible but unsafe", "infeasible": "infeasible", "error": "with an error"}
    parts = (f"{counts[status]:,} {name}" for status, name in names.items() if counts[status])
    return f"{rows_counted(len(batch.rows))}: {', '.join(parts)}"


def summary_rows(batch: Batch, folder: Path | None, as_cell: Callable[[str], Any] = str) -> Iterator[list[Any]]:
    """Yield the headings, then each row. A carried column that shares a name with one of ours ends in "(input)".

    A filter, a position loop or a current loop has its columns only if some row has values for them.
    The paths of results are relative to `folder`, if that is given. `as_cell` is applied to the carried cells.
    """
    unused = [name for name in _ONLY_IF_USED if all(row.figures.get(name) is None for row in batch.rows)]
    names, last = ([name for name in each if name not in unused] for each in (_FIGURES, _LAST_FIGURES))
    last += dict.fromkeys(name for row in batch.rows for name in row.figures if name.startswith(SHOWN))
    if any(row.figures.get("error_measure", IAE.name) != IAE.name for row in batch.rows):
        last.append("error_measure")
    ours = ["name", "status", *names, "message", "result"]
    carried = [
        f"{heading} (input)" if heading.lower() in (*ours, *last) else heading for heading in batch.rows[0].carried
    ]
    yield [*ours, *carried, *last]
    for row in batch.rows:
        path = row.result_file.relative_to(folder) if row.result_file and folder else row.result_file
        result = path.as_posix() if path else ""
        figures = map(row.figures.get, names)
        inputs = map(as_cell, row.carried.values())
        yield [row.name, row.status, *figures, row.message, result, *inputs, *map(row.figures.get, last)]


def has_position_rows(batch: Batch) -> bool:
    return any(row.figures.get("structure") for row in batch.rows)


def _values(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Return a row's values for the short table, where a parallel PID's gains replace the equivalent cascade's."""
    structure = figures.get("structure")
    values = {**figures, "structure": structure or ("speed" if figures else None)}
    if structure:
        values["time_to_position"] = figures["settling_time"]
        values["overshoot"] = figures["overshoot"] and round(figures["overshoot"], 4)  # Hide rounding errors.
    if figures.get("lowest_speed"):
        values["holds"] = speeds_text((figures["lowest_speed"], figures["highest_speed"]))
    shown = [f"{name.removeprefix(SHOWN)} {value:g}" for name, value in figures.items() if name.startswith(SHOWN)]
    values["shown"] = ", ".join(shown) or None
    if is_one_pid(structure):
        values |= {name: figures[own] for name, own in zip(GAIN_NAMES, PARALLEL_GAINS, strict=True)}
        values["position_kp"] = None
    return values


def _headings(batch: Batch, is_wide: bool) -> dict[str, str]:
    if not has_position_rows(batch):
        return _GAINS | _OF_A_SPEED | _RANGE
    overshoot, dip, *last = _OF_A_SPEED.items()
    headings = {"structure": "Loop", "position_kp": "Position Kp", **_GAINS}
    headings |= dict([overshoot, *(_ON_THE_MOVE.items() if is_wide else ()), dip, *_UNDER_LOAD.items(), *last])
    headings |= _RANGE if is_wide else {}
    filled = {name for row in batch.rows for name, value in _values(row.figures).items() if value is not None}
    if not is_wide and "dip" in filled:  # With both kinds of loop, these would not fit in 100 columns.
        filled -= {"recovery_time", "cost"}
    return {name: heading for name, heading in headings.items() if name in filled}


def _cell(value: Any) -> str:
    return "–" if value is None else value if isinstance(value, str) else f"{round(value, 15):.4g}"


def brief_rows(batch: Batch, *, is_wide: bool = True) -> Iterator[list[str]]:
    """Yield the short table's headings, then each row's cells. A narrow table omits the range and a move's metrics."""
    headings = _headings(batch, is_wide)
    if is_wide and any(name.startswith(SHOWN) for row in batch.rows for name in row.figures):
        headings["shown"] = "In its own units"
    yield ["Name", "Status", *headings.values()]
    for row in batch.rows:
        values = _values(row.figures)
        yield [row.name, _status_text(row), *(_cell(values.get(name)) for name in headings)]


def numbered_rows(batch: Batch, *, is_wide: bool = True) -> Iterator[list[str]]:
    """Return the short table with each row's number in front, since the remarks refer to the rows by number."""
    numbers = ["Row", *(str(label_of_row(row).number) for row in batch.rows)]
    return ([number, *cells] for number, cells in zip(numbers, brief_rows(batch, is_wide=is_wide), strict=True))


def number_or_text(text: str) -> float | str:
    """Convert the text to a number only if a spreadsheet would show it unchanged. 007 and 1.10 may be names."""
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else text


def workbook_bytes(rows: Iterable[Sequence[Any]], title: str) -> bytes:
    """Return an xlsx file whose first row holds the headings. Text is never stored as a formula."""
    from openpyxl import Workbook  # Slow to load.
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    workbook, buffer = Workbook(write_only=True), io.BytesIO()
    sheet = workbook.create_sheet(title)

    def cell(value: Any) -> Any:
        if value is None or value == "" or (not isinstance(value, str) and math.isfinite(value)):
            return None if value == "" else value
        text = _LIKE_AN_ESCAPE.sub("_x005F_", _NOT_IN_XML.sub(" ", str(value)))
        made = WriteOnlyCell(sheet, text[:_LONGEST_TEXT])
        made.data_type = "s"
        return made

    for number, row in enumerate(rows):
        if not number:
            sheet.freeze_panes = "B2"
            for place, heading in enumerate(row, 1):
                width = _WIDEST if place == 1 else min(max(len(heading) + 2, _NARROWEST), _WIDEST)
                sheet.column_dimensions[get_column_letter(place)].width = width
        sheet.append([cell(value) for value in row])
    workbook.save(buffer)
    return buffer.getvalue()
