"""A MATLAB script that builds the controller, in parallel and in standard form."""

import math
from dataclasses import replace

from pidtune.output.export.target import Deployment, code_target, standard_form

_INTEGRAL_FORMULAS = {"backward": "BackwardEuler", "forward": "ForwardEuler", "trapezoid": "Trapezoidal"}


def _about(deployment: Deployment) -> str:
    if not deployment.motion:
        return (
            "C takes the set point and the filtered speed. C_feedback is its feedback path, and C_standard is C as "
            "Kp, Ti and Td. These models are linear, so add the output limit and the speed filter yourself. "
            f"{deployment.assumes}"
        )
    if not deployment.is_parallel:
        law = "The speed set point is position_kp*(target - angle) + speed_feedforward*(the target's speed). "
        law += "C takes that set point and the filtered speed."
    elif deployment.job.position.derivative == "speed":
        law = "C is the PI on the target and the angle. Add the output of D, which takes "
        law += "speed_feedforward*(the target's speed) minus the filtered speed."
    else:
        law = "C takes the target and the angle."
    feeding = " Add acceleration_feedforward*(the target's acceleration) to the command."
    return (
        f"Angles are the motor's, in rad. {law}{feeding * (not deployment.motion.is_step)} C_feedback is C's feedback "
        "path, and C_standard is C as Kp, Ti and Td. These models are linear, so add the limits, the speed filter and "
        f"the profile yourself. {deployment.assumes}"
    )


def _text(deployment: Deployment) -> str:
    drive, controller = deployment.job.drive, deployment.job.controller
    gains, tf = deployment.linear_gains, controller.derivative_filter
    on_speed = {}
    if deployment.job.position.derivative == "speed":
        gains, on_speed = replace(gains, kd=0), {"Kd_on_speed": gains.kd}
    values = {
        "Kp": gains.kp,
        "Ki": gains.ki,
        "Kd": gains.kd,
        "Tf": tf,
        "b": gains.setpoint_weight,
        "c": float(deployment.derivative_on_setpoint),
        "Ts": drive.speed_sample_time,
        "output_limit": deployment.design.drive.max_command,
        "speed_filter": deployment.speed_filter,
        **on_speed,
        **deployment.motion_values,
        **deployment.current_values,
        **deployment.later_values,
    }
    formulas = f"'IFormula', '{_INTEGRAL_FORMULAS[controller.integral_rule]}', 'DFormula', 'BackwardEuler'"
    objects = [f"C = pid2(Kp, Ki, Kd, Tf, b, c, Ts, {formulas});", f"C_feedback = pid(Kp, Ki, Kd, Tf, Ts, {formulas});"]
    if gains.kp:
        ti, td = standard_form(gains)
        values |= {"Ti": ti, "Td": td, "N": td / tf if td and tf else math.inf}
        objects.append(f"C_standard = pidstd2(Kp, Ti, Td, N, b, c, Ts, {formulas});")
    if on_speed:
        objects.append("D = tf([Kd_on_speed * Ts, 0], [Tf + Ts, -Tf], Ts);")
    for each in deployment.filters:
        numerator, denominator = (" ".join(map(repr, part)) for part in (each.coefficients[:3], each.coefficients[3:]))
        objects.append(f"{each.name} = tf([{numerator}], [1 {denominator}], Ts);")
    if deployment.filters:
        product = " * ".join(f"ss({each.name})" for each in deployment.filters)
        whole = "D_filtered = F * D;" if on_speed else "% The whole controller: C alone lacks the filters."
        objects += [f"F = {product};", f"C_filtered = F * C;  {whole}"]
    lines = [f"{name} = {value!r};".replace("inf;", "Inf;") for name, value in values.items()]
    return "\n".join([*lines, "", *objects]) + "\n"


TARGET = code_target("MATLAB's Control System Toolbox", "pidtune_gains.m", _about, _text, lambda text: f"% {text}")
