"""The benchmarks of Xu et al. (2014), over 100 generations. The paper has plots, and no table to match."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.papers.experiment import Experiment, Measured, cube, repeat, share
from benchmarks.papers.functions import griewank, rosenbrock
from pidtune.arrays import Floats

_GENERATIONS = 100


def f0(x: Floats) -> Floats:
    return (np.sin(x) + np.sin(10 * x / 3) + np.log(x) - 0.84 * x + 3)[:, 0]


def f1(x: Floats, power: int = 2) -> Floats:
    """Return the paper's f1, negated like f2 and f3 since the paper maximises. A power of 1 gives the textbook form."""
    s = (x**2).sum(axis=1)
    return (np.sin(np.sqrt(s)) ** 2 - 0.5) / (1 + 0.001 * s**power) ** 2 - 0.5


def f2(x: Floats, power: int = 2) -> Floats:
    s = (x**2).sum(axis=1)
    return -((3 / (0.05 + s**power)) ** 2) - s ** (3 - power)


def _ripples(s: Floats, offset: float) -> Floats:
    return s**0.25 * (np.sin(50 * s**0.1) ** 2 + offset)


def f3(x: Floats) -> Floats:
    return _ripples((x**2).sum(axis=1), 0.1)


def quadric(x: Floats) -> Floats:
    return (x.cumsum(axis=1) ** 2).sum(axis=1)


def ackley(x: Floats) -> Floats:
    return 20 + math.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=1))) - np.exp(np.cos(2 * np.pi * x).mean(axis=1))


def rastrigin(x: Floats) -> Floats:
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=1)


def schaffer_f7(x: Floats) -> Floats:
    return _ripples(x[:, :-1] ** 2 + x[:, 1:] ** 2, 1).sum(axis=1)


def _lowest(runs: int, f: Callable[[Floats], Floats], box: Any, population: int, elite: int) -> Floats:
    budget = population + _GENERATIONS * (population - elite)
    return np.array(
        [result.fun for result in repeat(runs, f, box, "fegeda", budget, population=population, elite=elite)]
    )


def _solved(f: Callable[[Floats], Floats], box: Any, target: float, least: float) -> list[Measured]:
    return [
        share("solved", (_lowest(50, f, box, 50, 25) < target).tolist(), least),
        share("with one elite", (_lowest(50, f, box, 50, 1) < target).tolist()),
    ]


def _medians(f: Callable[[Floats], Floats], half_width: float, *bands: float) -> list[Measured]:
    return [
        Measured(name, float(np.median(_lowest(20, f, cube(half_width, 10), 300, elite))), most=most, style=".2g")
        for (name, elite), most in zip((("median", 150), ("with one elite", 1)), bands, strict=True)
    ]


_SQUARE = cube(5.12, 2)
EXPERIMENTS = [
    Experiment("f0", "solved", partial(_solved, f0, [(2.7, 7.5)], -1.6012, 0.9), is_quick=True),
    Experiment("f1", "solved", partial(_solved, f1, _SQUARE, -0.999, 0.8), is_quick=True),
    Experiment("f2", "solved", partial(_solved, f2, _SQUARE, -3599, 0.6), is_quick=True),
    Experiment("f3", "solved", partial(_solved, f3, _SQUARE, 0.01, 0.9), is_quick=True),
    Experiment("f1, the textbook's", "", partial(_solved, partial(f1, power=1), _SQUARE, -0.999, -math.inf)),
    Experiment("f2, the textbook's", "", partial(_solved, partial(f2, power=1), _SQUARE, -3599, -math.inf)),
    Experiment("Quadric 10", "", partial(_medians, quadric, 100, 2, 60)),
    Experiment("Rosenbrock 10", "", partial(_medians, rosenbrock, 50, 9, 9)),
    Experiment("Ackley 10", "", partial(_medians, ackley, 30, 1e-4, 1e-6), is_quick=True),
    Experiment("Griewank 10", "", partial(_medians, griewank, 300, 0.5, 1e-8)),
    Experiment("Rastrigin 10", "", partial(_medians, rastrigin, 5.12, 38, 0.01)),
    Experiment("Schaffer F7 10", "", partial(_medians, schaffer_f7, 100, 0.5, 0.1)),
]
