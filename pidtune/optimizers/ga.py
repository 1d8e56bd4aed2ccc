"""A real-parameter genetic algorithm, composed of a selection, a crossover and a replacement."""

from typing import Literal, Self

import numpy as np
from pydantic import Field

from pidtune.arrays import Floats
from pidtune.optimizers import ga_breeding as breeding
from pidtune.optimizers.base import Optimizer, Options, Steps
from pidtune.optimizers.ga_replacement import REPLACEMENTS


class GaOptions(Options):
    selection: Literal["random", "tournament"] = Field(default="random", description="How parents are picked.")
    crossover: Literal["undx", "blx", "sbx", "vsbx"] = Field(default="undx", description="How children are bred.")
    replacement: Literal[
        "deterministic-crowding", "modified-crowding", "probabilistic-crowding", "tournament", "random"
    ] = Field(default="deterministic-crowding", description="How children enter the population.")
    children: int | None = Field(
        default=None, ge=1, description="Children a generation; the GA paper has 6. Default: the population's size."
    )
    alpha: float = Field(default=0.5, ge=0, le=100, description="α of blx: how far past the parents it reaches.")
    eta: float = Field(default=0.1, ge=0, description="η of sbx and vsbx: the larger, the closer to a parent.")
    along: float = Field(default=1.0, ge=0, le=100, description="a of undx: the spread along the parents' axis.")
    across: float = Field(default=0.5, ge=0, le=100, description="b of undx: the spread across that axis.")
    crossover_probability: float = Field(
        default=1.0, ge=0, le=1, description="The chance that a child is bred, and is not a copy of a parent."
    )
    mutation: float = Field(
        default=0.0, ge=0, le=1, description="The chance that a gene of the worst parents mutates; fitter ones less."
    )

    def for_population(self, population: int) -> Self:
        if self.replacement == "random" and (self.children or 0) > population:
            raise ValueError(f"children = {self.children} cannot all replace a population of {population}")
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
        select = breeding.select_at_random if options.selection == "random" else breeding.select_by_tournament
        groups = select(self.rng, self.values, (count + 1) // 2, 3 if options.crossover == "undx" else 2)
        parent_indices = groups.repeat(2, axis=0)[:count]  # Two children a group.
        parents = self.members[parent_indices]
        children = self._cross(parents)
        if options.crossover_probability < 1:
            copies = parents[np.arange(count), np.arange(count) % 2]
            children = np.where(self.rng.random((count, 1)) < options.crossover_probability, children, copies)
        if options.mutation > 0:
            ranks = self.values.argsort(kind="stable").argsort() + 1
            standing = ranks[parent_indices[:, :2]].mean(axis=1) / self.size
            widths = self.high - self.low
            children = breeding.mutate_by_fitness(self.rng, children, standing, widths, options.mutation)
        return children

    def _cross(self, parents: Floats) -> Floats:
        options = self.options
        match options.crossover:
            case "blx":
                return breeding.blx(self.rng, parents, options.alpha)
            case "sbx":
                return breeding.sbx(self.rng, parents, options.eta)
            case "vsbx":
                return breeding.vsbx(self.rng, parents, options.eta)
            case "undx":
                return breeding.undx(self.rng, parents, options.along, options.across)
