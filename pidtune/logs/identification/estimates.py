"""What identification gives."""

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
    """From the torque to the motor's speed, in (rad/s)/(N·m).

    Attributes:
        frequency: Rad/s.
        measured: Complex, at each frequency.
        fitted: The model's.
        coherence: From 0 to 1. Points under 0.9 were not fitted.
        median_error: Of the fitted gain, dB.
        reference_lag: If it is from the torque's reference, the whole lag from that to the speed, s; else None.
        sample_time: Of the log that it came from, s; 0 if it came from none.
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
    """What `identify` gives. The intervals take the job's torque constant as exact.

    Attributes:
        inertia: Of the rotor and its load, kg·m².
        friction: Viscous, N·m·s/rad; None if the log cannot tell it from Coulomb friction.
        coulomb_friction: N·m; None likewise.
        speed_lag: How far the logged speed lags the logged current's effect, s. It is 0, with a wide interval, if the
            log cannot show it.
        explained: The fraction of the speed's variance that the simulation explains, from 0 to 1.
        rms_error: Of the simulated speed, rad/s.
        columns: The heading that was used for each signal.
        notes: What was assumed, and what to beware of.
        time: Of each sample, s. It is empty if only the frequency response was fitted.
        measured: The logged speed, rad/s.
        simulated: The fitted model's; NaN where the log was left out.
        left_out: Those stretches, each with its `start`, `end` and `reason`.
        resonance_hz: Of an elastic load; None for a rigid one.
        antiresonance_hz: Likewise.
        damping_ratio: Of the resonance; None too if no coherent point lies on its peak.
        response: The frequency response, if the input was one, or a broadband log.
        is_linear: The axis moves in a line, and the job has no radius or lead. Then kg, N and m stand in place
            of kg·m², N·m and rad.
        is_from_reference: The logged current is a reference, so `speed_lag` includes the current loop's lag.
        breakaway_friction: The whole torque that it takes to start from rest, N·m; None unless the log shows that
            it is over the Coulomb friction.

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
        """What `pidtune identify --json` prints."""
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
    """Of what cannot be negative."""
    value, margin = float(value), float(margin)
    return Estimate(value if value > 1e-4 * margin else 0.0, max(value - margin, 0.0), max(value + margin, 0.0))


def show_speed(speed: float, is_linear: bool) -> str:
    return f"{speed:.4g} m/s" if is_linear else units.show(speed, units.SPEED)
