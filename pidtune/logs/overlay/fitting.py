"""A fit of the drive and its logger to a log, with an interval for each fitted value.

Every unknown has a prior: a usual value, mostly the job's, and a spread about that value. The prior holds the unknown
where the log says nothing about it, and widens the interval of any other unknown that it could mimic.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from pidtune.arrays import Floats
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.logs.identification.estimates import Z_95
from pidtune.logs.identification.screening import noise_level
from pidtune.logs.overlay.courses import Guess
from pidtune.logs.overlay.replay import Curves, Reading, Replay
from pidtune.logs.overlay.scatter import Scatter
from pidtune.logs.overlay.signals import smoothed

_OUTLYING = 2.0  # In standard deviations. Beyond this, an error's influence on the fit stops growing.
_STRAINED = 2.0  # In prior spreads.
_LITTLE_OF_THE_GAP = 0.2  # As a fraction of the allowed model error.
_MOST_UNSEEN_LOAD = 0.2  # As a fraction of the drive's torque. A larger load could mimic different gains.
_MOST_TRIES = 14
_STALE_FACTOR, _STALE_SPREADS = 0.15, 1.0  # How far a value may move before the Jacobian is simulated again.
_ONLY_OF_THE_CURRENT = ("current_offsets", "current_delay", "current_smoothing", "current_scale")
_OF_THE_READING = ("starts", "heads", "tails", "smoothing", "estimate_share", *_ONLY_OF_THE_CURRENT)


class Unknown(NamedTuple):
    """A field of `Guess` or `Reading` to fit, with its prior and its bounds.

    The spread of a factor is that of its logarithm. All other values are in the field's own unit.
    """

    name: str
    spread: Any
    low: Any = -math.inf
    high: Any = math.inf
    usual: Any = 0.0
    is_factor: bool = False
    is_rough: bool = False  # Whether the response changes with it in jumps.

    @property
    def is_simulated(self) -> bool:
        return self.name not in _OF_THE_READING

    @property
    def nudge(self) -> float:
        """The finite-difference step, in spreads. It is wide, to span the roughness from friction and quantisation."""
        return (0.04 / self.spread if self.is_factor else 0.1) * (3 if self.is_rough else 1)

    def place(self, value: Any) -> Floats:
        """Return the value's distance from the usual value, in spreads."""
        return np.atleast_1d((np.log(value / self.usual) if self.is_factor else value - self.usual) / self.spread)

    def value(self, place: Floats) -> Any:
        value = self.usual * np.exp(self.spread * place) if self.is_factor else self.usual + self.spread * place
        return value if np.ndim(self.spread) else float(value[0])


def factor(name: str, spread: float, low: float, high: float, usual: float = 1.0) -> Unknown:
    return Unknown(name, spread, low, high, usual, is_factor=True)


INERTIA, GAIN = factor("inertia", 1.0, 0.02, 100.0), factor("gain", 0.5, 0.01, 30.0)
CURRENT_SCALE = factor("current_scale", 0.15, 1e-6, 1e6)


def _of_the_machine(replay: Replay, guess: Guess) -> list[Unknown]:
    """Return the unknowns that no job gives exactly: lag, friction and load. Only the lag affects the margins."""
    design, expected = replay.design, replay.expected
    machine, torque = design.machine, design.plant.torque_at(0.0)
    fastest = replay.furthest_level
    fastest = replay.sizes.max() / expected.reach_time if design.move else fastest
    viscous = min(0.03 * torque / fastest, 0.05 * machine.inertia / expected.reach_time)
    own = guess.loaded_gains(design).speed_filter or 0.0
    own = design.chain[SpeedPid].derivative_filter if design.chain.ignores_estimate else own
    lag = max(0.25 * design.chain.lag(design.usual_speeds[0]), 0.02 * expected.quick_time)
    most = _MOST_UNSEEN_LOAD * torque
    if replay.log.torque is not None:  # A larger load is allowed only if the logged current shows it.
        most = min(most + float(np.quantile(np.abs(replay.log.torque), 0.75)), 0.9 * torque)
    return [
        Unknown("lag", lag, -0.9 * own - 1e-3 * lag, 30 * lag),
        Unknown("coulomb_friction", 0.04 * torque, -machine.coulomb_friction - 1e-5 * torque, most),
        Unknown("friction", viscous, -machine.friction - 1e-3 * viscous, 30 * viscous),
        Unknown("load", 0.03 * torque, -most, most),
    ]


