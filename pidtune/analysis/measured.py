"""The speed loop with a measured response in place of the model's mechanics."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pidtune.analysis.loop import LinearLoop, mean_over
from pidtune.arrays import Floats
from pidtune.controllers.block import Tuned
from pidtune.controllers.chain import Chain
from pidtune.controllers.estimator import Estimator
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.controllers.torque_filter import TorqueFilter
from pidtune.gains import Candidates, candidates_from
from plant_models.linear import shaft_response
from plant_models.mechanics import Machine

CURRENT_LOOP, ESTIMATOR = "current-loop", "estimator"  # What a measurement may include besides the mechanics.
MIN_POINTS, MAX_POINTS = 8, 1000

_FINEST_TURN, _WIDEST_TURN = np.radians(8), np.radians(170)
_DOUBTFUL_TURN = np.radians(120)
_MOST_ALIASES = 5  # On each side. At higher frequencies, the speed loop's hold has a gain of at most 1/20.
_LEAST_GAP, _WIDE_SPACING = 1.15, 2.5  # A gap's least frequency ratio, and its least size in usual steps.
_EARLIER_POINTS = 12
_CELLS_AT_A_TIME = 200_000


class Points(NamedTuple):
    """A measured response: increasing frequencies in rad/s, and the speed per current at each, in (rad/s)/A."""

    frequency: Floats
    value: np.ndarray


def gaps_after(frequency: Floats) -> NDArray[np.intp]:
    """Return the indices of the points that are followed by an unusually wide gap in frequency."""
    steps, spacing = np.diff(np.log(frequency)), np.diff(frequency)
    # Linearly spaced frequencies start far apart on a logarithmic scale, but those steps are not gaps.
    earlier = sliding_window_view(np.pad(spacing, (_EARLIER_POINTS, 0), "reflect")[:-1], _EARLIER_POINTS)
    is_uneven = spacing > _WIDE_SPACING * np.quantile(earlier, 0.25, axis=1)
    return np.flatnonzero(is_uneven & (steps > max(math.log(_LEAST_GAP), _WIDE_SPACING * np.median(steps))))


def turns_between(points: Points) -> Floats:
    """Return the phase change from each point to the next, in rad.

    Near 180° its direction is ambiguous, so the phase is taken to fall across a gain peak and rise across a dip.
    """
    turns, gain = np.angle(points.value[1:] / points.value[:-1]), np.pad(np.log(np.abs(points.value)), 1, "edge")
    direction = np.where(gain[1:-2] + gain[2:-1] > gain[:-3] + gain[3:], -1, 1)
    return np.where((np.abs(turns) > _DOUBTFUL_TURN) & (turns * direction < 0), turns + 2 * np.pi * direction, turns)


def between_points(points: Points, frequency: Floats) -> np.ndarray:
    """Interpolate the response as a single mode: on a straight line through a dip, and on a circle around a peak."""
    k = np.clip(np.searchsorted(points.frequency, frequency) - 1, 0, len(points.frequency) - 2)
    fraction = np.log(frequency / points.frequency[k]) / np.log(points.frequency[k + 1] / points.frequency[k])
    turn = turns_between(points)[k]
    power, arc = np.where(turn < 0, 1, -1), np.clip(np.abs(turn), 1e-6, _WIDEST_TURN)
    # An inertia's gain times the frequency is constant, so that is what to interpolate.
    first, second = (np.abs(points.value[at] * points.frequency[at]) ** power for at in (k, k + 1))
    size = ((first * np.sin((1 - fraction) * arc) + second * np.sin(fraction * arc)) / np.sin(arc)) ** power
    return size / frequency * np.exp(1j * (np.angle(points.value[k]) + fraction * turn))


def _filled_in(points: Points) -> Floats:
    """Return the measured frequencies, with more added where the phase changes quickly."""
    counts = np.ceil(np.abs(turns_between(points)) / _FINEST_TURN).astype(int)
    ends = zip(points.frequency[:-1], points.frequency[1:], counts, strict=True)
    return np.concatenate([points.frequency, *(np.geomspace(low, high, count + 1)[1:-1] for low, high, count in ends)])


def _as_sampled(frequency: Floats, period: float) -> Floats:
    """Return each frequency, or its alias below the Nyquist frequency."""
    folded = np.abs(frequency - 2 * np.pi / period * np.round(frequency * period / (2 * np.pi)))
    return np.clip(folded, 1e-6 * frequency, (1 - 1e-9) * np.pi / period)


def _least_distance(curves: np.ndarray) -> Floats:
    """Return the least distance from the origin to the polyline in each row."""
    steps = np.diff(curves)
    along = -(curves[:, :-1] * steps.conj()).real / np.maximum(steps.real**2 + steps.imag**2, 1e-300)
    return np.abs(curves[:, :-1] + np.clip(along, 0, 1) * steps).min(axis=1)


class MeasuredLoop:
    """The model's loop, corrected by the ratio of the measurement to the model over the measured band.

    Attributes:
        frequency: The frequencies that are checked, rad/s. Those above the speed loop's Nyquist frequency are folded.
        is_measured: Whether each of those frequencies was measured.
        gain_ratio: The median ratio of the measured gain to the model's gain.
    """

    def __init__(
        self, loop: LinearLoop, chain: Chain, machine: Machine, speed: float, points: Points, includes: Collection[str]
    ) -> None:
        self._loop, self._chain, self._machine, self._speed, self._includes = loop, chain, machine, speed, includes
        own, others = _as_sampled(_filled_in(points), loop.period), loop.frequencies
        self.frequency = np.union1d(own, others[(others > own.min()) & (others < own.max())])
        self.is_measured = np.isin(self.frequency, _as_sampled(points.frequency, loop.period))
        self.gain_ratio = float(np.median(np.abs(points.value / self._modelled(points.frequency))))
        # Each alias has its indices in `frequency`, its unfolded frequencies, and its addition to the plant.
        self._aliases = []
        (low, high), samples = points.frequency[[0, -1]], chain[SpeedPid].samples_per_speed_sample
        for turn in range(-min(samples // 2, _MOST_ALIASES), min((samples - 1) // 2, _MOST_ALIASES) + 1):
            signed = self.frequency + turn * 2 * np.pi / loop.period
            inside = np.flatnonzero((np.abs(signed) > low * (1 - 1e-9)) & (np.abs(signed) < high * (1 + 1e-9)))
            if inside.size:
                change = self._change(points, np.abs(signed[inside]))
                self._aliases.append((inside, signed[inside], change.conj() if turn < 0 else change))

    def _back(self, frequency: Floats) -> np.ndarray:
        """Return 1/z at the current loop's sample rate."""
        return np.exp(-1j * frequency * self._chain.sample_time)

    def _gathered(self, frequency: Floats) -> np.ndarray:
        """Return the response from the command to the estimator's input."""
        estimator, sensed = self._chain[Estimator], self._loop.inner_response(frequency, "sensed_speed")
        return sensed * mean_over(estimator.samples_per_estimate if estimator.takes_mean else 1, self._back(frequency))

    def _estimator(self, frequency: Floats, tuned: Tuned) -> np.ndarray:
        is_shared, estimator = np.ptp(tuned["speed_filter"]) == 0, self._chain[Estimator]
        tuned = {name: values[:1] for name, values in tuned.items()} if is_shared else tuned
        return estimator.response(self._back(frequency) ** estimator.samples_per_estimate, tuned)

    def _modelled(self, frequency: Floats) -> np.ndarray:
        """Return the measurement that the model predicts."""
        model = to_speed = self._loop.inner_response(frequency, "speed")
        if CURRENT_LOOP not in self._includes:
            model = shaft_response(self._machine, self._speed, frequency)[0]
        if ESTIMATOR in self._includes:
            fixed = self._chain.tuned(candidates_from(self._chain.fixed))
            return model * self._gathered(frequency) / to_speed * self._estimator(frequency, fixed)[0]
        return model

    def _ratio(self, points: Points, frequency: Floats) -> np.ndarray:
        """Return the measurement divided by the model. In a gap that holds the resonance, the model gives the shape."""
        ratio, machine = between_points(points, frequency) / self._modelled(frequency), self._machine
        for first in gaps_after(points.frequency) if machine.is_elastic else ():
            low, high = ends = points.frequency[first : first + 2]
            if low < machine.resonance and machine.antiresonance < high:
                at_low, at_high = points.value[first : first + 2] / self._modelled(ends)
                inside = (frequency > low) & (frequency < high)
                ratio[inside] = at_low * (at_high / at_low) ** (np.log(frequency[inside] / low) / np.log(high / low))
        return ratio

    def _change(self, points: Points, frequency: Floats) -> np.ndarray:
        """Return the measurement's addition to the plant, from the held command to the estimator, without torque
        filter.
        """
        ratio = self._ratio(points, frequency)
        # The back-EMF closes a loop around the mechanics, which flattens a peak.
        if CURRENT_LOOP not in self._includes:
            free, held = (self._loop.inner_response(frequency, "current_q", rotor_held=each) for each in (False, True))
            ratio = ratio * held / (free + (held - free) * ratio)
        hold = mean_over(self._chain[SpeedPid].samples_per_speed_sample, self._back(frequency))
        return (ratio - 1) * self._gathered(frequency) * hold

    def responses(self, candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
        """Return L on the model and L on the measurement, with a row for each candidate."""
        controllers = self._loop.controllers(candidates)
        (controller, plant), tuned = self._loop.parts_at(controllers, self.frequency), controllers.tuned
        measured = plant.copy()
        for inside, frequency, change in self._aliases:
            if TorqueFilter in self._chain:
                change = change * self._chain[TorqueFilter].response(frequency, tuned)[: len(plant)]
            measured[:, inside] += change * self._estimator(frequency, tuned)
        return controller * plant, controller * measured

    def check(self, candidates: Candidates) -> tuple[Floats, Floats]:
        """Return whether each loop that is stable on the model stays stable (1 or 0), and its peak sensitivity in the
        band.

        By the Nyquist criterion, it stays stable if it encircles −1 as many times as the model's loop does.
        """
        stable, peak = np.empty((2, len(candidates)))
        step = max(1, _CELLS_AT_A_TIME // len(self.frequency))
        for start in range(0, len(candidates), step):
            modelled, measured = self.responses(candidates[start : start + step])
            angles = np.angle((1 + measured) / (1 + modelled))
            stable[start : start + step] = np.round(np.diff(angles) / (2 * np.pi)).sum(axis=1) == 0
            peak[start : start + step] = 1 / _least_distance(1 + measured)
        return stable, peak
