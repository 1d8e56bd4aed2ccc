"""Write examples/simulated-log.csv: the reference motor with a load, stepped between speeds by a gentle PI.

Run it as `python -m scripts.write_example_log`.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.logs import simulated_log
from pidtune.constants import RPM
from plant_models import find_motor

HEADER = """\
# SIMULATED, not measured: written by scripts/write_example_log.py
# The truth: inertia 0.0015 kg m^2; friction 0.002 Nm s/rad and 0.12 Nm; a speed lag of 4.2 ms
time (ms),speed (rpm),iq (A)"""

if __name__ == "__main__":
    motor = replace(find_motor("paper").parameters, inertia=0.0015, friction=0.002, coulomb_friction=0.12)
    time, speed, current = simulated_log(motor, 10, 1000 * RPM, np.random.default_rng(0), closed=True)
    rows = np.column_stack([1000 * time, speed / RPM, current])
    path = Path(__file__).parent.parent / "examples" / "simulated-log.csv"
    np.savetxt(path, rows, ["%.3f", "%.1f", "%.3f"], ",", header=HEADER, comments="")
