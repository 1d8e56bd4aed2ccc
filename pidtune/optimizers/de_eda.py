"""DE/EDA: Sun, Zhang and Tsang, Information Sciences 169 (2005).

The mutation is the paper's eq. (4). Its eq. (1) has a sign wrong, and agrees only at F = 0.5.
"""

import numpy as np
from pydantic import Field

from pidtune.optimizers.base import Optimizer, Options, Steps, distinct_indices, sample_independent_normals


class DeEdaOptions(Options):
    weight: float = Field(default=0.6, ge=-2, le=2, description="The weight of the difference vectors, F.")
    delta: float = Field(
        default=0.9, ge=0, le=1, description="The fraction of variables that come from DE, δ. 0 gives the pure EDA."
    )


class DeEda(Optimizer[DeEdaOptions]):
    options_type = DeEdaOptions

    def _search(self) -> Steps[None]:
        while True:
            self._sort()
            x = self.members
            no_worse = self.values.searchsorted(self.values, side="right")
            guide = x[(self.rng.random(self.size) * no_worse).astype(np.intp)]
            b, c = distinct_indices(self.rng, self.size, self.size, 2).T
            mutants = (x + guide) / 2 + self.options.weight * (guide - x + x[b] - x[c])  # eq. (4)
            samples = sample_independent_normals(self.rng, x[: self.size // 2], self.size)  # eq. (3)
            yield from self._compete(np.where(self.rng.random(x.shape) < self.options.delta, mutants, samples))
