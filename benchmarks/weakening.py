"""One run into field weakening, compared with motulator on examples/traction.toml. It needs the bench extra.

Both simulators use the same speed PI, which commands a torque. Each has its own motor, current loop and field
weakening.
"""

import math
from typing import Any

import numpy as np

import pidtune
from benchmarks.timing import EXAMPLES, print_heading, print_row
from pidtune.arrays import Floats
from pidtune.constants import RPM
from pidtune.job import resolve

GAINS = pidtune.Gains(30, 600)
_RUN = {"drive.mtpa": "torque", "drive.speed_filter": 0, "scenario.duration": 1.2, "scenario.load_time": 0.8}
_VARIANTS: dict[str, dict[str, Any]] = {
    "": {},
    ", at 40 kHz": {"drive.sample_time": "40 kHz", "drive.current_bandwidth": "500 Hz"},
    # These two change only pidtune's run, to match motulator's voltage while accelerating and its weakening at speed.
    ", `weakening_voltage = 0.9`": {"drive.weakening_voltage": 0.9},
    ", weakening at 80 Hz": {"drive.weakening_bandwidth": "80 Hz"},
}


class _SpeedPi:
    """pidtune's speed PI, with its output in N·m, in the interface of a motulator speed controller."""

    def __init__(self, job: pidtune.Job) -> None:
        self._kt, self._period = job.motor.parameters.torque_constant, job.drive.sample_time
        self._limit, self._integral = resolve(job).drive.max_command, 0.0

    def output(self, setpoint: float, speed: float) -> float:
        integral = self._integral + GAINS.ki * self._period * (setpoint - speed)
        wanted = GAINS.kp * (setpoint - speed) + integral
        if abs(wanted) < self._limit:
            self._integral = integral
        return self._kt * max(-self._limit, min(wanted, self._limit))

    def update(self, *_: float) -> None:
        pass


def _on_motulator(job: pidtune.Job, time: Floats) -> tuple[Floats, Floats, Floats]:
    """Simulate the job in motulator, and return the speed, id and iq."""
    from motulator.drive import model, utils
    from motulator.drive.control import sm

    motor, drive, run = job.motor, job.drive, job.scenario
    parameters = utils.SynchronousMachinePars(motor.pole_pairs, motor.resistance, motor.ld, motor.lq, motor.flux)
    mechanics = model.StiffMechanicalSystem(J=motor.inertia, tau_L=lambda t: (t >= run.load_time) * run.load_torque)
    plant: Any = model.Drive(
        model.VoltageSourceConverter(drive.dc_voltage), model.SynchronousMachine(parameters), mechanics
    )
    base = motor.pole_pairs * (motor.rated_speed or 0.0)
    references = sm.CurrentReferenceCfg(parameters, max_i_s=drive.max_current, nom_w_m=base)
    control = sm.CurrentVectorControl(parameters, references, T_s=drive.sample_time, sensorless=False)
    control.speed_ctrl, control.ref.w_m = _SpeedPi(job), lambda _: motor.pole_pairs * run.speed
    model.Simulation(plant, control).simulate(t_stop=run.duration)
    at, current = plant.machine.data.t, plant.machine.data.i_s
    speed, i_d, i_q = (np.interp(time, at, each) for each in (plant.mechanics.data.w_M, current.real, current.imag))
    return speed, i_d, i_q


def _figures(job: pidtune.Job, time: Floats, speed: Floats, i_d: Floats, i_q: Floats) -> list[str]:
    target, is_loaded, last = job.scenario.speed, time >= job.scenario.load_time, slice(-len(time) // 20, None)
    return [
        f"{1000 * time[np.argmax(speed >= 0.95 * target)]:.0f}",
        f"{100 * (speed.max() / target - 1):.2f}",
        f"{100 * (1 - speed[is_loaded].min() / target):.2f}",
        *(f"{current[last].mean():.1f}" for current in (i_d, i_q)),
    ]


def main() -> None:
    print_heading("", "To 95%, ms", "Overshoot, %", "Dip, %", "id, A", "iq, A", "Widest gap in speed, rpm")
    for name, changes in _VARIANTS.items():
        job = pidtune.load_job(EXAMPLES / "traction.toml").with_values(_RUN | changes)
        ours = pidtune.trace(job, GAINS)
        theirs = _on_motulator(job, ours.time)
        gap = math.ceil(np.abs(ours.speed - theirs[0]).max() / RPM)
        if not any("weakening" in key for key in changes):
            print_row(f"motulator{name}", *_figures(job, ours.time, *theirs), "")
        print_row(f"pidtune{name}", *_figures(job, ours.time, ours.speed, ours.current_d, ours.current_q), gap)


if __name__ == "__main__":
    main()
