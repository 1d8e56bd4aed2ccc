"""An experiment, and a value that it measures and compares with an acceptance band."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import pidtune
from pidtune.arrays import Floats
from pidtune.optimizers import MinimizeResult


@dataclass(frozen=True)
class Measured:
    """A measured value. Its band allows for sampling noise at the experiment's number of runs."""

    name: str
    value: float
    least: float = -math.inf
    most: float = math.inf
    style: str = ".4g"
    unit: str = ""

    @property
    def text(self) -> str:
        return f"{self.name} {self.value:{self.style}}{self.unit}"

    @property
    def band(self) -> str:
        least, most = (f"{end:{self.style}}" if math.isfinite(end) else "" for end in (self.least, self.most))
        return f"{least} to {most}" if least and most else f"≥ {least}" if least else f"≤ {most}" if most else ""

    @property
    def is_met(self) -> bool:
        return not self.band or self.least <= self.value <= self.most


@dataclass(frozen=True)
class Experiment:
    """One row of the table. `paper` is what the paper reports."""

    name: str
    paper: str
    measure: Callable[[], Sequence[Measured]]
    is_quick: bool = False

    def run(self) -> Sequence[Measured]:
        with np.errstate(all="ignore"):  # Some trials overflow when the search is unbounded.
            return self.measure()


def repeat(
    runs: int, f: Callable[[Floats], Floats], box: Any, algorithm: str, budget: int, **options: Any
) -> list[MinimizeResult]:
    """Run the same search with seeds 0, 1, 2 and so on."""
    return [pidtune.minimize(f, box, algorithm, seed, budget, vectorized=True, **options) for seed in range(runs)]


def share(name: str, outcomes: Sequence[Any], least: float = -math.inf, most: float = math.inf) -> Measured:
    return Measured(name, float(np.mean(outcomes)), least, most, ".0%")


def median_evaluations(results: Sequence[MinimizeResult], least: float = -math.inf, most: float = math.inf) -> Measured:
    """Return the median number of evaluations of the runs that reached their target."""
    counts = [result.nfev for result in results if result.success]
    return Measured("evaluations", float(np.median(counts)) if counts else math.nan, least, most, ",.0f")


def cube(half_width: float, dimension: int) -> list[tuple[float, float]]:
    return [(-half_width, half_width)] * dimension
