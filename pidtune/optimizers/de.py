"""Differential evolution: Storn and Price, ICSI report TR-95-012 (1995).

The crossover copies at least one gene, with Pr(L ≥ v) = CR^(v−1). The printed L in [0, D−1] does not
reproduce the report's Table I.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pidtune.optimizers.base import Optimizer, Options, Steps, distinct_indices


class DeOptions(Options):
    scheme: Literal["de1", "de2"] = Field(
        default="de1",
        description="Whether to perturb a random member (de1), or to pull each member towards the best (de2).",
    )
    weight: float = Field(default=0.5, gt=0, le=2, description="The weight of the difference vector, F.")
    crossover_rate: float = Field(default=0.9, ge=0, le=1, description="The rate of the exponential crossover, CR.")
    greed: float = Field(default=0.95, ge=0, le=2, description="How strongly de2 pulls towards the best member, λ.")


def exponential_mask(rng: np.random.Generator, rows: int, genes: int, rate: float) -> NDArray[np.bool_]:
    """Return a mask of the genes that each row takes from the mutant: one run, which may wrap round, eq. (15)."""
    start, length_draw = rng.random((2, rows, 1))
    place_in_run = (np.arange(genes) - (start * genes).astype(np.intp)) % genes
    return length_draw < rate**place_in_run


class DifferentialEvolution(Optimizer[DeOptions]):
    options_type = DeOptions

    def _search(self) -> Steps[None]:
        options, x = self.options, self.members
        own_index = np.arange(self.size)[:, None]
        while True:
            others = distinct_indices(self.rng, self.size - 1, self.size, 3)
            r1, r2, r3 = (others + (others >= own_index)).T
            # Eqs. (12) and (16).
            base = x[r1] if options.scheme == "de1" else x + options.greed * (x[self.values.argmin()] - x)
            mutants = base + options.weight * (x[r2] - x[r3])
            mask = exponential_mask(self.rng, self.size, self.dimension, options.crossover_rate)
            yield from self._compete(np.where(mask, mutants, x))
