"""User-written optimisers, which run beside the built-in ones with the same ranking and the same budget."""

import threading
from collections.abc import Callable, Mapping
from contextvars import copy_context
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pidtune.arrays import Floats
from pidtune.design import Design
from pidtune.errors import Cancelled, InputError, raised
from pidtune.gains import Candidates
from pidtune.progress import FineProgress, as_part
from pidtune.search.entries import Proposal, is_a_users_name
from pidtune.search.searchers import Ranker
from pidtune.search.space import Space
from pidtune.simulation.assessment import INFEASIBLE
from pidtune.simulation.problem import problem_of

# Called as search(objective, bounds, evaluations, seed). Its return value is ignored.
OwnOptimizer = Callable[[Callable[[ArrayLike], Any], list[tuple[float, float]], int, int], object]
OwnOptimizers = Mapping[str, OwnOptimizer]

_MOST_OPTIMIZERS, _LONGEST_NAME = 20, 40


def checked_optimizers(optimizers: OwnOptimizers | None) -> OwnOptimizers:
    """Validate the user's optimisers and return them. Each name, in lower case, becomes the name of an entry."""
    if optimizers is None:
        return {}
    if not isinstance(optimizers, Mapping) or len(optimizers) > _MOST_OPTIMIZERS:
        raise InputError(f'optimizers: give up to {_MOST_OPTIMIZERS} functions by name, as in {{"mine": search}}')
    taken = set[str]()
    for name, search in optimizers.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
            raise InputError(
                f"optimizers: {name!r:.60} is not a valid name: give one line of up to {_LONGEST_NAME} characters"
            )
        if name.lower() in taken or not is_a_users_name(name.lower()):
            raise InputError(f'optimizers: the name "{name}" is used by another entry: choose a different one')
        if not callable(search):
            raise InputError(f'optimizers: "{name}" must be a function search(objective, bounds, evaluations, seed)')
        taken.add(name.lower())
    return optimizers


class _Stop(BaseException):
    """Raised to end the user's search. It is not an `Exception`, because many optimisers catch those and continue."""


class _StopInAPool(Exception):
    """`_Stop` for another thread. A thread pool passes back only an `Exception`, and may otherwise wait for ever."""


class OwnSearcher:
    """One run of a user's optimiser on the full simulation. It searches the unit cube, which never widens."""

    def __init__(self, label: str, search: OwnOptimizer, design: Design, seed: int) -> None:
        self.algorithm, self.label, self.space = label.lower(), label, Space(design)
        self.evaluations, self.history = 0, list[tuple[int, float]]()
        self._search, self._seed, self._budget = search, seed, design.search.evaluations
        self._ranker, self._one_at_a_time = Ranker(problem_of(design)), threading.Lock()
        self._best_point, self._best_value = np.empty(0), np.inf
        self._progress: FineProgress | None = None
        self._failure: Exception | None = None
        self._is_stopped = False
        self._thread, self._context = threading.current_thread(), copy_context()  # The context holds the watchers.

    @property
    def best(self) -> Candidates:
        return self.space.candidates(self._best_point[None])

    @property
    def answer(self) -> Proposal:
        return Proposal(self.algorithm, "algorithm", self.best, self.evaluations, tuple(self.history), self.label)

    @property
    def edges(self) -> list[tuple[int, int]]:
        """The range ends that constrain the best point, as in `Space.edges`."""
        return self.space.edges_at(self._best_point, *np.transpose(self.space.unit_cube))

    def run(self, progress: FineProgress | None = None) -> None:
        """Run the optimiser until it returns or exceeds its budget."""
        self._progress = progress
        try:
            self._search(self._objective, list(self.space.unit_cube), self._budget, self._seed)
        except _Stop:
            pass
        except Cancelled:
            raise
        except Exception as error:
            if not self._is_stopped:
                raise InputError(f'Your optimiser "{self.label}" {raised(error)}') from error
        if self._failure:
            raise self._failure
        if not self.evaluations:
            raise InputError(f'Your optimiser "{self.label}" returned without calling its objective in this process')
        if progress:
            progress(self._budget, self._budget)

    def _objective(self, given: ArrayLike) -> Any:
        """Return the ranking value of one point, or an array of values for an array with one point per row."""
        with self._one_at_a_time:
            if not self._is_stopped:
                try:
                    points = self._checked(given)
                    rows = np.atleast_2d(points)
                    values = self._context.run(self._evaluated, rows[: self._budget - self.evaluations])
                    if len(values) == len(rows):
                        return values if points.ndim == 2 else float(values[0])
                except Exception as error:
                    # Keep the error so that it reaches our caller unchanged, however the optimiser handles it.
                    self._failure = error
            self._is_stopped = True
        raise _Stop if threading.current_thread() is self._thread else _StopInAPool

    def _checked(self, given: ArrayLike) -> Floats:
        """Validate the points, and clip them to the bounds."""
        opening, size = f'Your optimiser "{self.label}" gave its objective', len(self.space.variables)
        try:
            points = np.array(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{opening} {given!r:.60}, which is not an array of numbers") from None
        if points.ndim not in (1, 2) or points.shape[-1] != size:
            raise InputError(
                f"{opening} the shape {points.shape}: give one point of {size} values, or one point per row"
            )
        if np.isnan(points).any():
            raise InputError(f"{opening} a point with NaN in it")
        return np.clip(points, 0.0, 1.0)

    def _evaluated(self, points: Floats) -> Floats:
        if not len(points):
            return np.empty(0)
        values = self._ranker(self.space.candidates(points), lambda _: None)
        self.evaluations += len(points)
        if values.min() < self._best_value or not len(self._best_point):
            self._best_point, self._best_value = points[values.argmin()], float(values.min())
            if self._best_value < INFEASIBLE:
                self.history.append((self.evaluations, self._best_value))
        if self._progress:
            self._progress(self.evaluations, self._budget)
        return values


def own_searchers(design: Design, optimizers: OwnOptimizers, seed: int) -> list[OwnSearcher]:
    return [OwnSearcher(label, search, design, seed) for label, search in optimizers.items()]


def run_in_turn(searchers: list[OwnSearcher], budget: int, progress: FineProgress | None) -> None:
    """Run the searchers one after another, with `budget` evaluations each."""
    for number, searcher in enumerate(searchers):
        searcher.run(as_part(progress, number * budget, (len(searchers) - number - 1) * budget))
