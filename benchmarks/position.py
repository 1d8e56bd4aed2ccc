"""Position jobs against the textbook cascade: each catalogue motor's default move of two turns, on every preset.

Under a preset the motor has a 14-bit sensor. The textbook rule ignores noise, so jobs on which its gains violate the
ripple limit are counted and left out of the ratio.
"""

import statistics

import pidtune
from benchmarks.textbook import default_tables, over_the_catalogue
from benchmarks.timing import print_heading, print_row
from plant_models import CatalogueMotor

_COLUMNS = {
    "overshoot": "Overshoot of the move, %",
    "small_step_overshoot": "Small step, %",
    "ratio": "Deflection ratio",
}


def _figures(motor: CatalogueMotor, firmware: str | None) -> dict[str, float] | None:
    """Return one job's figures, or None if the drive cannot run this motor or no gains are feasible."""
    try:
        result = pidtune.tune(pidtune.Job.from_dict(default_tables(motor, firmware) | {"position": {"move": "2 rev"}}))
        ours, textbook = result.entry().metrics, result.entry("textbook-cascade")
    except pidtune.InputError as error:
        print(f"Left out: {motor.key} under {firmware}: {error}")
        return None
    figures = {name: ours[name] for name in _COLUMNS if name in ours}
    if textbook.verdict not in ("noisy", "unstable"):
        figures["ratio"] = ours["deflection"] / textbook.metrics["deflection"]
    return figures


def main() -> None:
    by_drive = over_the_catalogue(_figures)
    print("\nEach cell is the median and the worst. The ratio is the recommendation's figure over the textbook's.")
    print_heading("Drive", "Feasible", "Baseline unstable or too noisy", *_COLUMNS.values())
    for firmware, jobs in by_drive.items():
        columns = [[job[name] for job in jobs if name in job] for name in _COLUMNS]
        cells = [f"{statistics.median(values):.2f} ({max(values):.2f})" for values in columns]
        print_row(f"`{firmware}`" if firmware else "No preset", len(jobs), len(jobs) - len(columns[-1]), *cells)


if __name__ == "__main__":
    main()
