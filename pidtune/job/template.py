"""A commented job file to start from."""

import json
from dataclasses import asdict
from typing import Any

from pidtune.errors import InputError, message_of
from pidtune.job.goals import with_cost_kind
from pidtune.job.job import Job
from pidtune.job.paths import get_value
from pidtune.job.schema import Key, all_keys, section_help
from pidtune.job.sections import SECTIONS
from pidtune.quantities import units
from plant_models import CatalogueMotor, find_motor

DEFAULT_MOTOR = "paper"
# Example values for keys that have no default.
_EXAMPLES = {
    "drive.firmware": "odrive",
    "sensor.counts_per_rev": 4096,
    "sensor.hall": True,
    "sensor.sensorless": True,
    "position.move": "2 rev",
    "limits.max_overshoot": "5 %",
    "limits.max_settling_time": "50 ms",
    "tolerance.inertia": [0.5, 2.0],
}

_DATASHEET_FORMS = """\
# A datasheet usually gives the values below instead. To use one, uncomment it and delete the lines that it replaces:
# resistance_ll = "1.9 Ω"          # Between two terminals; replaces resistance.
# inductance_ll = "12 mH"          # Between two terminals; replaces ld and lq.
# poles = 8                        # Replaces pole_pairs.
# kt = "0.8 Nm/Arms"               # Replaces flux, as does kv = "14.7 rpm/V" or ke_ll = "48 Vrms/krpm"."""


def catalogue_motor(name: str) -> CatalogueMotor:
    """Return the catalogue's motor of this name, or raise an InputError."""
    try:
        return find_motor(name)
    except LookupError as error:
        raise InputError(message_of(error)) from None


def catalogue_tables(motor: CatalogueMotor) -> dict[str, Any]:
    """Return the `[motor]` and `[drive]` tables of a catalogue motor."""
    constants = {name: value for name, value in asdict(motor.parameters).items() if value}
    if motor.rated_rpm:
        constants["rated_speed"] = f"{motor.rated_rpm:g} rpm"
    return {
        "motor": {"name": motor.name, **constants},
        "drive": {"dc_voltage": motor.dc_voltage, "max_current": motor.max_current},
    }


def _line(key: Key, value: Any, is_set: bool) -> str:
    assignment = f"{'' if is_set else '# '}{key.name} = {json.dumps(value, ensure_ascii=False)}"
    is_bare = key.dimension is not units.NUMBER and not isinstance(value, str)
    return f"{assignment:<34} # {f'[{key.dimension.symbol}] ' if is_bare else ''}{key.description}"


def job_template(motor_name: str = DEFAULT_MOTOR) -> str:
    """Return a job file for a catalogue motor, with the common optional keys commented out."""
    motor = catalogue_motor(motor_name)
    tables = with_cost_kind(catalogue_tables(motor))
    resolved = Job.from_dict(tables).to_dict()
    lines = [
        '# A pidtune job. A bare number is in SI. To give a unit, put the value in quotes: "6.21 mH".',
        "# A key that is commented out shows its default, or an example if it has none.",
        f"# Source of the {motor.name}'s values: {motor.source}",
        f"# Assumed, as the source does not give them: {', '.join(motor.assumed) or 'nothing'}",
    ]
    for section in SECTIONS:
        body = []
        for key in (key for key in all_keys() if key.section == section):
            written = get_value(tables, key.path)
            default = _EXAMPLES.get(key.path, get_value(resolved, key.path))
            if written is not None:
                body.append(_line(key, written, is_set=True))
            elif default is not None and not key.rare and section != "board":
                body.append(_line(key, default, is_set=False))
        if section == "motor":
            body.append(_DATASHEET_FORMS)
        if body:
            lines += ["", f"# {section_help(section)}", f"[{section}]", *body]
    return "\n".join(lines) + "\n"
