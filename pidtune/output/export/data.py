"""The gains in parallel and standard form, with every value that they depend on, as JSON or as one row of CSV."""

import math
from typing import Any

from pidtune.controllers.profile import Profile
from pidtune.files import json_text
from pidtune.gains import BIQUAD_COEFFICIENTS, FILTERS, Gains
from pidtune.job import resolve
from pidtune.job.sections.drive import WEAKENING_KEYS
from pidtune.output.escaping import csv_text
from pidtune.output.export.target import Deployment, code_target, standard_form
from pidtune.output.table import law, shown_columns

_OF_REFERENCES = ("mtpa", "field_weakening", *WEAKENING_KEYS)  # These are written only if they are used.
_COME_LAST = ("show_in", "back_calculation", "torque_filter", "descriptions", "inertia_ratio")
_ABOUT = "Values are in SI. Parallel form is kp, ki and kd; standard form is kp, ti and td."


def _filters(deployment: Deployment) -> dict[str, float]:
    """Return the filters' values by name, such as `notch_frequency`, `notch_numerator_q` and `notch_b0`."""
    return {
        f"{each.name}_{name}": value
        for each in deployment.filters
        for name, value in (*each.terms.items(), *zip(BIQUAD_COEFFICIENTS, each.coefficients, strict=True))
    }


def _pid(deployment: Deployment) -> dict[str, Any]:
    """Return the gains by name. A parallel position PID's have a prefix, so they cannot pass for speed gains."""
    gains, prefix = Gains(*deployment.pid_gains), "position_" * deployment.is_parallel
    ti, td = standard_form(gains) if gains.kp else (math.inf, None)
    terms = {"kp": gains.kp, "ki": gains.ki, "kd": gains.kd, "ti": ti if math.isfinite(ti) else None, "td": td}
    return {prefix + name: value for name, value in terms.items()}


def _position_loop(deployment: Deployment) -> dict[str, Any]:
    if not deployment.motion:
        return {}
    words = {name: value for name, value in deployment.job.position if isinstance(value, str)}
    return words | deployment.motion_values | {"gear_ratio": deployment.motion.gear_ratio}


def _gravity_feedforward(deployment: Deployment) -> dict[str, float]:
    if not deployment.motion or not (profile := deployment.design.chain[Profile]).feeds_gravity:
        return {}
    return {"gravity_command": profile.gravity_command, "arm_command": profile.arm_command}


def _as_shown(deployment: Deployment) -> dict[str, float | None]:
    """Return the gains in the units that the job chose, or as its drive's settings."""
    design, gains = deployment.design, deployment.gains
    return {column.heading: column.of_gains(gains) for column in shown_columns(design, [gains]) if column.setting}


def _about(deployment: Deployment) -> str:
    if not deployment.motion:
        return _ABOUT
    pid = "The PID on position has position_kp, _ki and _kd, or position_kp, _ti and _td in standard form."
    cascade = "position_kp gives the set point of the speed PID, which has kp, ki and kd, or kp, ti and td."
    return f"Values are in SI, at the motor. {pid if deployment.is_parallel else cascade}"


def _record(deployment: Deployment) -> dict[str, Any]:
    job = deployment.job
    return {
        "name": job.title,
        **_pid(deployment),
        **_position_loop(deployment),
        **{name: value for name, value in job.controller if name not in (*FILTERS, *_COME_LAST)},
        **_filters(deployment),
        "units": law(resolve(job)),
        "output_limit": deployment.design.drive.max_command,
        "torque_constant": job.motor.parameters.torque_constant,
        "setpoint_ramp": min((each.ramp for each in job.scenarios if each.ramp), default=None),
        "pole_pairs": None if job.motor.lacks("pole-pairs") else job.motor.pole_pairs,
        **{name: value for name, value in job.drive if name not in (*_OF_REFERENCES, *_COME_LAST)},
        **deployment.current_values,
        **{name: value for name, value in job.drive if name in _OF_REFERENCES and value},
        **_gravity_feedforward(deployment),
        **deployment.later_values,
        **({"back_calculation": job.controller.back_calculation} if job.controller.back_calculation else {}),
        **({} if job.drive.inertia_ratio is None else {"inertia_ratio": job.drive.inertia_ratio}),
        **_as_shown(deployment),
        **({"evidence": deployment.evidence} if deployment.evidence else {}),
        **({"unfinished": True} if deployment.is_unfinished else {}),
    }


def _as_csv(deployment: Deployment) -> str:
    record = _record(deployment)
    return csv_text([record.keys(), record.values()])


JSON = code_target("JSON", "pidtune_gains.json", _about, lambda deployment: json_text(_record(deployment)))
CSV = code_target("a spreadsheet", "pidtune_gains.csv", _about, _as_csv)
