"""A self-contained C99 header with the speed estimator and the controllers as they were simulated."""

from pidtune.controllers.estimator import Estimator
from pidtune.controllers.speed_pid import INTEGRAL_DECAY, INTEGRAL_NOW, SpeedPid
from pidtune.firmware.settings import c_comment, c_filters, c_float
from pidtune.output.export import c_position
from pidtune.output.export.target import Deployment, check_one_rate, code_target

_ANTI_WINDUP = {
    "conditional": ["if (command == wanted || error * wanted <= 0.0f) {", "    s->integral = integral + later;", "}"],
    "clamp": ["s->integral = integral + later;"],
    "decay": [f"s->integral = command == wanted ? integral + later : {c_float(INTEGRAL_DECAY)} * s->integral;"],
    "back-calculation": ["s->integral = integral + later - PIDTUNE_BACK_CALCULATION * (wanted - command);"],
}

_ESTIMATE = """\
    s->estimator_error = PIDTUNE_ESTIMATOR_MEMORY * s->estimator_error + (speed - s->estimate);
    s->estimate += PIDTUNE_ESTIMATOR_GAIN * s->estimator_error;"""
_GATHER = "    s->speed_sum += speed;"
_TAKE_MEAN = "    speed = s->speed_sum / (float)PIDTUNE_CALLS_PER_UPDATE;\n    s->speed_sum = 0.0f;\n"
_UNFILTERED = {"filter_state": "", "held": "s->command", "output": "command"}
_FILTERED = {
    "filter_state": "    pidtune_filters filters;\n    float filtered;\n",
    "held": "s->filtered",
    "output": "s->filtered = pidtune_clip(pidtune_filter(&s->filters, command))",
}

_TORQUE_FILTER = """\
static inline float pidtune_smooth(pidtune_state *s, float command)
{
    s->smoothed += PIDTUNE_SAMPLE_TIME / (PIDTUNE_SAMPLE_TIME + PIDTUNE_TORQUE_FILTER) * (command - s->smoothed);
    return s->smoothed;
}

"""
_OF_A_SPEED_LOOP = dict.fromkeys(("profile", "position_state", "start", "follow", "outer"), "")
_OF_A_SPEED_LOOP |= {"arguments": "float setpoint", "memory": "last_estimate, last_setpoint"}

_TEMPLATE = """\
#ifndef PIDTUNE_H
#define PIDTUNE_H

{defines}

{filters}{profile}typedef struct {{
    float {gathered}estimate, estimator_error;
    float {memory};
    float integral, derivative, command;
    int calls_to_wait;
{filter_state}{position_state}}} pidtune_state;

static inline float pidtune_within(float value, float limit)
{{
    return value > limit ? limit : value < -limit ? -limit : value;
}}

static inline float pidtune_clip(float value)
{{
    return pidtune_within(value, PIDTUNE_LIMIT);
}}

{start}{smoothing}static inline float pidtune_step(pidtune_state *s, {arguments}, float speed)
{{
{follow}{every_call}
    if (s->calls_to_wait > 0) {{
        s->calls_to_wait--;
        return {held};
    }}
    s->calls_to_wait = PIDTUNE_CALLS_PER_UPDATE - 1;
{every_update}
{outer}{law}    s->command = command;
    return {output};
}}

#endif
"""
_SPEED_PID = """\
    const float error = setpoint - s->estimate;
    const float change = s->estimate - s->last_estimate;
    const float setpoint_change = setpoint - s->last_setpoint;
    const float kick = PIDTUNE_KD * (PIDTUNE_DERIVATIVE_ON_SETPOINT * setpoint_change - change);
    const float derivative = (PIDTUNE_DERIVATIVE_FILTER * s->derivative + kick)
                             / (PIDTUNE_DERIVATIVE_FILTER + PIDTUNE_UPDATE_TIME);
    /* The integral rule takes part of the increment now, and the rest at the next update. */
    const float increment = PIDTUNE_KI * PIDTUNE_UPDATE_TIME * error;
    const float now = PIDTUNE_INTEGRAL_NOW * increment - PIDTUNE_KI * PIDTUNE_INTEGRAL_LEAD * change;
    const float later = (1.0f - PIDTUNE_INTEGRAL_NOW) * increment;

{form}

    s->derivative = derivative;
    s->last_estimate = s->estimate;
    s->last_setpoint = setpoint;
"""


def _position_form(anti_windup: str, feedforward: str) -> list[str]:
    integral = "pidtune_clip(s->integral + now)" if anti_windup == "clamp" else "s->integral + now"
    proportional = "PIDTUNE_KP * (PIDTUNE_SETPOINT_WEIGHT * setpoint - s->estimate)"
    return [
        f"const float integral = {integral};",
        f"const float wanted = {proportional} + integral + derivative{feedforward};",
        "const float command = pidtune_clip(wanted);",
        *_ANTI_WINDUP[anti_windup],
    ]


def _velocity_form(feedforward: str) -> list[str]:
    change = f"proportional + s->integral + now + (derivative - s->derivative){feedforward}"
    return [
        "const float proportional = PIDTUNE_KP * (PIDTUNE_SETPOINT_WEIGHT * setpoint_change - change);",
        f"const float command = pidtune_clip(s->command + {change});",
        f"s->integral = later{feedforward.replace('+', '-')};",
    ]


