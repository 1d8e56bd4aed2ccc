"""A position loop as the docs state it, wired up by python-control. Its drive has one rate and a low-pass estimate."""

import control
import numpy as np

from tests import oracles


def _gain(period, output, **weights):
    return control.ss([], [], [], [list(weights.values())], period, inputs=list(weights), outputs=output)


class PositionOracle:
    """The position loop. `parallel` is (Kp, Ki, Kd) of a position PID whose derivative acts on the speed estimate."""

    def __init__(self, job, gains, speed=0.0, shaft=None, parallel=None):
        ts = self.period = job.drive.sample_time
        wanted = ["w", "angle", *["twist"] * bool(shaft)]
        plant = oracles.command_to_speed(job, speed=speed, shaft=shaft, output=wanted, source=["u", "torque"])
        self.blocks = [
            control.ss(plant.A, plant.B, plant.C, plant.D, ts, inputs=["u", "torque"], outputs=wanted),
            control.ss(oracles.lowpass(ts, job.drive.speed_filter), inputs="w", outputs="estimate"),
            _gain(ts, "position", angle=1, **{"twist": -1} if shaft else {}),
            control.ss(oracles.filters(gains, ts), inputs="sum", outputs="command"),
        ]
        if parallel:
            kp, ki, kd = parallel
            pi, on_speed = kp + ki * control.tf([ts, 0], [1, -1], ts), control.tf(kd, 1, ts)
            self.blocks.append(_gain(ts, "pi_error", error=1))
        else:
            p, i, on_speed = oracles.pid_terms(job, gains)
            pi = p + i
            self.blocks.append(_gain(ts, "pi_error", error=gains.position_kp, estimate=-1))
        self.blocks += [
            control.ss(pi, inputs="pi_error", outputs="pi"),
            control.ss(on_speed, inputs="estimate", outputs="damping"),
            _gain(ts, "sum", pi=1, damping=-1),
        ]

    def _joined(self, source, output, *, error=True, command=True):
        links = [_gain(self.period, "error", target=1, angle=-1)] * error
        links += [_gain(self.period, "u", command=1)] * command
        named = [control.ss(block, name=f"block{n}") for n, block in enumerate(self.blocks + links)]
        return control.interconnect(named, inputs=source, outputs=output, check_unused=False)

    @property
    def at_the_command(self):
        return -self._joined("u", "command", command=False)

    @property
    def at_the_error(self):
        return self._joined("error", "angle", error=False)

    def step(self, source, output, duration):
        time = np.arange(round(duration / self.period)) * self.period
        return np.asarray(control.step_response(self._joined(source, output), time).outputs)
