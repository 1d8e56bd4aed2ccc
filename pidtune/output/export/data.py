"""The gains, in both forms, with all that they depend on: as JSON or as one row of CSV."""

import math
from typing import Any

from pidtune.output.export.design import Design, code_target, standard_form
from pidtune.output.table import law
from pidtune.output.text import csv_text
from pidtune.parameters import BIQUAD_COEFFICIENTS, FILTERS
from pidtune.simulation.gains import Gains
from pidtune.tuning.result_files import json_text

_ABOUT = "Values are in SI. Parallel form is kp, ki and kd; standard form is kp, ti and td."


def _filters(design: Design) -> dict[str, float]:
    """Such as `notch_frequency`, `notch_numerator_q` and `notch_b0`."""
    return {
        f"{each.name}_{name}": value
        for each in design.filters
        for name, value in (*each.terms.items(), *zip(BIQUAD_COEFFICIENTS, each.coefficients, strict=True))
    }


def _pid(design: Design) -> dict[str, Any]:
    """A parallel PID on position has its own names, so that its gains cannot pass for a speed loop's."""
    gains, prefix = Gains(*design.pid_gains), "position_" * design.is_parallel
    ti, td = standard_form(gains) if gains.kp else (math.inf, None)
    terms = {"kp": gains.kp, "ki": gains.ki, "kd": gains.kd, "ti": ti if math.isfinite(ti) else None, "td": td}
    return {prefix + name: value for name, value in terms.items()}


def _position_loop(design: Design) -> dict[str, Any]:
    if not design.motion:
        return {}
    words = {name: value for name, value in design.job.position if isinstance(value, str)}
    return words | design.motion_values | {"gear_ratio": design.motion.gear_ratio}


def _about(design: Design) -> str:
    if not design.motion:
        return _ABOUT
    pid = "The PID on position has position_kp, _ki and _kd; or position_kp, _ti and _td in standard form."
    cascade = "position_kp gives the set point of the speed PID, which has kp, ki and kd; or kp, ti and td."
    return f"Values are in SI, at the motor. {pid if design.is_parallel else cascade}"


def _record(design: Design) -> dict[str, Any]:
    job = design.job
    return {
        "name": job.title,
        **_pid(design),
        **_position_loop(design),
        **{name: value for name, value in job.controller if name not in FILTERS},
        **_filters(design),
        "units": law(job),
        "output_limit": job.drive.max_command,
        "torque_constant": job.motor.parameters.torque_constant,
        "setpoint_ramp": min((each.ramp for each in job.scenarios if each.ramp), default=None),
        "pole_pairs": None if job.motor.lacks("pole-pairs") else job.motor.pole_pairs,
        **dict(job.drive),
        **design.current_values,
    }


def _as_csv(design: Design) -> str:
    record = _record(design)
    return csv_text([record.keys(), record.values()])


JSON = code_target("JSON", "pidtune_gains.json", _about, lambda design: json_text(_record(design)))
CSV = code_target("a spreadsheet", "pidtune_gains.csv", _about, _as_csv)
