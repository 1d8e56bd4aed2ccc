"""A log of a closed loop: the controlled output, and the set point and the torque if they were logged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from pidtune.arrays import Floats
from pidtune.constants import TURN
from pidtune.errors import InputError, message_of
from pidtune.logs.recordings import columns as names
from pidtune.logs.recordings.column_units import Axis, Scale, at_the_motor
from pidtune.logs.recordings.log import assumed_time, differenced, timed_values
from pidtune.logs.recordings.log_columns import Choices, Signal, clocks_of, one_of, refuse_doubtful_rpm, units_of
from pidtune.logs.recordings.recording import Recording
from pidtune.messages import Message, give_unit, with_flag
from pidtune.tables import Heading

NO_COLUMN = "none"  # In place of a heading, for a signal that is not to be used.
_LARGEST = 1e12  # In SI. A larger value is a garbled cell.


@dataclass(frozen=True, eq=False)
class StepLog:
    """A logged response of a closed loop, in SI at the motor's shaft."""

    time: Floats  # s, rising.
    output: Floats  # The speed or the position, whichever the loop controls.
    setpoint: Floats | None  # The output's set point; None if the log does not have it.
    torque: Floats | None  # The motor's torque; None if the log does not have it.
    is_differenced: bool  # Whether the speed is the mean since the previous sample, computed from a position.
    columns: dict[str, str]  # The heading that was used for each role.
    notes: tuple[str, ...]  # The assumptions that were made in reading the log.

    @property
    def period(self) -> float:
        """The usual time between samples, s."""
        return float(np.median(np.diff(self.time)))

    def scaled(self, factor: float) -> "StepLog":
        """Return the log with its output and set point multiplied by `factor`, as if they were in another unit."""
        setpoint = None if self.setpoint is None else factor * self.setpoint
        return replace(self, output=factor * self.output, setpoint=setpoint)


def usual_setpoints(controlled: str, headings: Sequence[Heading]) -> list[int]:
    """Return the columns that are named as the set point of a loop that controls the "speed" or the "position"."""
    return names.usual_columns(f"{controlled}_setpoint", headings) or names.usual_columns("setpoint", headings)


def _choose(headings: Sequence[Heading], choices: Choices, controlled: str) -> dict[str, int]:
    """Choose the columns by role, with the motion first."""
    texts = [heading.text for heading in headings]
    unwanted = {role for role, name in choices.columns.items() if name == NO_COLUMN and name not in texts}
    wanted = {role: name for role, name in choices.columns.items() if role not in unwanted}
    usual = "position" if controlled == "position" else names.usual_motion(headings, "speed" in choices.units)
    motion = usual if controlled == "position" else one_of(names.MOTIONS, wanted, usual)
    hint = ". A position job needs a log of the position" if controlled == "position" else ", or give --position"
    chosen = {motion: names.column_of(motion, headings, wanted, hint)}
    if "setpoint" in wanted:
        chosen["setpoint"] = names.column_of("setpoint", headings, wanted)
    elif "setpoint" not in unwanted and (found := usual_setpoints(controlled, headings)):
        if len(found) > 1:
            listed = ", ".join(f'"{headings[index].text}"' for index in found)
            raise InputError(
                Message(f"several columns could be the set point: name one of {listed} ", with_flag("setpoint"))
            )
        chosen["setpoint"] = found[0]
    effort = one_of(names.EFFORTS, wanted, names.usual_effort(headings))
    is_unwanted = effort not in wanted and unwanted.intersection(names.EFFORTS)
    return chosen if is_unwanted else chosen | names.optional_column(effort, headings, wanted)


def _setpoint(index: int, heading: Heading, controlled: str, motion: Signal, unit: str, axis: Axis) -> Signal:
    """Return the set point's signal. If it has no unit of its own, it takes the motion's."""
    unit = unit or names.stated_unit(heading) or (motion.unit if motion.role == controlled else "")
    return Signal(controlled, index, heading, unit, axis, "setpoint")


def _signals(
    chosen: Mapping[str, int], headings: Sequence[Heading], units: Mapping[str, str], controlled: str, axis: Axis
) -> dict[str, Signal]:
    signals: dict[str, Signal] = {}
    for role, index in chosen.items():
        if role == "setpoint":
            motion = next(iter(signals.values()))
            signals[role] = _setpoint(index, headings[index], controlled, motion, units.get(role, ""), axis)
        else:
            signals[role] = Signal(role, index, headings[index], units.get(role, ""), axis)
    return signals


