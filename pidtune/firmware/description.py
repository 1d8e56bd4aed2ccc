"""What there is to know about a firmware."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.estimator import least_pll_lag
from pidtune.firmware.draft import Draft
from pidtune.firmware.values import GainUnits, Hardware, SpeedTrip, Triple, Tuning, Version

_VERSION = re.compile(r"(?:fw|firmware)?[-/ ]?v?(\d{1,4}(?:[.,]\d{1,4}|-\d{8}){0,3})(?:\.x)?(?:[-+][\w.-]+)?")


@dataclass(frozen=True)
class OwnName:
    """A firmware's setting that a job may have in place of one of our keys.

    Attributes:
        key: Ours, as `section.key`.
        unit: That of its bare number.
        convert: Gives our value, where the two are not one quantity. It gets the number; and the settings beside it,
            in lower case, with `sample_time`, `speed_sample_time`, `version`, `dc_voltage` and `board`.
        brings: Another such setting that changes with this one, and its stock value.
        divisor: The setting that this integer is divided by, unless it is written as a fraction.
        is_divisor: Whether it is one of those, and so has no value of its own.
        remark: What to tell a user whose value is not zero.
    """

    key: str
    unit: str = ""
    convert: Callable[[float, Mapping[str, Any]], Any] | None = None
    brings: tuple[str, float] | None = None
    divisor: str = ""
    is_divisor: bool = False
    remark: str = ""


def own_gains(*names: str, of: str = "compare.") -> dict[str, OwnName]:
    """Its names for a kp, ki and kd. `of` is what our keys for those start with."""
    return {name: OwnName(of + ours) for name, ours in zip(names, ("kp", "ki", "kd"), strict=False)}


@dataclass(frozen=True, kw_only=True)
class Firmware:
    """One firmware.

    Attributes:
        name: What `drive.firmware` and `--to` call it.
        title: Its name for people, with the version that was read.
        law: What its code fixes, by `section.key`, written as in a job.
        defaults: What its user can change, at the values that it ships with or that we assume.
        derived_defaults: More of those, in SI, which follow from the hardware.
        versions: The first version that we know, and the first that we do not.
        known_versions: The same in words.
        version_law: What a version fixes otherwise than `law` has it, in SI.
        loops: The loops that it can run.
        runs_sensorless: Whether it has an observer.
        has_command_filters: Whether its export can put a notch or a low-pass on the command.
        usual_rates: For a loop that runs as fast as the board allows, the rates that boards reach, Hz, fastest first.
        stock_ramp: The set point's rate as it ships, rad/s²; None for a step.
        ramp_setting: Its name for that.
        steepest_ramp: The most that the setting holds, rad/s².
        lowest_speed: The set speed, rad/s, under which its speed loop is off as it ships; and the setting's name.
        speed_trip: Its trip on overspeed, if it has one.
        current_trip: The current's magnitude at which it trips, A, as far as that is known; and what sets it.
        held_gains: Rows of its own kp, ki and kd, as it or its tool will store them.
        held_filters: The estimator's lags, s, as near to some as it can hold.
        gain_units: How its gains follow from ours.
        has_si_gains: Whether they are the same as ours, so that `[compare]` need not name their units.
        own_names: The settings that a job may have under their own names.
        counts_in_erpm: Whether its gains depend on the pole pairs.
        compare_keys: The further keys of `[compare]` that its gains depend on.
        board_keys: The keys of `[board]` that they depend on.
        position_board_keys: Those that only its position gains depend on.
        estimator_settings: Its own settings for an estimator of some damping and lag (s), where they are not plain.
        write: Makes its export.
        file_name: A name to suggest for that.
        comment: Turns one line of text into a comment; None if the format has none.
        preamble: What must stand before the first comment.
        nearest_settings: The keys that it cannot set freely, at its nearest values to a tuning's.
        position_law: What its position loop fixes, over `law`.
        parallel_law: The same for a parallel PID, if it has one beside a cascade.
        position_defaults: What its user can change of that.
        parallel_units: How the gains of its parallel position PID follow from SI, if it has one.
        held_parallel_gains: As `held_gains`, for those.
        writes_speed_limit: Whether its export sets a cascade's speed limit.
        has_one_pid: Whether that PID is its speed loop too.
        held_profile: Its speed, acceleration and jerk time for a distance, a speed, an acceleration and a period.
        widest_error: The position error at which its own wraps round, rad at the motor.
        other_gear: A warning, if its gains are for the output of another gear than the job's, whose ratio is given.
        takes_current_gains: Whether its current PI has gains of its own, and not just a bandwidth.
    """

    name: str
    title: str
    law: Mapping[str, Any]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    derived_defaults: Callable[[Hardware], dict[str, Any]] = lambda _: {}
    versions: tuple[Version, Version]
    known_versions: str
    version_law: Callable[[Hardware], dict[str, Any]] = lambda _: {}
    loops: tuple[str, ...] = ("foc", "voltage")
    runs_sensorless: bool = True
    has_command_filters: bool = False
    usual_rates: tuple[float, ...] = ()
    stock_ramp: Callable[[Hardware], float | None] = lambda _: None
    ramp_setting: str | None = None
    steepest_ramp: Callable[[Hardware], float] = lambda _: math.inf
    lowest_speed: Callable[[Hardware], tuple[float, str]] = lambda _: (0.0, "")
    speed_trip: Callable[[Hardware], SpeedTrip | None] = lambda _: None
    current_trip: Callable[[Hardware], tuple[float, str]] = lambda _: (math.inf, "")
    held_gains: Callable[[Hardware, Floats], Floats] | None = None
    held_filters: Callable[[Hardware, Floats], Floats] = lambda _, lags: lags
    gain_units: Callable[[Hardware], GainUnits]
    has_si_gains: bool = False
    own_names: Mapping[str, OwnName] = field(default_factory=dict)
    counts_in_erpm: bool = False
    compare_keys: tuple[str, ...] = ()
    board_keys: tuple[str, ...] = ()
    position_board_keys: tuple[str, ...] = ()
    estimator_settings: Callable[[float, float], dict[str, float]] | None = None
    write: Callable[[Tuning], Draft]
    file_name: str
    comment: Callable[[str], str] | None = None
    preamble: str = ""
    nearest_settings: Callable[[Tuning], dict[str, Any]] = lambda _: {}
    position_law: Mapping[str, Any]
    parallel_law: Mapping[str, Any] | None = None
    position_defaults: Mapping[str, Any] = field(default_factory=dict)
    parallel_units: Callable[[Hardware], GainUnits] | None = None
    held_parallel_gains: Callable[[Hardware, Floats], Floats] | None = None
    writes_speed_limit: bool = True
    has_one_pid: bool = False
    held_profile: Callable[[float, float, float, float], Triple] | None = None
    widest_error: Callable[[Hardware], float] = lambda _: math.inf
    other_gear: Callable[[Hardware, float], Iterable[str]] = lambda *_: ()
    takes_current_gains: Callable[[Hardware], bool] = lambda _: True

    def law_of_position(self, structure: Any) -> Mapping[str, Any]:
        """For a job that asks for this structure."""
        return self.parallel_law if self.parallel_law and str(structure).lower() == "parallel" else self.position_law

    @property
    def has_cascade(self) -> bool:
        return self.position_law["position.structure"] == "cascade"

    @property
    def has_derivative(self) -> bool:
        return self.law.get("controller.terms") != "pi"

    def derived(self, hardware: Hardware) -> dict[str, Any]:
        return self.derived_defaults(hardware) | self.version_law(hardware)

    def stock(self, hardware: Hardware) -> dict[str, Any]:
        """Every default, for this hardware."""
        return {**self.defaults, **self.derived(hardware)}

    def version_of(self, text: str) -> Version:
        """Its third number is there only if it was given. Raises ValueError for a version that we do not know."""
        found = _VERSION.fullmatch(text.strip().lower())
        numbers = tuple(map(int, re.split("[.,-]", found[1]))) if found else ()
        version = (*numbers, 0) if len(numbers) == 1 else numbers[:3]
        if not self.versions[0] <= version < self.versions[1]:
            raise ValueError(f"pidtune knows {self.name} {self.known_versions}")
        return version


def pid_keys(integral_rule: str, anti_windup: str, **others: Any) -> dict[str, Any]:
    """Keys of `[controller]`, for a positional PID with no set-point weight."""
    law = {"form": "position", "integral_rule": integral_rule, "anti_windup": anti_windup, "integral_on": "speed"}
    return {f"controller.{name}": value for name, value in {**law, "setpoint_weight": 1.0, **others}.items()}


def drive_keys(**keys: Any) -> dict[str, Any]:
    return {f"drive.{name}": value for name, value in keys.items()}


def position_keys(structure: str, feedback: str = "sensor", **others: Any) -> dict[str, Any]:
    return {
        f"position.{name}": value for name, value in {"structure": structure, "feedback": feedback, **others}.items()
    }


NO_FEEDFORWARD = drive_keys(decoupling=False, back_emf_feedforward=False)
# Few firmwares advance the voltage's angle, and none holds id at zero in a voltage loop.
AS_FIRMWARE_RUNS = drive_keys(angle_advance=False, ignore_id=False)


def pll_filters(hardware: Hardware, lags: Floats) -> Floats:
    """For a firmware whose PLL observer can have any lag at which it is well damped."""
    return np.maximum(lags, least_pll_lag(hardware.estimator_damping, hardware.sample_time))
