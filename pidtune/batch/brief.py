"""A batch's rows in short, for the terminal, the window and the report."""

from collections.abc import Iterator, Mapping
from typing import Any

from pidtune.batch.summary import Batch
from pidtune.gains import GAIN_NAMES
from pidtune.loops.parallel_pid import PARALLEL_GAINS

_GAINS = {"kp": "Kp", "ki": "Ki", "kd": "Kd"}
_OF_A_SPEED = {"overshoot": "Overshoot (%)", "dip": "Load dip (%)", "recovery_time": "Recovery (s)", "cost": "Cost"}
_ON_THE_MOVE = {
    "time_to_position": "In position after (s)",
    "following_error_deg": "Following error (°)",
    "following_error_mm": "Following error (mm)",
}
_UNDER_LOAD = {"deflection_deg": "Deflection (°)", "deflection_mm": "Deflection (mm)"}
POSITION_NOTE = "A cascade's Kp, Ki and Kd are its speed loop's, and a parallel PID's act on the motor's angle."


def has_position_rows(batch: Batch) -> bool:
    return any(row.figures.get("structure") for row in batch.rows)


def _values(figures: Mapping[str, Any]) -> dict[str, Any]:
    """A parallel PID's own gains stand in the place of the cascade's."""
    structure = figures.get("structure")
    values = {**figures, "structure": structure or ("speed" if figures else None)}
    if structure:
        values["time_to_position"] = figures["settling_time"]
        values["overshoot"] = figures["overshoot"] and round(figures["overshoot"], 4)  # It may be rounding alone.
    if structure == "parallel":
        values |= {name: figures[own] for name, own in zip(GAIN_NAMES, PARALLEL_GAINS, strict=True)}
        values["position_kp"] = None
    return values


def _headings(batch: Batch, is_wide: bool) -> dict[str, str]:
    if not has_position_rows(batch):
        return _GAINS | _OF_A_SPEED
    overshoot, dip, *last = _OF_A_SPEED.items()
    headings = {"structure": "Loop", "position_kp": "Position Kp", **_GAINS}
    headings |= dict([overshoot, *(_ON_THE_MOVE.items() if is_wide else ()), dip, *_UNDER_LOAD.items(), *last])
    filled = {name for row in batch.rows for name, value in _values(row.figures).items() if value is not None}
    return {name: heading for name, heading in headings.items() if name in filled}


def _cell(value: Any) -> str:
    return "–" if value is None else value if isinstance(value, str) else f"{round(value, 15):.4g}"


def brief_rows(batch: Batch, *, is_wide: bool = True) -> Iterator[list[str]]:
    """The headings, then each row's cells. Where there is no room to be wide, those of a move are left out."""
    headings = _headings(batch, is_wide)
    yield ["Name", "Status", *headings.values()]
    for row in batch.rows:
        values = _values(row.figures)
        yield [row.name, row.status, *(_cell(values.get(name)) for name in headings)]
