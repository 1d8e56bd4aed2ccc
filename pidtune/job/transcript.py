"""A job's tables while they are translated into pidtune's keys and units, and the checks on `[saved]`."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from pidtune.findings.finding import Finding, warning
from pidtune.firmware import FIRMWARES, Firmware
from pidtune.firmware.values import Version
from pidtune.job.drive_files import written_firmware
from pidtune.job.motor import OTHER_FORMS
from pidtune.job.paths import get_value, written_scenarios
from pidtune.job.reading import Reader
from pidtune.job.schema import Key, keys_by_path


class Transcript:
    """A job that is being read. Each step rewrites `tables`, and adds findings on how it interpreted them.

    Attributes:
        reader: The collector of the job's problems.
        spreads: Each constant's uncertainty as low and high factors, by its `[tolerance]` key or "load_inertia".
        typed: Gains that were typed with a unit, by path. They wait here until the machine is known.
        own_gains: Gains that were written under a described drive's own names, by name. They wait here too.
    """

    def __init__(self, written: Mapping[str, Any]) -> None:
        self.tables: dict[str, Any] = copy.deepcopy(dict(written))
        self.reader = Reader()
        self.findings: list[Finding] = []
        self.spreads: dict[str, tuple[float, float]] = {}
        self.typed: dict[str, Any] = {}
        self.own_gains: dict[str, Any] = {}

    def table(self, section: str) -> dict[str, Any]:
        """Return a section's table, or a throwaway table if the job has something else under that name."""
        table = self.tables.setdefault(section, {})
        return table if isinstance(table, dict) else {}

    def written(self) -> Iterator[tuple[str, dict[str, Any], Key]]:
        """Yield the path, the table and the key of each value in a top-level section."""
        tables = {name: table for name, table in self.tables.items() if name != "scenario"}
        for number, table in enumerate(written_scenarios(self.tables), 1):
            tables["scenario" if number == 1 else f"scenario.{number}"] = table
        for home, table in tables.items():
            for name in list(table) if isinstance(table, dict) else ():
                if key := keys_by_path().get(f"{home.partition('.')[0]}.{name}"):
                    yield f"{home}.{name}", table, key

    def value(self, path: str) -> Any:
        """Return a key's value in SI, or None if it is missing or invalid."""
        key = keys_by_path()[path]
        try:
            return key.kind.read(self.table(key.section)[key.name]) if key.kind else None
        except (KeyError, ValueError):
            return None

    @property
    def firmware(self) -> Firmware | None:
        return written_firmware(self.tables)

    @property
    def todays_firmware(self) -> Firmware | None:
        """The firmware whose units `[compare]` uses, if any."""
        return written_firmware(self.tables, "compare.units") if "units" in self.table("compare") else self.firmware

    @property
    def version(self) -> Version:
        """The firmware's version; empty if it is missing or not recognised."""
        try:
            return FIRMWARES[self.value("drive.firmware")].version_of(self.value("drive.firmware_version") or "")
        except (KeyError, ValueError):
            return ()

    @property
    def pole_pairs(self) -> int | None:
        return self.value("motor.pole_pairs") or (self.value("motor.poles") or 0) // 2 or None

    @property
    def resistance(self) -> float | None:
        return self.of_one_phase("resistance")

    def of_one_phase(self, name: str) -> float | None:
        """Return the resistance, ld or lq of one phase in SI, from whichever form the job gives."""
        forms = {name: float, **OTHER_FORMS[name]}
        return next((to_phase(given) for key, to_phase in forms.items() if (given := self.value(f"motor.{key}"))), None)


def as_written(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def value_now(job: Transcript, path: str) -> str:
    """Return a key's value or its default, in the form of a line of `[saved]`."""
    return as_written(job.value(path) or keys_by_path()[path].default or 0)


def _lines(job: Transcript, name: str) -> dict[str, str]:
    return {path: text for path, text in job.value(f"saved.{name}") or () if path in keys_by_path()}


def check_saved(job: Transcript, written: Mapping[str, Any]) -> None:
    for path, then in _lines(job, "read_with").items():
        if value_now(job, path) != then:
            reason = (
                f"the import converted the existing gains and settings with {path} = {then}. "
                "Import again with the new value, or correct them yourself and delete that line from saved.read_with"
            )
            job.reader.note(path, get_value(written, path), reason)
    job.table("saved").pop("read_with", None)  # The check is done, and an export may change those keys.
    unconfirmed = _lines(job, "unconfirmed").items()
    if standing := [f"{path} = {text}" for path, text in unconfirmed if as_written(get_value(written, path)) == text]:
        job.findings.append(warning("unconfirmed-import", "saved.unconfirmed", lines=standing))
