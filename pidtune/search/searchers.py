"""Optimisers stepped together on one problem, so that their candidates share the kernel's vector lanes."""

import copy
import time
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations, groupby
from typing import NamedTuple

import numpy as np

from pidtune.arrays import Floats
from pidtune.design import Design
from pidtune.gains import Candidates
from pidtune.optimizers import create_optimizer
from pidtune.optimizers.base import Options
from pidtune.progress import FineProgress, check_in
from pidtune.search.entries import Proposal
from pidtune.search.space import Space
from pidtune.simulation.assessment import INFEASIBLE, rank, screened_rank
from pidtune.simulation.problem import Problem

_MOST_REMEMBERED = 50_000  # Candidates; about 7 MB.
_CONVERGED = 1.003  # A population has converged when its median cost is within this factor of the best.
_SECONDS_BETWEEN_REPORTS = 0.25  # Within one generation.
_MOST_OFFERED, _MOST_TESTED = 3, 5
_GOOD = 1.25  # A factor on the best cost.
_DISTINCT = 1.3  # A factor in Kp or Ki. Kd may differ a hundredfold between two loops that are both nearly a PI.
_RIDGE = 1.01  # A factor on the higher of two points' costs.
_BETWEEN = np.array([[0.25], [0.5], [0.75]])


# An objective returns the candidates' ranking values, and reports the work done, in candidates, to a callback.
Objective = Callable[[Problem, Candidates, Callable[[float], None]], Floats]


class Milestone(NamedTuple):
    """A feasible point that was the best so far, with the number of evaluations spent to find it."""

    evaluations: int
    cost: float
    point: Floats


class Searcher:
    """One optimiser's run. It has its own random generator, so its result is independent of the other searchers.

    `box` bounds the initial population, which otherwise covers the whole space.
    """

    def __init__(
        self,
        algorithm: str,
        space: Space,
        *,
        seed: int,
        population: int,
        evaluations: int,
        options: Options | None = None,
        box: Floats | None = None,
    ) -> None:
        self.algorithm, self.space = algorithm, space
        self._new_optimizer = partial(
            create_optimizer,
            algorithm,
            space.unit_cube if box is None else box,
            seed=[seed, zlib.crc32(algorithm.encode())],
            max_evaluations=evaluations,
            population=population,
            options=options,
        )
        self.restart()

    def restart(self) -> None:
        self.optimizer = self._new_optimizer()
        # Whether a draft steered it, and whether the full simulation then clearly preferred an earlier point.
        self.was_steered = self.was_overruled = False
        self._milestones: list[Milestone] = []

    def twin(self) -> "Searcher":
        """Return a restarted copy of this search."""
        twin = copy.copy(self)
        twin.restart()
        return twin

    def tell(self, values: Floats) -> None:
        optimizer = self.optimizer
        before = optimizer.best_value
        optimizer.tell(values)
        if optimizer.best_value < before:
            self.space.widen(optimizer)
            if optimizer.best_value < INFEASIBLE:
                self._milestones.append(Milestone(optimizer.evaluations, optimizer.best_value, optimizer.best_point))

    @property
    def has_converged(self) -> bool:
        """Whether most of the population is nearly as good as the best. A stall does not count, as many end in a
        jump.
        """
        optimizer = self.optimizer
        near = int(np.count_nonzero(optimizer.values < _CONVERGED * optimizer.best_value))
        return optimizer.best_value < INFEASIBLE and 2 * near > optimizer.size

    @property
    def best(self) -> Candidates:
        """The best candidate so far."""
        return self.space.candidates(self.optimizer.best_point[None])

    @property
    def answer(self) -> Proposal:
        return Proposal(self.algorithm, "algorithm", self.best, self.optimizer.evaluations, tuple(self.history))

    @property
    def edges(self) -> list[tuple[int, int]]:
        """The range ends that constrain the best point, as in `Space.edges`."""
        return self.space.edges(self.optimizer)

    def best_few(self, count: int) -> Floats:
        """Return the best `count` points of the population."""
        return self.optimizer.members[self.optimizer.values.argsort(kind="stable")[:count]]

    @property
    def history(self) -> list[tuple[int, float]]:
        """The number of evaluations and the best feasible cost at each improvement."""
        return [(each.evaluations, each.cost) for each in self._milestones]

    def milestones(self, most: int) -> list[Milestone]:
        """Return at most `most` evenly spread milestones, including the last."""
        count = len(self._milestones)
        return [self._milestones[round(index)] for index in np.linspace(count - 1, 0, min(most, count))[::-1]]

    def rejudge(self, milestones: Sequence[Milestone], values: Floats) -> None:
        """After a search on a draft, replace the milestones with these, ranked by their full-simulation `values`."""
        self._milestones, least = [], INFEASIBLE
        for milestone, value in zip(milestones, values.tolist(), strict=True):
            if value < least:
                self._milestones.append(milestone._replace(cost=(least := value)))
        best = int(values.argmin())
        self.was_steered, self.was_overruled = True, bool(values[-1] > _CONVERGED * values[best])
        self.optimizer.best_point, self.optimizer.best_value = milestones[best].point, float(values[best])


