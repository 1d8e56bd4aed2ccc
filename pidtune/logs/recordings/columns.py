"""Recognition of the signal that each of a recording's columns holds."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from pidtune.errors import InputError, suggestion
from pidtune.messages import Message, with_flag
from pidtune.tables import Heading
from pidtune.tables.header import as_unit, column_name

MOTIONS, EFFORTS = ("speed", "position"), ("current", "torque")
# "reference" is the current's set point. "excitation" is any other signal that was injected into the loop.
LOG_ROLES = ("time", *MOTIONS, *EFFORTS, "reference", "excitation")
RESPONSE_ROLES = ("frequency", "gain", "phase", "coherence")
ROLES = (*LOG_ROLES, *RESPONSE_ROLES)
STEP_ROLES = ("time", *MOTIONS, *EFFORTS, "setpoint")

# The usual names for each role. Names in the first group take precedence over those in the second.
_NAMES = {
    "time": (
        "time timestamp time_stamp elapsed elapsed_time zeit",
        "t seconds sec secs s ms us μs millis micros ms_today tout",
    ),
    "speed": (
        "speed velocity vel omega ω w_m omega_m shaft_velocity motor_speed rotor_speed measured_speed actual_speed "
        "speed_measured speed_meas speed_actual speed_feedback speed_fb mechanical_speed vel_estimate drehzahl",
        "rpm erpm motor_rpm speed_estimate speed_est w n",
    ),
    "position": ("position pos angle theta θ theta_m", "q qm x phi"),
    "current": (
        "iq i_q iq_measured iq_meas i_q_meas iq_actual iq_fb current_q q_current q_axis_current iq_current "
        "torque_current",
        "current motor_current current_motor i strom",
    ),
    "torque": (
        "torque motor_torque torque_estimate torque_measured measured_torque t_e te drehmoment force",
        "tau effort",
    ),
    "reference": ("", ""),
    "excitation": ("excitation injection injected multisine chirp prbs perturbation", ""),
    "speed_setpoint": ("vel_setpoint", "input_vel"),
    "position_setpoint": ("pos_setpoint", "input_pos"),
    "setpoint": ("setpoint set_point target reference demand", "ref sp"),
    "frequency": ("frequency freq frequenz", "f hz w omega ω"),
    "gain": ("gain magnitude mag amplitude betrag", "db"),
    "phase": ("phase", ""),
    "coherence": ("coherence coh", ""),
}
# Words that tools add to a signal's name without changing its meaning: ODrive 0 Velocity, ActVelo, torque_feedback.
_NEUTRAL = (
    r"(?:motor|servo|rotor|shaft|axis|drive|joint|odrive|odrv|encoder|enc|mechanical|mech|actual|act|measured|meas|"
    r"feedback|fbk|fb|estimated|estimate|est|value|averaged|average|avg|filtered|filt|raw|present|angular|linear|\d)*"
)
_ASKED = "(?:reference|ref|commanded|command|cmd|setpoint|set|sp|target|demand|desired|des)"
_EFFORT = "(?:iq|q?current|currentq|qaxiscurrent|torquecurrent|torque|trq|tau|force)"
_SPEED, _POSITION = "(?:speed|velocity|velo|vel|e?rpm|omega)", "(?:position|pos|angle|theta)"
_CORES = {
    "time": ("(?:pi|host|pc|sys|system|log|ros|unix|epoch|rel|relative|elapsed)?time(?:stamp|elapsed)?", ""),
    "speed": ("speed|velocity|velo|vel|omega|spd|drehzahl", "e?rpm"),
    "position": ("position|pos|angle|theta", ""),
    "current": ("iq|qcurrent|currentq|qaxiscurrent|torquecurrent", "current|curr"),
    "torque": ("torque|trq|drehmoment|force|thrust", "tau|effort"),
    "reference": (f"{_ASKED}{_EFFORT}|{_EFFORT}{_ASKED}", ""),
    "excitation": ("", f"{_ASKED}(?:speed|velocity|velo|vel|rpm)|(?:speed|velocity|velo|vel|rpm){_ASKED}"),
    "speed_setpoint": (f"{_ASKED}{_SPEED}|{_SPEED}{_ASKED}(?:e?rpm|rads)?", ""),
    "position_setpoint": (f"{_ASKED}{_POSITION}|{_POSITION}{_ASKED}(?:rad|deg|mm)?", ""),
    "setpoint": ("", ""),
    "frequency": ("frequency|freq", ""),
    "gain": ("(?:gain|magnitude|mag|amplitude)(?:db|abs)?", ""),
    "phase": ("phase", ""),
    "coherence": ("coherence", ""),
}
_OTHER_SIGNALS = {
    *("ref", "reference", "cmd", "command", "commanded", "set", "setpoint", "sp", "target", "demand", "desired"),
    *("e", "el", "elec", "electrical", "bus", "dc", "battery", "batt", "bat", "input", "supply", "phase", "d"),
    *("max", "min", "limit", "error", "output", "wheel", "gps", "load"),
}
_UNITS_IN_NAMES = {
    **dict.fromkeys(("seconds", "sec", "secs", "s", "tout"), "s"),
    **dict.fromkeys(("ms", "millis", "ms_today"), "ms"),
    **dict.fromkeys(("us", "μs", "micros"), "us"),
    "hz": "Hz",
}
_UNITS_IN_WORDS = {
    rf"{_NEUTRAL}erpm{_NEUTRAL}": "erpm",
    rf"{_NEUTRAL}rpm{_NEUTRAL}": "rpm",
    rf"{_NEUTRAL}(force|thrust){_NEUTRAL}": "N",
    r".*(?<!f)db": "dB",
    r".*abs": "abs",
}


def _last_part(name: str) -> str:
    """Return the last part of a path such as axis0.encoder.vel_estimate, or "" if the path marks another signal."""
    *parents, last = re.split("[.:]|/(?!(?:s|sec|min)$)", name)
    return "" if _OTHER_SIGNALS.intersection(re.split(r"[\W_\d]+", " ".join(parents))) else last.strip("_")


@lru_cache(maxsize=4096)
def _rank(role: str, name: str) -> int | None:
    """Rank how well a column's name suits a role. A lower rank is better, and None means that it does not suit."""
    last = _last_part(name)
    for group, (names, cores) in enumerate(zip(_NAMES[role], _CORES[role], strict=True)):
        if last in names.split():
            return 2 * group
        if cores and re.fullmatch(f"{_NEUTRAL}(?:{cores}){_NEUTRAL}", last.replace("_", "")):
            return 2 * group + 1
    return None


