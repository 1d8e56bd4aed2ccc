"""The model fitted to a log's signals, with the covariance of its parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from pidtune.arrays import Floats
from pidtune.identification.model import INERTIA, PARAMETERS, STEADY_TORQUE, simulation_errors, weigh_errors
from pidtune.identification.signals import LEAST_NOISE, Signals, first_guesses, noise_level

_FIRST_PASS = 30_000  # Samples. A longer log is fitted on a part first, so that the whole needs few iterations.
_FREE_RUN = (200, 5000)  # Samples, at least and at most.
# The walk's deviation in a step, over the speed's noise. Much more would amount to differentiating the speed.
_LEAST_WALK, _MOST_WALK = 1e-3, 0.2
_NOISE_SPAN = 16  # Samples. A filter on the speed hides its noise from one sample to the next, but not over this many.
_BLOCKS, _MISFIT = 25, 2.5


@dataclass(frozen=True, eq=False)
class Fit:
    """In SI. `values` and `covariance` are indexed as the model's parameters."""

    values: Floats
    covariance: Floats
    simulated: Floats
    noise: float  # Of the speed, rms.


def _weights(s: Signals, p: Floats, speed_noise: float) -> Floats:
    scale = p[INERTIA] * speed_noise
    noise, jumps = noise_level(s.torque), np.diff(s.torque, prepend=s.torque[0])
    # The torque may have jumped at any time between two samples, which is a further error in the speed.
    mistiming = np.where(np.abs(jumps) > 5 * noise, (jumps / scale) ** 2 / 12, 0.0)
    wander = (np.clip(noise / scale, _LEAST_WALK, _MOST_WALK) ** 2 + mistiming) * s.steps**2
    return weigh_errors(p, s.steps, wander, s.restarts)


def _errors(s: Signals, p: Floats, weights: Floats) -> Floats:
    errors = simulation_errors(p, s.steps, s.torque, s.speed, s.restarts, weights)
    return np.nan_to_num(errors, copy=False, nan=1e6, posinf=1e6, neginf=-1e6)


def _slow_noise(errors: Floats) -> float:
    """The deviation of the white noise that would move a mean of many errors as much as these do."""
    span = min(_NOISE_SPAN, len(errors) // 30)
    means = np.convolve(errors, np.ones(span) / span, "valid")
    slow, plain = math.sqrt(np.mean((means[span:] - means[:-span]) ** 2) * span / 2), float(errors.std())
    return slow if slow > 1.2 * plain else plain


def _solve(
    s: Signals, start: Floats, free: list[int], speed_noise: float, checkpoint: Callable[[], None]
) -> OptimizeResult:
    """Its `x` holds every parameter, and its `jac` those that were free."""
    weights, scale = _weights(s, start, speed_noise), np.array([start[INERTIA], 1, 1, 1, 1, 1])
    low = np.array([1e-3, 0, 0, -np.inf, -20, 0])[free]
    high = np.array([1e3, np.inf, np.inf, np.inf, len(s.speed) / 4, 1])[free]

    def parameters(x: Floats) -> Floats:
        p = start.copy()
        p[free] = x * scale[free]
        return p

    def errors(x: Floats) -> Floats:
        checkpoint()
        return _errors(s, parameters(x), weights)

    first, tolerance = np.clip((start / scale)[free], low, high), 0.01 / len(s.speed)
    found = least_squares(errors, first, bounds=(low, high), x_scale="jac", ftol=tolerance, gtol=None, max_nfev=50)
    found.x, found.jac = parameters(found.x), found.jac / scale[free]
    return found


def _covariance(jacobian: Floats, errors: Floats) -> Floats:
    """The sandwich estimate, which allows noise that grows with the signal. It widens where the model misfits."""
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-150)
    jacobian = jacobian / norms
    inverse = np.linalg.inv(jacobian.T @ jacobian + 1e-12 * np.eye(len(norms)))
    pulls = jacobian @ inverse * errors[:, None]
    colour = _slow_noise(errors) ** 2 / max(errors.var(), 1e-300)
    covariance = pulls.T @ pulls * colour * len(errors) / (len(errors) - 2 * len(norms))
    # Errors that lean the same way for long stretches pull further than independent ones would.
    by_block = np.add.reduceat(pulls, np.linspace(0, len(pulls), _BLOCKS, endpoint=False).astype(int))
    excess = (by_block**2).sum(axis=0) / np.maximum(covariance.diagonal(), 1e-300)
    widening = np.sqrt(np.where(excess > _MISFIT, excess, 1.0)) / norms
    # What the data do not see at all must come out as unknown, not as certain.
    unseen = np.diag(np.where(inverse.diagonal() > 1e11, inverse.diagonal() * errors.var(), 0.0))
    return (covariance + unseen) * np.outer(widening, widening)


def _liveliest_part(s: Signals) -> Signals:
    starts = range(0, max(1, len(s.speed) - _FIRST_PASS + 1), _FIRST_PASS)
    start = max(starts, key=lambda at: s.speed[at : at + _FIRST_PASS].std())
    return s.part(start, start + _FIRST_PASS)


def _free_run(s: Signals, p: Floats) -> Floats:
    """The speed from the torque alone, with no correction. It restarts before the current's noise has led it far."""
    drift = max(noise_level(s.torque) / p[INERTIA], 1e-9)
    length = int(np.clip((0.1 * s.speed.std() / drift) ** 2, *_FREE_RUN))
    weights = np.zeros((3, len(s.speed)))
    weights[0] = 1
    restarts = s.restarts | (np.arange(len(s.speed)) % length == 0)
    return s.speed - simulation_errors(p, s.steps, s.torque, s.speed, restarts, weights)


def fit_signals(s: Signals, checkpoint: Callable[[], None]) -> Fit:
    """The start comes from the log alone, so a wrong inertia in the job cannot mislead it."""
    part, noise = _liveliest_part(s), max(s.speed_noise, 0.01)
    starts = [np.array([*guess, 0, lag, 0.2]) for guess in first_guesses(s) for lag in (0.5, 5.0, 30.0)]
    # In one direction, a steady torque (a weight, or the current sensor's offset) is the same as Coulomb friction.
    turns_both_ways = min((s.speed > 0.2).mean(), (s.speed < -0.2).mean()) > 0.05
    free = [index for index in PARAMETERS if index != STEADY_TORQUE or turns_both_ways]
    with np.errstate(all="ignore"):
        weights = _weights(part, np.median(starts, axis=0), noise)
        values = min(starts, key=lambda p: np.square(_errors(part, p, weights)).sum())
        for signals in (part, part, s):  # Each pass is weighted by what the last one found.
            found = _solve(signals, values, free, noise, checkpoint)
            values, noise = found.x, max(_slow_noise(found.fun), LEAST_NOISE)
        covariance = np.zeros((len(values), len(values)))
        covariance[np.ix_(free, free)] = _covariance(found.jac, found.fun)
    torque, speed, time = s.torque_unit, s.speed_unit, s.time_unit
    units = np.array([torque * time / speed, torque / speed, torque, torque, time, 1])
    return Fit(values * units, covariance * np.outer(units, units), _free_run(s, values) * speed, noise * speed)