def best_of(searchers: Sequence[Searcher]) -> Searcher:
    return min(searchers, key=lambda searcher: searcher.optimizer.best_value)


def planned_searchers(design: Design, seeds: Sequence[int]) -> list[Searcher]:
    """Return a searcher for each of the design's algorithms with each seed."""
    search, options = design.search, design.search.algorithms
    spaces = {kind: Space(design, bounded=kind) for kind in {each.bounded for each in options.values()}}
    return [
        Searcher(
            name,
            spaces[options[name].bounded],
            seed=seed,
            population=search.population,
            evaluations=search.evaluations,
            options=options[name],
        )
        for seed in seeds
        for name in search.algorithms
    ]


class Ranker:
    """A ranking function with a cache. Candidates are rounded, so a converging population often repeats them."""

    def __init__(self, problem: Problem, objective: Objective = screened_rank) -> None:
        self._problem, self._objective = problem, objective
        self._known: dict[bytes, float] = {}

    def __call__(self, candidates: Candidates, report: Callable[[float], None]) -> Floats:
        """Return the candidates' ranking values. `report` is called with the fraction of the work that is done."""
        check_in()
        known = self._known
        if len(known) > _MOST_REMEMBERED:
            known.clear()
        keys = candidates.view(f"V{candidates.itemsize}").tolist()
        if new := {key: row for row, key in enumerate(keys) if key not in known}:
            values = self._objective(
                self._problem, candidates[list(new.values())], lambda done: report(done / len(new))
            )
            known.update(zip(new, values.tolist(), strict=True))
        return np.array([known[key] for key in keys])


def _within_a_generation(progress: FineProgress | None, before: int, size: int, total: int) -> Callable[[float], None]:
    """Return a function that takes the completed fraction of a generation and calls `progress` at intervals."""
    last_told = time.monotonic()

    def report(fraction: float) -> None:
        nonlocal last_told
        if progress and time.monotonic() > last_told + _SECONDS_BETWEEN_REPORTS:
            progress(before + fraction * size, total)
            last_told = time.monotonic()

    return report


def run_together(
    problem: Problem,
    searchers: Sequence[Searcher],
    progress: FineProgress | None = None,
    *,
    until_converged: bool = False,
    objective: Objective = screened_rank,
) -> None:
    """Run every searcher to the end of its budget; or, if asked, only until it has converged."""
    ranker, active = Ranker(problem, objective), list(searchers)
    done, total = 0, sum(searcher.optimizer.max_evaluations for searcher in searchers)
    while active:
        asked = [searcher.optimizer.ask() for searcher in active]
        by_space = groupby(zip(active, asked, strict=True), key=lambda pair: pair[0].space)
        parts = [space.candidates(np.concatenate([points for _, points in pairs])) for space, pairs in by_space]
        candidates = np.concatenate(parts) if len(parts) > 1 else parts[0]
        values = ranker(candidates, _within_a_generation(progress, done, len(candidates), total))
        start = 0
        for searcher, points in zip(active, asked, strict=True):
            searcher.tell(values[start : start + len(points)])
            start += len(points)
        active = [each for each in active if not (each.optimizer.done or (until_converged and each.has_converged))]
        done = total - sum(each.optimizer.max_evaluations - each.optimizer.evaluations for each in active)
        if progress:
            progress(done, total)


def _good_and_apart(searcher: Searcher) -> Floats:
    """Return the population's good points whose Kp or Ki differ clearly, with the best first."""
    optimizer = searcher.optimizer
    order = optimizer.values.argsort(kind="stable")
    good = optimizer.members[order[optimizer.values[order] <= _GOOD * optimizer.best_value]]
    points = np.concatenate([optimizer.best_point[None], good])
    candidates = searcher.space.candidates(points)
    gains = np.log(np.maximum(np.column_stack([candidates["kp"], candidates["ki"]]), 1e-300))
    kept = [0]
    for index in range(1, len(points)):
        if np.abs(gains[kept] - gains[index]).max(axis=1).min() > np.log(_DISTINCT):
            kept.append(index)
    return points[kept[:_MOST_TESTED]]


def other_minima(problem: Problem, searcher: Searcher) -> list[Candidates]:
    """Return feasible candidates that a ridge of higher cost separates from the best one and from each other."""
    if searcher.optimizer.best_value >= INFEASIBLE or len(points := _good_and_apart(searcher)) < 2:
        return []
    pairs = list(combinations(range(len(points)), 2))
    probes = [points[a] + _BETWEEN * (points[b] - points[a]) for a, b in pairs]
    values = rank(problem, searcher.space.candidates(np.concatenate([points, *probes])))
    ridges = dict(zip(pairs, values[len(points) :].reshape(len(pairs), -1).max(axis=1), strict=True))
    kept = [0]
    for index in range(1, len(points)):
        if all(ridges[other, index] > _RIDGE * values[index] for other in kept):
            kept.append(index)
    return list(searcher.space.candidates(points[kept])[:, None])[1 : 1 + _MOST_OFFERED]
