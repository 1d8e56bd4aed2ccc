"""A job's tables on their way from the user's terms to ours, and what an import saved among them."""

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
    """Each step of the reading rewrites `tables`, and leaves findings on what it took them to mean.

    Attributes:
        reader: Holds the problems.
        spreads: How far a constant may be off, as low and high factors; by its key of `[tolerance]`, or by
            "load_inertia".
        typed: Gains that were typed with a unit, by path. They wait here until the machine is known.
        own_gains: The same for those under a described drive's own names, by those.
    """

    def __init__(self, written: Mapping[str, Any]) -> None:
        self.tables: dict[str, Any] = copy.deepcopy(dict(written))
        self.reader = Reader()
        self.findings: list[Finding] = []
        self.spreads: dict[str, tuple[float, float]] = {}
        self.typed: dict[str, Any] = {}
        self.own_gains: dict[str, Any] = {}

    def table(self, section: str) -> dict[str, Any]:
        """A loose one, if the job has something else in its place."""
        table = self.tables.setdefault(section, {})
        return table if isinstance(table, dict) else {}

    def written(self) -> Iterator[tuple[str, dict[str, Any], Key]]:
        """The path, the table and the key of each value of a top-level section."""
        tables = {name: table for name, table in self.tables.items() if name != "scenario"}
        for number, table in enumerate(written_scenarios(self.tables), 1):
            tables["scenario" if number == 1 else f"scenario.{number}"] = table
        for home, table in tables.items():
            for name in list(table) if isinstance(table, dict) else ():
                if key := keys_by_path().get(f"{home.partition('.')[0]}.{name}"):
                    yield f"{home}.{name}", table, key

    def value(self, path: str) -> Any:
        """A key's value, in SI; None if it is left out, or is one that the key will refuse."""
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
        """The one whose units `[compare]` is in, as far as it has any."""
        return written_firmware(self.tables, "compare.units") if "units" in self.table("compare") else self.firmware

    @property
    def version(self) -> Version:
        """The firmware's; empty if none is given that it knows."""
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
        """The resistance, ld or lq, in SI, from whichever form the job has."""
        forms = {name: float, **OTHER_FORMS[name]}
        return next((to_phase(given) for key, to_phase in forms.items() if (given := self.value(f"motor.{key}"))), None)


def as_written(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def value_now(job: Transcript, path: str) -> str:
    """A key's value, or its default, as a line of `[saved]` has it."""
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
    job.table("saved").pop("read_with", None)  # It has done its work, and an export may change those keys.
    unconfirmed = _lines(job, "unconfirmed").items()
    if standing := [f"{path} = {text}" for path, text in unconfirmed if as_written(get_value(written, path)) == text]:
        job.findings.append(warning("unconfirmed-import", "saved.unconfirmed", lines=standing))
