"""The description of a firmware: its units, its ranges, and any control law, writer and logger."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.firmware.drive_file import DriveFile
from pidtune.firmware.law import Law
from pidtune.firmware.settings import Configuration, Settings
from pidtune.firmware.values import GainUnits, Hardware, SpeedTrip, Triple, Tuning, Version

_VERSION = re.compile(r"(?:fw|firmware)?[-/ ]?v?(\d{1,4}(?:[.,]\d{1,4}|-\d{8}){0,3})(?:\.x)?(?:[-+][\w.-]+)?")


@dataclass(frozen=True)
class OwnName:
    """A firmware's setting that a job may give in place of one of pidtune's keys."""

    key: str  # pidtune's key, as `section.key`.
    unit: str = ""  # The unit of the setting's bare number.
    # Computes pidtune's value, if the two are different quantities. It is given the number, and a mapping of the job's
    # other settings, in lower case, with `sample_time`, `speed_sample_time`, `version`, `dc_voltage` and `board`.
    convert: Callable[[float, Mapping[str, Any]], Any] | None = None
    brings: tuple[str, float] | None = None  # Another such setting that changes with this one, and its stock value.
    divisor: str = ""  # The setting that this integer is divided by, unless it is written as a fraction.
    is_divisor: bool = False  # Whether the setting is such a divisor, and so has no value of its own.
    remark: str = ""  # What to tell a user whose value is not zero.


def own_gains(*names: str, of: str = "compare.") -> dict[str, OwnName]:
    """Map a firmware's names for kp, ki and kd to pidtune's keys, which start with `of`."""
    return {name: OwnName(of + ours) for name, ours in zip(names, ("kp", "ki", "kd"), strict=False)}


@dataclass(frozen=True, kw_only=True)
class Units:
    """How a drive's gains are converted from pidtune's, and what they are called."""

    speed: Callable[[Hardware], GainUnits]  # The units of the speed PID.
    parallel: Callable[[Hardware], GainUnits] | None = None  # The units of the parallel position PID, if there is one.
    are_si: bool = False  # Whether the gains are in SI, so that `[compare]` need not name their units.
    count_in_erpm: bool = False  # Whether the gains depend on the pole pairs.
    has_one_pid: bool = False  # Whether the parallel PID is also the speed loop.
    # The turns of a gear's output for one turn of the rotor, if the gains refer to that output.
    output_ratio: Callable[[Hardware], float] | None = None
    gain_suffix: str = ""  # Text that the firmware's files put after a gain, and that amounts to a factor of 1.
    # The settings that a job may have under their own names.
    own_names: Mapping[str, OwnName] = field(default_factory=dict)
    compare_keys: tuple[str, ...] = ()  # The further keys of `[compare]` that the gains depend on.
    board_keys: tuple[str, ...] = ()  # The keys of `[board]` that the gains depend on.
    position_board_keys: tuple[str, ...] = ()  # The keys of `[board]` that only the position gains depend on.
    # The firmware's settings for an estimator with a given damping and lag (s), where they are not obvious.
    estimator_settings: Callable[[float, float], dict[str, float]] | None = None

    def without_suffix(self, gain: str) -> str:
        return gain.replace(self.gain_suffix, "")


@dataclass(frozen=True, kw_only=True)
class Ranges:
    """What a drive's settings can hold, and the limits at which it stops working. By default there are no bounds."""

    # Rounds rows of the drive's own kp, ki and kd, as the drive or its tool will store them.
    speed_gains: Callable[[Hardware, Floats], Floats] | None = None
    parallel_gains: Callable[[Hardware, Floats], Floats] | None = None  # The same for the parallel position PID.
    # Rounds the candidates' other parameters that the drive cannot set freely, and returns them by name.
    others: Callable[[Hardware, Mapping[str, Floats]], Mapping[str, Floats]] = lambda _hardware, _values: {}
    # Rounds the estimator's lags, s, to the nearest that the drive can hold.
    speed_filters: Callable[[Hardware, Floats], Floats] = lambda _, lags: lags
    # The speed, acceleration and jerk time of the drive's profile, given a distance, speed, acceleration and period.
    profile: Callable[[float, float, float, float], Triple] | None = None
    steepest_ramp: Callable[[Hardware], float] = lambda _: math.inf  # The set point's steepest ramp, rad/s².
    # The set speed, rad/s, below which the speed loop is off by default, and the name of that setting.
    lowest_speed: Callable[[Hardware], tuple[float, str]] = lambda _: (0.0, "")
    # The position error at which the drive's error wraps round, rad at the motor.
    widest_error: Callable[[Hardware], float] = lambda _: math.inf
    speed_trip: Callable[[Hardware], SpeedTrip | None] = lambda _: None  # The overspeed trip, if there is one.
    # The current magnitude at which the drive trips, A, if that is known, and the name of the setting for it.
    current_trip: Callable[[Hardware], tuple[float, str]] = lambda _: (math.inf, "")

    def nearest_speed_filter(self, hardware: Hardware, lag: float) -> float:
        """Return the nearest estimator lag that the drive can hold, s."""
        return float(self.speed_filters(hardware, np.array([lag]))[0])


