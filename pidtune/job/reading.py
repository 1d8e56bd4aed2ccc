"""Validating the sections that a user wrote, with a message for each key at fault."""

import difflib
import re
from typing import Any, TypeVar

from pydantic import ValidationError

from pidtune.errors import MISSING, InputError, describe, message_of
from pidtune.firmware import OWN_NAMES
from pidtune.firmware.listing import BUILT_IN_FILES, built_in_text
from pidtune.job.keys import Section
from pidtune.job.schema import all_keys
from pidtune.messages import Message, joined_messages

# Other common names for the job keys.
USUAL_NAMES = {
    name: path
    for path, names in {
        "motor.inertia": "j jm jr rotor_inertia moment_of_inertia",
        "motor.load_inertia": "jl",
        "motor.resistance": "r rs ra phase_resistance stator_resistance",
        "motor.resistance_ll": "terminal_resistance",
        "motor.inductance": "l ls phase_inductance stator_inductance",
        "motor.inductance_ll": "terminal_inductance",
        "motor.flux": "psi psi_f ψ λ lambda flux_linkage",
        "motor.pole_pairs": "p pp",
        "motor.poles": "magnets pole_count",
        "motor.friction": "b damping viscous_friction",
        "motor.kt": "torque_constant",
        "motor.kv": "speed_constant kv_rating",
        "motor.ke_ll": "ke back_emf back_emf_constant voltage_constant",
        "motor.rated_speed": "nominal_speed max_speed",
        "drive.max_current": "imax i_max current current_limit current_lim peak_current",
        "motor.rated_current": "nominal_current continuous_current",
        "motor.rated_torque": "nominal_torque continuous_torque",
        "drive.field_weakening": "flux_weakening fw",
        "load.backlash": "play lost_motion",
        "load.gravity_torque": "gravity",
        "drive.dc_voltage": "vdc udc vbus v_dc u_dc voltage bus_voltage supply_voltage rated_voltage battery",
        "drive.sample_time": "ts sample_rate loop_rate pwm_frequency",
        "sensor.counts_per_rev": "cpr ppr lines resolution encoder",
        "load.gear_ratio": "gear gearbox gearing ratio reduction",
        "load.radius": "wheel_radius pulley_radius wheel_diameter",
        "load.lead": "pitch screw_lead",
        "load.mass": "vehicle_mass payload",
        "scenario.speed": "rpm setpoint",
    }.items()
    for name in names.split()
}
_NOT_NEEDED = {
    "weight": "give the motor's weight in [motor], as mass. "
    "The cost's weights are error, effort, rise_time and overshoot",
    "peak_torque": "it is not needed: the torque follows from kt and drive.max_current",
    **dict.fromkeys(
        ("power", "rated_power"), "it is not needed, unless the drive limits the power, with drive.max_power"
    ),
}
_ALIKE = 0.75
S = TypeVar("S", bound=Section)

_MAX_SHOWN = 16


def _as_seen_from(section: str, path: str) -> str:
    return path.removeprefix(f"{section}.")


def is_misspelling(name: str, of: str) -> bool:
    """Return whether a name looks like a misspelling. Names that only end alike, such as two bandwidths, do not."""
    pairs = ((name, of), (name.split("_")[0], of.split("_")[0]))
    whole, start = (difflib.SequenceMatcher(None, *pair).ratio() for pair in pairs)
    return whole >= _ALIKE and start >= 0.5


def _own_name(section: str, name: str) -> str | None:
    if name not in OWN_NAMES or len(name) < 3:
        return None
    firmware, own = OWN_NAMES[name][0]
    if own.key.startswith("compare."):
        return "this key belongs in [compare]"
    return (
        f'this is a setting of {firmware.name}: put it in [drive] with firmware = "{firmware.name}", '
        f"or use pidtune's key, {_as_seen_from(section, own.key)}"
    )


def _of_a_described_drive(name: str) -> str | None:
    pattern = re.compile(rf'^(parameters\.)?"?{re.escape(name)}"? = {{ holds', re.IGNORECASE | re.MULTILINE)
    owners = [drive for drive in BUILT_IN_FILES if pattern.search(built_in_text(drive))]
    return (
        f"this is a setting of {' or '.join(owners)}: name the drive in drive.firmware or compare.units"
        if owners
        else None
    )


def unknown_key_reason(section: str, name: str) -> str:
    # The optimisers' options have common words as names, so they are rarely the intended key.
    keys = [key for key in all_keys() if "." not in key.section or section.startswith("search")]
    own = [key.name for key in keys if key.section == section]
    if longer := [each for each in own if each.startswith(f"{name}_")]:
        return f"unknown key; did you mean {' or '.join(longer)}?"
    if name in USUAL_NAMES and section not in ("compare", "load"):
        return f"unknown key; did you mean {_as_seen_from(section, USUAL_NAMES[name])}?"
    if homes := [f"[{key.section}]" for key in keys if key.name == name]:
        return f"this key belongs in {' or '.join(homes)}"
    if reason := _own_name(section, name) or (section == "compare" and _of_a_described_drive(name)):
        return reason
    if name in _NOT_NEEDED:
        return f"unknown key; {_NOT_NEEDED[name]}"
    nearest = sorted(
        keys, key=lambda key: (key.section != section, -difflib.SequenceMatcher(None, name, key.name).ratio())
    )
    if near := next((key.path for key in nearest if is_misspelling(name, key.name)), None):
        return f"unknown key; did you mean {_as_seen_from(section, near)}?"
    return f"unknown key; [{section}] takes {', '.join(own)}" if own else "unknown key"


class Reader:
    """Validates sections one after another, and keeps every problem for one message."""

    def __init__(self) -> None:
        self._problems: dict[str, tuple[Any, str]] = {}
        self._gaps: dict[str, tuple[Any, str]] = {}

    def note(self, key: str, value: Any, reason: str) -> None:
        self._problems.setdefault(key, (value, reason))

    def note_gap(self, key: str, reason: str) -> None:
        """Note a missing key. Missing keys are reported last, since a misspelt key may be the cause."""
        self._gaps.setdefault(key, (None, reason))

    def read(self, section: type[S], path: str, table: Any) -> S:
        """Validate a section. If it has problems, return an unusable placeholder, and leave `finish` to raise them."""
        try:
            return section.model_validate(table)
        except ValidationError as error:
            for problem in error.errors():
                *tables, name = path, *map(str, problem["loc"])
                value, cause = problem["input"], problem.get("ctx", {}).get("error")
                reason = message_of(cause) if isinstance(cause, ValueError) else problem["msg"]
                if problem["type"] == "extra_forbidden":
                    reason = unknown_key_reason(".".join(tables).replace(path, path.split(".")[0], 1), name)
                elif problem["type"] == "missing":
                    self.note_gap(".".join([*tables, name]), Message(MISSING._replace(words="missing")))
                    continue
                elif problem["type"] == "model_type":
                    reason = f"this must be a table, headed [{'.'.join([*tables, name])}]"
                self.note(".".join([*tables, name]), value, reason)
            return section.model_construct()

    def finish(self) -> None:
        """Raise the problems noted so far, if any."""
        if problems := self._problems | self._gaps:
            lines = [describe(key, value, reason) for key, (value, reason) in problems.items()]
            if len(lines) > _MAX_SHOWN:
                lines[_MAX_SHOWN:] = [f"and {len(lines) - _MAX_SHOWN} more"]
            raise InputError(joined_messages("\n", lines), {key: reason for key, (_, reason) in problems.items()})
