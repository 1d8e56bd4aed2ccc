"""Four elastic loads, tuned with and without a notch, and the variation of the recommended cost with the seed.

The first load is that of motulator's two-mass example. The others are made up.
"""

from concurrent.futures import ProcessPoolExecutor

import pidtune
from benchmarks.timing import print_heading, print_row
from pidtune.constants import HERTZ
from pidtune.job import resolve
from pidtune.job.template import catalogue_tables
from plant_models import find_motor

# The rotor inertia, load inertia, stiffness and damping in SI units, keyed by the catalogue's motor.
_LOADS = {
    "motulator": (0.005, 0.005, 700, 0.01),
    "paper": (3.3e-4, 9.9e-4, 879, 0.0187),
    "estun": (3.1e-5, 3.1e-4, 712, 0.00567),
    "odrive": (1e-4, 0.002, 54.1, 0.00718),
}
_KEYS = ("motor.inertia", "load.inertia", "load.stiffness", "load.damping")
_SEEDS = 4


def _job(motor: str) -> pidtune.Job:
    job = pidtune.Job.from_dict(catalogue_tables(find_motor(motor)))
    return job.with_values(dict(zip(_KEYS, _LOADS[motor], strict=True)))


def _tuned(motor: str, notch: str | None, seed: int) -> pidtune.Entry:
    return pidtune.tune(_job(motor).with_values({"controller.notch": notch, "search.seed": seed})).entry()


def _overshoot(entry: pidtune.Entry) -> float:
    return max(entry.metrics["overshoot"], entry.metrics["small_step_overshoot"])


def main() -> None:
    print_heading(
        "Motor",
        "Load over rotor",
        "Resonance",
        "Overshoot without a notch, %",
        "Overshoot with a notch, %",
        "Load error ratio",
        "Spread",
    )
    with ProcessPoolExecutor() as pool:
        for motor, (rotor, load, *_) in _LOADS.items():
            started = [pool.submit(_tuned, motor, "tune", seed) for seed in range(_SEEDS)]
            plain, notched = pool.submit(_tuned, motor, None, 0).result(), [each.result() for each in started]
            costs = [entry.cost or 0.0 for entry in notched]
            print_row(
                f"`{motor}`",
                f"{load / rotor:.0f}",
                f"{resolve(_job(motor)).machine.resonance / HERTZ:.0f} Hz",
                *(f"{_overshoot(entry):.0f}" for entry in (plain, notched[0])),
                f"{notched[0].metrics['load_error'] / plain.metrics['load_error']:.2f}",
                f"{max(costs) / min(costs) - 1:.1%}",
            )


if __name__ == "__main__":
    main()
