"""Figure 2 of Bosman and Thierens, with its difference step of 1e-13. Each run lasts until it converges."""

import math
from functools import partial

import numpy as np

from benchmarks.papers.experiment import Experiment, Measured, cube, repeat, share
from benchmarks.papers.functions import griewank, michalewicz, rosenbrock
from pidtune.arrays import Floats

_BUDGET, _SOLVED_WITHIN = 3_000_000, 1e-5


def shifted_griewank(x: Floats) -> Floats:
    return griewank(x - 100)


def _measure(
    name: str, size: int, population: int, gradient_share: float, clusters: int, paper: int, least: float | None
) -> list[Measured]:
    f, box, minimum = {
        "Griewank": (shifted_griewank, cube(600, size), 0.0),
        "Michalewicz": (michalewicz, [(0, math.pi)] * size, -4.687658 if size == 5 else -math.inf),
        "Rosenbrock": (rosenbrock, cube(5.12, size), 0.0),
    }[name]
    options = {"population": population, "gradient_share": gradient_share, "clusters": clusters}
    results = repeat(3 if least is None else 20, f, box, "glide", _BUDGET, difference_step=1e-13, **options)
    evaluations = float(np.mean([result.nfev for result in results]))
    solved = [result.fun < minimum + _SOLVED_WITHIN for result in results]
    if least is None:
        mean = Measured("mean", float(np.mean([result.fun for result in results])))
        return [Measured("evaluations", evaluations, style=",.0f"), mean]
    if not least:
        return [Measured("mean", float(np.mean([result.fun for result in results]))), share("solved", solved, most=0)]
    return [Measured("evaluations", evaluations, most=2 * paper, style=",.0f"), share("solved", solved, least)]


# Each row has the function, dimension, n, τG, clusters, the paper's evaluations, and the least success rate or None.
_ROWS = [
    ("Griewank", 5, 50, 0.5, 1, 50_928, 0.85),
    ("Griewank", 5, 50, 0.1, 1, 52_093, 0.7),
    ("Michalewicz", 5, 50, 0.5, 1, 89_085, 0.6),
    ("Michalewicz", 5, 100, 0.1, 1, 134_549, 0.75),
    ("Rosenbrock", 5, 25, 0.1, 1, 6150, 0.9),
    ("Rosenbrock", 5, 25, 0.5, 1, 14_157, 0.9),
    ("Griewank", 25, 25, 0.1, 1, 14_751, 0.85),
    ("Griewank", 25, 25, 0.5, 1, 27_233, 0.85),
    ("Rosenbrock", 25, 25, 0.1, 1, 49_924, 0.8),
    ("Rosenbrock", 25, 25, 0.5, 1, 154_307, 0.8),
    ("Griewank", 25, 200, 0, 1, 12_410, 0.85),
    ("Griewank", 5, 175, 0, 1, 1_112_144, None),
    ("Rosenbrock", 5, 2000, 0, 1, 10**7, 0),
    ("Michalewicz", 25, 25, 0.5, 1, 2_932_662, None),
    ("Michalewicz", 25, 150, 0, 1, 2_396_333, None),
    ("Rosenbrock", 5, 50, 0.1, 10, 10_432, None),
    ("Michalewicz", 5, 400, 0.1, 10, 187_996, None),
]
_REACHED = {
    ("Rosenbrock", 5, 0): ", mean 1.25 at n = 50,000",
    ("Michalewicz", 25, 0.5): ", mean −21.11",
    ("Michalewicz", 25, 0): ", mean −24.14",
}
EXPERIMENTS = [
    Experiment(
        f"{name} {size}, n = {population}, τG = {gradient}" + ", mixture" * (clusters > 1),
        f"{paper:,}{_REACHED.get((name, size, gradient), '')}",
        partial(_measure, name, size, population, gradient, clusters, paper, least),
        is_quick=paper in (6150, 12_410),
    )
    for name, size, population, gradient, clusters, paper, least in _ROWS
]
