"""Normalisation of a log, and detection of the stretches in which the logged current does not move the rotor.

In such a stretch, the current is stale, the rotor is held, or the voltage is saturated.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from pidtune.arrays import Floats
from pidtune.errors import InputError
from pidtune.logs.recordings.log import Log

WHAT_TO_RECORD = (
    "the motor speeding up and slowing down several times, over a good part of its range, with no changing load"
)
MIN_SAMPLES = 50
_GAP = 8  # As a multiple of the usual time step. The current is unknown during a longer step.
_CHANGE_OVER_NOISE = 3
LEAST_NOISE = 1e-3  # As a fraction of the rms speed. No motor follows so simple a model more closely.
_MIN_CHANGE = 0.002  # As a fraction of the rms speed.
AT_REST, AT_THE_TOP, STALE, STUCK = "at rest", "at the top speed", "stale", "stuck"

_LEAST_RUN, _LEAST_STALE_RUN = 5, 10  # Samples.
# As fractions of the top speed. The current falls off before the speed stops rising.
_PLATEAU, _NEAR_THE_TOP = 0.95, 0.85
_LEAST_EXCESS = {AT_REST: 0.02, AT_THE_TOP: 0.05, STALE: 0.05}  # As fractions of the largest torque.
_LEAST_MISSED_CHANGE = 0.25  # As a fraction of the speed's range.


def refuse_log(reason: str, instead: str = WHAT_TO_RECORD) -> NoReturn:
    raise InputError(f"{reason}. Record {instead}")


def noise_level(signal: Floats) -> float:
    """Estimate the standard deviation of a signal's white noise. Steps and ramps hardly affect the estimate."""
    bends = np.abs(np.diff(signal, 2))
    return float(np.sqrt(np.mean(np.minimum(bends, np.quantile(bends, 0.9)) ** 2) / 5))


@dataclass(frozen=True, eq=False)
class Signals:
    """A normalised log.

    Time is in units of the usual step, and speed and torque are in units of their rms values. The `_unit` fields give
    those units in SI.
    """

    steps: Floats
    speed: Floats
    torque: Floats
    restarts: NDArray[np.bool_]
    speed_noise: float
    time_unit: float
    speed_unit: float
    torque_unit: float

    def only(self, kept: NDArray[np.bool_]) -> "Signals":
        """Return the `kept` samples, with a restart after each omission."""
        if kept.all():
            return self
        restarts = (self.restarts | ~np.roll(kept, 1))[kept]
        restarts[:1] = True
        return replace(
            self, steps=self.steps[kept], speed=self.speed[kept], torque=self.torque[kept], restarts=restarts
        )


def signals_of(log: Log) -> Signals:
    """Normalise a log. Raise InputError if it is too short, or if nothing happens in it."""
    steps = np.diff(log.time, prepend=np.nan)
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0
    restarts = ~((steps > 0) & (steps <= _GAP * usual))
    if (usable := int((~restarts).sum()) + bool(len(steps))) < MIN_SAMPLES:
        refuse_log(f"too few samples: {usable} can be used", f"{MIN_SAMPLES} at the very least; thousands are better")
    speed_unit, torque_unit = (
        math.hypot(*(f(signal) for f in (np.mean, np.std))) for signal in (log.speed, log.torque)
    )
    if log.speed.std() <= max(_CHANGE_OVER_NOISE * noise_level(log.speed), _MIN_CHANGE * speed_unit):
        refuse_log("the speed is constant apart from its noise, and inertia shows only when the speed changes")
    if not 0 < torque_unit * speed_unit < math.inf:
        refuse_log("the current is zero throughout, or a value is absurdly large", "the q-axis current, in amps")
    steps = np.where(restarts, 1.0, steps / usual)
    speed, torque = log.speed / speed_unit, log.torque / torque_unit
    return Signals(steps, speed, torque, restarts, max(noise_level(speed), LEAST_NOISE), usual, speed_unit, torque_unit)


class Stretch(NamedTuple):
    """A suspect part of a log: its kind, the samples that are judged, and the samples to leave out if it fails."""

    kind: str
    core: slice
    whole: slice


