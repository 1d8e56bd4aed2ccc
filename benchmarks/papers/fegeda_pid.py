"""The motor experiment of Xu et al. (2014), as `examples/paper.toml` reads it. The paper has a plot, and no table."""

import math
from functools import cache, partial
from pathlib import Path

import numpy as np

import pidtune
from benchmarks.papers.experiment import Experiment, Measured

SEEDS = 30
_JOB = Path(__file__).parents[2] / "examples" / "paper.toml"
_CLASSICAL = "ziegler-nichols"


@cache
def _results() -> list[pidtune.Result]:
    job = pidtune.load_job(_JOB)
    return [pidtune.tune(job.with_values({"search.seed": seed})) for seed in range(SEEDS)]


def _values(name: str, metric: str) -> np.ndarray:
    """Return one entry's metric for each seed. The time of an event that never happened is infinite."""
    entries = [result.entry(name) for result in _results()]
    values = (entry.cost if metric == "cost" else entry.metrics[metric] for entry in entries)
    return np.array([math.inf if value is None else value for value in values])


def _medians(name: str, cost: tuple[float, float], overshoot: tuple[float, float]) -> list[Measured]:
    def median(metric: str) -> float:
        return float(np.median(_values(name, metric)))

    return [
        Measured("cost", median("cost"), *cost, style=".3g"),
        Measured("overshoot", median("overshoot"), *overshoot, style=".0f", unit="%"),
        Measured("rise", 1000 * median("rise_time"), style=".1f", unit=" ms"),
        Measured("settling", 1000 * median("settling_time"), style=".3g", unit=" ms"),
        Measured("worst cost", float(_values(name, "cost").max()), style=".3g"),
    ]


def _seeds_ahead(rival: str, metric: str, least: float = -math.inf, most: float = math.inf) -> list[Measured]:
    ahead = _values("fegeda", metric) < _values(rival, metric)
    return [Measured("on", float(ahead.sum()), least, most, ".0f", f" seeds of {SEEDS}")]


def _seeds_settled() -> list[Measured]:
    settled = {name: np.isfinite(_values(name, "settling_time")) for name in ("fegeda", "ga", "de-eda", "de")}
    return [Measured(_results()[0].entry(name).label, float(each.sum()), style=".0f") for name, each in settled.items()]


def _search(name: str, label: str, paper: str, most_cost: float) -> Experiment:
    return Experiment(label, paper, partial(_medians, name, (-math.inf, most_cost), (-math.inf, 1)), is_quick=True)


EXPERIMENTS = [
    _search("fegeda", "FEGEDA", "no overshoot", 0.02),
    _search("ga", "GA", "no overshoot", 0.02),
    _search("de-eda", "DE/EDA", "", 0.016),
    _search("de", "DE", "", 0.016),
    Experiment("Ziegler–Nichols", "overshoots", partial(_medians, _CLASSICAL, (0.3, 0.4), (30, 50)), is_quick=True),
    Experiment("FEGEDA costs less than Ziegler–Nichols", "yes", partial(_seeds_ahead, _CLASSICAL, "cost", 25)),
    Experiment("FEGEDA rises before Ziegler–Nichols", "no", partial(_seeds_ahead, _CLASSICAL, "rise_time", most=5)),
    Experiment("FEGEDA costs less than the GA", "yes", partial(_seeds_ahead, "ga", "cost")),
    Experiment("FEGEDA rises before the GA", "yes", partial(_seeds_ahead, "ga", "rise_time")),
    Experiment("Seeds on which it settles", "", _seeds_settled),
]