def _of_the_logger(replay: Replay, with_current: bool) -> list[Unknown]:
    log, design, reach, sizes = replay.log, replay.design, replay.expected.reach_time, replay.sizes
    earliest, latest = np.transpose([(step.earliest, step.latest) for step in replay.steps])
    quick = replay.expected.quick_time
    late = 0.7 * log.period + 0.05 * quick  # A logged signal lags the set point in the same row.
    spread, is_blind = np.hypot((latest - earliest) / 3, late), log.setpoint is None
    # Friction may leave a position anywhere near its target.
    heads, tails = 0.05 if is_blind or design.move else 0.01, 0.05 if is_blind else 0.005
    found = [
        Unknown("starts", spread, earliest - late, latest + 5 * late + 0.1 * reach, (earliest + latest + late) / 2),
        Unknown("heads", heads * sizes, -0.3 * sizes, 0.3 * sizes),
        Unknown("tails", tails * sizes, -4 * tails * sizes, 4 * tails * sizes),
        Unknown("smoothing", 0.08 * quick, 0.0, 0.5 * reach),
    ]
    if not log.is_differenced and not design.move:
        # Most drives log the speed estimate that their controller sees.
        found.append(Unknown("estimate_share", 0.4, 0.0, 1.0, usual=1.0))
    if with_current:
        offset = 0.01 * design.drive.max_current
        found += [
            Unknown("current_offsets", np.full(len(sizes), offset), -10 * offset, 10 * offset),
            Unknown("current_delay", late, -5 * late, 5 * late),
            Unknown("current_smoothing", 0.15 * quick, 0.0, reach),
            CURRENT_SCALE,
        ]
    return found


class Interval(NamedTuple):
    """A value and the half-width of its 95% interval, roughly. A factor's half-width is that of its logarithm."""

    value: float
    margin: float

    def is_off(self, within: float) -> bool:
        """Return whether a factor is outside 1/`within` to `within`, with its whole interval well away from 1."""
        distance = abs(math.log(self.value))
        return distance > math.log(within) and distance - self.margin > math.log(within) / 3


