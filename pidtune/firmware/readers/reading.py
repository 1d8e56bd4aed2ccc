"""The settings that a firmware's reader is given, and the job's keys that it finds in them."""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from pidtune.controllers.current_reference import LEAST_WEAKENING_VOLTAGE, MOST_WEAKENING_VOLTAGE
from pidtune.errors import InputError
from pidtune.firmware.law import Law
from pidtune.firmware.settings import setting_text, without_float_noise

SavedSettings = dict[str, Any]  # Numbers or words, keyed by the firmware's own names.
STOCK = "this is the firmware's default, and may never have been set"
_MATCHED_WITHIN = 1.5  # The factor within which the current PI's zero counts as matching the winding's pole.
_START = re.compile(r"\s*+(?:(?://|#|```).*+\s*+){0,20}\{")  # Skips comments, or a forum's code fence.


def as_number(text: str) -> float | str:
    """Return the text as a number, or unchanged if it is not one. A tool may have written a decimal comma."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return text


@dataclass(frozen=True)
class ReadKey:
    """A key of the job with its value, the settings that it came from, and any reason to doubt it.

    A value of None removes the key.
    """

    key: str
    value: Any
    source: str
    doubt: str = ""
    is_firm: bool = True  # False if the value is in doubt, or is a default that the files do not confirm.


@dataclass
class Reading:
    """One reading of a drive's files."""

    settings: SavedSettings  # The settings of all the files.
    files: dict[str, str]  # The file that each setting is from.
    # Returns a key of the job in SI, from the user or from what has been found so far, or None if neither has it. It
    # also knows four other names: "sensor" is the sensor's kind, "version" is the firmware's (empty if unknown),
    # "profile" is the one that the user asked for, and "move" is "given", "declined", or "assumed" by an earlier
    # import.
    known: Callable[[str], Any]
    read_keys: dict[str, ReadKey] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)  # What else the user should know.
    # What the files do say about each key that they cannot determine.
    hints: dict[str, str] = field(default_factory=dict)
    # The keys on which the reading of other values depended. The job may not change them afterwards.
    rests_on: list[str] = field(default_factory=list)
    is_whole: bool = False  # Whether every setting that the files omit is known to have its default.
    controls_position: bool = False  # Whether the job is a position job, once `choose_loop` has run.

    def first(self, *names: str) -> str:
        """Return the first of these settings that the files have, or else the last name."""
        return next((name for name in names if name in self.settings), names[-1])

    def number(self, name: str) -> float | None:
        """Return a setting's number, or None if it is absent or is turned off with an infinity or a NaN."""
        value = self.settings.get(name)
        if isinstance(value, str):
            raise InputError(f'{self.files[name]}: {name} is "{value[:40]}", which is not a number')
        return float(value) if value is not None and math.isfinite(value) else None

    def positive(self, name: str) -> float | None:
        """Return a setting's number if it is positive, and None otherwise. Zero marks a value never measured."""
        value = self.number(name)
        return value if value and value > 0 else None

    def needed(self, name: str) -> float | None:
        """Return what `positive` does, with a remark if the setting is present but is not positive."""
        if (value := self.number(name)) is not None and value <= 0:
            self.remarks.append(f"{name} is {value:g}, with which the drive cannot work, so its default was used.")
        return self.positive(name)

    def give(self, key: str, value: Any, *names: str, unit: str = "", doubt: str = "") -> None:
        """Record a key's value, with these settings as its source, or their defaults if the files have none."""
        if isinstance(value, float):
            value = f"{without_float_noise(value)} {unit}" if unit else without_float_noise(value)
        present = [name for name in names if name in self.settings]
        files = ", ".join(dict.fromkeys(self.files[name] for name in present))
        source = f"{', '.join(present)} in {files}" if present else f"The default of {', '.join(names)}"
        self.read_keys[key] = ReadKey(key, value, source, doubt, (bool(present) or self.is_whole) and not doubt)

    def clear(self, key: str, *names: str) -> None:
        """Remove a key from any base job, because these settings have their stock values."""
        if self.is_whole or any(name in self.settings for name in names):
            self.read_keys[key] = ReadKey(key, None, "")

    def give_unless(self, is_stock: bool, key: str, value: Any, *names: str) -> None:
        if is_stock:
            self.clear(key, *names)
        else:
            self.give(key, value, *names)

    def take(self, key: str, name: str, *, unit: str = "", stock: float | None = None) -> float | None:
        """Copy a positive setting to a key, and return it. A value equal to the default, `stock`, is doubted."""
        if value := self.positive(name):
            self.give(key, value, name, unit=unit, doubt=STOCK if without_float_noise(value) == stock else "")
        return value

    def give_gains(self, units: str, names: Mapping[str, str], defaults: Mapping[str, float] | None = None) -> bool:
        """Record the existing gains under their keys of `[compare]`, and return whether the files have them."""
        if not any(self.number(name) is not None for name in names.values()):
            return False
        if lacking := [name for key, name in names.items() if name not in self.settings and not defaults]:
            self.remarks.append(f"The files do not determine {lacking[0]}, so the existing gains are not compared.")
            return False
        self.give("compare.units", units, *names.values())
        for key, name in names.items():
            value = self.number(name)
            self.give(f"compare.{key}", (defaults or {}).get(key, 0.0) if value is None else value, name)
        return True

    def choose_loop(self, is_in_position_mode: bool | None, *names: str) -> None:
        """Choose between a position job and a speed job.

        The mode follows from the settings in `names`, and is None if the files do not show it.
        """
        move = self.known("move")
        is_kept = move == "given" or (move == "assumed" and is_in_position_mode is not False)
        self.controls_position = is_kept or bool(is_in_position_mode and move != "declined")
        if not self.controls_position:
            self.read_keys["position.move"] = ReadKey("position.move", None, "")
            if is_in_position_mode:
                self.remarks.append(
                    "The drive is in position control. This job tunes a speed loop, and checks no other."
                )
        elif not is_kept:
            doubt = "the files hold no move, so this is one turn of the motor: give one that your machine makes"
            self.give("position.move", 1 / self.gear_ratio, *names, unit="rev", doubt=doubt)
            self.remarks.append(
                f"This is a position job, because of {self.first(*names)}. For a speed job, import with "
                '--set "position.move=".'
            )

    def offer_position(self, firmware: str) -> None:
        """Tell the user how to import a position job, when the files do not show the mode."""
        if not self.controls_position and self.known("move") != "declined":
            self.remarks.append(
                f"{firmware} does not save its mode, and this is a speed job. For a position job, with the file's "
                'position gains, import with a move, such as position.move = "90 deg".'
            )

    @property
    def gear_ratio(self) -> float:
        return self.known("load.gear_ratio") or 1.0

    def give_motion(self, key: str, turns: float | None, *names: str) -> None:
        """Record a speed or an acceleration of `[position]`, converted from turns of the motor to the load."""
        if not turns:
            self.clear(f"position.{key}", *names)
            return
        unit = "rev/s^2" if key == "acceleration" else "rev/s"
        self.give(f"position.{key}", turns / self.gear_ratio, *names, unit=unit)
        if not self.known("load.gear_ratio"):
            source = "None was given. The limits in [position] were read for this ratio"
            self.read_keys["load.gear_ratio"] = ReadKey("load.gear_ratio", 1, source, is_firm=False)
        self.rests_on.append("load.gear_ratio")

    def give_step(self, *names: str) -> None:
        """Record that the drive applies its target as a step.

        If the job has a trapezoid, the user's own code generates it, so it is kept.
        """
        if self.known("profile") == "trapezoid":
            return
        self.give("position.profile", "step", *names)
        for key in ("position.speed", "position.acceleration") if self.known("position.acceleration") else ():
            self.clear(key, *names)

    def give_current_loop(self, kp: float | None, ki: float | None, *names: str, d_kp: float | None = None) -> None:
        """Record the current loop from the q axis's gains, in V/A and V/(A·s).

        A job can hold the gains only if they serve both axes. Otherwise it gets their bandwidth.
        """
        if not kp:
            return
        if not (inductance := self.known("motor.lq")):
            self.remarks.append(
                f"The current loop's bandwidth follows from {names[0]} and the inductance. Give the inductance with "
                "the import, or else the export sets a current loop of its own."
            )
            return
        resistance = self.known("motor.resistance")
        if ki and ki > 0 and resistance and math.isclose(d_kp or kp, kp, rel_tol=0.01):
            self.give("drive.current_kp", float(kp), *names)
            self.give("drive.current_ki", float(ki), *names)
            return
        self.give("drive.current_bandwidth", kp / inductance, *names, unit="rad/s")
        if ki is not None and resistance:
            ratio = ki * inductance / (kp * resistance)
            if not 1 / _MATCHED_WITHIN < ratio < _MATCHED_WITHIN:
                self.remarks.append(
                    f"The current loop's Ki is {ratio:.2g} times the value that suits the winding. All gains, "
                    "including the existing ones, are simulated with the suitable Ki, which the export sets."
                )

    def give_mtpa(self, law: Law, is_on: bool, *names: str) -> None:
        """Record whether MTPA is on. It has no effect on a motor with no saliency, so the key is then left out."""
        ld, lq = self.known("motor.ld"), self.known("motor.lq")
        if not (ld and lq and ld != lq and self.known("motor.resistance")):
            self.clear("drive.mtpa", *names)
        elif is_on or any(name in self.settings for name in names):
            self.give("drive.mtpa", law.mtpa_commands[0] if is_on else "off", *names)

    def give_weakening(self, law: Law, is_on: bool, *names: str) -> bool:
        """Record whether field weakening is on. Return whether the job has it, and so may be given its settings."""
        has_winding = self.known("motor.lq") and self.known("motor.resistance")
        if is_on and not (has_winding and self.known("drive.loop") in (None, "foc")):
            self.remarks.append(
                f"{names[0]} turns field weakening on. It is not simulated, since the job has no full model of the "
                "current loop."
            )
            is_on = False
        self.give_unless(not is_on, "drive.field_weakening", True, *names)
        for key in ("weakening_voltage", "max_weakening_current", "weakening_bandwidth"):
            self.clear(f"drive.{key}", *names)
        self.remarks += [law.weakening_law] * is_on
        return is_on

    def give_weakening_voltage(self, share: float | None, name: str) -> None:
        """Record the field-weakening voltage, clipped to the range that a job allows."""
        if share:
            self.give("drive.weakening_voltage", min(max(share, LEAST_WEAKENING_VOLTAGE), MOST_WEAKENING_VOLTAGE), name)

    def give_rates(self, current_rate: float | None, speed_rate: float | None, *names: str) -> None:
        """Record the loops' rates, in Hz. The current loop's is rounded to a multiple of the speed loop's."""
        if speed_rate:
            self.give("drive.speed_sample_time", speed_rate, names[-1], unit="Hz")
        if current_rate:
            fitted = speed_rate * max(1, round(current_rate / speed_rate)) if speed_rate else current_rate
            self.give("drive.sample_time", float(fitted), *names[:-1], unit="Hz")


