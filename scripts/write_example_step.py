"""Write examples/simulated-vesc-log.csv: the drive of examples/vesc-motor.xml, under the gains that pidtune recommends.

Run it as `python -m scripts.write_example_step`.
"""

from pathlib import Path

import numpy as np

import pidtune
from benchmarks.step_logs import Bench, sampled, steps
from pidtune.constants import RPM

EXAMPLES = Path(__file__).parent.parent / "examples"
SETTINGS = {"motor.inertia": "20 kg cm^2", "drive.dc_voltage": "10S"}
POLE_PAIRS, ERPM = 7, RPM / 7
HEADER = """\
# SIMULATED, not measured: written by scripts/write_example_step.py, with some of the columns of VESC Tool's RT log
# The truth: a step from 7000 to 10500 ERPM, with 4% more inertia than the job has, and 0.03 Nm of friction
ms_today;input_voltage;temp_mos_max;current_motor;current_in;d_axis_current;q_axis_current;erpm;fault_code;"""

if __name__ == "__main__":
    job = pidtune.import_job(EXAMPLES / "vesc-motor.xml", values=SETTINGS).job()
    gains, rng = pidtune.tune(job).entry().gains, np.random.default_rng(0)
    bench = Bench(
        inertia=1.04 * 20e-4,
        torque_constant=1.5 * POLE_PAIRS * 0.0042,
        max_current=40,
        kp=gains.kp,
        ki=gains.ki,
        kd=gains.kd,
        period=1e-3,
        current_lag=1.2e-3,
        speed_lag=2000 / 30000,
        derivative_filter=0.004,
        derivative_on_error=True,
        ramp=25000 * ERPM,
        dry_friction=0.03,
    )
    log = sampled(bench.run(steps((0, 7000 * ERPM), (5, 10500 * ERPM)), 8), 0.02, rng, start=4, jitter=0.1)
    count = len(log["time"])
    current, erpm = log["current"] + rng.normal(0, 0.15, count), log["estimate"] / ERPM + rng.normal(0, 6, count)
    supplied = current * bench.torque_constant * log["speed"] / 37
    columns = [51_720_000 + 1000 * log["time"], 37 - 0.05 * supplied, np.full(count, 28.4), current, supplied]
    columns += [rng.normal(0, 0.1, count), current, erpm, np.zeros(count)]
    layout = "%.0f;%.1f;%.1f;%.2f;%.2f;%.2f;%.2f;%.0f;%.0f;"
    np.savetxt(EXAMPLES / "simulated-vesc-log.csv", np.transpose(columns), layout, header=HEADER, comments="")
