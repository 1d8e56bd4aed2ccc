"""A real-parameter genetic algorithm, composed of a selection, a crossover and a replacement.

The replacements are those of Ballester and Carter (GECCO 2003), section 3.3.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from pydantic import Field

from pidtune.arrays import Floats
from pidtune.errors import InputError
from pidtune.optimizers.base import Optimizer, Options, Steps, distinct_indices


def select_at_random(rng: Generator, values: Floats, groups: int, parents: int) -> NDArray[np.intp]:
    """Return groups of distinct members, chosen at random (the paper's S1)."""
    return distinct_indices(rng, len(values), groups, parents)


def select_by_tournament(rng: Generator, values: Floats, groups: int, parents: int) -> NDArray[np.intp]:
    """Return groups in which each parent is the fitter of two members not yet in the group (the paper's S2)."""
    chosen = np.empty((groups, parents), dtype=np.intp)
    for column in range(parents):
        rivals = distinct_indices(rng, len(values) - column, groups, 2)
        for taken in np.sort(chosen[:, :column], axis=1).T:
            rivals += rivals >= taken[:, None]
        chosen[:, column] = rivals[np.arange(groups), values[rivals].argmin(axis=1)]
    return chosen


def blx(rng: Generator, parents: Floats, alpha: float) -> Floats:
    """Draw each gene uniformly from the parents' interval, extended at both ends by `alpha` times its length."""
    first, second = parents[:, 0], parents[:, 1]
    return first + rng.uniform(-alpha, 1 + alpha, first.shape) * (second - first)


def _anchor_and_other(rng: Generator, parents: Floats) -> tuple[Floats, Floats]:
    swap = rng.random((len(parents), 1)) < 0.5
    return np.where(swap, parents[:, 1], parents[:, 0]), np.where(swap, parents[:, 0], parents[:, 1])


def _spread(rng: Generator, shape: tuple[int, ...], eta: float) -> tuple[Floats, NDArray[np.bool_]]:
    """Draw a uniform u, and return (2·min(u, 1 − u))^(−1/(η+1)), which is at least 1, and whether u ≤ ½."""
    return (1 - rng.random(shape)) ** (-1 / (eta + 1)), rng.random(shape) < 0.5


def sbx(rng: Generator, parents: Floats, eta: float) -> Floats:
    """Apply simulated binary crossover (SBX). A large `eta` keeps a child close to one parent."""
    anchor, other = _anchor_and_other(rng, parents)
    spread, lower_half = _spread(rng, anchor.shape, eta)
    beta = np.where(lower_half, 1 / spread, spread)
    return ((1 + beta) * anchor + (1 - beta) * other) / 2


def vsbx(rng: Generator, parents: Floats, eta: float) -> Floats:
    """Apply SBX made symmetric about one parent, so that a child can reach any region."""
    anchor, other = _anchor_and_other(rng, parents)
    beta, lower_half = _spread(rng, anchor.shape, eta)
    return anchor + np.where(lower_half, -1, 1) * (beta - 1) * (other - anchor) / 2


def undx(rng: Generator, parents: Floats, along: float, across: float) -> Floats:
    """Draw children from a normal about the midpoint of two parents (UNDX).

    The spread across the parents' axis is proportional to a third parent's distance from that axis.
    """
    first, second, third = parents[:, 0], parents[:, 1], parents[:, 2]
    axis = second - first
    length_squared = np.maximum((axis * axis).sum(axis=1, keepdims=True), 1e-300)

    def off_axis(vectors: Floats) -> Floats:
        return vectors - axis * ((vectors * axis).sum(axis=1, keepdims=True) / length_squared)

    distance = np.sqrt((off_axis(third - first) ** 2).sum(axis=1, keepdims=True))
    along_step = along * rng.standard_normal((len(parents), 1)) * axis
    return (first + second) / 2 + along_step + across * distance * off_axis(rng.standard_normal(first.shape))


def mutate_by_fitness(rng: Generator, children: Floats, standing: Floats, widths: Floats, rate: float) -> Floats:
    """Apply a Gaussian mutation that is less likely for the children of fit parents.

    Xu et al. (2014) say only that their GA's mutation adapts to fitness, so the details are ours:
    a gene mutates with probability `rate` times its parents' `standing` (near 0 for the best, 1 for
    the worst), by a normal step of a tenth of the box's width.
    """
    mutates = rng.random(children.shape) < rate * standing[:, None]
    return children + mutates * rng.standard_normal(children.shape) * widths / 10


def _if_fitter(child: float, rival: float, lowest: float) -> float:
    return float(child < rival)


def _by_margin_over(child: float, rival: float, lowest: float) -> float:
    """Return the child's chance to win: the rival's share of their combined excess over `lowest`."""
    if child == rival:
        return 0.5
    total = (child - lowest) + (rival - lowest)  # In this order, it cannot round to zero.
    return (rival - lowest) / total if math.isfinite(total) else float(child < rival)


def _by_value(child: float, rival: float, lowest: float) -> float:
    if lowest < 0:
        raise InputError(
            f"probabilistic-crowding needs values of zero or more, but got {lowest:g}: "
            "use modified-crowding, which accepts negative values"
        )
    return _by_margin_over(child, rival, 0.0)


@dataclass(frozen=True)
class Contest:
    """A scheme in which each child in turn challenges one member."""

    rival_is_closer: bool  # If false, the rival is the less fit of the two drawn members.
    # The child's chance to win, given its value, the rival's value and the lowest value.
    chance: Callable[[float, float, float], float]

    def __call__(
        self,
        rng: np.random.Generator,
        members: Floats,
        values: Floats,
        children: Floats,
        child_values: Floats,
    ) -> None:
        pairs = distinct_indices(rng, len(members), len(children), 2).tolist()
        draws = rng.random(len(children)).tolist()
        # Each child sees the previous child's replacement, so this must be a loop. Lists are faster here than arrays.
        points, scores = members.tolist(), values.tolist()
        for child, score, (a, b), draw in zip(children.tolist(), child_values.tolist(), pairs, draws, strict=True):
            if self.rival_is_closer:
                rival = a if math.dist(child, points[a]) <= math.dist(child, points[b]) else b
            else:
                rival = a if scores[a] >= scores[b] else b
            if draw < self.chance(score, scores[rival], min(score, scores[a], scores[b])):
                points[rival], scores[rival] = child, score
        members[:], values[:] = points, scores


def replace_at_random(
    rng: np.random.Generator, members: Floats, values: Floats, children: Floats, child_values: Floats
) -> None:
    """Replace randomly chosen distinct members with the children, regardless of fitness."""
    places = rng.choice(len(members), len(children), replace=False)
    members[places], values[places] = children, child_values


# R1 to R5, in the paper's order.
REPLACEMENTS: dict[str, Callable[[np.random.Generator, Floats, Floats, Floats, Floats], None]] = {
    "random": replace_at_random,
    "tournament": Contest(rival_is_closer=False, chance=_if_fitter),
    "modified-crowding": Contest(rival_is_closer=True, chance=_by_margin_over),
    "probabilistic-crowding": Contest(rival_is_closer=True, chance=_by_value),
    "deterministic-crowding": Contest(rival_is_closer=True, chance=_if_fitter),
}


class GaOptions(Options):
    selection: Literal["random", "tournament"] = Field(default="random", description="How parents are picked.")
    crossover: Literal["undx", "blx", "sbx", "vsbx"] = Field(default="undx", description="How children are bred.")
    replacement: Literal[
        "deterministic-crowding", "modified-crowding", "probabilistic-crowding", "tournament", "random"
    ] = Field(default="deterministic-crowding", description="How children enter the population.")
    children: int | None = Field(
        default=None,
        ge=1,
        description="The number of children in each generation. The GA paper uses 6. Default: the population size.",
    )
    alpha: float = Field(
        default=0.5, ge=0, le=100, description="How far the blx crossover reaches beyond the parents, α."
    )
    eta: float = Field(
        default=0.1,
        ge=0,
        description="The index η of the sbx and vsbx crossovers. A larger value keeps children closer to a parent.",
    )
    along: float = Field(
        default=1.0, ge=0, le=100, description="The spread of the undx crossover along the parents' axis, a."
    )
    across: float = Field(
        default=0.5, ge=0, le=100, description="The spread of the undx crossover across the parents' axis, b."
    )
    crossover_probability: float = Field(
        default=1.0, ge=0, le=1, description="The probability that a child is bred rather than copied from a parent."
    )
    mutation: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="The probability that each variable mutates in a child of the worst parents. "
        "It is lower for better parents.",
    )

    def for_population(self, population: int) -> Self:
        if self.replacement == "random" and (self.children or 0) > population:
            raise ValueError(
                f"children = {self.children}: random replacement allows at most the population of {population}"
            )
        return self.model_copy(update={"children": self.children or population})


