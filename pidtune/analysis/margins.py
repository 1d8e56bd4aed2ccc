"""Gain and phase margin and bandwidth, read off a loop's frequency response.

Where there are several crossings, the one nearest to instability counts, as in python-control.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pidtune.analysis.loop import LinearLoop
from pidtune.analysis.position_loop import LinearPositionLoop
from pidtune.arrays import Floats
from pidtune.gains import Candidates

_POINTS = 3000


@dataclass(frozen=True, eq=False)
class Bode:
    """An open loop's response and margins. Frequencies are in rad/s; NaN stands for what does not exist."""

    frequency: Floats
    gain_db: Floats
    phase_deg: Floats
    sensitivity: Floats
    gain_margin_db: float
    phase_crossover: float
    phase_margin_deg: float
    gain_crossover: float
    bandwidth: float


def _at_zeros(curve: Floats, where: NDArray[np.bool_] | bool, *others: Floats) -> list[Floats]:
    """The other curves, interpolated to each place where `curve` changes sign."""
    (k,) = np.nonzero((np.signbit(curve[:-1]) != np.signbit(curve[1:])) & where)
    fraction = curve[k] / (curve[k] - curve[k + 1])
    return [other[k] + fraction * (other[k + 1] - other[k]) for other in others]


def _nearest_zero(margins: Floats, frequencies: Floats) -> tuple[float, float]:
    if not len(margins):
        return math.nan, math.nan
    nearest = np.abs(margins).argmin()
    return float(margins[nearest]), float(frequencies[nearest])


def _decibels(response: NDArray[np.complex128]) -> Floats:
    return 20 * np.log10(np.maximum(np.abs(response), 1e-150))


def bode(loop: LinearLoop, candidate: Candidates, *, outer: bool = False) -> Bode:
    """The response and margins of one candidate; with `outer`, those of a cascade cut at the position error."""
    if outer and isinstance(loop, LinearPositionLoop):
        return bode_of(*loop.outer_response(candidate, _POINTS))
    return bode_of(*loop.response(candidate, _POINTS), integrators=3 if isinstance(loop, LinearPositionLoop) else 2)


def bode_of(frequency: Floats, response: NDArray[np.complex128], integrators: int = 2) -> Bode:
    """`integrators` is the most that the loop may have."""
    gain_db, phase = _decibels(response), np.degrees(np.unwrap(np.angle(response)))
    phase -= 360 * (phase[0] > 270 - 90 * integrators)  # Two start at −180°, which rounding may show as +180°.

    gain_margins, phase_crossovers = _at_zeros(response.imag, response.real[1:] < 0, -gain_db, frequency)
    if response[-1].real < 0 and gain_db[-1] > -120 and abs(response[-1].imag) < 0.01 * abs(response[-1]):
        gain_margins = np.append(gain_margins, -gain_db[-1])  # L is real at π/h, so that is a crossing too.
        phase_crossovers = np.append(phase_crossovers, frequency[-1])
    phases, gain_crossovers = _at_zeros(gain_db, True, phase, frequency)
    closed_db = _decibels(response / (1 + response))
    (falls,) = _at_zeros(closed_db + 3, closed_db[:-1] > -3, frequency)
    return Bode(
        frequency,
        gain_db,
        phase,
        1 / np.abs(1 + response),
        *_nearest_zero(gain_margins, phase_crossovers),
        *_nearest_zero(phases % 360 - 180, gain_crossovers),
        bandwidth=float(falls[0]) if len(falls) else math.nan,
    )
