"""Table I of Storn and Price (1995).

The ranges bound only the initial population. A run stops at ten times the paper's number of evaluations.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.papers.experiment import Experiment, Measured, cube, median_evaluations, repeat, share
from benchmarks.papers.functions import chebyshev, counted_from_one, griewank, rosenbrock
from pidtune.arrays import Floats

RUNS = 30


def sphere(x: Floats) -> Floats:
    return (x**2).sum(axis=1)


def _penalised(value: Floats, violations: Floats) -> Floats:
    """Add a penalty for the violations. The paper specifies none, so this penalty is our own."""
    worst = violations.max(axis=1)
    return np.where(worst > 0, np.maximum(value, 100 * (1 + worst)), value)


def step(x: Floats) -> Floats:
    return _penalised(30 + np.floor(x).sum(axis=1), np.abs(x) - 5.12)


def noisy_quartic(x: Floats) -> Floats:
    # The noise differs on each call, yet is repeatable.
    noise = np.random.default_rng(x.view(np.uint32).sum()).random(x.shape)
    return (counted_from_one(x) * x**4 + noise).sum(axis=1)


def foxholes(x: Floats) -> Floats:
    """Return Shekel's foxholes function. The paper numbers the holes from 0, which would divide by zero."""
    i = np.arange(25)
    across, down = x[:, :1] + 32 - 16 * (i % 5), x[:, 1:] + 32 - 16 * (i // 5)
    return 1 / (0.002 + (1 / (i + 1 + across**6 + down**6)).sum(axis=1))


def corana(x: Floats) -> Floats:
    z = np.floor(np.abs(x / 0.2) + 0.49999) * np.sign(x) * 0.2
    return np.where(np.abs(x - z) < 0.05, 0.15 * (z - 0.05 * np.sign(z)) ** 2, x**2) @ np.array([1, 1000, 10, 100])


def zimmermann(x: Floats) -> Floats:
    a, b = x.T
    return _penalised(9 - a - b, np.column_stack([(a - 3) ** 2 + (b - 2) ** 2 - 16, a * b - 14, -a, -b]))


_Settings = tuple[int, float, float, int]  # NP, F or λ, CR, and the paper's evaluations.
_USUAL = (0.75, 1.3)
# Each row has the function, box, target, DE1 and DE2 settings, band (times the paper's figure) and least success rate.
_TABLE: dict[str, tuple[Callable[[Floats], Floats], Any, float, _Settings, _Settings, tuple[float, float], float]] = {
    "f1": (sphere, cube(5.12, 3), 1e-6, (10, 0.5, 0.3, 490), (6, 0.95, 0.5, 392), _USUAL, 0.8),
    "f2": (rosenbrock, cube(2.048, 2), 1e-6, (6, 0.95, 0.5, 746), (6, 0.95, 0.5, 615), (0.6, 1.8), 0.7),
    "f3": (step, cube(5.12, 5), 1e-6, (10, 0.8, 0.3, 915), (20, 0.95, 0.2, 1300), _USUAL, 0.65),
    "f4": (noisy_quartic, cube(1.28, 30), 15, (10, 0.75, 0.5, 2378), (10, 0.95, 0.2, 2873), (0.65, 1.4), 0.9),
    "f5": (foxholes, cube(65.536, 2), 0.998004, (15, 0.9, 0.3, 735), (20, 0.95, 0.2, 828), _USUAL, 0.75),
    "f6": (corana, cube(1000, 4), 1e-6, (10, 0.4, 0.2, 834), (10, 0.9, 0.2, 1125), _USUAL, 0.7),
    "f7": (griewank, cube(400, 10), 1e-6, (30, 1.0, 0.3, 22167), (20, 0.99, 0.2, 12804), _USUAL, 0.75),
    "f8": (zimmermann, [(0, 100)] * 2, 1e-6, (10, 0.8, 0.5, 1559), (10, 0.9, 0.9, 1076), _USUAL, 0.55),
    "f9, k = 4": (
        partial(chebyshev, points=61),
        *(cube(100, 9), 1e-6, (30, 0.8, 1, 19434), (30, 0.6, 1, 14901), (0.6, 2.0), 0.9),
    ),
    "f9, k = 8": (chebyshev, cube(1000, 17), 1e-6, (100, 0.65, 1, 165680), (80, 0.6, 1, 254824), (0.5, 1.3), 0.9),
}


def _measure(problem: str, scheme: str) -> list[Measured]:
    f, box, target, de1, de2, (low, high), least_success = _TABLE[problem]
    population, factor, rate, paper = de1 if scheme == "de1" else de2
    options = {"weight": factor} if scheme == "de1" else {"weight": 1.0, "greed": factor}
    settings = {"population": population, "target": target, "scheme": scheme, "crossover_rate": rate, **options}
    results = repeat(RUNS, f, box, "de", 10 * paper, bounded=False, **settings)
    return [
        median_evaluations(results, low * paper, high * paper),
        share("solved", [result.success for result in results], least_success),
    ]


EXPERIMENTS = [
    Experiment(
        f"{problem}, {scheme.upper()}",
        f"{settings[3]:,}",
        partial(_measure, problem, scheme),
        is_quick=settings[3] < 1000,
    )
    for problem, row in _TABLE.items()
    for scheme, settings in (("de1", row[3]), ("de2", row[4]))
]