def _speed_pid(deployment: Deployment) -> str:
    controller, feedforward = deployment.job.controller, " + feedforward" if deployment.motion else ""
    is_velocity_form = controller.form == "velocity"
    statements = (
        _velocity_form(feedforward) if is_velocity_form else _position_form(controller.anti_windup, feedforward)
    )
    return _SPEED_PID.format(form="\n".join(f"    {statement}" for statement in statements))


def _speed_pid_constants(deployment: Deployment) -> dict[str, tuple[float, str]]:
    controller, gains = deployment.job.controller, deployment.gains
    return {
        "KP": (gains.kp, "output per rad/s"),
        "KI": (gains.ki, "output per rad"),
        "KD": (gains.kd, "output per rad/s^2"),
        "SETPOINT_WEIGHT": (deployment.setpoint_weight, "the fraction of the set point that Kp acts on"),
        "DERIVATIVE_ON_SETPOINT": (deployment.derivative_on_setpoint, f"on the {controller.derivative_on}"),
        "INTEGRAL_LEAD": (deployment.coefficients["estimator_lead"] if controller.integral_on == "angle" else 0.0, "s"),
    }


def _defines(deployment: Deployment) -> str:
    drive, controller, derived = deployment.job.drive, deployment.job.controller, deployment.coefficients
    constants = {
        **(c_position.constants(deployment, deployment.motion) if deployment.motion else {}),
        **({} if deployment.is_parallel else _speed_pid_constants(deployment)),
        "LIMIT": (deployment.design.drive.max_command, drive.command_unit),
        "SAMPLE_TIME": (drive.sample_time, "s between calls"),
        "UPDATE_TIME": (drive.speed_sample_time, "s between updates of the PID"),
        "ESTIMATOR_GAIN": (derived["estimator_gain"], f"for a lag of {deployment.speed_filter:g} s"),
        "ESTIMATOR_MEMORY": (derived["estimator_memory"], "0 for a first-order filter"),
        "DERIVATIVE_FILTER": (controller.derivative_filter, "s"),
        "INTEGRAL_NOW": (INTEGRAL_NOW[controller.integral_rule], f"{controller.integral_rule} rule"),
    }
    if deployment.torque_filter:
        constants["TORQUE_FILTER"] = (deployment.torque_filter, "s")
    if controller.anti_windup == "back-calculation":
        constants["BACK_CALCULATION"] = (
            deployment.design.chain[SpeedPid].back_calculation,
            "fraction of the clipped excess",
        )
    rule = "forward" if drive.current_integral == "matched" else drive.current_integral
    for name, gain in deployment.current_values.items():
        constants[name.upper()] = (gain, "V/A, for your current loop" if "kp" in name else f"V/(A s), {rule} rule")
    defines = [f"#define PIDTUNE_{name} {c_float(value)} /* {note} */" for name, (value, note) in constants.items()]
    return "\n".join([*defines, f"#define PIDTUNE_CALLS_PER_UPDATE {drive.samples_per_speed_sample}"])


def _about(deployment: Deployment) -> str:
    check_one_rate(deployment, "the C header")
    call = f"call pidtune_step every {deployment.job.drive.sample_time:g} s"
    if not deployment.motion:
        use = f"Start from a zeroed pidtune_state, and {call} with the set point and the unfiltered speed."
        return f"{use} {deployment.assumes}"
    moves = (
        "" if deployment.motion.is_step else " A new target starts a trapezoid from rest, so let each move end first."
    )
    return (
        f"Call pidtune_start with the motor's angle. Then {call} with the target, the angle and the unfiltered speed. "
        f"These are at the motor, in rad and rad/s, and must not wrap. A float has seven digits, so keep angles small."
        f"{moves} {deployment.assumes}"
    )


def _text(deployment: Deployment) -> str:
    estimator, parts = deployment.design.chain[Estimator], {"gathered": "", "every_call": _ESTIMATE, "every_update": ""}
    if estimator.samples_per_estimate > 1 and estimator.takes_mean:
        parts = {"gathered": "speed_sum, ", "every_call": _GATHER, "every_update": f"{_TAKE_MEAN}{_ESTIMATE}\n"}
    elif estimator.samples_per_estimate > 1:
        parts |= {"every_call": "", "every_update": f"{_ESTIMATE}\n"}
    parts |= {
        "defines": _defines(deployment),
        "filters": c_filters(deployment.filters, deployment.job.drive.speed_sample_time),
        **(_FILTERED if deployment.filters else _UNFILTERED),
        **_OF_A_SPEED_LOOP,
        "law": _speed_pid(deployment),
        **(c_position.parts(deployment, deployment.motion) if deployment.motion else {}),
    }
    if deployment.torque_filter:
        parts |= {name: f"pidtune_smooth(s, {parts[name]})" for name in ("held", "output")}
        parts["filter_state"] += "    float smoothed;\n"
    return _TEMPLATE.format(**parts, smoothing=_TORQUE_FILTER * bool(deployment.torque_filter))


TARGET = code_target("C99", "pidtune.h", _about, _text, c_comment)
