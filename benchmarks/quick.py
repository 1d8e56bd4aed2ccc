"""The quick search's recommended cost relative to that of a thorough search, on the catalogue's motors.

Each kind of job uses every third motor, and together they use all. Under a preset the motor has a 14-bit sensor.
"""

import statistics
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import pidtune
from benchmarks.textbook import default_tables
from benchmarks.timing import print_heading, print_row
from pidtune.firmware import FIRMWARES
from plant_models import catalogue

_KINDS: dict[str, tuple[str | None, dict[str, Any]]] = {
    "No preset": (None, {}),
    **{f"`{name}`": (name, {}) for name in FIRMWARES},
    "`simplefoc`, Halls": ("simplefoc", {"sensor": {"hall": True}}),
    "A limit of 5% on overshoot": (None, {"limits": {"max_overshoot": "5 %"}}),
    "Half to twice the inertia": (None, {"tolerance": {"inertia": [0.5, 2]}}),
    "A position job": (None, {"position": {"move": "2 rev"}}),
    "A position job under `odrive`": ("odrive", {"position": {"move": "2 rev"}}),
}


def _ratio(tables: dict[str, Any]) -> float | None:
    """Return the cost ratio, or None if the drive cannot run this motor or the thorough search finds nothing
    feasible.
    """
    try:
        job = pidtune.Job.from_dict(tables)
        thorough = pidtune.tune(job.with_values({"search.thorough": True})).entry()
    except pidtune.InputError:
        return None
    quick = pidtune.tune(job)
    return (quick.entry().cost or 0.0) / (thorough.cost or 0.0) if quick.best else float("inf")


def main() -> None:
    print_heading("Jobs", "How many", "Median", "Worst", "Jobs above 1.01")
    with ProcessPoolExecutor() as pool:
        started = {
            kind: [pool.submit(_ratio, default_tables(motor, firmware) | more) for motor in catalogue()[n % 3 :: 3]]
            for n, (kind, (firmware, more)) in enumerate(_KINDS.items())
        }
        for kind, jobs in started.items():
            ratios = [ratio for job in jobs if (ratio := job.result())]
            figures = (f"{figure:.4f}" for figure in (statistics.median(ratios), max(ratios)))
            print_row(kind, len(ratios), *figures, sum(ratio > 1.01 for ratio in ratios))


if __name__ == "__main__":
    main()
