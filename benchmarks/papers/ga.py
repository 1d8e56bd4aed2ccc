"""Ballester and Carter (2003): 20 members, six children per generation, and 50 runs on each of six functions.

psr is the fraction of runs that end with a member in the global basin. ssr is the fraction that also have a member in
another basin.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.papers.experiment import Experiment, Measured, cube, repeat
from pidtune.arrays import Floats
from pidtune.optimizers.ga import REPLACEMENTS

_RUNS = 50
_Basin = tuple[float, float, float, float, float]  # An ellipse: centre, angle, and both semi-axes.


def bohachevsky(x: Floats, kind: int) -> Floats:
    a, b = 3 * np.pi * x[:, 0], 4 * np.pi * x[:, 1]
    ripples = (0.3 * np.cos(a) + 0.4 * np.cos(b) - 0.4, 0.3 * np.cos(a) * np.cos(b), 0.3 * np.cos(a + b))[kind - 1]
    return x[:, 0] ** 2 + 2 * x[:, 1] ** 2 - ripples + 0.3


def rings(x: Floats, bowl: float, mirror: float) -> Floats:
    a, b, d = x[:, :1], x[:, 1:], np.array([0, 0.75])
    ripples = np.cos(np.pi * ((a - d) ** 2 + (b - mirror * d) ** 2))
    return ((a - bowl * d) ** 2 + (b - bowl * d) ** 2 - ripples + 1).sum(axis=1)


def _alike(angle: float, a: float, b: float, *centres: tuple[float, float]) -> list[_Basin]:
    return [(*centre, angle, a, b) for centre in centres]


_DIAGONAL = math.pi / 4
# The global basin comes first. The paper's Table 1 labels the semi-axes as squared, but the basins would then overlap.
FUNCTIONS: list[tuple[Callable[[Floats], Floats], list[_Basin]]] = [
    (
        partial(bohachevsky, kind=1),
        [(0, 0, 0, 0.35, 0.3), *_alike(0, 0.22, 0.15, (-0.6, 0), (0, 0.47), (0.6, 0), (0, -0.47))],
    ),
    (
        partial(bohachevsky, kind=2),
        [(0, 0, 0, 0.2, 0.25), *_alike(0, 0.15, 0.1, (-0.3, -0.2), (-0.3, 0.2), (0.3, 0.2), (0.3, -0.2))],
    ),
    (partial(bohachevsky, kind=3), _alike(0.9, 0.2, 0.9, (0, 0), (-0.35, -0.25), (0.35, 0.25))),
    (
        partial(rings, bowl=1, mirror=1),
        [(0.37, 0.37, _DIAGONAL, 0.4, 0.5), *_alike(_DIAGONAL, 0.3, 0.8, (-0.15, -0.15), (0.9, 0.9))],
    ),
    (partial(rings, bowl=0.5, mirror=1), [(-0.12, -0.12, _DIAGONAL, 0.3, 0.8), (0.35, 0.35, _DIAGONAL, 0.35, 0.45)]),
    (partial(rings, bowl=0.5, mirror=-1), [(-0.03, 0.22, -0.89, 0.3, 0.85), (0.41, -0.32, -0.89, 0.35, 0.45)]),
]
_CROSSOVERS: list[dict[str, Any]] = [
    *({"crossover": "blx", "alpha": alpha} for alpha in (0.1, 0.5, 10)),
    *({"crossover": name, "eta": eta} for name in ("sbx", "vsbx") for eta in (0.1, 10, 150)),
    *({"crossover": "undx", "along": along, "across": along / 2} for along in (1, 0.5, 0.25)),
]
_SCHEMES = dict(enumerate(REPLACEMENTS, 1))


def _is_occupied(basin: _Basin, members: Floats) -> bool:
    x, y, angle, a, b = basin
    turned = (members[:, 0] - x + 1j * (members[:, 1] - y)) * np.exp(-1j * angle)
    return bool(((turned.real / a) ** 2 + (turned.imag / b) ** 2 <= 1).any())


def _ratios(selection: int, replacement: int, generations: int = 100, **crossover: Any) -> tuple[float, float]:
    options = {"selection": ("random", "tournament")[selection - 1], "replacement": _SCHEMES[replacement], **crossover}
    outcomes = []
    for f, (best, *others) in FUNCTIONS:
        budget = 20 + 6 * generations
        for result in repeat(_RUNS, f, cube(10, 2), "ga", budget, population=20, children=6, bounded=False, **options):
            found = _is_occupied(best, result.population)
            outcomes.append((found, found and any(_is_occupied(other, result.population) for other in others)))
    psr, ssr = np.mean(outcomes, axis=0)
    return psr, ssr


def _one_crossover(replacement: int, least_psr: float, ssr_band: tuple[float, float], **options: Any) -> list[Measured]:
    psr, ssr = _ratios(1, replacement, **options)
    return [Measured("psr", psr, least_psr, style=".3f"), Measured("ssr", ssr, *ssr_band, style=".3f")]


def _every_combination() -> list[Measured]:
    pairs = [(s, r) for s in (1, 2) for r in _SCHEMES if (s, r) != (1, 1)]
    psr = {pair: float(np.mean([_ratios(*pair, **crossover)[0] for crossover in _CROSSOVERS])) for pair in pairs}
    bands = {(1, r): (max(0.55, psr[2, r]), math.inf) for r in (3, 4, 5)}
    bands[2, 1] = (-math.inf, min(0.35, *(value for pair, value in psr.items() if pair != (2, 1))))
    return [
        Measured(f"S{s} R{r}", value, *bands.get((s, r), (-math.inf, math.inf)), ".2f") for (s, r), value in psr.items()
    ]


_LONG = 300  # Generations.
EXPERIMENTS = [
    Experiment("S1, R3, UNDX", "0.997, 0.847", partial(_one_crossover, 3, 0.96, (0.65, math.inf))),
    Experiment("S1, R5, UNDX", "0.993, 0.810", partial(_one_crossover, 5, 0.96, (0.65, math.inf)), is_quick=True),
    Experiment("S1, R3, vSBX", "", partial(_one_crossover, 3, 0.94, (0.63, math.inf), crossover="vsbx")),
    *(
        Experiment(f"S1, R{r}, UNDX, {_LONG} generations", paper, partial(_one_crossover, r, *bands, generations=_LONG))
        for r, paper, bands in (
            (3, "1, 0.150", (0.95, (-math.inf, 0.3))),
            (4, "1, 0.567", (0.93, (0.4, 0.7))),
            (5, "0.997, 0.233", (0.93, (-math.inf, 0.35))),
        )
    ),
    Experiment("psr, mean of 12 crossovers", "S1 R3 to R5 best, S2 R1 worst", _every_combination),
]
