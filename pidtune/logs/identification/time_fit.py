"""The time-domain fit of the rotor model to a log: a first guess, least squares, and the fit's uncertainty."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult, least_squares

from pidtune.arrays import Floats
from pidtune.logs.identification.rotor_model import (
    COULOMB,
    INERTIA,
    LAG,
    LAG_SHAPE,
    PARAMETERS,
    STEADY_TORQUE,
    VISCOUS,
    simulation_errors,
    weigh_errors,
)
from pidtune.logs.identification.screening import LEAST_NOISE, Signals, noise_level, refuse_log
from pidtune.progress import check_in

# A ratio of variances. Its reciprocal is roughly the bias that the noise leaves in the inertia.
_EXCITATION_OVER_NOISE = 30
_PLAINLY_EXPLAINED = 0.7
_NOISE_SPANS = (1, 4, 16)  # Samples. A filter on the speed hides its noise from one sample to the next.
_MEDIAN_TO_DEVIATION = 1.4826
_NOISE_MARGIN = 1.2  # As a factor on the variance.
_LEAST_SHARE = 0.1  # A part of the log with less than this share of the information on the inertia is ignored.
_BY_CHANCE = 3.0  # In standard errors.
_FIRST_PASS = 30_000  # Samples. A longer log is fitted on a part first, so that the whole needs few iterations.
_FREE_RUN = (200, 5000)  # The least and the greatest length of a free run, in samples.
# Bounds on the random walk's deviation in one step, relative to the speed's noise. A much larger walk would amount to
# differentiating the speed.
_LEAST_WALK, _MOST_WALK = 1e-3, 0.2
_NOISE_SPAN = 16  # Samples. A filter on the speed hides its noise from one sample to the next, but not over this many.
_BLOCKS, _MISFIT = 25, 2.5
_LOW_SPEED = 0.15  # As a fraction of the top speed.
_FRICTION_ERROR = 0.5  # How far real friction may stray from the model's, as a fraction of it.


class Regression(NamedTuple):
    """A regression of the change in speed on the integrals of the torque, the speed and the speed's sign."""

    explained: float  # The fraction of the variance left by friction that the torque explains.
    rates: Floats
    excitation: float  # The variance of the torque's own impulse, relative to that which its noise would give.

    @property
    def mechanics(self) -> Floats:
        """The inertia, the viscous friction and the Coulomb friction."""
        return np.array([1, *np.maximum(self.rates[1:], 0)]) / self.rates[0]


