"""Tables 1 to 4 of Sun, Zhang and Tsang (2005), at the settings of its Table 3. The budgets are ours."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.papers.experiment import Experiment, Measured, cube, median_evaluations, repeat, share
from benchmarks.papers.functions import chebyshev, michalewicz, rosenbrock
from pidtune.arrays import Floats
from pidtune.optimizers import MinimizeResult

_CONSTANTS = np.loadtxt(Path(__file__).with_name("iceo.csv"), delimiter=",")
_WEIGHTS = _CONSTANTS[:, -1]
# The tolerances for reaching a non-zero minimum, and for a run that is still approaching it.
_NEAR, _CLOSE = 1e-4, 0.02


def _squared_distances(x: Floats, holes: int) -> Floats:
    centres = _CONSTANTS[:holes, : x.shape[1]]
    return (x**2).sum(axis=1)[:, None] - 2 * x @ centres.T + (centres**2).sum(axis=1)


def langerman(x: Floats) -> Floats:
    d = _squared_distances(x, 5)
    return -(np.exp(-d / np.pi) * np.cos(np.pi * d)) @ _WEIGHTS[:5]


def shekel(x: Floats) -> Floats:
    return -(1 / (_squared_distances(x, 30) + _WEIGHTS)).sum(axis=1)


def epistatic_michalewicz(x: Floats) -> Floats:
    """Return Michalewicz's function with each pair of variables rotated by 30°. The last variable is unchanged."""
    y, paired, cos, sin = x.copy(), x.shape[1] // 2 * 2, math.cos(math.pi / 6), math.sin(math.pi / 6)
    odd, even = x[:, 0:paired:2], x[:, 1:paired:2]
    y[:, 0:paired:2], y[:, 1:paired:2] = odd * cos - even * sin, odd * sin + even * cos
    y[:, -1] = x[:, -1]
    return michalewicz(y)


class _Problem(NamedTuple):
    f: Callable[[Floats], Floats]
    box: Any
    minimum: float
    budget: int
    settings: tuple[int, float, float]  # N, F and δ.
    runs: int = 50


_PROBLEMS = {
    "Rosenbrock 5": _Problem(rosenbrock, cube(5.12, 5), 0, 50_000, (20, 0.6, 0.9)),
    "Rosenbrock 10": _Problem(rosenbrock, cube(5.12, 10), 0, 150_000, (40, 0.6, 0.9)),
    "Langerman 5": _Problem(langerman, [(0, 10)] * 5, -0.965, 100_000, (100, 0.4, 0.3)),
    "Langerman 10": _Problem(langerman, [(0, 10)] * 10, -0.965, 150_000, (150, 0.5, 0.8)),
    "Foxholes 5": _Problem(shekel, [(0, 10)] * 5, -10.403952, 300_000, (150, -0.5, 0.9)),
    "Foxholes 10": _Problem(shekel, [(0, 10)] * 10, -10.207877, 300_000, (150, -0.5, 0.9)),
    "Michalewicz 5": _Problem(epistatic_michalewicz, [(0, math.pi)] * 5, -4.687658, 50_000, (40, 0.5, 0.7)),
    "Michalewicz 10": _Problem(epistatic_michalewicz, [(0, math.pi)] * 10, -9.660152, 150_000, (40, 0.4, 0.7)),
    "Chebyshev 9": _Problem(chebyshev, cube(512, 9), 0, 100_000, (81, 0.5, 0.9), runs=10),
    "Chebyshev 17": _Problem(chebyshev, cube(32768, 17), 0, 800_000, (170, 0.5, 0.9), runs=10),
}


def _runs(name: str, delta: float | None = None, runs: int | None = None) -> list[MinimizeResult]:
    problem = _PROBLEMS[name]
    population, weight, usual_delta = problem.settings
    return repeat(
        runs or problem.runs,
        *(problem.f, problem.box, "de-eda", problem.budget),
        population=population,
        target=problem.minimum + _NEAR if problem.minimum else 1e-6,
        bounded=problem.f is epistatic_michalewicz,  # It goes below its stated minimum outside its box.
        weight=weight,
        delta=usual_delta if delta is None else delta,
    )


def _measure(name: str, hits: float = -math.inf, mean: float = math.inf, nfe: float = math.inf) -> list[Measured]:
    results = _runs(name)
    figures = [share("hits", [result.success for result in results], hits)]
    if _PROBLEMS[name].minimum:
        is_close = [result.fun < _PROBLEMS[name].minimum + _CLOSE for result in results]
        figures.append(share(f"within {_CLOSE}", is_close))
        return [*figures, Measured("mean", float(np.mean([result.fun for result in results])), most=mean)]
    return [*figures, median_evaluations(results, most=nfe)]


def _hits_by_delta(name: str) -> list[Measured]:
    outcomes = {delta: [r.success for r in _runs(name, delta, 20)] for delta in (0, 0.5, 0.8, 0.9, 1)}
    bands = {
        0: (-math.inf, 0.0),
        0.5: (-math.inf, 0.0),
        0.9: (max(np.mean(each) for each in outcomes.values()), math.inf),
    }
    return [share(f"δ = {delta}:", each, *bands.get(delta, ())) for delta, each in outcomes.items()]


def _stuck_by_delta() -> list[Measured]:
    medians = {delta: np.median([r.fun for r in _runs("Foxholes 10", delta, 10)]) for delta in (0.4, 0.5, 0.6, 0.7)}
    return [Measured(f"δ = {delta}:", float(median), -1.48, -1.47) for delta, median in medians.items()]


_REPORTED: dict[str, tuple[str, dict[str, float]]] = {
    "Rosenbrock 5": ("ENES 4,554", {"hits": 0.75, "nfe": 7000}),
    "Rosenbrock 10": ("ENES 22,709", {"hits": 0.8, "nfe": 28_000}),
    "Langerman 5": ("mean −0.964", {"hits": 0.4, "mean": -0.92}),
    "Langerman 10": ("mean −0.902", {"hits": 0.35, "mean": -0.72}),
    "Foxholes 5": ("mean −10.40", {"hits": 0.45}),
    "Foxholes 10": ("mean −10.26", {"hits": 0.02}),
    "Michalewicz 5": ("mean −4.680", {"hits": 0.12, "mean": -4.55}),
    "Michalewicz 10": ("mean −9.450", {"mean": -8.7}),
    "Chebyshev 9": ("ENES 14,009", {"hits": 0.9, "nfe": 36_000}),
    "Chebyshev 17": ("ENES 71,293", {"hits": 0.9, "nfe": 420_000}),
}
EXPERIMENTS = [
    *(
        Experiment(name, paper, partial(_measure, name, **bands), is_quick=name in ("Rosenbrock 5", "Chebyshev 9"))
        for name, (paper, bands) in _REPORTED.items()
    ),
    *(
        Experiment(f"{name}, hits by δ", "best at 0.9", partial(_hits_by_delta, name))
        for name in ("Rosenbrock 5", "Rosenbrock 10")
    ),
    Experiment("Foxholes 10, median by δ", "mean −1.477 to −1.471", _stuck_by_delta),
]