class Problem:
    """A least-squares problem whose variables, the places, are the unknowns in spreads from their usual values.

    The last rows of the errors are the places themselves, which impose the priors.
    """

    def __init__(
        self, replay: Replay, scatter: Scatter, unknowns: Sequence[Unknown], guess: Guess, reading: Reading
    ) -> None:
        self.replay, self.scatter, self.unknowns, self._held = replay, scatter, unknowns, (guess, reading)
        places = [each.place(getattr(guess if each.is_simulated else reading, each.name)) for each in unknowns]
        edges = np.cumsum([0, *map(len, places)]).tolist()
        self.columns = dict(zip((each.name for each in unknowns), map(slice, edges, edges[1:]), strict=False))
        self.start = np.concatenate(places)
        self._simulated_at = np.full(len(self.start), np.inf)

    def freeing(self, unknown: Unknown, places: Floats) -> "Problem":
        """Return the problem that starts at these places and has one more unknown, as its last."""
        wider = Problem(self.replay, self.scatter, [*self.unknowns, unknown], *self.at(places))
        wider._simulated_at = np.append(self._simulated_at, wider.start[-1])
        return wider

    def bounds(self) -> list[Floats]:
        return [
            np.concatenate([each.place(getattr(each, end) + 0 * each.spread) for each in self.unknowns])
            for end in ("low", "high")
        ]

    def at(self, places: Floats) -> tuple[Guess, Reading]:
        values = [(each, each.value(places[self.columns[each.name]])) for each in self.unknowns]
        guess, reading = self._held
        return (
            replace(guess, **{each.name: value for each, value in values if each.is_simulated}),
            replace(reading, **{each.name: value for each, value in values if not each.is_simulated}),
        )

    def _weighted(self, guess: Guess, reading: Reading) -> Floats:
        """Return the weighted errors: a row for the output, and a row for the current if that is fitted."""
        replay, scatter = self.replay, self.scatter
        rows = [(replay.output(guess, reading, replay.points) - replay.points.output) / scatter.output]
        if scatter.current is not None and replay.points.current is not None:
            rows.append((replay.current(guess, reading, replay.points) - replay.points.current) / scatter.current)
        return np.array(rows)

    def errors(self, places: Floats) -> Floats:
        return np.concatenate([*self._weighted(*self.at(places)), places])

    def _is_stale(self, places: Floats) -> bool:
        return any(
            abs(places - self._simulated_at)[self.columns[each.name]].max()
            > (_STALE_FACTOR / each.spread if each.is_factor else _STALE_SPREADS / (3 if each.is_rough else 1))
            for each in self.unknowns
            if each.is_simulated
        )

    def slopes(self, places: Floats) -> Floats:
        """Return the Jacobian. Each simulated unknown costs a run, so its column is reused until the fit moves far."""
        if self._is_stale(places):
            self._simulated_at = places.copy()
        guess, reading = self.at(places)
        anchor = self.at(self._simulated_at)[0]
        here, there = self._weighted(guess, reading), self._weighted(anchor, reading)
        found = np.zeros((here.size, len(places)))
        for each in self.unknowns:
            own = self.columns[each.name]
            if each.is_simulated:
                nudged = replace(anchor, **{each.name: each.value(self._simulated_at[own] + each.nudge)})
                change = self._weighted(nudged, reading) - there
            else:
                change = self._weighted(guess, replace(reading, **{each.name: each.value(places[own] + each.nudge)}))
                change -= here
            # An unknown with a value for each step affects only that step's points.
            column = own.start + np.tile(self.replay.points.step, len(here)) * (own.stop - own.start > 1)
            found[np.arange(here.size), column] = change.ravel() / each.nudge
        return np.vstack([found, np.eye(len(places))])


def _costs(errors: Floats) -> Floats:
    """Return the soft L1 loss, which is quadratic in a small error and linear in a large one."""
    return 2 * _OUTLYING**2 * (np.hypot(1, errors / _OUTLYING) - 1)


class Linearised(NamedTuple):
    """A fit linearised about its solution: its weighted errors, and the influence of each on each unknown."""

    problem: Problem
    places: Floats
    errors: Floats
    influences: Floats

    def in_spreads(self, weights: Mapping[str, float]) -> Floats:
        """Return the gradient of a weighted sum of the unknowns with respect to the places.

        A factor enters the sum by its logarithm.
        """
        found = np.zeros(len(self.places))
        for each in self.problem.unknowns:
            found[self.problem.columns[each.name]] = weights.get(each.name, 0.0) * each.spread
        return found

    def margin_of(self, weights: Mapping[str, float]) -> float:
        """Return the half-width of the interval of a weighted sum of the unknowns.

        Ripple and model error are not white noise. The half-width therefore includes the most that the residual could
        have moved the sum, had it been shifted to any other time.
        """
        influence, count = self.in_spreads(weights) @ self.influences, len(self.problem.replay.points.time)
        own, left = (each[: -len(self.places)].reshape(-1, count) for each in (influence, self.errors))
        shifted = np.fft.irfft(np.fft.rfft(own).conj() * np.fft.rfft(left), count).sum(axis=0)
        return math.hypot(Z_95 * float(np.linalg.norm(influence)), float(np.abs(shifted).max()))

    def pull_on(self, weights: Mapping[str, float]) -> float:
        """Return how far one more Gauss-Newton step would move a weighted sum of the unknowns."""
        return -float(self.in_spreads(weights) @ self.influences @ self.errors)


