"""`compare`: each algorithm run with many seeds, at equal budgets."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.design import Design
from pidtune.errors import InputError
from pidtune.job import Job, resolve
from pidtune.job.job import runnable_design
from pidtune.progress import FineProgress, IsCancelled, Progress, as_part, cancellable, estimating
from pidtune.search.entries import Entry, Proposal, assess, check_that_some_pass
from pidtune.search.own_optimizers import OwnOptimizers, checked_optimizers, own_searchers, run_in_turn
from pidtune.search.searchers import planned_searchers, run_together
from pidtune.simulation.own_cost import name_of, with_own_cost
from pidtune.simulation.problem import problem_of
from pidtune.simulation.scrutiny import FOR_A_VERDICT
from pidtune.simulation.trace import Trace
from pidtune.tuning.rank_tests import RankTest, rank_tests
from pidtune.tuning.records import Record, as_a_table, gains_and_metrics

MAX_SEEDS = 1000
NEAR_THE_BEST = 0.01  # A fraction of the lowest cost that any run found.
_SEEDS_AT_A_TIME = 8
_CHECKPOINTS = 100

Costs = tuple[float | None, ...]


@dataclass(frozen=True)
class Spread:
    """One algorithm's runs. A cost is None where no feasible gains were found, which ranks as the worst.

    Attributes:
        name: The algorithm's name.
        label: The algorithm's display name.
        costs: The final cost for each seed.
        feasible_share: The fraction of the seeds that gave feasible gains, from 0 to 1.
        quartiles: The minimum, lower quartile, median, upper quartile and maximum of the final costs.
        bands: The lower quartile, median and upper quartile of the best cost at each checkpoint.
        evaluations_to_target: For each seed, the evaluations needed to come within 1% of the lowest cost of all the
            comparison's runs, or None if the run never did.
        runs: Each seed's final gains, with their metrics and their verdict.
    """

    name: str
    label: str
    costs: Costs
    feasible_share: float
    quartiles: Costs
    bands: tuple[Costs, Costs, Costs]
    evaluations_to_target: tuple[int | None, ...] = ()
    runs: tuple[Entry, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Comparison:
    """The result of `compare`. A notebook displays it as HTML.

    Attributes:
        job: The job.
        seeds: The seeds that were run. With `search.thorough`, `tune` gives the same costs for each seed. The
            exception is a comparison with your own optimisers, in which the ranges cannot widen as they do in `tune`.
        checkpoints: The number of evaluations at each point of the bands.
        algorithms: One spread for each algorithm of the job, and then for each of your own optimisers.
        tests: A rank test for each pair of algorithms, with `better`, `worse`, `wins`, `p_value`,
            `corrected_p_value` and `is_significant`.
        own_cost: The name of your cost function if it replaced the job's cost, and otherwise None.

    Example:
        >>> [spread.name for spread in pidtune.compare(job, seeds=2).algorithms]
        ['fegeda', 'de-eda', 'ga', 'de']
    """

    job: Job
    seeds: tuple[int, ...]
    checkpoints: tuple[int, ...]
    algorithms: tuple[Spread, ...]
    tests: tuple[RankTest, ...] = ()
    own_cost: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the data that `pidtune compare --json` prints."""
        spreads = [{name: each for name, each in vars(spread).items() if name != "runs"} for spread in self.algorithms]
        tests = [asdict(test) for test in self.tests]
        return {"format": 1, **vars(self), "job": self.job.to_dict(), "algorithms": spreads, "tests": tests}

    def to_records(self) -> list[Record]:
        """Return one flat dictionary for each run, as in `comparison.csv`. `pandas.DataFrame` accepts the list."""
        design, records = resolve(self.job), []
        for spread in self.algorithms:
            for seed, cost, needed, run in zip(
                self.seeds, spread.costs, spread.evaluations_to_target, spread.runs, strict=True
            ):
                opening: Record = {"algorithm": spread.name, "label": spread.label, "seed": seed, "cost": cost}
                opening |= {"feasible": cost is not None, "verdict": run.verdict}
                opening |= {"evaluations": run.evaluations, "evaluations_to_target": needed}
                records.append(opening | gains_and_metrics(design, run))
        return as_a_table(records, kept=opening)

    def _repr_html_(self) -> str:
        from pidtune.output.notebook import comparison_html  # Matplotlib is slow to load.

        return comparison_html(self)


def _costs(values: Floats) -> Costs:
    return tuple(value if math.isfinite(value) else None for value in values.tolist())


def _best_so_far(run: Entry, checkpoints: Sequence[int]) -> Floats:
    spent, costs = zip((0, math.inf), *run.history, strict=True)
    return np.array(costs)[np.searchsorted(spent, checkpoints, side="right") - 1]


