"""Gain and phase margin and bandwidth, read off a loop's frequency response.

Where there are several crossings, the one nearest to instability counts, as in python-control.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pidtune.analysis.loop import COMMAND, Controllers, LinearLoop
from pidtune.arrays import Floats
from pidtune.gains import Candidates

POINTS = 3000
_Complex = NDArray[np.complex128]


class Margins(NamedTuple):
    """Margins, with one value for each loop. Frequencies are in rad/s, and NaN marks a value that does not exist."""

    gain_margin_db: Floats  # The smaller of the next two margins. It is negative if that is the downward margin.
    gain_margin_up_db: Floats  # How far the gain may rise.
    gain_margin_down_db: Floats  # How far the gain may fall, as a positive number.
    phase_crossover: Floats
    phase_margin_deg: Floats
    gain_crossover: Floats
    bandwidth: Floats  # Where L/(1 + L) first falls through −3 dB.


@dataclass(frozen=True, eq=False)
class Bode:
    """One open loop's response, and its `Margins`."""

    frequency: Floats
    response: _Complex
    gain_db: Floats
    phase_deg: Floats
    sensitivity: Floats
    gain_margin_db: float
    gain_margin_up_db: float
    gain_margin_down_db: float
    phase_crossover: float
    phase_margin_deg: float
    gain_crossover: float
    bandwidth: float


def decibels(response: _Complex) -> Floats:
    return 20 * np.log10(np.maximum(np.abs(response), 1e-150))


def _closed_db(response: _Complex) -> Floats:
    return decibels(response / (1 + response))


def _least_of_each(count: int, rows: NDArray[np.intp], sizes: Floats, *values: Floats) -> list[Floats]:
    """Return, for each of `count` loops, the values at the crossing that has the smallest size."""
    order, found = np.argsort(-sizes, kind="stable"), np.full((len(values), count), np.nan)
    found[:, rows[order]] = [each[order] for each in values]  # The last value written to each element is kept.
    return list(found)


def _gain_margins(frequency: Floats, response: _Complex) -> list[Floats]:
    is_below = np.signbit(response.imag)
    rows, k = np.nonzero((is_below[:, :-1] != is_below[:, 1:]) & (response.real[:, 1:] < 0))
    before, after, last = response[rows, k], response[rows, k + 1], response[:, -1]
    fraction = before.imag / (before.imag - after.imag)
    margins = -(decibels(before) + fraction * (decibels(after) - decibels(before)))
    places = frequency[k] + fraction * (frequency[k + 1] - frequency[k])
    # L is real at the Nyquist frequency, so that can be a crossing too.
    (ends,) = np.nonzero((last.real < 0) & (decibels(last) > -120) & (np.abs(last.imag) < 0.01 * np.abs(last)))
    rows, margins = np.append(rows, ends), np.append(margins, -decibels(last[ends]))
    places, count = np.append(places, np.full(len(ends), frequency[-1])), len(response)
    nearest, place = _least_of_each(count, rows, np.abs(margins), margins, places)
    up, down = (_least_of_each(count, rows[way > 0], way[way > 0], way[way > 0])[0] for way in (margins, -margins))
    return [nearest, up, down, place]


def _phase_margins(frequency: Floats, response: _Complex) -> list[Floats]:
    is_under = response.real**2 + response.imag**2 < 1
    rows, k = np.nonzero(is_under[:, :-1] != is_under[:, 1:])
    before, after = response[rows, k], response[rows, k + 1]
    fraction = decibels(before) / (decibels(before) - decibels(after))
    margins = (np.angle(before, deg=True) + fraction * np.angle(after * before.conj(), deg=True)) % 360 - 180
    places = frequency[k] + fraction * (frequency[k + 1] - frequency[k])
    return _least_of_each(len(response), rows, np.abs(margins), margins, places)


def _bandwidths(frequency: Floats, response: _Complex) -> list[Floats]:
    squared = response.real**2 + response.imag**2
    passes = squared > 10**-0.3 * (squared + 2 * response.real + 1)
    rows, k = np.nonzero(passes[:, :-1] & ~passes[:, 1:])
    before, after = _closed_db(response[rows, k]), _closed_db(response[rows, k + 1])
    places = frequency[k] + (before + 3) / (before - after) * (frequency[k + 1] - frequency[k])
    return _least_of_each(len(response), rows, places, places)


def margins_of(frequency: Floats, response: _Complex) -> Margins:
    """Return the margins of open-loop responses, given with one row for each loop."""
    return Margins(
        *(each for part in (_gain_margins, _phase_margins, _bandwidths) for each in part(frequency, response))
    )


def margins_on(loop: LinearLoop, controllers: Controllers, cut: str, points: int) -> Margins:
    """Return each candidate's margins. A candidate with a narrow notch gets its own frequency grid."""
    found, candidates = np.array(margins_of(*loop.responses(controllers, points, cut))), controllers.candidates
    for row in {row for rows, _ in controllers.notches for row in rows.tolist()} if len(candidates) > 1 else ():
        found[:, [row]] = margins_of(*loop.responses(loop.controllers(candidates[[row]]), points, cut))
    return Margins(*found)


def bode(loop: LinearLoop, candidate: Candidates, cut: str = COMMAND) -> Bode:
    """Return the response and margins of one candidate."""
    return bode_of(*loop.response(candidate, POINTS, cut), integrators=loop.integrators if cut == COMMAND else 2)


def bode_of(frequency: Floats, response: _Complex, integrators: int = 2) -> Bode:
    """Return the Bode data of a response. `integrators` is the largest number that the loop may contain."""
    phase = np.degrees(np.unwrap(np.angle(response)))
    # Two integrators start at −180°, which rounding may show as +180°.
    phase -= 360 * (phase[0] > 270 - 90 * integrators)
    margins = (float(each[0]) for each in margins_of(frequency, response[None]))
    return Bode(frequency, response, decibels(response), phase, 1 / np.abs(1 + response), *margins)
