"""GLIDE: Bosman and Thierens, "Exploiting gradient information in continuous IDEAs".

A monotonic IDEA, with conjugate gradient run on some members after each generation. The paper's
difference step of 1e-13 is crude in double precision, so it is an option here and not the default.
"""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from pidtune.optimizers.base import Optimizer, Options, Steps, T
from pidtune.optimizers.conjugate_gradient import ConjugateGradient
from pidtune.optimizers.density import sample_mixture


class GlideOptions(Options):
    selected_share: float = Field(
        default=0.3, gt=0, lt=1, description="The fraction of the population that survives and is modelled, τ."
    )
    gradient_share: float = Field(
        default=0.1,
        ge=0,
        le=1,
        description="The fraction of the population that conjugate gradient improves, τG. 0 gives a pure EDA.",
    )
    iterations: int = Field(default=10, ge=1, description="The number of iterations in each run of conjugate gradient.")
    difference_step: float | None = Field(
        default=None,
        gt=0,
        description="The finite-difference step for gradients. "
        "Default: 0.01 of each range in a job, where gains are rounded, and 1.5e-8·max(1, |x|) in pidtune.minimize.",
    )
    clusters: int = Field(
        default=1,
        ge=1,
        le=100,
        description="The maximum number of normal distributions in the mixture. The paper uses 10.",
    )
    penalty: float = Field(
        default=0.5,
        ge=0,
        description="The penalty λ of the Bayesian information criterion. "
        "A larger value gives a model with fewer dependencies.",
    )
    tolerance: float = Field(
        default=5e-7, ge=0, description="The search stops when the population's costs span less than this."
    )


def in_lockstep(routines: Sequence[Steps[T]]) -> Steps[list[T]]:
    """Run routines side by side, with the points that they ask for joined into one batch."""
    ends: dict[int, T] = {}
    answers: dict[int, object] = dict.fromkeys(range(len(routines)))
    while True:
        asked = {}
        for index, answer in answers.items():
            try:
                asked[index] = routines[index].send(answer)  # type: ignore[arg-type]
            except StopIteration as end:
                ends[index] = end.value
        if not asked:
            return [ends[index] for index in range(len(routines))]
        values = yield np.concatenate(list(asked.values()))
        answers, start = {}, 0
        for index, points in asked.items():
            answers[index] = values[start : start + len(points)]
            start += len(points)


class Glide(Optimizer[GlideOptions]):
    options_type = GlideOptions

    def _search(self) -> Steps[None]:
        options = self.options
        selected = max(2, math.floor(options.selected_share * self.size + 1e-9))
        selected = min(selected, self.size - 1)
        while True:
            self._sort()
            count = self.size - selected
            samples = sample_mixture(self.rng, self.members[:selected], count, options.penalty, options.clusters)
            yield from self._replace_from(selected, samples)
            yield from self._improve(math.ceil(options.gradient_share * self.size - 1e-9))
            if float(self.values.max()) - float(self.values.min()) < options.tolerance:
                return

    def _improve(self, count: int) -> Steps[None]:
        options, reach = self.options, 0.0 if self.options.bounded else math.inf
        diagonal = float(np.linalg.norm(self.high - self.low))
        local = ConjugateGradient(
            self.low - reach, self.high + reach, diagonal, options.iterations, options.difference_step
        )
        chosen = self.rng.choice(self.size, count, replace=False)
        ends = yield from in_lockstep([local.descend(self.members[i], float(self.values[i])) for i in chosen])
        for index, (point, value) in zip(chosen, ends, strict=True):
            self.members[index], self.values[index] = point, value
