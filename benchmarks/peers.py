"""Our algorithms beside SciPy's differential evolution and CMA-ES, on the jobs of examples/fleet.csv.

All get the same budget, ranking, rounding and initial ranges. SciPy and CMA-ES run with their own defaults, and restart
whenever they stop early.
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
from pidtune.optimizers import ALGORITHMS

FLEET = EXAMPLES / "fleet.csv"
_GLIDE_VARIANTS: dict[str, dict[str, Any]] = {
    "GLIDE, no gradient": {"search.glide.gradient_share": 0},
    **{f"GLIDE, step {step:g}": {"search.glide.difference_step": step} for step in (1e-8, 1e-3, 0.03)},
}


def _scipy(objective: Any, bounds: Any, evaluations: int, seed: int) -> None:
    for attempt in count(1):
        options = {"tol": 0, "polish": False, "vectorized": True, "updating": "deferred"}
        differential_evolution(lambda points: objective(points.T), bounds, seed=1000 * seed + attempt, **options)


def _cma(objective: Any, bounds: Any, evaluations: int, seed: int) -> None:
    with warnings.catch_warnings(action="ignore"):
        import cma
    for attempt in count(1000 * seed + 1):
        options = {"bounds": [0, 1], "seed": attempt, "verbose": -9}
        strategy = cma.CMAEvolutionStrategy(np.random.default_rng(attempt).random(len(bounds)), 0.25, options)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, np.log(objective(points)).tolist())  # CMA-ES uses only the order of the values.


def _costs(job: pidtune.Job, seeds: int) -> dict[str, Floats]:
    compared = pidtune.compare(job.with_values({"search.algorithms": list(ALGORITHMS)}), seeds)
    found: dict[str, Any] = {spread.label: spread.costs for spread in compared.algorithms}
    for label, values in _GLIDE_VARIANTS.items():
        variant = job.with_values({"search.algorithms": ["glide"], **values})
        found[label] = pidtune.compare(variant, seeds).algorithms[0].costs
    papers_rule = job.with_values({"search.algorithms": ["fegeda"], "search.fegeda.spread": 1})
    found["FEGEDA, the paper's spread"] = pidtune.compare(papers_rule, seeds).algorithms[0].costs
    found["The recommendation"] = [pidtune.tune(job.with_values({"search.seed": n})).entry().cost for n in range(seeds)]
    peers = {"SciPy DE": _scipy, "CMA-ES": _cma}
    compared = pidtune.compare(job.with_values({"search.algorithms": ["de"]}), seeds, optimizers=peers)
    found |= {spread.label: spread.costs for spread in compared.algorithms if spread.label in peers}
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