def is_named_as(role: str, heading: Heading) -> bool:
    return _rank(role, heading.name) is not None


def is_usual_name(name: str) -> bool:
    return any(_rank(role, name) is not None for role in ROLES)


def usual_columns(role: str, headings: Sequence[Heading]) -> list[int]:
    """Return the columns with the likeliest names for a role. More than one means that the role is ambiguous."""
    ranks = {index: rank for index, h in enumerate(headings) if (rank := _rank(role, h.name)) is not None}
    best = min(ranks.values(), default=0)
    return [index for index, rank in ranks.items() if rank == best]


def is_a_response(headings: Sequence[Heading], wanted: Mapping[str, str]) -> bool:
    """Return whether the columns are those of a frequency response, rather than a log."""
    if wanted.keys() & {*RESPONSE_ROLES, *LOG_ROLES}:
        return bool(wanted.keys() & set(RESPONSE_ROLES))
    # A column called w or omega is a speed, unless a gain and a phase stand beside it.
    frequencies = [headings[index] for index in usual_columns("frequency", headings)]
    has_its_fellows = all(usual_columns(role, headings) for role in ("gain", "phase"))
    is_frequency = any(has_its_fellows or not is_named_as("speed", heading) for heading in frequencies)
    return is_frequency and not usual_columns("time", headings)


def stated_unit(heading: Heading) -> str:
    """Return the unit that a heading gives, in brackets or in its name, or "" if it gives none."""
    last = _last_part(heading.name)
    in_words = (unit for words, unit in _UNITS_IN_WORDS.items() if re.fullmatch(words, last.replace("_", "")))
    ending = re.search(r"_(rad_s|rad|deg|e?rpm|nm|mm|hz|ms|us)$", last)
    return heading.unit or _UNITS_IN_NAMES.get(last) or next(in_words, as_unit(ending[1]) if ending else "")


def _named_column(role: str, wanted: str, headings: Sequence[Heading]) -> int:
    exact = [index for index, h in enumerate(headings) if h.text == wanted.strip()]
    near = [index for index, h in enumerate(headings) if column_name(wanted) in (h.name, column_name(h.text))]
    if len(exact or near) == 1:
        return (exact or near)[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(headings):
        return int(wanted) - 1
    if near:
        raise InputError(f'--{role} "{wanted}" fits several columns: give its number, counted from 1')
    raise InputError(f'--{role}: there is no column "{wanted}"; {suggestion(wanted, (h.text for h in headings))}')


def column_of(role: str, headings: Sequence[Heading], wanted: Mapping[str, str], hint: str = "") -> int:
    """Return the column that `wanted` names by heading or number, or else the one with a usual name for the role."""
    found = [_named_column(role, wanted[role], headings)] if role in wanted else usual_columns(role, headings)
    if len(found) != 1:
        listed = ", ".join(f'"{headings[index].text}"' for index in found or range(min(len(headings), 30)))
        problem = "several columns could be" if found else "no column is named as"
        raise InputError(
            Message(f"{problem} the {role}: name one of {listed} ", with_flag(role), "" if found else hint)
        )
    return found[0]


def optional_column(role: str, headings: Sequence[Heading], wanted: Mapping[str, str]) -> dict[str, int]:
    is_there = role in wanted or len(usual_columns(role, headings)) == 1
    return {role: column_of(role, headings, wanted)} if is_there else {}


def check_distinct(chosen: Mapping[str, int]) -> None:
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"{', '.join(chosen)} must each have a column of their own")


def usual_motion(headings: Sequence[Heading], has_speed_unit: bool = False) -> str:
    """Return "speed", or "position" if the speed is missing or only the position has a unit."""
    speeds, positions = (usual_columns(role, headings) for role in MOTIONS)
    if not speeds or has_speed_unit or any(stated_unit(headings[index]) for index in speeds):
        return MOTIONS[bool(positions) and not speeds]
    return MOTIONS[len(positions) == 1 and bool(stated_unit(headings[positions[0]]))]


def usual_effort(headings: Sequence[Heading], has_torque_constant: bool = True) -> str:
    """Return "current", or "torque" if the log has a torque and the current is missing or cannot be converted."""
    currents, torques = (usual_columns(role, headings) for role in EFFORTS)
    return EFFORTS[bool(torques) and not (currents and has_torque_constant)]


def role_of_reference(heading: Heading) -> str:
    """Return "current" or "torque", whichever a reference column holds."""
    return EFFORTS[bool(re.search("torque|trq|tau|force", _last_part(heading.name).replace("torque_current", "")))]
