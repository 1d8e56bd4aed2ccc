"""A logged run, as clean arrays in SI."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pidtune.arrays import Floats
from pidtune.constants import TURN
from pidtune.errors import InputError, message_of
from pidtune.logs.recordings.column_units import Axis, Scale, at_the_motor
from pidtune.logs.recordings.columns import is_named_as
from pidtune.logs.recordings.log_columns import Choices, LogColumns, Signal, log_columns
from pidtune.logs.recordings.recording import Column, Recording
from pidtune.quantities import units

_SLOWEST_BARE_STEP = 0.25  # A time column with no unit and longer steps is likelier in ms or ticks than in s.
_MOST_WRAPS = 0.05  # As a fraction of the samples.


@dataclass(frozen=True, eq=False)
class Log:
    """A logged run of the motor."""

    time: Floats  # s
    speed: Floats  # Mechanical rad/s.
    torque: Floats  # The motor's torque, N·m.
    reference: Floats | None  # The torque's reference, N·m; None if the log does not have it.
    excitation: Floats | None  # A signal that was injected into the loop, in any unit; None if the log has none.
    columns: dict[str, str]  # The heading that was used for each role.
    notes: tuple[str, ...]  # The assumptions that were made in reading the log.
    is_linear: bool  # Whether the speed is in m/s and the torques are in N.
    is_differenced: bool  # Whether the speed is the mean since the previous sample, computed from a position.
    torque_is_asked: bool  # Whether the torque is a reference, so that the current loop lies between it and the speed.

    def flipped(self) -> "Log":
        """Return the log with the signs of the torque and its reference reversed."""
        return replace(self, torque=-self.torque, reference=None if self.reference is None else -self.reference)

    def part(self, kept: slice | np.ndarray) -> "Log":
        reference, excitation = (None if each is None else each[kept] for each in (self.reference, self.excitation))
        time, speed, torque = self.time[kept], self.speed[kept], self.torque[kept]
        return replace(self, time=time, speed=speed, torque=torque, reference=reference, excitation=excitation)


def _on_one_clock(clocks: list[Floats], signals: Floats) -> Floats:
    """Return the time and the signals as rows. Signals logged at other times than the first are interpolated."""
    time = clocks[0]
    has_motion = np.isfinite(time) & np.isfinite(signals[0])
    for clock, signal in zip(clocks[1:], signals[1:], strict=True):
        sampled = np.isfinite(clock) & np.isfinite(signal)
        is_apart = 2 * (sampled & has_motion).sum() < has_motion.sum() or not np.array_equal(
            clock, time, equal_nan=True
        )
        if is_apart and sampled.any() and (np.diff(clock[sampled]) >= 0).all():
            signal[:] = np.interp(time, clock[sampled], signal[sampled], np.nan, np.nan)
    return np.vstack([time, signals])


def _tidied(values: Floats, needed: int) -> Floats:
    """Keep the samples that have a time and the first `needed` signals, oldest first, with one for each time stamp."""
    values = values[:, np.isfinite(values[: 1 + needed]).all(axis=0)]
    if not values.size:
        return values
    steps = np.diff(values[0])
    if (steps < 0).sum() > (steps > 0).sum():
        values = values[:, ::-1]
    values[0] -= values[0, 0]
    starts = np.flatnonzero(np.diff(values[0], prepend=np.nan) != 0)
    return np.add.reduceat(values, starts, axis=1) / np.diff(starts, append=values.shape[1])


def differenced(values: Floats, is_angle: bool) -> Floats:
    """Replace the position, which may wrap round, by the speed. The first sample is dropped."""
    if values.shape[1] < 3:
        return values[:, :0]
    moves, steps, span = np.diff(values[1]), np.diff(values[0]), np.ptp(values[1])
    wraps = np.abs(moves) > span / 2
    if is_angle and (0.9 * TURN < span <= 1.001 * TURN or np.abs(moves).max() > 0.9 * TURN > span - 0.2 * TURN):
        moves, wraps = moves - TURN * np.round(moves / TURN), np.zeros_like(wraps)
    is_sound = (steps > 0) & ~(wraps & (wraps.mean() < _MOST_WRAPS))
    places = np.arange(len(moves))
    values = values[:, 1:]
    values[1] = np.interp(places, places[is_sound], moves[is_sound] / steps[is_sound])
    return values


def assumed_time(clock: Signal, time: Floats) -> list[str]:
    if not clock.lacks_a_unit or len(time) < 2:
        return []
    if (step := float(np.median(np.diff(time)))) > _SLOWEST_BARE_STEP:
        raise clock.ask_for_unit(f"its steps of {step:g} are too long to be seconds")
    return [f'"{clock.heading}" has no unit, and was taken as seconds.']


def _assumed_motion(motion: Signal, effort: Signal) -> list[str]:
    if not motion.lacks_a_unit:
        return []
    if motion.role != "position" or not effort.scale.is_linear:
        raise motion.ask_for_unit("a wrong guess would give a wrong inertia")
    motion.scale = Scale(1.0, units.LENGTH.symbol)
    return [f'"{motion.heading}" has no unit, and was taken as metres. If it is in mm, the mass is 1000 times as much.']


def timed_values(
    recording: Recording,
    clocks: Sequence[Signal],
    columns: Sequence[Column],
    rate: float,
    needed: int = 2,
) -> tuple[Floats, list[str]]:
    """Return a row of times and a row for each column, with any notes.

    A sample that lacks one of the first `needed` columns is left out.
    """
    distinct = list(dict.fromkeys(clocks))
    values, notes = recording.read([*(clock.column for clock in distinct), *columns])
    signals = values[len(distinct) :]
    times = [values[distinct.index(clock)] for clock in clocks] or [np.arange(values.shape[1]) / rate] * len(signals)
    return _tidied(_on_one_clock(times, signals), needed), notes


def _asked(columns: LogColumns, values: Floats, axis: Axis) -> tuple[Floats | None, Floats | None]:
    """Return the reference and the excitation. Each is None unless it is complete and not constant."""
    asked = {role: row for role, row in zip(columns.asked, values[3:], strict=True) if row.size and np.ptp(row) > 0}
    if "reference" in asked and (signal := columns.reference):
        try:
            to_torque = at_the_motor(columns.motion.scale, signal.scale, axis)[1]
        except ValueError:
            pass
        else:
            return asked["reference"] * signal.scale.factor * to_torque, asked.get("excitation")
    return None, asked.get("excitation", asked.get("reference"))


def read_log(recording: Recording, choices: Choices, axis: Axis) -> Log:
    columns = log_columns(recording, choices, axis)
    motion, effort = columns.motion, columns.effort
    values, notes = timed_values(recording, columns.clocks, columns.signals, choices.rate)
    notes += _assumed_motion(motion, effort)
    notes += assumed_time(columns.clocks[0], values[0]) if columns.clocks else []
    if effort.lacks_a_unit:
        raise effort.ask_for_unit("a wrong guess would give a wrong inertia")
    try:
        to_speed, to_torque, is_linear = at_the_motor(motion.scale, effort.scale, axis)
    except ValueError as error:
        raise InputError(message_of(error)) from None
    if motion.role == "position":
        values = differenced(values, not motion.scale.is_linear)
    if recording.tool and recording.tool.bare_columns:
        notes.append(
            f"Read as {recording.tool.title}. The inertia is only as accurate as the rate, so check the rate by "
            "timing some lines."
        )
    elif recording.tool:
        notes.append(
            f"Saved by {recording.tool.title}: {motion.role} in {motion.unit}, {effort.role} in {effort.unit}."
        )
    is_asked = is_named_as("reference", recording.headings[effort.column.index])
    if is_asked:
        notes.append(f'"{effort.heading}" is a reference, so the lag includes that of the current loop.')
    used = {signal.role: signal.heading for signal in (*columns.clocks[:1], motion, effort)}
    return Log(
        values[0],
        values[1] * to_speed,
        values[2] * to_torque,
        *_asked(columns, values, axis),
        columns=used,
        notes=(*recording.notes, *notes),
        is_linear=is_linear,
        is_differenced=motion.role == "position",
        torque_is_asked=is_asked,
    )
