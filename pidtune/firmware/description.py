"""What there is to know about a firmware: its units and ranges, and any law, writer and logger that it has."""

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
    """A firmware's setting that a job may have in place of one of our keys."""

    key: str  # Ours, as `section.key`.
    unit: str = ""  # That of its bare number.
    # Gives our value, where the two are not one quantity. It gets the number; and the settings beside it, in lower
    # case, with `sample_time`, `speed_sample_time`, `version`, `dc_voltage` and `board`.
    convert: Callable[[float, Mapping[str, Any]], Any] | None = None
    brings: tuple[str, float] | None = None  # Another such setting that changes with this one, and its stock value.
    divisor: str = ""  # The setting that this integer is divided by, unless it is written as a fraction.
    is_divisor: bool = False  # Whether it is one of those, and so has no value of its own.
    remark: str = ""  # What to tell a user whose value is not zero.


def own_gains(*names: str, of: str = "compare.") -> dict[str, OwnName]:
    """Its names for a kp, ki and kd. `of` is what our keys for those start with."""
    return {name: OwnName(of + ours) for name, ours in zip(names, ("kp", "ki", "kd"), strict=False)}


@dataclass(frozen=True, kw_only=True)
class Units:
    """How a drive's gains follow from ours, and what they are called."""

    speed: Callable[[Hardware], GainUnits]  # Those of its speed PID.
    parallel: Callable[[Hardware], GainUnits] | None = None  # Those of its parallel PID on position, if it has one.
    are_si: bool = False  # Whether they are the same as ours, so that `[compare]` need not name their units.
    count_in_erpm: bool = False  # Whether they depend on the pole pairs.
    has_one_pid: bool = False  # Whether its parallel PID is its speed loop too.
    # If they are for a gear's output, how far that turns for a turn of the rotor.
    output_ratio: Callable[[Hardware], float] | None = None
    gain_suffix: str = ""  # What its files put after a gain, and that comes to a factor of 1.
    # The settings that a job may have under their own names.
    own_names: Mapping[str, OwnName] = field(default_factory=dict)
    compare_keys: tuple[str, ...] = ()  # The further keys of `[compare]` that its gains depend on.
    board_keys: tuple[str, ...] = ()  # The keys of `[board]` that they depend on.
    position_board_keys: tuple[str, ...] = ()  # Those that only its position gains depend on.
    # Its own settings for an estimator of some damping and lag (s), where they are not plain.
    estimator_settings: Callable[[float, float], dict[str, float]] | None = None

    def without_suffix(self, gain: str) -> str:
        return gain.replace(self.gain_suffix, "")


@dataclass(frozen=True, kw_only=True)
class Ranges:
    """What a drive's settings can hold, and where it stops working. By default there is no such bound."""

    # Rows of its own kp, ki and kd, as it or its tool will store them.
    speed_gains: Callable[[Hardware, Floats], Floats] | None = None
    parallel_gains: Callable[[Hardware, Floats], Floats] | None = None  # The same for its parallel PID on position.
    # Those of some candidates' other parameters that it cannot set freely, by name, as near as it can hold them.
    others: Callable[[Hardware, Mapping[str, Floats]], Mapping[str, Floats]] = lambda _hardware, _values: {}
    # The estimator's lags, s, as near to some as it can hold.
    speed_filters: Callable[[Hardware, Floats], Floats] = lambda _, lags: lags
    # Its speed, acceleration and jerk time for a distance, a speed, an acceleration and a period.
    profile: Callable[[float, float, float, float], Triple] | None = None
    steepest_ramp: Callable[[Hardware], float] = lambda _: math.inf  # Of the set point, rad/s².
    # The set speed, rad/s, under which its speed loop is off as it ships; and the setting's name.
    lowest_speed: Callable[[Hardware], tuple[float, str]] = lambda _: (0.0, "")
    # The position error at which its own wraps round, rad at the motor.
    widest_error: Callable[[Hardware], float] = lambda _: math.inf
    speed_trip: Callable[[Hardware], SpeedTrip | None] = lambda _: None  # Its trip on overspeed, if it has one.
    # The current's magnitude at which it trips, A, as far as that is known; and what sets it.
    current_trip: Callable[[Hardware], tuple[float, str]] = lambda _: (math.inf, "")

    def nearest_speed_filter(self, hardware: Hardware, lag: float) -> float:
        """Seconds."""
        return float(self.speed_filters(hardware, np.array([lag]))[0])


@dataclass(frozen=True, kw_only=True)
class Writer:
    """How gains get into a drive."""

    configure: Callable[[Tuning], Configuration]  # Gives the settings, and what to know of them.
    text: Callable[[Tuning, Settings], str]  # Makes the file that holds those.
    file_name: str  # A name to suggest for it.
    comment: Callable[[str], str] | None = None  # Turns one line of text into a comment; None if the format has none.
    preamble: str = ""  # What must stand before the first comment.
    sets_current_limit: bool = True
    sets_speed_limit: bool = True  # Whether a cascade's speed limit is among the settings.


@dataclass(frozen=True, kw_only=True)
class Logger:
    """A tool that records a drive's signals."""

    title: str  # Its name, within a sentence.
    units: Mapping[str, str]  # Its unit for each role of a column.
    headings: str = ""  # A pattern for the names of all its columns, joined by spaces.
    # If it writes no header and no time, the name and unit of each column when all are turned on.
    bare_columns: tuple[tuple[str, str], ...] = ()
    how_to_log_current: str = ""  # What to tell a user whose log of that kind lacks the current.
    why_rpm_is_electrical: str = ""  # If a column that is called rpm may hold ERPM, the reason.


@dataclass(frozen=True, kw_only=True)
class Firmware:
    """One firmware. It needs only a name, a title and its units."""

    name: str  # What `drive.firmware` and `--to` call it.
    title: str  # Its name for people.
    units: Units
    ranges: Ranges = field(default_factory=Ranges)
    # By default it fixes nothing, and the job's own keys say what the drive does.
    law: Law = field(default_factory=Law)
    writer: Writer | None = None
    logger: Logger | None = None
    signals: Mapping[str, str] = field(default_factory=dict)  # Its own name for any of `drive_file.Signal`, to log.
    versions: tuple[Version, Version] = ((), ())  # The first version that we know, and the first that we do not.
    known_versions: str = "without its versions"  # The same in words.
    file: DriveFile | None = None  # What describes it, unless a module does.
    is_in_speed_mode: bool = False  # Whether a host closes the position loop round it.

    def version_of(self, text: str) -> Version:
        """Its third number is there only if it was given. Raises ValueError for a version that we do not know."""
        found = _VERSION.fullmatch(text.strip().lower())
        numbers = tuple(map(int, re.split("[.,-]", found[1]))) if found else ()
        version = (*numbers, 0) if len(numbers) == 1 else numbers[:3]
        if not self.versions[0] <= version < self.versions[1]:
            raise ValueError(f"pidtune knows {self.name} {self.known_versions}")
        return version
