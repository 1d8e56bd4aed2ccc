"""A job tuned many times: `compare` over seeds at equal budgets, and `trade_off` over sensitivity limits."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.errors import InputError
from pidtune.findings.model import COMMON_COUNTS, ripple_with_encoder
from pidtune.job import Job, resolve
from pidtune.job.job import runnable_design
from pidtune.progress import IsCancelled, Progress, cancellable
from pidtune.search.entries import label_of
from pidtune.search.searchers import Searcher, planned_searchers, run_together
from pidtune.simulation.problem import problem_of
from pidtune.tuning.result import Result
from pidtune.tuning.tuner import tune

MAX_SEEDS = 1000
_SEEDS_AT_A_TIME = 8
_CHECKPOINTS = 100

Costs = tuple[float | None, ...]
LIMIT_PATH = "limits.max_sensitivity"
SENSITIVITY_LIMITS = (1.2, 1.3, 1.4, 1.5, 1.6, 1.8, 2.0, 2.2, 2.5)
_MAX_LIMITS = 100


@dataclass(frozen=True)
class Spread:
    """One algorithm's runs. A cost is None where no feasible gains were found, which ranks as the worst.

    Attributes:
        name: The algorithm.
        label: Its name for people.
        costs: The final cost for each seed.
        feasible_share: Of the seeds, from 0 to 1.
        quartiles: Of the final costs: least, lower quartile, median, upper quartile and greatest.
        bands: The lower quartile, median and upper quartile of the best cost at each checkpoint.
    """

    name: str
    label: str
    costs: Costs
    feasible_share: float
    quartiles: Costs
    bands: tuple[Costs, Costs, Costs]


@dataclass(frozen=True)
class Comparison:
    """What `compare` gives.

    Attributes:
        job: The job.
        seeds: The seeds that were run. With `search.thorough`, `tune` gives the same costs for each.
        checkpoints: Evaluations spent, at each point of the bands.
        algorithms: One spread for each algorithm of the job.

    Example:
        >>> [spread.name for spread in pidtune.compare(job, seeds=2).algorithms]
        ['fegeda', 'de-eda', 'ga', 'de']
    """

    job: Job
    seeds: tuple[int, ...]
    checkpoints: tuple[int, ...]
    algorithms: tuple[Spread, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `pidtune compare --json` prints."""
        spreads = [asdict(spread) for spread in self.algorithms]
        return {"format": 1, **vars(self), "job": self.job.to_dict(), "algorithms": spreads}


def _costs(values: Floats) -> Costs:
    return tuple(value if math.isfinite(value) else None for value in values.tolist())


def _best_so_far(searcher: Searcher, checkpoints: list[int]) -> Floats:
    spent, costs = zip((0, math.inf), *searcher.history, strict=True)
    return np.array(costs)[np.searchsorted(spent, checkpoints, side="right") - 1]


def _spread(name: str, runs: Floats) -> Spread:
    """`runs` has one row per seed, and one column per checkpoint."""
    ordered, places = np.sort(runs, axis=0), np.linspace(0, len(runs) - 1, 5)
    fraction = (places % 1)[:, None]
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    with np.errstate(invalid="ignore"):  # np.quantile warns of infinite values. Here they give NaN, so None.
        quartiles = below + fraction * (above - below)
    lower, median, upper = map(_costs, quartiles[1:4])
    feasible_share = float(np.isfinite(runs[:, -1]).mean())
    return Spread(
        name, label_of(name), _costs(runs[:, -1]), feasible_share, _costs(quartiles[:, -1]), (lower, median, upper)
    )


