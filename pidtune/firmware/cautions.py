"""An export's warnings about the drive: the settings that it overwrites, and those that would defeat the gains."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from pidtune.firmware.values import Motion
from pidtune.messages import listed

# What the user must do before loading an export, by firmware. Each fits the one line that it gets above the settings.
FIRST_STEPS = {
    "moteus": "Calibrate the motor. Load this file afterwards.",
    "vesc": "In VESC Tool, read the motor configuration. Load this file over it.",
}


class Replacement(NamedTuple):
    """The risk of writing a limit, a switch, a rate or a calibrated value over the user's own."""

    setting: str  # The setting's name, or the last part of a dotted name.
    value: float | str
    risk: str
    is_limit: bool = False  # Whether the risk arises only if the value is raised.

    @property
    def assignment(self) -> str:
        value = self.value if isinstance(self.value, str) else f"{self.value:.4g}"
        return f"{self.setting} = {value}"


Caution = str | Replacement


def in_words(cautions: Iterable[Caution]) -> list[str]:
    """Return the cautions as warnings, in order. Settings that carry the same risk share one warning."""
    assignments: dict[str, list[str]] = {}
    for caution in cautions:
        if isinstance(caution, Replacement):
            assignments.setdefault(caution.risk, []).append(caution.assignment)
        else:
            assignments.setdefault(caution, [])
    return [f"This export sets {listed(each)}: {text}." if each else text for text, each in assignments.items()]


def raises_limit(setting: str, value: float | str, more: str = "") -> Replacement:
    risk = "if yours is lower, this raises it, so check that the motor and the board can take it"
    return Replacement(setting, value, risk + more, is_limit=True)


def quickens_moves(setting: str, value: float, before: str = "", more: str = "") -> Replacement:
    risk = "if yours is lower, the motor will move faster, so check that the machine can take it"
    return Replacement(setting, value, before + risk + more, is_limit=True)


def other_gear(gear: float, ratio: float) -> str:
    """Return the warning for gains that assume an output which turns `ratio` times as far as the rotor."""
    return (
        f"The job has a gear of {gear:g}, but these gains are for a rotor_to_output_ratio of {ratio:g}. "
        f"On a drive that has {1 / gear:.6g}, the loop gain would be {(ratio * gear) ** -2:.3g} times what was "
        "tuned: give that as board.rotor_to_output_ratio."
    )


def is_another_gear(gear: float, ratio: float) -> bool:
    return gear != 1 and not math.isclose(ratio * gear, 1, rel_tol=0.01)


def no_trajectory(name: str, motion: Motion, unit: str, per_radian: float = 1.0) -> str:
    """Return the warning for a target without a trajectory generator. `unit` is the target's unit of angle."""
    speed, acceleration = per_radian * motion.speed, per_radian * motion.acceleration
    rounding = f", reached over {motion.jerk_time:.3g} s" if motion.jerk_time else ""
    return (
        f"{name} has no trajectory generator, and the gains were tuned on a trapezoid of {speed:.4g} {unit}/s and "
        f"{acceleration:.4g} {unit}/s^2{rounding}. Generate that profile yourself, at the loop's rate: "
        "a step may overshoot far more."
    )


STEEPENS_RAMP = "if yours is gentler, the motor will accelerate harder"


KEEPS_CURRENT_LOOP = "The job has no winding data, so the current loop's gains are left as they are."