def _linearised(problem: Problem, places: Floats, slopes: Floats) -> Linearised:
    errors = problem.errors(places)
    weights = np.hypot(1, errors / _OUTLYING) ** -0.5
    return Linearised(problem, places, weights * errors, np.asarray(np.linalg.pinv(weights[:, None] * slopes), float))


@dataclass(frozen=True, eq=False)
class Fit:
    """A solved problem. `suspects` are the unknowns that were fitted in addition to the usual ones."""

    problem: Problem
    places: Floats
    suspects: tuple[Unknown, ...]

    @cached_property
    def guess(self) -> Guess:
        return self.problem.at(self.places)[0]

    @cached_property
    def reading(self) -> Reading:
        return self.problem.at(self.places)[1]

    @cached_property
    def curves(self) -> Curves:
        return self.problem.replay.curves(self.guess, self.reading)

    @cached_property
    def cost(self) -> float:
        """The fit's cost without the priors of the factors, so that two causes are compared on the log alone."""
        costs = _costs(self.problem.errors(self.places))
        own = costs[-len(self.places) :]
        for each in self.problem.unknowns:
            own[self.problem.columns[each.name]] *= not each.is_factor
        return float(costs.sum())

    @cached_property
    def noise_cost(self) -> float:
        """The part of the cost that is due to noise, which no model could remove."""
        errors = self.problem.errors(self.places)[: -len(self.places)]
        return sum(len(row) * noise_level(row) ** 2 for row in errors.reshape(-1, len(self.problem.replay.points.time)))

    def used(self, share: float = 1.0) -> float:
        """Return the output's gap over its tolerance, which is the noise plus `share` of the allowed model error."""
        return self.problem.scatter.used_by(self.problem.replay.points.output - self.curves.output, share)

    @property
    def fits(self) -> bool:
        return self.used() <= 1

    @cached_property
    def current_misfit(self) -> float:
        """The largest sustained error in the current, in standard deviations; 0 if the current is not fitted."""
        errors = self.problem.errors(self.places)[len(self.problem.replay.points.time) : -len(self.places)]
        return float(np.abs(smoothed(errors, 3)).max()) if errors.size else 0.0

    @cached_property
    def is_close(self) -> bool:
        """Whether the residuals of the output and the current are little more than noise."""
        return self.current_misfit < _STRAINED and self.used(_LITTLE_OF_THE_GAP) < 1

    def strains(self) -> dict[str, float]:
        """Return how many spreads each unknown lies from its usual value. The suspects are left out."""
        suspected = {each.name for each in self.suspects}
        usual = {name: own for name, own in self.problem.columns.items() if name not in suspected}
        return {name: float(np.abs(self.places[own]).max()) for name, own in usual.items()}

    @property
    def is_plain(self) -> bool:
        return self.is_close and max(self.strains().values()) < _STRAINED

    def if_freed(self, unknown: Unknown) -> Interval:
        """Estimate, to first order, the value that a factor held at 1 would take if fitted. It costs one more run."""
        wider = self.problem.freeing(unknown, self.places)
        about, own = _linearised(wider, wider.start, wider.slopes(wider.start)), {unknown.name: 1.0}
        return Interval(math.exp(min(max(about.pull_on(own), -5), 5)), about.margin_of(own))

    def needs(self, share: float, **usual: float) -> bool:
        """Return whether resetting some fields to their `usual` values would noticeably change the output.

        The change must exceed the noise plus `share` of the allowed model error.
        """
        replay = self.problem.replay
        other = replay.output(replace(self.guess, **usual), self.reading, replay.points)  # type: ignore[arg-type]
        return self.problem.scatter.used_by(self.curves.output - other, share) > 1

    def has(self, name: str) -> bool:
        return name in self.problem.columns

    @cached_property
    def _as_fitted(self) -> Linearised:
        return _linearised(self.problem, self.places, self.problem.slopes(self.places))

    @cached_property
    def _with_gain(self) -> Linearised:
        if self.has("gain"):
            return self._as_fitted
        wider = self.problem.freeing(GAIN, self.places)
        return _linearised(wider, wider.start, wider.slopes(wider.start))

    def interval(self, powers: Mapping[str, float], *, with_gain: bool = True) -> Interval:
        """Return the interval of a product of powers of factors, or of a weighted sum of other unknowns.

        With `with_gain`, the interval allows for the drive's gains differing from those that the fit held fixed.
        """
        about = self._with_gain if with_gain else self._as_fitted
        used = [each for each in about.problem.unknowns if each.name in powers]
        value, margin = float(about.in_spreads(powers) @ about.places), about.margin_of(powers)
        if not used[0].is_factor:
            return Interval(used[0].usual + value, margin)
        if about.problem is not self.problem:  # The gain was held, so add how far freeing it would move the value.
            margin += abs(self._with_gain.pull_on(powers) - self._as_fitted.pull_on(powers))
        return Interval(math.prod(each.usual ** powers[each.name] for each in used) * math.exp(value), margin)


