"""The current loop at a design's tolerance corners: its stable speeds, gains, step response and margins."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from pidtune.analysis.current_loop import open_loop, sensitivity, sensitivity_peak, spectral_radius, step_response
from pidtune.analysis.margins import Bode, bode_of
from pidtune.arrays import Floats
from pidtune.constants import HERTZ
from pidtune.controllers.current_pi import CurrentPi
from pidtune.controllers.inverter import Inverter
from pidtune.design import Design
from pidtune.design.parts import Corner
from pidtune.quantities.numbers import rounded

_MOST_RADIUS = 1 + 1e-9  # A very slow pole may round to just past 1.
_HALVINGS = 7
_EXISTING = "Existing current loop"
_SAVED_LABELS = {_EXISTING: "Today's current loop"}  # Scripts may find the loop in `result.json` by this label.
_LAGS_SHOWN, _MOST_SAMPLES = 12, 5000


def _distinct_windings(corners: Sequence[Corner]) -> list[Corner]:
    """Return the first corner for each distinct combination of winding and bus voltage."""
    by_winding = {
        (c.plant.motor.resistance, c.plant.motor.ld, c.plant.motor.lq, c.chain[Inverter].bus_gain): c
        for c in reversed(corners)
    }
    return list(by_winding.values())


def _radii(corners: Sequence[Corner], speed: float) -> dict[float, Corner]:
    return {spectral_radius(corner.chain, corner.plant.motor, speed): corner for corner in _distinct_windings(corners)}


def worst_peak(corners: Sequence[Corner], speed: float) -> float:
    """Return the current loop's worst sensitivity peak over the corners, at rest and at `speed`; inf if unstable."""
    if unstable_corner(corners, 0.0) or unstable_corner(corners, speed):
        return np.inf
    return max(sensitivity_peak(c.chain, c.plant.motor, at) for c in _distinct_windings(corners) for at in (0.0, speed))


def unstable_corner(corners: Sequence[Corner], speed: float) -> Corner | None:
    """Return the first corner at which the current loop is unstable at `speed` (rad/s), or None."""
    unstable = [corner for radius, corner in _radii(corners, speed).items() if radius > _MOST_RADIUS]
    return min(unstable, key=corners.index, default=None)


def stable_up_to(corners: Sequence[Corner], speed: float) -> float:
    """Return `speed` (rad/s), or the lower speed at which the current loop becomes unstable."""
    if not unstable_corner(corners, speed):
        return speed
    from scipy.optimize import brentq  # It is slow to import, and few jobs need it.

    return brentq(lambda trial: max(_radii(corners, trial)) - _MOST_RADIUS, 0.0, speed, rtol=1e-6)


def sound_up_to(corners: Sequence[Corner], speed: float, most_peak: float) -> float:
    """Return `speed` (rad/s), or the lower speed at which the current loop's sensitivity peak passes `most_peak`."""
    if worst_peak(corners, speed) <= most_peak or worst_peak(corners, 0.0) > most_peak:
        return speed
    low, high = 0.0, speed
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if worst_peak(corners, middle) <= most_peak else (low, middle)
    return low or speed


def _to_json(value: float) -> float | None:
    return rounded(value, 6) if math.isfinite(value) else None


@dataclass(frozen=True, eq=False)
class CurrentLoop:
    """A current loop's gains and responses, on the nominal motor unless stated otherwise."""

    label: str  # Says whether this is the design's loop or the existing one.
    gains: dict[str, tuple[float, float]]  # Kp in V/A and Ki in V/(A·s), for the "d" and "q" axes.
    top_speed: float  # The job's highest set speed, rad/s.
    max_sensitivity: float  # The worst over the corners, at rest and at the top speed; infinite if unstable.
    bode: Bode = field(repr=False)  # The q axis at rest.
    # The sensitivity of both axes together at the top speed, at the frequencies of `bode`.
    at_speed: Floats = field(repr=False)
    time: Floats = field(repr=False)  # s
    steps: tuple[Floats, Floats] = field(repr=False)  # iq after a small unit step, at rest and at the top speed.

    @property
    def overshoot(self) -> float:
        """The step overshoot at rest, in percent."""
        return 100 * max(float(self.steps[0].max()) - 1, 0.0)

    @property
    def rise_time(self) -> float:
        """The 10% to 90% rise time at rest, in seconds."""
        highest = np.maximum.accumulate(self.steps[0])
        return float(np.ptp(np.interp([0.1, 0.9], highest, self.time))) if highest[-1] >= 0.9 else math.inf

    def to_dict(self) -> dict[str, Any]:
        """Return the loop as it is written in `result.json`."""
        values = {
            **{
                f"{name}_{axis}": gain
                for axis in "qd"
                for name, gain in zip(("kp", "ki"), self.gains[axis], strict=True)
            },
            **{"overshoot": self.overshoot, "rise_time": self.rise_time, "max_sensitivity": self.max_sensitivity},
            **{"gain_margin_db": self.bode.gain_margin_db, "phase_margin_deg": self.bode.phase_margin_deg},
            **{"crossover_hz": self.bode.gain_crossover / HERTZ, "top_speed": self.top_speed},
        }
        label = _SAVED_LABELS.get(self.label, self.label)
        return {"label": label, **{name: _to_json(value) for name, value in values.items()}}


def _loop(label: str, corners: Sequence[Corner], speed: float, samples: int) -> CurrentLoop:
    chain, motor = corners[0].chain, corners[0].plant.motor
    frequency, at_rest = open_loop(chain, motor, 0.0)
    return CurrentLoop(
        label=label,
        gains=chain[CurrentPi].parallel_gains(chain.sample_time),
        top_speed=speed,
        max_sensitivity=worst_peak(corners, speed),
        bode=bode_of(frequency, at_rest[:, 1, 1]),
        at_speed=sensitivity(open_loop(chain, motor, speed)[1]),
        time=chain.sample_time * np.arange(samples, dtype=float),
        steps=(step_response(chain, motor, 0.0, samples), step_response(chain, motor, speed, samples)),
    )


@lru_cache(maxsize=8)
@np.errstate(all="ignore")  # The existing loop may be unstable.
def current_loops(design: Design) -> tuple[CurrentLoop, ...]:
    """Return the design's current loop, followed by the existing one if the job gives it.

    The tuple is empty if the drive has no current loop, or if the winding is unknown.
    """
    if not design.drive.has_current_loop:
        return ()
    loops = {"Current loop": design.corners}
    if pi := design.drive.existing_current_pi:
        loops[_EXISTING] = tuple(replace(each, chain=each.chain.with_block(pi)) for each in design.corners)
    slowest = min(corners[0].chain[CurrentPi].current_bandwidth for corners in loops.values())
    samples = int(np.clip(_LAGS_SHOWN / (slowest * design.chain.sample_time), 30, _MOST_SAMPLES))
    return tuple(_loop(label, corners, max(design.set_speeds), samples) for label, corners in loops.items())