def _longest_run(values: Floats) -> tuple[Floats, list[str]]:
    """Return the longest stretch between resets of the log's clock, with a note if there were any.

    A single time stamp that is out of order is dropped as garbled.
    """
    time = np.pad(values[0], 1, constant_values=(-np.inf, np.inf))
    before, own, after = time[:-2], time[1:-1], time[2:]
    values = values[:, (before > after) | ((before <= own) & (own <= after))]
    parts = np.split(values, np.flatnonzero(np.diff(values[0]) < 0) + 1, axis=1)
    note = f"The log's clock goes back {len(parts) - 1:,} time(s). Only its longest stretch was used."
    return max(parts, key=lambda part: part.shape[1]), [note] * (len(parts) > 1)


def _unwrapped(rows: dict[str, Floats]) -> dict[str, Floats]:
    """Unwrap an angle that wraps round, and its set point too.

    Wrapping is detected from the angle alone, since a set point may really jump by most of a turn.
    """
    angle = rows["position"]
    jumps = np.diff(median_filter(angle, 3, mode="mirror"))
    if not (len(angle) > 1 and np.ptp(angle) <= 1.001 * TURN and np.abs(jumps).max() > 0.8 * TURN):
        return rows
    wrapped = [role for role in ("position", "setpoint") if role in rows and np.ptp(rows[role]) <= 1.001 * TURN]
    return rows | {role: np.unwrap(rows[role]) for role in wrapped}


def _held(signal: Floats) -> Floats:
    """Fill each missing value with the previous one, since a logger may write a signal only when it changes."""
    known = np.flatnonzero(np.isfinite(signal))
    return signal[known[np.maximum(np.searchsorted(known, np.arange(len(signal)), "right") - 1, 0)]]


def _to_the_shaft(signal: Signal, axis: Axis) -> float:
    if signal.scale.is_linear and not axis.reach:
        raise InputError(f'the column "{signal.heading}" is in {signal.scale.base}: give load.radius or load.lead')
    if signal.role in names.EFFORTS:
        return at_the_motor(Scale(1.0, "rad"), signal.scale, axis)[1]
    return at_the_motor(signal.scale, Scale(1.0, "Nm"), axis)[0]


def read_step_log(recording: Recording, choices: Choices, axis: Axis, controlled: str) -> StepLog:
    """Read a closed loop's log. `controlled` is "speed" or "position"."""
    headings, units = recording.headings, units_of(recording, choices, axis)
    if names.is_a_response(headings, choices.columns):
        raise InputError("this is a frequency response: give a log of a step, against time")
    chosen, left_out = _choose(headings, choices, controlled), []
    for role in set(names.EFFORTS) & (chosen.keys() - choices.columns.keys() - choices.units.keys()):
        try:
            Signal(role, chosen[role], headings[chosen[role]], units.get(role, ""), axis)
        except InputError as error:  # The user did not ask for this column, and the overlay can do without it.
            del chosen[role]
            left_out.append(Message("Left out ", message_of(error), "."))
    clocks, signals = clocks_of(chosen, headings, choices, axis), _signals(chosen, headings, units, controlled, axis)
    motion, columns = next(iter(signals.values())), [signal.column for signal in signals.values()]
    refuse_doubtful_rpm(motion, headings[motion.column.index], units, axis)
    values, notes = timed_values(recording, clocks, columns, choices.rate, needed=1)
    if motion.lacks_a_unit:
        raise motion.ask_for_unit("a wrong guess would give a wrong prediction")
    if "setpoint" in signals and signals["setpoint"].lacks_a_unit:
        raise InputError(Message(f'the column "{signals["setpoint"].heading}" has no unit: ', give_unit("setpoint")))
    notes += assumed_time(clocks[0], values[0]) if clocks else []
    values, resets = _longest_run(values[:, (np.abs(values[:2]) < _LARGEST).all(axis=0)])
    is_differenced = motion.role != controlled
    if is_differenced:
        values = differenced(values, not motion.scale.is_linear)
    rows: dict[str, Floats] = {}
    for (role, signal), row in zip(signals.items(), values[1:], strict=True):
        row = np.where(np.abs(row) < _LARGEST, row, np.nan)
        if signal.role in names.EFFORTS and signal.lacks_a_unit:
            notes.append(f'"{signal.heading}" has no unit, and was taken as {signal.scale.base}.')
        if signal is motion or np.isfinite(row).any():
            rows[role] = _held(row)
    if controlled == "position" and not motion.scale.is_linear:
        rows = _unwrapped(rows)
    rows = {role: _to_the_shaft(signals[role], axis) * row for role, row in rows.items()}
    used = {"time": clocks[0].heading} if clocks else {}
    return StepLog(
        values[0],
        rows[motion.role],
        rows.get("setpoint"),
        rows.get("current", rows.get("torque")),
        is_differenced,
        used | {role: signals[role].heading for role in rows},
        (*recording.notes, *notes, *resets, *left_out),
    )
