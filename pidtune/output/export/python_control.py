"""A script that builds the controller and the drive's linear model in python-control."""

from pprint import pformat

from pidtune.analysis.position_loop import LinearPositionLoop
from pidtune.controllers.speed_pid import INTEGRAL_NOW
from pidtune.firmware.settings import hash_comment
from pidtune.job import resolve
from pidtune.output.export.target import Deployment, check_one_rate, code_target, standard_form
from pidtune.simulation.problem import problem_of

_CONSTANTS = """\
import control
import numpy as np

Kp = {gains.kp!r}
Ki = {gains.ki!r}
Kd = {gains.kd!r}
b = {gains.setpoint_weight!r}  # set-point weight
c = {c!r}  # the derivative's fraction of the set point
Tf = {tf!r}  # derivative filter, s
Ts = {period!r}  # s
output_limit = {limit!r}  # not in the linear model
{standard}{others}
integral = control.tf([{now!r} * Ts, {later!r} * Ts], [1, -1], Ts)
derivative = control.tf([1, -1], [Tf + Ts, -Tf], Ts)
"""
_SPEED_LOOP = """\
C = Kp + Ki * integral + Kd * derivative  # from minus the speed estimate to the command
C_setpoint = b * Kp + Ki * integral + c * Kd * derivative  # from the set point to the command

{filters}# From the command to the speed estimate: current loop, delay, rotor, sensor and filter.
plant = control.ss(
{matrices},
    0,
    Ts,
)
L = control.ss(C) * {in_series}plant

if __name__ == "__main__":
    omega = np.geomspace(1e-6, 1, 20000) * np.pi / Ts
    print(f"sensitivity peak: {{np.max(1 / np.abs(1 + L(np.exp(1j * omega * Ts)))):.4f}}")
    commands = control.step_response(C_setpoint, Ts * np.arange(3)).outputs
    print("first commands for a step of 1 rad/s, rotor held:", commands)
"""
_POSITION_LOOP = """\
{controller}

{filters}# From the command to the speed estimate and the sensed angle, at rest.
plant = control.ss(
{matrices},
    0,
    Ts,
)
L = {in_series}K * plant  # cut at the command

if __name__ == "__main__":
    omega = np.geomspace(1e-5, 1, 20000) * np.pi / Ts
    print(f"sensitivity peak: {{np.max(1 / np.abs(1 + L(np.exp(1j * omega * Ts)))):.4f}}")
"""
_CASCADE = """\
C = Kp + Ki * integral + Kd * derivative  # the speed PID, from minus the speed estimate to the command
withheld = (1 - b) * Kp + (1 - c) * Kd * derivative  # the part of C that does not act on the set point
K = control.ss(C) * np.array([[1, position_kp]]) - control.ss(withheld) * np.array([[0, position_kp]])"""
_PARALLEL = """\
C = Kp + Ki * integral + Kd * derivative  # from minus the angle to the command
C_setpoint = Kp + Ki * integral + c * Kd * derivative  # from the target to the command
K = control.ss(C) * np.array([[0, 1]])"""
_PARALLEL_ON_SPEED = """\
C = Kp + Ki * integral  # from the position error to the command
D = Kd * control.tf([Ts, 0], [Tf + Ts, -Tf], Ts)  # from the speed error to the command
K = control.ss(C) * np.array([[0, 1]]) + control.ss(D) * np.array([[1, 0]])"""


def _filters(deployment: Deployment) -> str:
    if not deployment.filters:
        return ""
    lines = [
        f"{each.name} = control.tf({list(each.coefficients[:3])}, {[1.0, *each.coefficients[3:]]}, Ts)"
        for each in deployment.filters
    ]
    product = " * ".join(f"control.ss({each.name})" for each in deployment.filters)
    return "\n".join([*lines, f"F = {product}  # on the command, after C and C_setpoint", "", ""])


def _text(deployment: Deployment) -> str:
    job, gains = deployment.job, deployment.linear_gains
    loop, tuned = (
        problem_of(resolve(job)).cases[0].loop,
        resolve(job).chain.tuned(resolve(job).candidate(deployment.gains)),
    )
    (a,), (b,), (c,) = loop.both_outputs(tuned) if isinstance(loop, LinearPositionLoop) else loop.plant(tuned)
    matrices = ",\n".join(pformat(matrix.tolist(), width=1000) for matrix in (a, b[:, None], c.reshape(-1, len(a))))
    now, standard = INTEGRAL_NOW[job.controller.integral_rule], ""
    if gains.kp:
        standard = "Ti, Td = {!r}, {!r}  # standard form, s\n".format(*standard_form(gains)).replace("inf,", "np.inf,")
    controllers = {None: _CASCADE, "speed": _PARALLEL_ON_SPEED}
    return (_CONSTANTS + (_POSITION_LOOP if deployment.motion else _SPEED_LOOP)).format(
        gains=gains,
        others="".join(
            f"{name} = {value!r}\n"
            for name, value in (deployment.motion_values | deployment.current_values | deployment.later_values).items()
        ),
        controller=controllers.get(job.position.derivative, _PARALLEL),
        c=float(deployment.derivative_on_setpoint),
        tf=job.controller.derivative_filter,
        period=job.drive.speed_sample_time,
        limit=deployment.design.drive.max_command,
        standard=standard,
        filters=_filters(deployment),
        in_series="F * " if deployment.filters else "",
        now=now,
        later=1 - now,
        matrices="\n".join(f"    {line}" for line in matrices.splitlines()),
    )


def _about(deployment: Deployment) -> str:
    check_one_rate(deployment, "a state-space model")
    controller = "C is the controller"
    if deployment.motion:
        controller = "K is the controller, from minus the speed estimate and minus the motor's angle to the command"
    return f"{controller}, and L the open loop on the nominal drive. Both are linear."


TARGET = code_target("python-control", "pidtune_gains.py", _about, _text, hash_comment)