def compare(
    job: Job, seeds: int = 20, *, progress: Progress | None = None, cancelled: IsCancelled | None = None
) -> Comparison:
    """Run each of the job's algorithms many times, to see which suits the job.

    Args:
        job: The job.
        seeds: How many seeds, counting up from the job's.
        progress: Called often with the evaluations done and their total.
        cancelled: Asked often; once it gives true, `Cancelled` is raised.

    Returns:
        Each algorithm's final costs and convergence over the seeds.

    Example:
        >>> pidtune.compare(job, seeds=2).seeds
        (0, 1)
    """
    if not isinstance(seeds, int | np.integer) or not 1 <= seeds <= MAX_SEEDS:
        raise InputError(f"seeds = {seeds}: give a whole number from 1 to {MAX_SEEDS:,}")
    search = job.search
    numbers = range(search.seed, search.seed + seeds)
    checkpoints = sorted({math.ceil(search.evaluations * n / _CHECKPOINTS) for n in range(1, _CHECKPOINTS + 1)})
    runs: dict[str, list[Floats]] = {name: [] for name in search.algorithms}
    a_seed = search.evaluations * len(search.algorithms)
    for first in range(0, seeds, _SEEDS_AT_A_TIME):

        def report(done: float, _: int, before: int = first * a_seed) -> None:
            if progress:
                progress(before + int(done), seeds * a_seed)

        searchers = planned_searchers(resolve(job), numbers[first : first + _SEEDS_AT_A_TIME])
        with cancellable(cancelled):
            run_together(problem_of(runnable_design(job)), searchers, report)
        for searcher in searchers:
            runs[searcher.algorithm].append(_best_so_far(searcher, checkpoints))
    spreads = tuple(_spread(name, np.array(rows)) for name, rows in runs.items())
    return Comparison(job, tuple(numbers), tuple(checkpoints), spreads)


@dataclass(frozen=True)
class TradeOffPoint:
    """The best gains at one sensitivity limit. The values are None if no gains are feasible there.

    Attributes:
        limit: The sensitivity limit.
        result: What `tune` gives with that limit.
        cost: The best entry's cost.
        dip: Its load dip, percent; None too if there is no load step.
        ripple: Its current ripple, percent. For a job with no sensor, that with a 4096-count encoder.
        deflection: In a position job, what stands in place of the dip, rad at the load; else None.

    Example:
        >>> (point,) = pidtune.trade_off(job, [1.4])
        >>> point.result.entry().metrics["max_sensitivity"] <= 1.4
        True
    """

    limit: float
    result: Result
    cost: float | None
    dip: float | None
    ripple: float | None
    deflection: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Its place in what `pidtune tradeoff --json` prints."""
        gains = self.result.entry().to_dict()["gains"] if self.result.best else None
        values = {"limit": self.limit, "gains": gains, "cost": self.cost, "dip": self.dip, "ripple": self.ripple}
        return values | {"deflection": self.deflection} if self.result.job.position.move else values


def _point(limit: float, result: Result) -> TradeOffPoint:
    if result.best is None:
        return TradeOffPoint(limit, result, None, None, None)
    job, best = result.job, result.entry()
    ripple = best.metrics["current_ripple"]
    if not job.sensor.counts_per_rev:  # An ideal sensor makes none, so a common encoder shows what the gains would.
        ripple = ripple_with_encoder(resolve(job), best.gains, COMMON_COUNTS)
    return TradeOffPoint(limit, result, best.cost, best.metrics["dip"], ripple, best.metrics["deflection"])


def trade_off(
    job: Job,
    limits: Sequence[float] = SENSITIVITY_LIMITS,
    *,
    progress: Progress | None = None,
    cancelled: IsCancelled | None = None,
) -> tuple[TradeOffPoint, ...]:
    """Show what robustness costs on a job.

    Args:
        job: The job.
        limits: The values of `limits.max_sensitivity` to tune at.
        progress: Called with the limits done and their number.
        cancelled: Asked often; once it gives true, `Cancelled` is raised.

    Returns:
        One point for each limit, from the lowest.

    Example:
        >>> gentle, aggressive = pidtune.trade_off(job, [1.3, 2.0])
        >>> gentle.dip > aggressive.dip
        True
    """
    if not 1 <= len(limits) <= _MAX_LIMITS:
        raise InputError(f"give from 1 to {_MAX_LIMITS} sensitivity limits")
    jobs = [job.with_values({LIMIT_PATH: limit}) for limit in sorted(set(limits))]
    points = []
    for each in jobs:
        points.append(_point(each.limits.max_sensitivity or 0.0, tune(each, cancelled=cancelled)))
        if progress:
            progress(len(points), len(jobs))
    return tuple(points)