def runs_of(where: NDArray[np.bool_], least: int = 1) -> list[slice]:
    starts, stops = np.flatnonzero(np.diff(where, prepend=False, append=False)).reshape(-1, 2).T
    is_long = stops - starts >= least
    return [slice(start, stop) for start, stop in zip(starts[is_long].tolist(), stops[is_long].tolist(), strict=True)]


def _smoothed(signal: Floats) -> Floats:
    return np.convolve(np.pad(signal, 1, "edge"), np.ones(3) / 3, "valid")


def _plateaus(speed: Floats, noise: float) -> Iterator[Stretch]:
    top = float(speed.max()) - 2 * noise
    if top < 0.3 * np.abs(speed).max() or top < 10 * noise:
        return
    for whole in runs_of(speed > _NEAR_THE_TOP * top - noise, _LEAST_RUN):
        high = np.flatnonzero(speed[whole] > _PLATEAU * top)
        if len(high) >= _LEAST_RUN:
            yield Stretch(AT_THE_TOP, slice(whole.start + high[0], whole.start + high[-1] + 1), whole)


def suspects(s: Signals) -> list[Stretch]:
    """Return every stretch in which the rotor may be held, the voltage saturated, or the current stale."""
    speed = _smoothed(s.speed)
    is_still = np.abs(speed) <= max(2.5 * s.speed_noise, 0.005 * np.abs(speed).max())
    found = [Stretch(AT_REST, run, run) for run in runs_of(is_still, _LEAST_RUN) if s.speed_noise < 0.1]
    found += [*_plateaus(speed, s.speed_noise), *_plateaus(-speed, s.speed_noise)]
    repeats = np.diff(s.torque, prepend=np.nan) == 0
    runs = [slice(run.start - 1, run.stop) for run in runs_of(repeats, _LEAST_STALE_RUN)]
    # A measured current does not repeat itself, unless its sensor is coarse or has run out of range.
    elsewhere = repeats[kept_samples(s, [Stretch(STALE, run, run) for run in runs])]
    if len(elsewhere) > 0.2 * len(repeats) and elsewhere.mean() < 0.2:
        is_clipped = np.abs(s.torque) >= 0.999 * np.abs(s.torque).max()
        found += [Stretch(STALE, run, run) for run in runs if not is_clipped[run.start] and not is_still[run].all()]
    return found


def kept_samples(s: Signals, left_out: Sequence[Stretch]) -> NDArray[np.bool_]:
    kept = np.ones(len(s.speed), dtype=bool)
    for stretch in left_out:
        kept[stretch.whole] = False
    return kept


def _excess(s: Signals, stretch: Stretch, mechanics: Floats) -> float:
    """Return the mean torque in a stretch that the mechanics cannot account for."""
    inertia, viscous, coulomb, steady = (*mechanics, 0.0)[:4]
    speed, torque = s.speed[stretch.core], s.torque[stretch.core] - steady
    if stretch.kind == AT_REST:
        beyond_friction = torque - np.clip(torque, -1.2 * coulomb, 1.2 * coulomb)
        return float(np.ptp(np.cumsum(beyond_friction))) / len(torque)
    friction = viscous * speed.mean() + coulomb * np.sign(speed).mean()
    excess = torque.mean() - friction - inertia * (speed[-1] - speed[0]) / s.steps[stretch.core][1:].sum()
    if stretch.kind == STALE:
        return float(abs(excess))
    return float(excess * np.sign(speed[0])) if abs(excess) > 0.5 * abs(friction) else 0.0


def without_torque(s: Signals, stretches: Sequence[Stretch], mechanics: Floats) -> list[Stretch]:
    """Return the stretches in which the current should have changed the speed greatly, but did not.

    `mechanics` holds the inertia, the viscous and Coulomb friction and any steady torque, as fitted to the rest of the
    log.
    """
    least_impulse, largest = _LEAST_MISSED_CHANGE * np.ptp(s.speed) * mechanics[0], np.abs(_smoothed(s.torque)).max()
    found = []
    for stretch in stretches:
        excess = _excess(s, stretch, mechanics)
        if excess > _LEAST_EXCESS[stretch.kind] * largest and excess * s.steps[stretch.core].sum() > least_impulse:
            found.append(stretch)
    return found
