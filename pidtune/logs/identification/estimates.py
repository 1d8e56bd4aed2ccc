"""The results of identification."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pidtune.arrays import Floats
from pidtune.quantities import units


@dataclass(frozen=True)
class Estimate:
    """A value in SI, and the ends of its 95% interval."""

    value: float
    low: float
    high: float


class LeftOut(NamedTuple):
    """A stretch of a log, in seconds from its start, and why it was not fitted."""

    start: float
    end: float
    reason: str


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """The frequency response from the torque to the motor's speed, in (rad/s)/(N·m).

    Attributes:
        frequency: The frequencies, rad/s.
        measured: The measured complex response at each frequency.
        fitted: The fitted model's complex response at each frequency.
        coherence: The coherence at each frequency, from 0 to 1. Points under 0.9 were not fitted.
        median_error: The median error of the fitted gain, dB.
        reference_lag: The total lag from the torque's reference to the speed, s; None unless the response was measured
            from that reference.
        sample_time: The sample period of the log that the response came from, s; 0 if it did not come from a log.
    """

    frequency: Floats = field(repr=False)
    measured: np.ndarray = field(repr=False)
    fitted: np.ndarray = field(repr=False)
    coherence: Floats = field(repr=False)
    median_error: float
    reference_lag: float | None
    sample_time: float = 0.0


@dataclass(frozen=True, eq=False)
class Identification:
    """The result of `identify`. The intervals take the job's torque constant as exact.

    Attributes:
        inertia: The total inertia of the rotor and its load, kg·m².
        friction: The viscous friction, N·m·s/rad; None if the log cannot separate it from Coulomb friction.
        coulomb_friction: The Coulomb friction, N·m; None if the log cannot separate it from viscous friction.
        speed_lag: How far the logged speed lags the logged current's effect, s. It is 0, with a wide interval, if the
            log cannot show the lag.
        explained: The fraction of the speed's variance that the simulation explains, from 0 to 1.
        rms_error: The rms error of the simulated speed, rad/s.
        columns: The heading that was used for each signal.
        notes: The assumptions that were made, and any warnings.
        time: The time of each sample, s. It is empty if only the frequency response was fitted.
        measured: The logged speed, rad/s.
        simulated: The fitted model's speed, rad/s; NaN where the log was left out.
        left_out: The stretches that were left out, each with its `start`, `end` and `reason`.
        resonance_hz: The resonance frequency of an elastic load; None for a rigid load.
        antiresonance_hz: The antiresonance frequency of an elastic load; None for a rigid load.
        damping_ratio: The damping ratio of the resonance; None for a rigid load, or if no coherent point lies on the
            peak.
        response: The frequency response, if the input was a response or a broadband log.
        is_linear: Whether the axis is linear and the job has no radius or lead. If so, kg, N and m replace kg·m², N·m
            and rad.
        is_from_reference: Whether the logged current is a reference, so that `speed_lag` includes the current loop's
            lag.
        breakaway_friction: The total torque needed to start from rest, N·m; None unless the log shows that it exceeds
            the Coulomb friction.

    Example:
        >>> found = pidtune.identify("examples/simulated-log.csv", job)
        >>> found.inertia.low < found.inertia.value < found.inertia.high
        True
    """

    inertia: Estimate
    friction: Estimate | None
    coulomb_friction: Estimate | None
    speed_lag: Estimate
    explained: float
    rms_error: float
    columns: dict[str, str]
    notes: tuple[str, ...]
    time: Floats = field(repr=False)
    measured: Floats = field(repr=False)
    simulated: Floats = field(repr=False)
    left_out: tuple[LeftOut, ...] = ()
    resonance_hz: Estimate | None = None
    antiresonance_hz: Estimate | None = None
    damping_ratio: Estimate | None = None
    response: FrequencyResponse | None = None
    is_linear: bool = False
    is_from_reference: bool = False
    breakaway_friction: Estimate | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the data that `pidtune identify --json` prints."""
        estimates = {name: getattr(self, name) for name in (*ESTIMATED, *OF_A_SHAFT, *OF_STICTION)}
        return {
            "format": 1,
            **{name: estimate and estimate.value for name, estimate in estimates.items()},
            "intervals": {name: each and [each.low, each.high] for name, each in estimates.items()},
            **{"explained": self.explained, "rms_error": self.rms_error, "samples": len(self.time)},
            **({"mass": self.inertia.value} if self.is_linear else {}),
            "left_out": [stretch._asdict() for stretch in self.left_out],
            **{"columns": self.columns, "notes": list(self.notes)},
        }


# Each value's label, its unit, and its unit on a linear axis.
ESTIMATED = {
    "inertia": ("Total inertia", units.INERTIA.symbol, "kg"),
    "friction": ("Viscous friction", units.FRICTION.symbol, "N s/m"),
    "coulomb_friction": ("Coulomb friction", units.TORQUE.symbol, "N"),
    "speed_lag": ("Lag of the speed signal", "s", "s"),
}
OF_A_SHAFT = {
    "antiresonance_hz": ("Antiresonance", "Hz", "Hz"),
    "resonance_hz": ("Resonance", "Hz", "Hz"),
    "damping_ratio": ("Damping ratio", "", ""),
}
OF_STICTION = {"breakaway_friction": ("Breakaway friction", units.TORQUE.symbol, "N")}
Z_95 = 1.96


def estimate_within(value: float, margin: float) -> Estimate:
    """Return the estimate `value` ± `margin`, clipped at zero, for a quantity that cannot be negative."""
    value, margin = float(value), float(margin)
    return Estimate(value if value > 1e-4 * margin else 0.0, max(value - margin, 0.0), max(value + margin, 0.0))


def show_speed(speed: float, is_linear: bool) -> str:
    return f"{speed:.4g} m/s" if is_linear else units.show(speed, units.SPEED)
