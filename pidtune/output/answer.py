"""An entry's gains as they are typed into the drive, with today's beside them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from pidtune.design.loop import Loop
from pidtune.errors import InputError
from pidtune.findings.rivals import existing_entry
from pidtune.firmware import FIRMWARES
from pidtune.job import resolve
from pidtune.output.columns import Column, gain_columns, metric_column, setting_columns
from pidtune.output.export.exporter import configuration_for
from pidtune.output.on_the_drive import needed_settings, todays_values
from pidtune.search.choice import EXISTING
from pidtune.search.entries import Entry
from pidtune.tuning.result import Result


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
        gains: With the settings that they depend on, and any others that must change with them.
        why_si: Why they are not in the units of the job's firmware, if it has one.
    """

    firmware: str | None
    gains: tuple[Row, ...]
    why_si: str = ""


def _rows(columns: list[Column], entry: Entry, today: Entry | None) -> list[Row]:
    return [Row(each.label, each.unit, each.text(entry), each.text(today) if today else "") for each in columns]


def _in_own_names(result: Result, entry: Entry, today: Entry | None, firmware: str) -> Iterator[Row]:
    configuration = configuration_for(result, entry, firmware)
    before = todays_values(result, today, firmware, configuration.gains) if today else [""] * len(configuration.gains)
    for gain, old in zip(configuration.gains, before, strict=True):
        yield Row(gain.name, gain.unit, gain.value, old)
    for name, value, old in needed_settings(result, entry, firmware, configuration):
        yield Row(name, "", value, old)
    if FIRMWARES[firmware].law.has_command_filters:  # Its filters are our own code.
        yield from _rows(setting_columns([entry]), entry, today)


def answer(result: Result, entry: Entry) -> Answer:
    """In the firmware's own names and units where the job has one that can carry these gains; else in SI."""
    firmware, why_si = result.job.drive.firmware, ""
    today = None if entry.name == EXISTING else existing_entry(result.results)
    if firmware:
        try:
            return Answer(firmware, tuple(_in_own_names(result, entry, today, firmware)))
        except InputError as error:
            why_si = str(error)
    return Answer(None, tuple(_rows(gain_columns(resolve(result.job), [entry]), entry, today)), why_si)


def before_and_after(loop: Loop, entry: Entry, today: Entry) -> list[Row]:
    """What people judge by, and any limit that either violates. An unstable today's are left out."""
    names = loop.compared_metrics
    missed = (name for each in (entry, today) if each.metrics["stable"] for name in each.missed)
    columns = [
        metric_column(loop, name) for name in dict.fromkeys((*names, *missed)) if entry.metrics[name] is not None
    ]
    return _rows(columns, entry, today if today.metrics["stable"] else None)