def _solved(problem: Problem, suspects: Sequence[Unknown] = ()) -> Fit:
    low, high = problem.bounds()
    room = np.minimum(0.05, (high - low) / 4)  # The solver cannot leave a bound that it starts on.
    start = np.clip(problem.start, low + room, high - room)
    options: dict[str, Any] = {"loss": "soft_l1", "f_scale": _OUTLYING, "ftol": 0.01, "xtol": 1e-3}
    found = least_squares(problem.errors, start, problem.slopes, (low, high), max_nfev=_MOST_TRIES, **options)
    return Fit(problem, found.x, tuple(suspects))


def reading_for(fit: Fit, guess: Guess, *, is_near: bool) -> Reading:
    """Return the logger's parameters to use with another drive.

    They are fitted again if that drive is near the fitted one. Otherwise they are kept, so that they cannot hide the
    gap.
    """
    replay = fit.problem.replay
    levels = ("heads", "tails") if replay.log.setpoint is None else ()  # Such levels are refitted for any drive.
    free = [each for each in fit.problem.unknowns if (not each.is_simulated if is_near else each.name in levels)]
    return _solved(Problem(replay, fit.problem.scatter, free, guess, fit.reading)).reading if free else fit.reading


class Fitter:
    """Fits drives to one log. The weights are always the same, so that the fits can be compared."""

    def __init__(self, replay: Replay, scatter: Scatter, guess: Guess) -> None:
        self.replay, self.scatter = replay, scatter
        self._logger = _of_the_logger(replay, scatter.current is not None)
        self._machine = _of_the_machine(replay, guess)

    def distance(self, guess: Guess, reading: Reading) -> float:
        """Return the cost of this drive and reading against the log, with nothing fitted."""
        problem = Problem(self.replay, self.scatter, [*self._machine, *self._logger], guess, reading)
        return float(_costs(problem.errors(problem.start)).sum())

    def as_read(self, guess: Guess, reading: Reading) -> Fit:
        """Fit only the logger's parameters, with the drive fixed. This costs one run."""
        return _solved(Problem(self.replay, self.scatter, self._logger, guess, reading))

    def fit(self, guess: Guess, reading: Reading, suspects: Sequence[Unknown] = ()) -> Fit:
        """Fit the drive and the logger from this start. The inertia, friction, load and lag are always free."""
        unknowns = {each.name: each for each in (INERTIA, *self._machine, *self._logger, *suspects)}
        return _solved(Problem(self.replay, self.scatter, list(unknowns.values()), guess, reading), suspects)
