"""Detection of an unstable loop in a log, as a large oscillation that does not die away."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pidtune.arrays import Floats
from pidtune.gains import Gains
from pidtune.logs.overlay.signals import detrended, tone_in
from pidtune.logs.overlay.steps import Expectation, Step
from pidtune.logs.recordings.step_log import StepLog

_LEAST_SAMPLES = 24
_LASTING, _GROWING = 0.75, 1.5  # Ratios of the amplitude in one third of the hold to that in the previous third.
_NOTABLE = 0.1  # As a fraction of the largest step.
# As fractions of the current limit. Cogging and sensor ripple draw far less, and an unstable loop saturates.
_HEAVY, _RAILING, _IMPOSSIBLE = 0.35, 0.6, 2.0


class Swing(NamedTuple):
    """An oscillation, with its amplitudes in the output's unit and in A.

    The frequency is in Hz, and is 0 if the log is sampled too slowly to show one.
    """

    output: float
    current: float
    frequency: float


def _amplitudes(values: Floats) -> list[float]:
    """Return the amplitude in each third of a signal. A load step or a few outliers hardly affect it."""
    return [float(np.quantile(np.abs(detrended(part)), 0.8)) / 0.95 for part in np.array_split(values, 3)]


def _is_forced(log: StepLog, expected: Expectation, output: float, amps: float, hertz: float) -> bool:
    """Return whether the current is opposing an oscillating load.

    Such a current is far larger than the inertia alone would need for this oscillation.
    """
    machine, rate = expected.design.machine, math.tau * hertz
    needed = machine.inertia * output * rate ** (2 if expected.design.move else 1) / machine.torque_constant
    return (
        bool(hertz) and log.period < expected.quick_time / 2 and hertz * expected.quick_time < 0.2 and amps > 5 * needed
    )


def _swing_in(log: StepLog, part: slice, size: float, expected: Expectation, gains: Gains) -> Swing | None:
    design, limit = expected.design, expected.design.drive.max_current
    (first, middle, last), hertz = _amplitudes(log.output[part]), tone_in(log.output[part]) / log.period
    is_notable = last > _NOTABLE * size + expected.ripple
    rate = math.tau * hertz
    # Estimate the current from the inertia or from the gains. Aliasing in a slow log cannot hide the latter.
    amps = last * max(design.machine.motor_inertia * rate / design.machine.torque_constant, gains.kp)
    amps *= max(rate, gains.position_kp or 0.0) if design.move else 1.0
    is_heavy = bool(hertz) and is_notable and amps > _HEAVY * limit
    current = None if log.torque is None else log.torque[part] / design.machine.torque_constant
    if current is not None and np.quantile(np.abs(current), 0.9) < _IMPOSSIBLE * limit:  # Any more means a wrong unit.
        amps, hertz = min(_amplitudes(current)[1:]), hertz or tone_in(current) / log.period
        is_heavy = amps > _HEAVY * limit if hertz else is_notable and amps > _RAILING * limit
        is_heavy &= not _is_forced(log, expected, last, amps, hertz)
    is_growing = bool(hertz) and is_notable and last > _GROWING * middle > _GROWING**2 * first
    is_lasting = last > _LASTING * max(first, middle) and middle > last / 2
    return Swing(last, amps, hertz) if is_growing or (is_heavy and is_lasting) else None


def wild_swing(log: StepLog, steps: Sequence[Step], expected: Expectation, gains: Gains) -> Swing | None:
    """Find an unstable oscillation in the later part of any hold. A log with no steps counts as a single hold."""
    holds = [(step.latest + step.path_time[-1] + expected.travel_time(step.size), step.held_until) for step in steps]
    if not steps and log.setpoint is not None and np.ptp(log.setpoint):
        return None
    size = max((step.size for step in steps), default=float(np.ptp(log.output)) / 2)
    for start, end in holds or [(log.time[0], log.time[-1])]:
        part = slice(*np.searchsorted(log.time, [start + (end - start) / 3, end]))
        if part.stop - part.start >= _LEAST_SAMPLES and (swing := _swing_in(log, part, size, expected, gains)):
            return swing
    return None