def regressions(signals: Signals) -> list[Regression]:
    """Return a regression for each length of window, the best first."""
    speed, count = signals.speed, len(signals.speed)
    is_moving = np.abs(speed) > min(3 * signals.speed_noise, 0.3)
    causes = np.column_stack([signals.torque, -speed, -np.sign(speed)])
    impulses = np.cumsum(0.5 * (causes + np.roll(causes, 1, axis=0)) * signals.steps[:, None], axis=0)
    breaks, stops = np.cumsum(signals.restarts), np.cumsum(~is_moving)
    noise, found = noise_level(signals.torque), []
    for width in np.unique(np.geomspace(3, max(count / 8, 3), 8).round().astype(int)):
        start = np.arange(0, count - width, max(1, width // 4, count // 50_000))
        end = start + width
        # At rest, friction takes whatever value holds the rotor, so such windows say nothing.
        kept = (breaks[start] == breaks[end]) & (stops[end] - stops[start] <= 0.2 * width)
        if kept.sum() < 8:
            continue
        sums, change = impulses[end[kept]] - impulses[start[kept]], speed[end[kept]] - speed[start[kept]]
        both = np.column_stack([sums[:, 0], change])
        own, left = (both - sums[:, 1:] @ np.linalg.lstsq(sums[:, 1:], both)[0]).T
        explained = (own @ left) ** 2 / max((own @ own) * (left @ left), 1e-300)
        excitation = own.var() / (width * max(noise, 1e-6) ** 2)
        found.append(Regression(explained, np.linalg.lstsq(sums, change)[0], excitation))
    return sorted(found, key=lambda each: -each.explained)


def is_reversed(found: list[Regression]) -> bool:
    """Return whether a positive torque lowers the speed."""
    return bool(found and found[0].rates[0] < 0 and found[0].explained > _PLAINLY_EXPLAINED)


def first_guesses(signals: Signals) -> list[Floats]:
    """Return starting values for the inertia and both frictions.

    Raise InputError if the current says nothing about the inertia.
    """
    found = regressions(signals)
    # A PRBS or a chirp looks like noise, but the speed follows it.
    if not any(each.excitation >= _EXCITATION_OVER_NOISE or each.explained > _PLAINLY_EXPLAINED for each in found):
        refuse_log("while the motor turns, the current hardly changes, so inertia cannot be told from friction")
    guesses = [each.mechanics for each in found if each.rates[0] > 0]
    if not guesses:
        refuse_log("the current explains little of the speed")
    return guesses


def independent_noise(errors: Floats) -> float:
    """Estimate the standard deviation of the errors' fast part. A misfit is slow or brief, and hardly affects it."""
    found = [LEAST_NOISE]
    for span in (span for span in _NOISE_SPANS if span == 1 or span < len(errors) / 50):
        bends = errors[2 * span :] - 2 * errors[span:-span] + errors[: -2 * span]
        found.append(_MEDIAN_TO_DEVIATION * float(np.median(np.abs(bends))) / math.sqrt(6))
    return max(found)


def _unit_deviations(jacobian: Floats) -> tuple[Floats, Floats]:
    """Return the parameters' covariance and standard errors, for independent errors of unit variance."""
    normal = jacobian.T @ jacobian
    norms = np.sqrt(np.maximum(normal.diagonal(), 1e-300))
    inverse = np.linalg.inv(normal / np.outer(norms, norms) + 1e-9 * np.eye(len(norms))) / np.outer(norms, norms)
    return inverse, np.sqrt(inverse.diagonal())


def worst_biases(jacobian: Floats, errors: Floats, noise: float) -> Floats:
    """Return the worst-case bias of each parameter, from the part of the errors that exceeds the noise."""
    misfit = math.sqrt(max(float(errors @ errors) - _NOISE_MARGIN * len(errors) * noise**2, 0.0))
    return misfit * _unit_deviations(jacobian)[1]


class Disagreement(NamedTuple):
    """A disagreement on the inertia between two parts of a log.

    It has the parts' names, each part's inertia relative to the whole log's, and the difference beyond chance.
    """

    parts: tuple[str, str]
    ratios: tuple[float, float]
    excess: float


def _splits(s: Signals, says: Floats) -> dict[tuple[str, str], NDArray[np.bool_]]:
    """Return masks that split the log by time, speed and current into halves with equal information on the inertia."""
    few = slice(None, None, len(says) // 50_000 + 1)

    def lower_half(values: Floats) -> NDArray[np.bool_]:
        return values <= np.quantile(values[few], 0.5, weights=says[few] + 1e-300, method="inverted_cdf")

    return {
        ("its first part", "its last part"): lower_half(np.arange(len(says), dtype=float)),
        ("its low speeds", "its high speeds"): lower_half(np.abs(s.speed)),
        ("its small currents", "its large currents"): lower_half(np.abs(s.torque)),
    }


def disagreement(s: Signals, inertia: float, jacobian: Floats, errors: Floats, noise: float) -> Disagreement | None:
    """Return the widest disagreement on the inertia between parts of the log, or None if all are within chance.

    Each part is fitted by one Gauss-Newton step from the whole log's fit. The Jacobian's first column belongs to the
    inertia.
    """
    inverse, (whole, *_) = _unit_deviations(jacobian)
    errors, found = errors - jacobian @ (inverse @ (jacobian.T @ errors)), []  # The fit may have stopped at a bound.
    for names, lower in _splits(s, jacobian[:, 0] ** 2).items():
        steps, excess = [], 0.0
        for part in (lower, ~lower):
            inverse, deviations = _unit_deviations(rows := jacobian[part])
            if (whole / deviations[0]) ** 2 >= _LEAST_SHARE:
                steps.append(-float(inverse[0] @ (rows.T @ errors[part])) / inertia)
                excess = max(excess, steps[-1] ** 2 - (_BY_CHANCE * noise * deviations[0] / inertia) ** 2)
        if len(steps) == 2 and excess:
            found.append(Disagreement(names, (1 + steps[0], 1 + steps[1]), math.sqrt(excess)))
    return max(found, key=lambda each: each.excess, default=None)


@dataclass(frozen=True, eq=False)
class Fit:
    """A time-domain fit. The values are in SI, unless their comments say otherwise."""

    values: Floats  # Indexed as the model's parameters.
    covariance: Floats  # The covariance of `values`.
    mechanics: Floats  # The parameters that come before the lag, in the normalised units of `Signals`.
    simulated: Floats  # The speed simulated from the torque alone.
    noise: float  # The rms noise of the speed.
    doubtful_lag: float  # An upper bound on the lag if the log cannot show the lag, and 0 otherwise.
    lag_effects: Floats  # How far such an undetermined lag would move each value.
    worst_biases: Floats  # The most that the misfit could have moved the inertia and each friction.
    disagreement: Disagreement | None  # The disagreement between parts of the log, if it is beyond chance.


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
    """Return the standard deviation of the white noise whose moving average would vary as that of these errors does."""
    span = min(_NOISE_SPAN, len(errors) // 30)
    means = np.convolve(errors, np.ones(span) / span, "valid")
    slow, plain = math.sqrt(np.mean((means[span:] - means[:-span]) ** 2) * span / 2), float(errors.std())
    return slow if slow > 1.2 * plain else plain


def _solve(s: Signals, start: Floats, free: list[int], speed_noise: float) -> OptimizeResult:
    """Solve the least-squares problem. The result's `x` has every parameter, and its `jac` only the free ones."""
    weights, scale = _weights(s, start, speed_noise), np.array([start[INERTIA], 1, 1, 1, 1, 1])
    # Friction that falls with the speed looks like a lag, so it is allowed only while the lag is fixed.
    low = np.array([1e-3, 0 if LAG in free else -2, 0, -np.inf, -20, 0])[free]
    high = np.array([1e3, np.inf, np.inf, np.inf, len(s.speed) / 4, 1])[free]

    def parameters(x: Floats) -> Floats:
        p = start.copy()
        p[free] = x * scale[free]
        return p

    def errors(x: Floats) -> Floats:
        check_in()
        return _errors(s, parameters(x), weights)

    first, tolerance = np.clip((start / scale)[free], low, high), 0.01 / len(s.speed)
    found = least_squares(errors, first, bounds=(low, high), x_scale="jac", ftol=tolerance, gtol=None, max_nfev=50)
    found.x, found.jac = parameters(found.x), found.jac / scale[free]
    return found


def _covariance(jacobian: Floats, errors: Floats) -> Floats:
    """Return the sandwich estimate of the covariance, widened where the model misfits.

    This estimate allows for noise that grows with the signal.
    """
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-150)
    jacobian = jacobian / norms
    inverse = np.linalg.inv(jacobian.T @ jacobian + 1e-12 * np.eye(len(norms)))
    pulls = jacobian @ inverse * errors[:, None]
    colour = _slow_noise(errors) ** 2 / max(errors.var(), 1e-300)
    covariance = pulls.T @ pulls * colour * len(errors) / (len(errors) - 2 * len(norms))
    # Errors that are correlated over long stretches move the estimates further than independent errors would.
    by_block = np.add.reduceat(pulls, np.linspace(0, len(pulls), _BLOCKS, endpoint=False).astype(int))
    excess = (by_block**2).sum(axis=0) / np.maximum(covariance.diagonal(), 1e-300)
    widening = np.sqrt(np.where(excess > _MISFIT, excess, 1.0)) / norms
    # What the data do not see at all must come out as unknown, not as certain.
    unseen = np.diag(np.where(inverse.diagonal() > 1e11, inverse.diagonal() * errors.var(), 0.0))
    return (covariance + unseen) * np.outer(widening, widening)


def _liveliest_part(s: Signals) -> Signals:
    starts = range(0, max(1, len(s.speed) - _FIRST_PASS + 1), _FIRST_PASS)
    start = max(starts, key=lambda at: s.speed[at : at + _FIRST_PASS].std())
    places = np.arange(len(s.speed))
    return s.only((places >= start) & (places < start + _FIRST_PASS))


def _free_run(s: Signals, p: Floats) -> Floats:
    """Simulate the speed from the torque alone, restarting before the current's noise has made it drift far."""
    drift = max(noise_level(s.torque) / p[INERTIA], 1e-9)
    length = int(np.clip((0.1 * s.speed.std() / drift) ** 2, *_FREE_RUN))
    if p[VISCOUS] < 0:  # Friction that falls with the speed makes any error grow.
        length = int(np.clip(p[INERTIA] / -p[VISCOUS], 10, length))
    weights = np.zeros((3, len(s.speed)))
    weights[0] = 1
    restarts = s.restarts | (np.arange(len(s.speed)) % length == 0)
    return s.speed - simulation_errors(p, s.steps, s.torque, s.speed, restarts, weights)


def _descend(s: Signals, start: Floats, free: list[int]) -> OptimizeResult:
    part, noise, values = _liveliest_part(s), max(s.speed_noise, 0.01), start
    for signals in (part, part, s):  # Each pass is weighted by the noise that the previous pass found.
        found = _solve(signals, values, free, noise)
        values, noise = found.x, max(_slow_noise(found.fun), LEAST_NOISE)
    return found


def _best_start(s: Signals) -> Floats:
    part = _liveliest_part(s)
    starts = [np.array([*guess, 0, lag, 0.2]) for guess in first_guesses(s) for lag in (0.5, 5.0, 30.0)]
    weights = _weights(part, np.median(starts, axis=0), max(s.speed_noise, 0.01))
    return min(starts, key=lambda p: np.square(_errors(part, p, weights)).sum())


def _lags_torque(s: Signals, lag: float) -> float:
    """Return the largest change of the torque within one lag, ignoring low speeds, where friction is uncertain."""
    span = max(round(lag), 1)
    mean = np.convolve(s.torque, np.ones(span) / span, "valid") if span < 100 else s.torque
    is_slow = np.cumsum((np.abs(s.speed) < _LOW_SPEED * np.abs(s.speed).max()) | s.restarts)
    changes = np.abs(mean[span:] - mean[:-span])[: max(len(is_slow) - 2 * span, 0)]
    changes = changes[(is_slow[2 * span :] == is_slow[: -2 * span])[: len(changes)]]
    return float(changes.max(initial=0)) - 4 * noise_level(s.torque) * math.sqrt(2 / span)


def _doubtful_lag(s: Signals, found: OptimizeResult, free: list[int]) -> float:
    """Return an upper bound on the lag if friction or another misfit could have produced it, and 0 otherwise."""
    p, held = found.x, [place for place, index in enumerate(free) if index != LAG_SHAPE]
    bias = worst_biases(found.jac[:, held], found.fun, independent_noise(found.fun))[-1]
    is_lost_in_friction = p[LAG] > 1 and _lags_torque(s, p[LAG]) < _FRICTION_ERROR * (p[COULOMB] + p[VISCOUS])
    return float(abs(p[LAG]) + bias) if bias > max(abs(p[LAG]), 1) or is_lost_in_friction else 0.0


@np.errstate(all="ignore")
def fit_signals(s: Signals, own_lag: float) -> Fit:
    """Fit the rotor model. The start comes from the log alone, so a wrong inertia in the job cannot mislead it.

    `own_lag` is the lag that the speed is known to have, in samples. It is used if the log cannot show the lag.
    """
    # In one direction, a steady torque (a weight, or the current sensor's offset) is the same as Coulomb friction.
    turns_both_ways = min((s.speed > 0.2).mean(), (s.speed < -0.2).mean()) > 0.05
    free = [index for index in PARAMETERS if index != STEADY_TORQUE or turns_both_ways]
    found = _descend(s, _best_start(s), free)
    with_a_lag, doubtful_lag = found.x, _doubtful_lag(s, found, free)
    if doubtful_lag:
        free = [index for index in free if index not in (LAG, LAG_SHAPE)]
        found = _descend(s, np.array([*found.x[:LAG], own_lag, 0]), free)
    values, covariance = found.x, np.zeros((len(PARAMETERS), len(PARAMETERS)))
    covariance[np.ix_(free, free)] = _covariance(found.jac, found.fun)
    noise, mechanics = independent_noise(found.fun), found.jac[:, : sum(index < LAG for index in free)]
    torque, speed, time = s.torque_unit, s.speed_unit, s.time_unit
    units = np.array([torque * time / speed, torque / speed, torque, torque, time, 1])
    return Fit(
        values=values * units,
        covariance=covariance * np.outer(units, units),
        mechanics=values[:LAG],
        simulated=_free_run(s, values) * speed,
        noise=noise * speed,
        doubtful_lag=doubtful_lag * time,
        lag_effects=np.abs(with_a_lag - values) * units,
        worst_biases=worst_biases(mechanics, found.fun, noise)[:STEADY_TORQUE] * units[:STEADY_TORQUE],
        disagreement=disagreement(s, values[INERTIA], mechanics, found.fun, noise),
    )
