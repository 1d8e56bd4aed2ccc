"""Test functions that several papers use. Each takes one point per row, and gives one value per row."""

from functools import cache

import numpy as np

from pidtune.arrays import Floats


def counted_from_one(x: Floats) -> Floats:
    return np.arange(1.0, x.shape[1] + 1)


def rosenbrock(x: Floats) -> Floats:
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def griewank(x: Floats) -> Floats:
    return (x**2).sum(axis=1) / 4000 - np.cos(x / np.sqrt(counted_from_one(x))).prod(axis=1) + 1


def michalewicz(x: Floats) -> Floats:
    return -(np.sin(x) * np.sin(counted_from_one(x) * x**2 / np.pi) ** 20).sum(axis=1)


@cache
def _powers(terms: int, points: int) -> Floats:
    return np.vander([*np.linspace(-1, 1, points), -1.2, 1.2], terms).T


def chebyshev(x: Floats, points: int = 101) -> Floats:
    """Score a polynomial that must stay within ±1 on [−1, 1] and reach Chebyshev's, the solution, at ±1.2."""
    values, reach = x @ _powers(x.shape[1], points), {9: 72.66066, 17: 10558.145}[x.shape[1]]
    inside, outside = values[:, :-2], values[:, -2:]
    return ((1 - inside) ** 2 * (np.abs(inside) > 1)).sum(axis=1) + (np.minimum(outside - reach, 0) ** 2).sum(axis=1)
