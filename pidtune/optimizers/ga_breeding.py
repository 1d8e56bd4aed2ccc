"""How a genetic algorithm picks parents and makes children.

Selection and crossover follow Ballester and Carter (GECCO 2003), sections 3.1 and 3.2. A crossover takes
parents of shape (children, parents of one child, genes), and breeds each child independently.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pidtune.arrays import Floats
from pidtune.optimizers.base import distinct_indices


def select_at_random(rng: Generator, values: Floats, groups: int, parents: int) -> NDArray[np.intp]:
    """S1: groups of distinct members."""
    return distinct_indices(rng, len(values), groups, parents)


def select_by_tournament(rng: Generator, values: Floats, groups: int, parents: int) -> NDArray[np.intp]:
    """S2: each parent is the fitter of two members that are not yet in its group."""
    chosen = np.empty((groups, parents), dtype=np.intp)
    for column in range(parents):
        rivals = distinct_indices(rng, len(values) - column, groups, 2)
        for taken in np.sort(chosen[:, :column], axis=1).T:
            rivals += rivals >= taken[:, None]
        chosen[:, column] = rivals[np.arange(groups), values[rivals].argmin(axis=1)]
    return chosen


def blx(rng: Generator, parents: Floats, alpha: float) -> Floats:
    """Each gene is uniform over the parents' interval, stretched by `alpha` of its length at both ends."""
    first, second = parents[:, 0], parents[:, 1]
    return first + rng.uniform(-alpha, 1 + alpha, first.shape) * (second - first)


def _anchor_and_other(rng: Generator, parents: Floats) -> tuple[Floats, Floats]:
    swap = rng.random((len(parents), 1)) < 0.5
    return np.where(swap, parents[:, 1], parents[:, 0]), np.where(swap, parents[:, 0], parents[:, 1])


def _spread(rng: Generator, shape: tuple[int, ...], eta: float) -> tuple[Floats, NDArray[np.bool_]]:
    """For a uniform u: (2·min(u, 1 − u))^(−1/(η+1)), which is 1 or more, and whether u ≤ ½."""
    return (1 - rng.random(shape)) ** (-1 / (eta + 1)), rng.random(shape) < 0.5


def sbx(rng: Generator, parents: Floats, eta: float) -> Floats:
    """Simulated binary crossover; a large `eta` keeps a child close to one parent."""
    anchor, other = _anchor_and_other(rng, parents)
    spread, lower_half = _spread(rng, anchor.shape, eta)
    beta = np.where(lower_half, 1 / spread, spread)
    return ((1 + beta) * anchor + (1 - beta) * other) / 2


def vsbx(rng: Generator, parents: Floats, eta: float) -> Floats:
    """SBX made symmetric about one parent, so that no region is out of a child's reach."""
    anchor, other = _anchor_and_other(rng, parents)
    beta, lower_half = _spread(rng, anchor.shape, eta)
    return anchor + np.where(lower_half, -1, 1) * (beta - 1) * (other - anchor) / 2


def undx(rng: Generator, parents: Floats, along: float, across: float) -> Floats:
    """A normal about the midpoint of two parents, as wide across their axis as a third lies from it."""
    first, second, third = parents[:, 0], parents[:, 1], parents[:, 2]
    axis = second - first
    length_squared = np.maximum((axis * axis).sum(axis=1, keepdims=True), 1e-300)

    def off_axis(vectors: Floats) -> Floats:
        return vectors - axis * ((vectors * axis).sum(axis=1, keepdims=True) / length_squared)

    distance = np.sqrt((off_axis(third - first) ** 2).sum(axis=1, keepdims=True))
    along_step = along * rng.standard_normal((len(parents), 1)) * axis
    return (first + second) / 2 + along_step + across * distance * off_axis(rng.standard_normal(first.shape))


def mutate_by_fitness(rng: Generator, children: Floats, standing: Floats, widths: Floats, rate: float) -> Floats:
    """Gaussian mutation that spares the children of fit parents.

    Xu et al. (2014) say only that their GA's mutation adapts to fitness, so the details are ours:
    a gene mutates with probability `rate` times its parents' `standing` (near 0 for the best, 1 for
    the worst), by a normal step of a tenth of the box's width.
    """
    mutates = rng.random(children.shape) < rate * standing[:, None]
    return children + mutates * rng.standard_normal(children.shape) * widths / 10
