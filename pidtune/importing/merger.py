"""Merging an import: the files' values override a base job, and the user's own values override both."""

import copy
from collections.abc import Mapping
from typing import Any

from pidtune.firmware.readers.reading import ReadKey
from pidtune.job.completion import transcribe
from pidtune.job.keys import says_tune
from pidtune.job.paths import get_value, normal_path, set_values, twins_of

Tables = dict[str, Any]

CURRENT_LOOP = ("drive.current_bandwidth", "drive.current_kp", "drive.current_ki")
_SENSOR_KINDS = {"hall": "timed", "sensorless": "sensorless", "bits": "counted", "counts_per_rev": "counted"}


class Merger:
    """The merge of one import.

    A value from the files that is doubtful, or only a default, does not override the base.
    """

    def __init__(self, base: Tables, values: Mapping[str, Any], firmware: str) -> None:
        self._base, self._firmware = copy.deepcopy(base), firmware
        self._values = {normal_path(path): value for path, value in values.items()}
        set_values(self._base, {"saved.read_with": None})
        if str(get_value(base, "drive.firmware")).lower() != firmware:
            set_values(self._base, {"drive.firmware_version": None, "saved": None})

    @property
    def _is_imported(self) -> bool:
        """Whether the base job came from an earlier import."""
        return get_value(self._base, "saved.settings") is not None

    def _users(self, path: str) -> Any:
        return self._values.get(path, get_value(self._base, path))

    def _has_own_current_loop(self) -> bool:
        """Return whether the user gives a current loop or asks for it to be tuned."""
        bandwidth = "drive.current_bandwidth"
        is_given = self._values.get(bandwidth) is not None or {*CURRENT_LOOP} - {bandwidth} <= self._values.keys()
        return is_given or says_tune(self._users(bandwidth))

    def _move(self) -> str | None:
        if "position.move" in self._values:
            return "declined" if self._values["position.move"] is None else "given"
        if (move := get_value(self._base, "position.move")) is None:
            return None
        unconfirmed = dict(transcribe(self._base).value("saved.unconfirmed") or ())
        return "assumed" if unconfirmed.get("position.move") == move else "given"

    def _own_profile(self) -> str | None:
        """Return the profile that the user chose. A profile that an earlier import found does not count."""
        own = self._values.get if self._is_imported else self._users
        return own("position.profile") or ("trapezoid" if own("position.acceleration") else None)

    def _yields(self, read_key: ReadKey) -> bool:
        paths = twins_of(read_key.key)
        if paths & self._values.keys():
            return True
        if read_key.key in CURRENT_LOOP and self._has_own_current_loop():
            return True
        if read_key.key == "drive.speed_filter" and says_tune(get_value(self._base, read_key.key)):
            return True
        is_in_base = any(get_value(self._base, path) is not None for path in paths)
        return is_in_base and not read_key.is_firm and not read_key.key.startswith("compare.")

    def taken(self, read_keys: Mapping[str, ReadKey]) -> dict[str, ReadKey]:
        return {
            key: read_key
            for key, read_key in read_keys.items()
            if read_key.value is not None and not self._yields(read_key)
        }

    def tables(self, read_keys: Mapping[str, ReadKey]) -> Tables:
        tables = copy.deepcopy(self._base)
        is_speed_job = "position.move" in read_keys and read_keys["position.move"].value is None
        changes_loop = self._is_imported and is_speed_job == bool(get_value(tables, "position.move"))
        if "compare.units" in read_keys or changes_loop:
            tables.pop("compare", None)
        if is_speed_job:
            tables.pop("position", None)
        if any(f"sensor.{name}" in self.taken(read_keys) for name in _SENSOR_KINDS):
            tables.pop("sensor", None)
        for key in (key for key, each in read_keys.items() if each.value is None):
            set_values(tables, dict.fromkeys(twins_of(key)))
        # The user's values go in last, so that setting one axis's inductance leaves the other as it was imported.
        kept = {key: each.value for key, each in read_keys.items() if not self._yields(each) or self._is_axis(each)}
        set_values(tables, {"drive.firmware": self._firmware} | kept)
        set_values(tables, self._values)
        return tables

    def _is_axis(self, read_key: ReadKey) -> bool:
        return read_key.key == "motor.inductance" and read_key.is_firm

    def known(self, read_keys: Mapping[str, ReadKey], path: str) -> Any:
        if path == "move":
            return self._move()
        if path == "profile":
            return self._own_profile()
        job = transcribe(self.tables(read_keys))
        if path == "sensor":
            return next((kind for name, kind in _SENSOR_KINDS.items() if job.value(f"sensor.{name}")), "ideal")
        if path == "version":
            return job.version
        if path in ("motor.resistance", "motor.lq"):
            return job.of_one_phase(path.removeprefix("motor."))
        return job.pole_pairs if path == "motor.pole_pairs" else job.value(path)
