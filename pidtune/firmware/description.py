"""What there is to know about a firmware: its units and ranges, and any law, writer and logger that it has."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.estimator import least_pll_lag
from pidtune.firmware.settings import Configuration, Settings
from pidtune.firmware.values import GainUnits, Hardware, SpeedTrip, Triple, Tuning, Version

Keys = Mapping[str, float | str | bool]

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
class Units:
    """How a drive's gains follow from ours, and what they are called.

    Attributes:
        speed: Those of its speed PID.
        parallel: Those of its parallel PID on position, if it has one.
        are_si: Whether they are the same as ours, so that `[compare]` need not name their units.
        count_in_erpm: Whether they depend on the pole pairs.
        has_one_pid: Whether its parallel PID is its speed loop too.
        output_ratio: If they are for a gear's output, how far that turns for a turn of the rotor.
        gain_suffix: What its files put after a gain, and that comes to a factor of 1.
        own_names: The settings that a job may have under their own names.
        compare_keys: The further keys of `[compare]` that its gains depend on.
        board_keys: The keys of `[board]` that they depend on.
        position_board_keys: Those that only its position gains depend on.
        estimator_settings: Its own settings for an estimator of some damping and lag (s), where they are not plain.
    """

    speed: Callable[[Hardware], GainUnits]
    parallel: Callable[[Hardware], GainUnits] | None = None
    are_si: bool = False
    count_in_erpm: bool = False
    has_one_pid: bool = False
    output_ratio: Callable[[Hardware], float] | None = None
    gain_suffix: str = ""
    own_names: Mapping[str, OwnName] = field(default_factory=dict)
    compare_keys: tuple[str, ...] = ()
    board_keys: tuple[str, ...] = ()
    position_board_keys: tuple[str, ...] = ()
    estimator_settings: Callable[[float, float], dict[str, float]] | None = None

    def without_suffix(self, gain: str) -> str:
        return gain.replace(self.gain_suffix, "")


@dataclass(frozen=True, kw_only=True)
class Ranges:
    """What a drive's settings can hold, and where it stops working. By default there is no such bound.

    Attributes:
        speed_gains: Rows of its own kp, ki and kd, as it or its tool will store them.
        parallel_gains: The same for its parallel PID on position.
        speed_filters: The estimator's lags, s, as near to some as it can hold.
        profile: Its speed, acceleration and jerk time for a distance, a speed, an acceleration and a period.
        steepest_ramp: Of the set point, rad/s².
        lowest_speed: The set speed, rad/s, under which its speed loop is off as it ships; and the setting's name.
        widest_error: The position error at which its own wraps round, rad at the motor.
        speed_trip: Its trip on overspeed, if it has one.
        current_trip: The current's magnitude at which it trips, A, as far as that is known; and what sets it.
    """

    speed_gains: Callable[[Hardware, Floats], Floats] | None = None
    parallel_gains: Callable[[Hardware, Floats], Floats] | None = None
    speed_filters: Callable[[Hardware, Floats], Floats] = lambda _, lags: lags
    profile: Callable[[float, float, float, float], Triple] | None = None
    steepest_ramp: Callable[[Hardware], float] = lambda _: math.inf
    lowest_speed: Callable[[Hardware], tuple[float, str]] = lambda _: (0.0, "")
    widest_error: Callable[[Hardware], float] = lambda _: math.inf
    speed_trip: Callable[[Hardware], SpeedTrip | None] = lambda _: None
    current_trip: Callable[[Hardware], tuple[float, str]] = lambda _: (math.inf, "")

    def nearest_speed_filter(self, hardware: Hardware, lag: float) -> float:
        """Seconds."""
        return float(self.speed_filters(hardware, np.array([lag]))[0])


@dataclass(frozen=True, kw_only=True)
class Law:
    """What a firmware's code does, as keys of a job: by `section.key`, and written as in a job unless said otherwise.

    Attributes:
        fixed: What its code fixes.
        of_version: What a version fixes otherwise, in SI.
        defaults: What its user can change, at the values that it ships with or that we assume.
        derived_defaults: More of those, in SI, which follow from the hardware.
        nearest_settings: The keys that it cannot set freely, at its nearest values to a tuning's.
        position: What its position loop fixes, over `fixed`.
        parallel: The same for a parallel PID, if it has one beside a cascade.
        position_defaults: What its user can change of those.
        loops: The kinds of torque control that it can run.
        runs_sensorless: Whether it has an observer.
        has_command_filters: Whether it can have a notch or a low-pass on the command.
        takes_current_gains: Whether its current PI has gains of its own, and not just a bandwidth.
        usual_rates: For a loop that runs as fast as the board allows, the rates that boards reach, Hz, fastest first.
        stock_ramp: The set point's rate as it ships, rad/s²; None for a step.
        ramp_setting: Its name for that.
    """

    fixed: Keys = field(default_factory=dict)
    of_version: Callable[[Hardware], dict[str, Any]] = lambda _: {}
    defaults: Keys = field(default_factory=dict)
    derived_defaults: Callable[[Hardware], dict[str, Any]] = lambda _: {}
    nearest_settings: Callable[[Tuning], dict[str, Any]] = lambda _: {}
    position: Keys = field(default_factory=dict)
    parallel: Keys | None = None
    position_defaults: Keys = field(default_factory=dict)
    loops: tuple[str, ...] = ("foc", "voltage", "estimated-current")
    runs_sensorless: bool = True
    has_command_filters: bool = False
    takes_current_gains: Callable[[Hardware], bool] = lambda _: True
    usual_rates: tuple[float, ...] = ()
    stock_ramp: Callable[[Hardware], float | None] = lambda _: None
    ramp_setting: str | None = None

    def of_position(self, structure: object) -> Keys:
        """For a job that asks for this structure."""
        return self.parallel if self.parallel and str(structure).lower() == "parallel" else self.position

    @property
    def has_cascade(self) -> bool:
        return self.position.get("position.structure") != "parallel"

    @property
    def has_derivative(self) -> bool:
        return self.fixed.get("controller.terms") != "pi"

    def derived(self, hardware: Hardware) -> dict[str, Any]:
        return self.derived_defaults(hardware) | self.of_version(hardware)

    def stock(self, hardware: Hardware) -> dict[str, Any]:
        """Every default, for this hardware."""
        return {**self.defaults, **self.derived(hardware)}


@dataclass(frozen=True, kw_only=True)
class Writer:
    """How gains get into a drive.

    Attributes:
        configure: Gives the settings, and what to know of them.
        text: Makes the file that holds those.
        file_name: A name to suggest for it.
        comment: Turns one line of text into a comment; None if the format has none.
        preamble: What must stand before the first comment.
        sets_speed_limit: Whether a cascade's speed limit is among the settings.
    """

    configure: Callable[[Tuning], Configuration]
    text: Callable[[Tuning, Settings], str]
    file_name: str
    comment: Callable[[str], str] | None = None
    preamble: str = ""
    sets_speed_limit: bool = True


@dataclass(frozen=True, kw_only=True)
class Logger:
    """A tool that records a drive's signals.

    Attributes:
        title: Its name, within a sentence.
        units: Its unit for each role of a column.
        headings: A pattern for the names of all its columns, joined by spaces.
        bare_columns: If it writes no header and no time, the name and unit of each column when all are turned on.
        how_to_log_current: What to tell a user whose log of that kind lacks the current.
        why_rpm_is_electrical: If a column that is called rpm may hold ERPM, the reason.
    """

    title: str
    units: Mapping[str, str]
    headings: str = ""
    bare_columns: tuple[tuple[str, str], ...] = ()
    how_to_log_current: str = ""
    why_rpm_is_electrical: str = ""


@dataclass(frozen=True, kw_only=True)
class Firmware:
    """One firmware. It needs only a name, a title and its units.

    Attributes:
        name: What `drive.firmware` and `--to` call it.
        title: Its name for people.
        law: By default it fixes nothing, and the job's own keys say what the drive does.
        versions: The first version that we know, and the first that we do not.
        known_versions: The same in words.
    """

    name: str
    title: str
    units: Units
    ranges: Ranges = field(default_factory=Ranges)
    law: Law = field(default_factory=Law)
    writer: Writer | None = None
    logger: Logger | None = None
    versions: tuple[Version, Version] = ((), ())
    known_versions: str = "without its versions"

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