def _spread(runs: Sequence[Entry], checkpoints: Sequence[int], target: float) -> Spread:
    costs = np.array([_best_so_far(run, checkpoints) for run in runs])  # A row for each seed.
    ordered, places = np.sort(costs, axis=0), np.linspace(0, len(runs) - 1, 5)
    fraction = (places % 1)[:, None]
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    # np.quantile warns about infinite values. Here they give NaN, which becomes None.
    with np.errstate(invalid="ignore"):
        quartiles = below + fraction * (above - below)
    lower, median, upper = map(_costs, quartiles[1:4])
    return Spread(
        name=runs[0].name,
        label=runs[0].label,
        costs=_costs(costs[:, -1]),
        feasible_share=float(np.isfinite(costs[:, -1]).mean()),
        quartiles=_costs(quartiles[:, -1]),
        bands=(lower, median, upper),
        evaluations_to_target=tuple(next((n for n, cost in run.history if cost <= target), None) for run in runs),
        runs=tuple(runs),
    )


def _in_one_box(design: Design) -> Design:
    """Turn range widening off. A user's optimiser cannot widen its ranges, so ours would have an unfair advantage."""
    variables = tuple(replace(variable, may_widen=False) for variable in design.search.variables)
    return replace(design, search=replace(design.search, variables=variables))


def _answers(design: Design, optimizers: OwnOptimizers, seeds: range, progress: FineProgress) -> list[Proposal]:
    """Run the built-in algorithms together and the user's optimisers one by one, and return their answers."""
    ours, budget = planned_searchers(design, seeds), design.search.evaluations
    own = [searcher for seed in seeds for searcher in own_searchers(design, optimizers, seed)]
    run_together(problem_of(design), ours, as_part(progress, 0, len(own) * budget))
    run_in_turn(own, budget, as_part(progress, len(ours) * budget))
    return [searcher.answer for searcher in ours] + [searcher.answer for searcher in own]


def _runs(design: Design, optimizers: OwnOptimizers, seeds: range, progress: FineProgress) -> Iterator[Entry]:
    """Yield an entry for each run. Each algorithm's entries come in the order of their seeds."""
    a_seed = design.search.evaluations * (len(design.search.algorithms) + len(optimizers))
    for first in range(0, len(seeds), _SEEDS_AT_A_TIME):
        some = seeds[first : first + _SEEDS_AT_A_TIME]
        part = as_part(progress, first * a_seed, (len(seeds) - first - len(some)) * a_seed)
        yield from (
            entry for entry, _ in assess(design, _answers(design, optimizers, some, part), wanted=FOR_A_VERDICT)
        )


def compare(
    job: Job,
    seeds: int = 20,
    *,
    cost: Callable[[Trace], float] | None = None,
    optimizers: OwnOptimizers | None = None,
    progress: Progress | None = None,
    cancelled: IsCancelled | None = None,
) -> Comparison:
    """Run each of the job's algorithms many times, to see which suits the job.

    Args:
        job: The job.
        seeds: The number of seeds, counting up from the job's seed.
        cost: Your own cost function, as in `tune`.
        optimizers: Your own optimisers, as in `tune`. Each is called once for each seed. The ranges then never widen,
            so that all algorithms search the same box.
        progress: Called often with the evaluations done and their total.
        cancelled: Called often. Once it returns true, `Cancelled` is raised.

    Returns:
        Each algorithm's final costs and convergence over the seeds, and a rank test of each pair.

    Example:
        >>> pidtune.compare(job, seeds=2).seeds
        (0, 1)
    """
    if not isinstance(seeds, int | np.integer) or not 1 <= seeds <= MAX_SEEDS:
        raise InputError(f"seeds = {seeds}: give a whole number from 1 to {MAX_SEEDS:,}")
    budget, numbers = job.search.evaluations, range(job.search.seed, job.search.seed + seeds)
    checkpoints = sorted({math.ceil(budget * n / _CHECKPOINTS) for n in range(1, _CHECKPOINTS + 1)})
    runs: dict[str, list[Entry]] = {}
    with cancellable(cancelled):
        design, optimizers = with_own_cost(runnable_design(job), cost), checked_optimizers(optimizers)
        for run in _runs(_in_one_box(design) if optimizers else design, optimizers, numbers, estimating(progress)):
            runs.setdefault(run.name, []).append(run)
    check_that_some_pass(design, [run for own in runs.values() for run in own])
    finals = {name: np.array([_best_so_far(run, [budget])[0] for run in own]) for name, own in runs.items()}
    target = (1 + NEAR_THE_BEST) * min(costs.min() for costs in finals.values())
    spreads = tuple(_spread(own, checkpoints, target) for own in runs.values())
    return Comparison(job, tuple(numbers), tuple(checkpoints), spreads, rank_tests(finals), name_of(cost))