class GeneticAlgorithm(Optimizer[GaOptions]):
    options_type = GaOptions

    def _search(self) -> Steps[None]:
        replace = REPLACEMENTS[self.options.replacement]
        while True:
            children = self._confine(self._breed(self.options.children or self.size))
            values = yield children
            replace(self.rng, self.members, self.values, children, values)

    def _breed(self, count: int) -> Floats:
        options = self.options
        select = select_at_random if options.selection == "random" else select_by_tournament
        groups = select(self.rng, self.values, (count + 1) // 2, 3 if options.crossover == "undx" else 2)
        parent_indices = groups.repeat(2, axis=0)[:count]  # Each group has two children.
        parents = self.members[parent_indices]
        children = self._cross(parents)
        if options.crossover_probability < 1:
            copies = parents[np.arange(count), np.arange(count) % 2]
            children = np.where(self.rng.random((count, 1)) < options.crossover_probability, children, copies)
        if options.mutation > 0:
            ranks = self.values.argsort(kind="stable").argsort() + 1
            standing = ranks[parent_indices[:, :2]].mean(axis=1) / self.size
            widths = self.high - self.low
            children = mutate_by_fitness(self.rng, children, standing, widths, options.mutation)
        return children

    def _cross(self, parents: Floats) -> Floats:
        options = self.options
        match options.crossover:
            case "blx":
                return blx(self.rng, parents, options.alpha)
            case "sbx":
                return sbx(self.rng, parents, options.eta)
            case "vsbx":
                return vsbx(self.rng, parents, options.eta)
            case "undx":
                return undx(self.rng, parents, options.along, options.across)
