"""FEGEDA: Xu et al., "A fast elitism Gaussian estimation of distribution algorithm" (2014).

The printed mean and variance divide by the population size. That drags the mean towards the origin,
so we divide by the number selected.
"""

from typing import Self

from pydantic import Field

from pidtune.optimizers.base import Optimizer, Options, Steps, sample_independent_normals


class FegedaOptions(Options):
    selected: int | None = Field(
        default=None,
        ge=2,
        description="The number of best members to fit the distribution to, the paper's BN. "
        "Default: half the population.",
    )
    elite: int | None = Field(
        default=None,
        ge=0,
        description="The number of best members that survive each generation, the paper's E. "
        "Default: the same as selected.",
    )
    spread: float | None = Field(
        default=None,
        gt=0,
        le=10,
        description="A factor on the fitted standard deviations. "
        "Default: 1.6 in a job, and the paper's 1 in pidtune.minimize.",
    )

    def for_population(self, population: int) -> Self:
        selected = self.selected or population // 2
        elite = selected if self.elite is None else self.elite
        if selected > population:
            raise ValueError(f"selected = {selected} is more than the population of {population}")
        if elite >= population:
            raise ValueError(f"elite = {elite} leaves nothing to sample: set it below {population}")
        return self.model_copy(update={"selected": selected, "elite": elite})


class Fegeda(Optimizer[FegedaOptions]):
    options_type = FegedaOptions

    def _search(self) -> Steps[None]:
        selected, elite = self.options.selected, self.options.elite or 0
        spread = self.options.spread or 1.0
        while True:
            self._sort()
            samples = sample_independent_normals(self.rng, self.members[:selected], self.size - elite, spread)
            yield from self._replace_from(elite, samples)