@dataclass(frozen=True, kw_only=True)
class Writer:
    """How gains are exported to a drive."""

    configure: Callable[[Tuning], Configuration]  # Returns the settings, with their notes and warnings.
    text: Callable[[Tuning, Settings], str]  # Returns the text of the file that holds the settings.
    file_name: str  # A suggested name for the file.
    comment: Callable[[str], str] | None = None  # Turns one line of text into a comment; None if the format has none.
    preamble: str = ""  # What must stand before the first comment.
    sets_current_limit: bool = True
    sets_speed_limit: bool = True  # Whether a cascade's speed limit is among the settings.


@dataclass(frozen=True, kw_only=True)
class Logger:
    """A tool that records a drive's signals."""

    title: str  # The tool's name, as used within a sentence.
    units: Mapping[str, str]  # The tool's unit for each role of a column.
    headings: str = ""  # A pattern for the names of all its columns, joined by spaces.
    # For a tool that writes no header and no time: the name and unit of each column when all are turned on.
    bare_columns: tuple[tuple[str, str], ...] = ()
    how_to_log_current: str = ""  # What to tell a user whose headerless log lacks the current.
    why_rpm_is_electrical: str = ""  # If a column that is called rpm may hold ERPM, the reason.


@dataclass(frozen=True, kw_only=True)
class Firmware:
    """One firmware. It needs only a name, a title and its units."""

    name: str  # What `drive.firmware` and `--to` call it.
    title: str  # The name that is shown to users.
    units: Units
    ranges: Ranges = field(default_factory=Ranges)
    # By default the law fixes nothing, and the job's own keys say what the drive does.
    law: Law = field(default_factory=Law)
    writer: Writer | None = None
    logger: Logger | None = None
    # The firmware's name for each `drive_file.Signal` that can be logged.
    signals: Mapping[str, str] = field(default_factory=dict)
    versions: tuple[Version, Version] = ((), ())  # The first supported version, and the first unsupported one.
    known_versions: str = "without its versions"  # The supported versions in words.
    file: DriveFile | None = None  # The drive file that describes the firmware; None if a module does.
    is_in_speed_mode: bool = False  # Whether a host closes the position loop round it.

    def version_of(self, text: str) -> Version:
        """Parse a version, which has a third number only if one was given. Raise ValueError if it is unsupported."""
        found = _VERSION.fullmatch(text.strip().lower())
        numbers = tuple(map(int, re.split("[.,-]", found[1]))) if found else ()
        version = (*numbers, 0) if len(numbers) == 1 else numbers[:3]
        if not self.versions[0] <= version < self.versions[1]:
            raise ValueError(f"pidtune knows {self.name} {self.known_versions}")
        return version
