"""The base of all optimisers: the bounds, the budget, the random generator and the ask/tell protocol."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field

from pidtune.arrays import Floats
from pidtune.errors import InputError

T = TypeVar("T")

# A generator that yields points, is sent their values, and returns a T.
Steps = Generator[Floats, Floats, T]

MIN_POPULATION = 4
MAX_POPULATION = 100_000


class Options(BaseModel):
    """An algorithm's own settings. Their descriptions appear in the docs and the window."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    bounded: bool = Field(
        default=True, description="Whether candidates stay within the ranges. If false, only the first population does."
    )

    def for_population(self, population: int) -> Self:
        """Return the settings with the defaults for this population size. Raise ValueError if they conflict with it."""
        return self


OptionsT = TypeVar("OptionsT", bound=Options)


class Optimizer(ABC, Generic[OptionsT]):
    """An ask/tell optimiser. Call `ask` for points and `tell` with their values, until `done` is true.

    An algorithm is written as the generator `_search`, which reads like its paper's pseudo-code.
    This class cuts its last batch to the budget and remembers the best point.
    """

    options_type: ClassVar[type[Options]]

    def __init__(
        self,
        bounds: Floats,
        options: OptionsT,
        *,
        population: int,
        max_evaluations: int,
        rng: np.random.Generator,
    ) -> None:
        self.low, self.high = bounds[:, 0].copy(), bounds[:, 1].copy()
        self.options = options
        self.size = population
        self.max_evaluations = max_evaluations
        self.rng = rng
        self.dimension = len(bounds)
        self.evaluations = 0
        self.best_point = (self.low + self.high) / 2
        self.best_value = np.inf
        self.members = np.empty((0, self.dimension))
        self.values = np.empty(0)
        self._steps = self._run()
        self._pending: Floats | None = next(self._steps)

    @property
    def done(self) -> bool:
        """Whether the budget is spent, or the algorithm has met its own stopping rule."""
        return self._pending is None or self.evaluations >= self.max_evaluations

    def ask(self) -> Floats:
        """Return the next points to evaluate, one per row. Asking again before `tell` returns the same points."""
        if self._pending is None:
            return np.empty((0, self.dimension))
        return self._pending[: self.max_evaluations - self.evaluations].copy()

    def tell(self, values: ArrayLike) -> None:
        """Accept the values of the points that `ask` last returned. NaN counts as the worst possible value."""
        points = self.ask()
        told = np.fmin(np.asarray(values, dtype=float), np.inf)
        if told.shape != (len(points),) or self._pending is None or self.done:
            raise InputError(f"expected {len(points)} values, one for each point, but got shape {told.shape}")
        best = told.argmin()
        if told[best] < self.best_value or not self.evaluations:
            self.best_point, self.best_value = points[best], float(told[best])
        self.evaluations += len(points)
        if len(points) == len(self._pending):
            try:
                self._pending = self._steps.send(told)
            except StopIteration:
                self._pending = None

    def _run(self) -> Steps[None]:
        members = self.rng.uniform(self.low, self.high, (self.size, self.dimension))
        self.values = yield members
        self.members = members
        yield from self._search()

    @abstractmethod
    def _search(self) -> Steps[None]:
        """Evolve `members` and `values`, which start as an evaluated uniform sample of the box."""

    def _confine(self, points: Floats) -> Floats:
        return np.minimum(np.maximum(points, self.low), self.high) if self.options.bounded else points

    def _sort(self) -> None:
        """Put the best member first."""
        order = self.values.argsort(kind="stable")
        self.members, self.values = self.members[order], self.values[order]

    def _replace_from(self, kept: int, samples: Floats) -> Steps[None]:
        """Evaluate the samples, and replace all but the first `kept` members with them."""
        samples = self._confine(samples)
        self.values[kept:] = yield samples
        self.members[kept:] = samples

    def _compete(self, trials: Floats) -> Steps[None]:
        """Evaluate one trial per member. A trial replaces its member only if it is strictly better."""
        trials = self._confine(trials)
        values = yield trials
        better = values < self.values
        self.members[better], self.values[better] = trials[better], values[better]


def distinct_indices(rng: np.random.Generator, size: int, rows: int, count: int) -> NDArray[np.intp]:
    """Return a (rows, count) array of uniformly drawn indices below `size` that are distinct within each row."""
    picks = (rng.random((rows, count)) * (size - np.arange(count))).astype(np.intp)
    # Each pick is an index among those that earlier picks left. Shift it past the earlier picks, in reverse order.
    for column in range(count - 2, -1, -1):
        later = picks[:, column + 1 :]
        later += later >= picks[:, column, None]
    return picks


def sample_independent_normals(rng: np.random.Generator, selected: Floats, count: int, spread: float = 1.0) -> Floats:
    """Sample the maximum-likelihood normal with a diagonal covariance, with its deviations scaled by `spread`."""
    mean = selected.sum(axis=0) / len(selected)
    deviation = np.sqrt(((selected - mean) ** 2).sum(axis=0) / len(selected))
    return mean + spread * deviation * rng.standard_normal((count, selected.shape[1]))
