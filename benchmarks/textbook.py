"""The recommended gains against the symmetric optimum, on every catalogue motor and preset, by metrics other than cost.

Each job is the motor's default. Under a preset it has a 14-bit sensor. The textbook rule ignores noise, so its gains
may violate the job's ripple limit. Such jobs are counted and left out of the ratios.
"""

import statistics
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import pidtune
from benchmarks.timing import print_heading, print_row
from pidtune.firmware import FIRMWARES
from pidtune.job.template import catalogue_tables
from plant_models import CatalogueMotor, catalogue

_OURS = {"overshoot": "Overshoot, %", "small_step_overshoot": "Small step, %"}
_RATIOS = {"load_error": "Load error ratio", "dip": "Dip ratio", "recovery_time": "Recovery ratio"}


def default_tables(motor: CatalogueMotor, firmware: str | None) -> dict[str, Any]:
    tables = catalogue_tables(motor)
    if firmware:
        tables |= {"drive": tables["drive"] | {"firmware": firmware}, "sensor": {"bits": 14}}
    return tables


def over_the_catalogue(
    figures: Callable[[CatalogueMotor, str | None], dict[str, float] | None],
) -> dict[str | None, list[dict[str, float]]]:
    """Return the figures of each motor that has any, keyed by preset."""
    with ProcessPoolExecutor() as pool:
        started = {name: [pool.submit(figures, motor, name) for motor in catalogue()] for name in (None, *FIRMWARES)}
        return {name: [found for job in jobs if (found := job.result())] for name, jobs in started.items()}


def _figures(motor: CatalogueMotor, firmware: str | None) -> dict[str, float] | None:
    """Return one job's figures, or None if the drive cannot run this motor or no gains are feasible."""
    try:
        result = pidtune.tune(pidtune.Job.from_dict(default_tables(motor, firmware)))
        ours, baseline = result.entry().metrics, result.entry("symmetric-optimum")
    except pidtune.InputError as error:
        print(f"Left out: {motor.key} under {firmware}: {error}")
        return None
    textbook, compared = baseline.metrics, () if baseline.verdict == "noisy" else _RATIOS
    ratios = {name: ours[name] / textbook[name] for name in compared if ours[name] and textbook[name]}
    return {name: ours[name] for name in _OURS} | ratios | {"textbook": textbook["small_step_overshoot"]}


def main() -> None:
    columns = _OURS | {"textbook": "The textbook's small step, %"} | _RATIOS
    by_drive = over_the_catalogue(_figures)
    print("\nEach cell is the median and the worst. A ratio is the recommendation's figure over the textbook's.")
    print_heading("Drive", "Jobs", "Jobs where the textbook is too noisy", *columns.values())
    for firmware, jobs in by_drive.items():
        cells = []
        for name in columns:
            values, digits = [job[name] for job in jobs if name in job], 2 if name in _RATIOS else 0
            cells.append(f"{statistics.median(values):.{digits}f} ({max(values):.{digits}f})")
        too_noisy = sum("load_error" not in job for job in jobs)
        print_row(f"`{firmware}`" if firmware else "No preset", len(jobs), too_noisy, *cells)
    pooled = [
        job["load_error"] for firmware, jobs in by_drive.items() if firmware for job in jobs if "load_error" in job
    ]
    print(f"\nLoad error ratio over all presets: median {statistics.median(pooled):.2f}, worst {max(pooled):.2f}")


if __name__ == "__main__":
    main()
