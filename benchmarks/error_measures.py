"""Whether the cost weights keep their meaning under the other error measures, and which gains result.

Each kind of job is tuned on every third motor of the catalogue. Under a preset the motor has a 14-bit sensor.
"""

from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import pidtune
from benchmarks.textbook import default_tables
from benchmarks.timing import print_heading, print_row
from pidtune.design.error_measures import ERROR_MEASURES
from pidtune.search.entries import yardstick
from plant_models import catalogue

_KINDS: list[tuple[str | None, dict[str, Any]]] = [
    (None, {}),
    ("simplefoc", {}),
    ("odrive", {}),
    ("vesc", {}),
    (None, {"controller": {"terms": "pd"}}),
    (None, {"tolerance": {"inertia": [0.5, 2]}}),
    (None, {"position": {"move": "2 rev"}}),
    (None, {"position": {"move": "0.1 rad", "profile": "step"}}),
    ("moteus", {"position": {"move": "2 rev"}}),
]


class Outcome(NamedTuple):
    """One job under one error measure. Ratios are relative to the same job under IAE."""

    error_term: float  # For the gains that IAE recommends.
    is_safe: bool  # This field and the rest are for the gains that this measure recommends.
    load_error: float
    small_step_overshoot: float  # %


def outcomes(tables: dict[str, Any]) -> dict[str, Outcome]:
    """Return each measure's outcome, or nothing if the drive cannot run this motor or IAE finds no safe gains."""
    try:
        job = pidtune.Job.from_dict(tables)
        usual = pidtune.tune(job).entry()
    except pidtune.InputError:
        return {}
    found, under_load = {}, yardstick(usual)
    for name in ERROR_MEASURES if usual.verdict == "safe" else ():
        measured = job.with_values({"cost.error_measure": name})
        term = pidtune.simulate(measured, usual.gains).entry().cost_terms["error"] / usual.cost_terms["error"]
        result = pidtune.tune(measured)
        best = result.entry(result.nearest_miss)
        load_error = best.metrics[under_load] / usual.metrics[under_load]
        found[name] = Outcome(term, best.verdict == "safe", load_error, best.metrics["small_step_overshoot"])
    return found


def _median_and_range(values: tuple[float, ...]) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(values, [0.5, 0, 1]))


def main() -> None:
    jobs = [
        default_tables(motor, firmware) | more
        for number, (firmware, more) in enumerate(_KINDS)
        for motor in catalogue()[number % 3 :: 3]
    ]
    with ProcessPoolExecutor() as pool:
        found = [each for each in pool.map(outcomes, jobs) if each]
    print_heading("Measure", "Error term of IAE's gains", "Safe", "Load error ratio", "Small-step overshoot, %")
    for name in ERROR_MEASURES:
        terms, are_safe, load_errors, overshoots = zip(*(each[name] for each in found), strict=True)
        safe = f"{sum(are_safe)} of {len(found)}"
        print_row(name.upper(), _median_and_range(terms), safe, *map(_median_and_range, (load_errors, overshoots)))


if __name__ == "__main__":
    main()
