"""An entry's gains as they are typed into the drive, with today's beside them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pidtune.errors import InputError
from pidtune.firmware import FIRMWARES
from pidtune.firmware.draft import NamedGain
from pidtune.job import Job
from pidtune.job.paths import get_value
from pidtune.output.columns import Column, gain_columns, metric_column, setting_columns
from pidtune.output.export.exporter import firmware_gains
from pidtune.tuning.result import Entry, Result

_COMPARED = ("overshoot", "small_step_overshoot", "settling_time", "dip", "recovery_time", "max_sensitivity")
_COMPARED_IN_POSITION = ("overshoot", "settling_time", "following_error", "deflection", "max_sensitivity")


@dataclass(frozen=True)
class Row:
    """One value. `today` is empty where it is not known."""

    name: str
    unit: str
    value: str
    today: str = ""

    def __post_init__(self) -> None:
        """Some firmwares' tools take no exponent."""
        for name in ("value", "today"):
            if re.fullmatch(r"[\d.]+e[-+]0\d", text := getattr(self, name)):
                object.__setattr__(self, name, f"{Decimal(text):f}")


@dataclass(frozen=True)
class Answer:
    """The gains to load.

    Attributes:
        firmware: Whose names and units they are in; None for SI.
        gains: With the settings that they depend on.
        why_si: Why they are not in the units of the job's firmware, if it has one.
    """

    firmware: str | None
    gains: tuple[Row, ...]
    why_si: str = ""


def todays_entry(result: Result) -> Entry | None:
    """The gains of `[compare]`."""
    return next((entry for entry in result.results if entry.name == "compare"), None)


def _rows(columns: list[Column], entry: Entry, today: Entry | None) -> list[Row]:
    return [Row(each.label, each.unit, each.text(entry), each.text(today) if today else "") for each in columns]


def _as_written(job: Job, written: Mapping[str, Any], gain: NamedGain) -> str:
    """Today's value as the user or the import gave it, since that is what they know from the drive."""
    keys = [f"position_{gain.key}"] * job.position.is_parallel + [gain.key]
    for name in (gain.name, *keys, gain.name.lower()):
        value = written.get(name, get_value(written, name) if name else None)
        if value is not None:
            return f"{value:.6g}" if isinstance(value, float) else str(value)
    settings = job.saved.settings or ()
    return next((text for name, text in settings if f".{name}".endswith(f".{gain.name}")), "")


def _todays(result: Result, firmware: str, gains: tuple[NamedGain, ...]) -> list[str]:
    job, today = result.job, todays_entry(result)
    if not today:
        return [""] * len(gains)
    written = job.to_dict(defaults=False)["compare"]
    if str(written.get("units", firmware)).lower() == firmware and not FIRMWARES[firmware].has_si_gains:
        return [_as_written(job, written, gain) for gain in gains]
    try:
        return [gain.value for gain in firmware_gains(result, today, firmware)]
    except InputError:
        return [""] * len(gains)


def answer(result: Result, entry: Entry) -> Answer:
    """In the firmware's own names and units where the job has one that can carry these gains; else in SI."""
    job, firmware, why_si = result.job, result.job.drive.firmware, ""
    today = None if entry.name == "compare" else todays_entry(result)
    if firmware:
        try:
            named = firmware_gains(result, entry, firmware)
        except InputError as error:
            why_si = str(error)
        else:
            before = _todays(result, firmware, named) if today else [""] * len(named)
            rows = [Row(gain.name, gain.unit, gain.value, old) for gain, old in zip(named, before, strict=True)]
            if entry.name == "compare":
                rows = [
                    Row(row.name, row.unit, old or row.value)
                    for row, old in zip(rows, _todays(result, firmware, named), strict=True)
                ]
            others = [each for each in setting_columns([entry]) if each.name not in [gain.key for gain in named]]
            return Answer(firmware, (*rows, *_rows(others, entry, today)))
    return Answer(None, tuple(_rows(gain_columns(job, [entry]), entry, today)), why_si)


def before_and_after(job: Job, entry: Entry, today: Entry) -> list[Row]:
    """What people judge by, and any limit that either violates. An unstable today's are left out."""
    names = _COMPARED_IN_POSITION if job.position.move else _COMPARED
    missed = (name for each in (entry, today) if each.metrics["stable"] for name in each.missed)
    columns = [metric_column(job, name) for name in dict.fromkeys((*names, *missed)) if entry.metrics[name] is not None]
    return _rows(columns, entry, today if today.metrics["stable"] else None)
