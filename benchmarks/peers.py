"""Our algorithms beside SciPy's differential evolution and CMA-ES, on the jobs of examples/fleet.csv.

Everyone gets the same budget, ranking, rounding and first ranges. The peers run with their own defaults,
and start again whenever they stop early.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import count, repeat
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

import pidtune
from benchmarks.timing import EXAMPLES, print_heading, print_row
from pidtune.arrays import Floats
from pidtune.batch.rows import table_rows
from pidtune.job import resolve
from pidtune.optimizers import ALGORITHMS
from pidtune.search.space import Space
from pidtune.simulation.assessment import INFEASIBLE, screened_rank
from pidtune.simulation.problem import problem_of

FLEET = EXAMPLES / "fleet.csv"
_GLIDE_VARIANTS: dict[str, dict[str, Any]] = {
    "GLIDE, no gradient": {"search.glide.gradient_share": 0},
    **{f"GLIDE, step {step:g}": {"search.glide.difference_step": step} for step in (1e-8, 1e-3, 0.03)},
}


class _Spent(Exception):
    pass


class _Budget:
    """A job's ranking over the unit cube, until the evaluations run out."""

    def __init__(self, job: pidtune.Job) -> None:
        self._problem, self._space = problem_of(resolve(job)), Space(resolve(job), with_kd=True)
        self._left, self.best = job.search.evaluations, np.inf

    def __call__(self, points: Floats) -> Floats:
        values = screened_rank(self._problem, self._space.candidates(points[: self._left]))
        self._left, self.best = self._left - len(values), min(self.best, values.min())
        if not self._left:
            raise _Spent
        return values


def _scipy(budget: _Budget, seed: int) -> None:
    differential_evolution(
        lambda x: budget(x.T), [(0, 1)] * 3, seed=seed, tol=0, polish=False, vectorized=True, updating="deferred"
    )


def _cma(budget: _Budget, seed: int) -> None:
    with warnings.catch_warnings(action="ignore"):
        import cma

    options = {"bounds": [0, 1], "seed": seed, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(np.random.default_rng(seed).random(3), 0.25, options)
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, np.log(budget(np.array(points))).tolist())  # Only the order matters to it.


def _peer_cost(job: pidtune.Job, peer: Any, seed: int) -> float | None:
    budget = _Budget(job)
    try:
        for attempt in count(1):
            peer(budget, 1000 * seed + attempt)
    except _Spent:
        pass
    return budget.best if budget.best < INFEASIBLE else None


def _costs(job: pidtune.Job, seeds: int) -> dict[str, Floats]:
    ours = pidtune.compare(job.with_values({"search.algorithms": list(ALGORITHMS)}), seeds)
    found: dict[str, Any] = {spread.label: spread.costs for spread in ours.algorithms}
    for label, values in _GLIDE_VARIANTS.items():
        variant = job.with_values({"search.algorithms": ["glide"], **values})
        found[label] = pidtune.compare(variant, seeds).algorithms[0].costs
    papers_rule = job.with_values({"search.algorithms": ["fegeda"], "search.fegeda.spread": 1})
    found["FEGEDA, the paper's spread"] = pidtune.compare(papers_rule, seeds).algorithms[0].costs
    found["The recommendation"] = [pidtune.tune(job.with_values({"search.seed": n})).entry().cost for n in range(seeds)]
    for label, peer in (("SciPy DE", _scipy), ("CMA-ES", _cma)):
        found[label] = [_peer_cost(job, peer, seed) for seed in range(seeds)]
    return {label: np.nan_to_num(np.array(each, dtype=float), nan=np.inf) for label, each in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    rows = list(table_rows(FLEET).rows)
    with ProcessPoolExecutor() as pool:
        by_job = list(pool.map(_costs, [row.job() for row in rows], repeat(parser.parse_args().seeds)))
    known = np.array([[float(row.carried["lowest_known_cost"])] for row in rows])
    print_heading("Search", "Median", "Mean", "95th percentile", "Worst", "Within 1%", "Feasible")
    for label in by_job[0]:
        ratios = np.array([costs[label] for costs in by_job]) / known
        figures = [f"{x:.4f}" for x in (np.median(ratios), ratios.mean(), np.quantile(ratios, 0.95), ratios.max())]
        print_row(label, *figures, f"{(ratios < 1.01).mean():.0%}", f"{np.isfinite(ratios).mean():.0%}")


if __name__ == "__main__":
    main()
