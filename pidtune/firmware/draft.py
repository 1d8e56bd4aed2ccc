"""What an export writes, and how numbers and comments are written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pidtune.firmware.values import Motion, Triple


class NamedGain(NamedTuple):
    """A gain under a firmware's own name, or a setting that the gains mean nothing without.

    Attributes:
        value: As it is to be typed in.
        key: The key of `[compare]` that holds today's, if there is one.
        joint: What comes before it in a line of them.
    """

    name: str
    value: str
    unit: str = ""
    key: str = ""
    joint: str = ", "


WITH, OVER = ", with ", " over "


def in_a_line(gains: Sequence[NamedGain]) -> str:
    """A name is cut short where it starts as the one before does."""
    line, last_owner = "", ""
    for gain in gains:
        owner = gain.name.rpartition(".")[0]
        name = gain.name.removeprefix(owner) if owner == last_owner else gain.name
        line += f"{gain.joint if line else ''}{name} = {gain.value} {gain.unit}".rstrip()
        last_owner = owner
    return line


@dataclass(frozen=True)
class Draft:
    """An export before its heading is put on.

    Attributes:
        body: The text that the target loads.
        about: What form and units it is in, and how to load it.
        warnings: What on the target would defeat the gains.
        rounded: The Kp, Ki and Kd that the target will really run, in SI, by what rounds them.
        gains: A firmware's gains under its own names, with their units and what they depend on.
        fault: Why the target could not make the move, stable though its loop may be.
    """

    body: str
    about: str = ""
    warnings: tuple[str, ...] = ()
    rounded: Mapping[str, Triple] = field(default_factory=dict)
    gains: tuple[NamedGain, ...] = ()
    fault: str = ""


def six_digits(value: float) -> float:
    """As firmware values are written: about all that a float holds."""
    return float(f"{value:.6g}")


def c_float(value: float) -> str:
    """A literal of C's float type."""
    return f"{float(f'{value:.9g}')!r}f"


def c_comment(text: str) -> str:
    """The text cannot end the comment, open another, or hold a trigraph."""
    return f"/* {text.replace('*', '∗').replace('?', '? ')} */"


def hash_comment(text: str) -> str:
    return f"# {text}"


def replaces(setting: str, value: float | str, risk: str) -> str:
    """The warning for a limit, switch, rate or calibrated value that an export writes."""
    return f"It sets {setting} = {value if isinstance(value, str) else f'{value:.4g}'}: {risk}."


def is_about(warning: str, setting: str) -> bool:
    """Whether `replaces` made this warning for a setting, perhaps under the last part of its name."""
    return warning.startswith((f"It sets {setting} = ", f"It sets {setting.rpartition('.')[2]} = "))


def no_trajectory(name: str, motion: Motion, unit: str, per_radian: float = 1.0) -> str:
    """The warning for a target that takes its set point as it comes. `unit` is that of its angles."""
    speed, acceleration = per_radian * motion.speed, per_radian * motion.acceleration
    rounding = f", reached over {motion.jerk_time:.3g} s" if motion.jerk_time else ""
    return (
        f"{name} has no trajectory generator, and the gains were tuned on a trapezoid of {speed:.4g} {unit}/s and "
        f"{acceleration:.4g} {unit}/s^2{rounding}. Move the set point along that yourself, at the loop's rate: "
        "a step may overshoot far more."
    )


QUICKENS_MOVES = "if yours is lower, the motor now moves faster, so check that the machine can take it"
RAISES_LIMIT = "if yours is lower, this raises it, so check that the motor and the board can take it"
STEEPENS_RAMP = "if yours is gentler, the motor now accelerates harder"
KEEPS_CURRENT_LOOP = "The job has no winding data, so the current loop's gains are left as they are."
