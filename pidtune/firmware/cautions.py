"""What an export tells of the drive that takes it: what it writes over, and what would defeat the gains."""

import math
from typing import NamedTuple

from pidtune.firmware.values import Motion


class Replacement(NamedTuple):
    """The risk of writing a limit, a switch, a rate or a calibrated value over the user's own."""

    setting: str  # Its name, or the last part of that.
    value: float | str
    risk: str
    is_limit: bool = False  # Whether the risk is only in raising it.

    def __str__(self) -> str:
        value = self.value if isinstance(self.value, str) else f"{self.value:.4g}"
        return f"It sets {self.setting} = {value}: {self.risk}."


Caution = str | Replacement


def raises_limit(setting: str, value: float | str, more: str = "") -> Replacement:
    risk = "if yours is lower, this raises it, so check that the motor and the board can take it"
    return Replacement(setting, value, risk + more, is_limit=True)


def quickens_moves(setting: str, value: float, before: str = "", more: str = "") -> Replacement:
    risk = "if yours is lower, the motor now moves faster, so check that the machine can take it"
    return Replacement(setting, value, before + risk + more, is_limit=True)


def other_gear(gear: float, ratio: float) -> str:
    """The warning for gains that are for an output which turns `ratio` times as far as the rotor."""
    return (
        f"The job has a gear of {gear:g}, but these gains are for a rotor_to_output_ratio of {ratio:g}. "
        f"On a drive that has {1 / gear:.6g}, the loop gain would be {(ratio * gear) ** -2:.3g} times what was "
        "tuned: give that as board.rotor_to_output_ratio."
    )


def is_another_gear(gear: float, ratio: float) -> bool:
    return gear != 1 and not math.isclose(ratio * gear, 1, rel_tol=0.01)


def no_trajectory(name: str, motion: Motion, unit: str, per_radian: float = 1.0) -> str:
    """The warning for a target that takes its set point as it comes. `unit` is that of its angles."""
    speed, acceleration = per_radian * motion.speed, per_radian * motion.acceleration
    rounding = f", reached over {motion.jerk_time:.3g} s" if motion.jerk_time else ""
    return (
        f"{name} has no trajectory generator, and the gains were tuned on a trapezoid of {speed:.4g} {unit}/s and "
        f"{acceleration:.4g} {unit}/s^2{rounding}. Move the set point along that yourself, at the loop's rate: "
        "a step may overshoot far more."
    )


STEEPENS_RAMP = "if yours is gentler, the motor now accelerates harder"


KEEPS_CURRENT_LOOP = "The job has no winding data, so the current loop's gains are left as they are."
