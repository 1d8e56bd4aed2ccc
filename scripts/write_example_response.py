"""Write examples/simulated-response.csv: the reference motor with a load on an elastic coupling.

Run it as `python -m scripts.write_example_response`.
"""

from pathlib import Path

import numpy as np

from plant_models import find_motor

ROTOR, LOAD, STIFFNESS, DAMPING, DELAY = 5e-4, 1e-3, 190.0, 0.012, 2e-4
HEADER = """\
# SIMULATED, not measured: written by scripts/write_example_response.py
# The truth: inertias of 0.0005 and 0.001 kg m^2; antiresonance 69.4 Hz, resonance 120.2 Hz; a delay of 0.2 ms
frequency (Hz),gain (dB (rad/s)/A),phase (deg)"""

if __name__ == "__main__":
    hertz, rng = np.geomspace(4, 800, 160), np.random.default_rng(0)
    s = 2j * np.pi * hertz
    shaft = DAMPING + STIFFNESS / s
    response = find_motor("paper").parameters.torque_constant / (ROTOR * s + 1 / (1 / shaft + 1 / (LOAD * s)))
    response *= np.exp(-s * DELAY + 0.02 * (rng.standard_normal(len(s)) + 1j * rng.standard_normal(len(s))))
    rows = np.column_stack([hertz, 20 * np.log10(np.abs(response)), np.angle(response, deg=True)])
    path = Path(__file__).parent.parent / "examples" / "simulated-response.csv"
    np.savetxt(path, rows, ["%.2f", "%.2f", "%.1f"], ",", header=HEADER, comments="")