@dataclass(frozen=True, kw_only=True)
class Reader:
    """The reader of one firmware's saved files."""

    firmware: str
    title: str  # The kinds of file that it reads, in words.
    parse: Callable[[str], SavedSettings | None]  # Returns a file's settings, or None if it is of another kind.
    read: Callable[[Reading], None]  # Finds the job's keys in the settings.
    kept: str  # Matches the settings that an export may replace or mention.
    # Turns the expressions of all the files into numbers.
    work_out: Callable[[SavedSettings], SavedSettings] | None = None
    includes_headers: bool = False  # Whether a file is parsed with the other headers before it.

    def kept_of(self, settings: SavedSettings) -> dict[str, str]:
        return {name: setting_text(value) for name, value in settings.items() if re.fullmatch(self.kept, name)}


def _leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, f"{path}.{str(name).strip()}" if path else str(name).strip())
    elif value is not None:
        yield path, as_number(value) if isinstance(value, str) and not path.endswith("Version") else value


@lru_cache(maxsize=1)
def flat_json(text: str) -> SavedSettings:
    """Return a JSON text's values by dotted path, or an empty dict if it is not JSON.

    A report that was copied from a terminal may have other lines round it.
    """
    start = _START.match(text) or ('"winding_resistance"' in text and re.search(r"(?m)^\{", text))
    if not start:
        return {}
    try:
        return dict(_leaves(json.JSONDecoder(parse_int=float).raw_decode(text, start.end() - 1)[0], ""))
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error}. It may have been cut short: save it again") from None
    except RecursionError:
        raise InputError("its brackets are nested too deeply") from None
