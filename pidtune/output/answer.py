"""An entry's gains as they are typed into the drive, beside the drive's existing gains under the same names."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from pidtune.design.gain_forms import GainForm
from pidtune.design.loop import Loop
from pidtune.errors import InputError
from pidtune.findings.rivals import existing_entry
from pidtune.firmware import FIRMWARES
from pidtune.firmware.described import FIELDS
from pidtune.firmware.description import Firmware
from pidtune.firmware.drive_file import DriveFile
from pidtune.firmware.settings import OVER, Configuration, NamedGain, is_called, is_unchanged, setting_text
from pidtune.job import Job, resolve
from pidtune.job.paths import get_value
from pidtune.job.sections.drive import CURRENT_LOOP_KEYS
from pidtune.output.export.as_run import with_only
from pidtune.output.export.described import old_settings
from pidtune.output.export.exporter import configuration_for
from pidtune.output.table import Column, gain_columns, metric_column, setting_columns
from pidtune.search.choice import EXISTING
from pidtune.search.entries import Entry
from pidtune.tuning.result import Result

# The keys other than gains that shape the loop and that an export writes.
_OF_THE_LOOP = (
    *(f"drive.{name}" for name in (*CURRENT_LOOP_KEYS, "current_filter", "sample_time", "speed_sample_time")),
    *("drive.speed_filter", "drive.estimator_damping", "drive.estimator_kp", "search.speed_filter"),
    *("controller.derivative_filter", "sensor.edge_average"),
)


def _given(written: Mapping[str, Any], name: str) -> Any:
    """Return the value that was written for a name. A dotted name may be one key or a path through tables."""
    return written.get(name.lower(), get_value(written, name))


def _as_written(job: Job, firmware: Firmware, written: Mapping[str, Any], gain: NamedGain) -> str:
    """Return an existing gain as it was written, or the sum of the firmware's settings that make up that gain."""
    keys = [f"position_{gain.key}"] * job.position.is_parallel + [gain.key] if gain.key else []
    values = [_given(written, gain.name)]
    for key in keys:
        own = (
            name
            for name, each in firmware.units.own_names.items()
            if each.key == f"compare.{key}" and not each.is_divisor
        )
        if found := [value for name in (key, *own) if (value := _given(written, name)) is not None]:
            values = found
            break
    if all(isinstance(value, int | float) for value in values):
        return f"{sum(values):.6g}"
    if values != [None]:
        return " + ".join(map(str, values))
    return next((text for name, text in job.saved.settings or () if is_called(name, gain.name)), "")


def todays_values(result: Result, today: Entry, name: str, gains: Sequence[NamedGain]) -> list[str]:
    """Return the existing value of each gain: as written if it was in this firmware's units, or else converted."""
    firmware, written = FIRMWARES[name], result.job.to_dict(defaults=False)["compare"]
    has_own_names = any(_given(written, own) is not None for own in firmware.units.own_names if len(own) > 2)
    if firmware.units.are_si or not (str(written.get("units")).lower() == name or has_own_names):
        with suppress(InputError):
            return [gain.value for gain in configuration_for(result, today, name).gains]
        return [""] * len(gains)
    values = [_as_written(result.job, firmware, written, gain) for gain in gains]
    for place in (place for place, gain in enumerate(gains) if gain.joint == OVER):
        numerator, _, divisor = firmware.units.without_suffix(values[place - 1]).partition("/")
        values[place - 1 : place + 1] = numerator, divisor or values[place]
    return values


def needed_settings(
    result: Result, entry: Entry, name: str, configuration: Configuration
) -> Iterator[tuple[str, str, str]]:
    """Yield the name, new value and existing value of each setting, other than a gain, that the export changes.

    An unknown existing value is empty, and the drive is then assumed to match `[compare]` or its factory settings.
    These settings matter because gains for a faster estimator can be unstable with the existing estimator.
    """
    saved, assumed = dict(result.job.saved.settings or ()), dict[str, str]()
    if not configuration.settings:
        return
    with suppress(InputError):
        today = {
            f"drive.{key}": getattr(result.job.compare, key) for key in ("speed_filter", "current_kp", "current_ki")
        }
        as_it_is = replace(result, job=with_only(result.job, dict.fromkeys((*_OF_THE_LOOP, "compare")) | today))
        unfiltered = replace(entry, gains=replace(entry.gains, speed_filter=None))
        settings = configuration_for(as_it_is, unfiltered, name).settings
        assumed = {setting: setting_text(value) for setting, value in settings.items()}
    for setting, value in configuration.settings.items():
        is_a_gain = any(is_called(setting, gain.name) for gain in configuration.gains)
        if not is_a_gain and not is_unchanged(saved.get(setting, assumed.get(setting, "")), value, 1e-4):
            yield setting, setting_text(value), saved.get(setting, "")


@dataclass(frozen=True)
class Row:
    """One value to show. `today` is the existing value, which is empty if it is not known."""

    name: str
    unit: str
    value: str
    today: str = ""

    def __post_init__(self) -> None:
        """Write numbers without an exponent, which the tools of some firmwares refuse."""
        for name in ("value", "today"):
            if re.fullmatch(r"[\d.]+e[-+]0\d", text := getattr(self, name)):
                object.__setattr__(self, name, f"{Decimal(text):f}")


@dataclass(frozen=True)
class Answer:
    """The gains to load."""

    firmware: str | None  # The firmware whose names and units the gains have, or None for the job's own units.
    gains: tuple[Row, ...]  # Includes the settings that the gains depend on, or that must change with them.
    title: str  # The title of the firmware or of the units, worded to follow "in".
    why_si: str = ""  # Why the gains are not in the units of the job's firmware, if it has one.


def _rows(columns: list[Column], entry: Entry, today: Entry | None) -> list[Row]:
    return [Row(each.label, each.unit, each.text(entry), each.text(today) if today else "") for each in columns]


def _in_own_names(result: Result, entry: Entry, today: Entry | None, firmware: str) -> Iterator[Row]:
    configuration = configuration_for(result, entry, firmware)
    before = todays_values(result, today, firmware, configuration.gains) if today else [""] * len(configuration.gains)
    for gain, old in zip(configuration.gains, before, strict=True):
        yield Row(gain.name, gain.unit, gain.value, old)
    for name, value, old in needed_settings(result, entry, firmware, configuration):
        yield Row(name, "", value, old)
    if FIRMWARES[firmware].law.command_filters:  # The export supplies the code of these filters.
        yield from _rows(setting_columns([entry]), entry, today)


def _as_described(result: Result, entry: Entry, today: Entry | None, name: str, file: DriveFile) -> Iterator[Row]:
    """Yield all the settings of a described drive, and then any filters that its file lacks, in pidtune's units."""
    old = old_settings(result, result.job, file) if today else {}
    for gain in configuration_for(result, entry, name).gains:
        is_ours = today and gain.key and (value := getattr(today.gains, gain.key)) is not None
        yield Row(gain.name, gain.unit, gain.value, f"{value:.6g}" if is_ours else old.get(gain.name, ""))
    described = {field for part, fields in FIELDS.items() if file.of(part) for field in fields.values()}
    yield from _rows([each for each in setting_columns([entry]) if each.name not in described], entry, today)


def answer(result: Result, entry: Entry) -> Answer:
    """Return the gains in the firmware's names and units if it can represent them, or else in the job's units."""
    design, why_si = resolve(result.job), ""
    today = None if entry.name == EXISTING else existing_entry(result.results)
    if firmware := design.drive.firmware:
        name, file = firmware.name, firmware.file
        try:
            rows = (
                _as_described(result, entry, today, name, file) if file else _in_own_names(result, entry, today, name)
            )
            return Answer(name, tuple(rows), firmware.title)
        except InputError as error:
            design, why_si = replace(design, form=GainForm()), str(error)
    return Answer(None, tuple(_rows(gain_columns(design, [entry]), entry, today)), design.form.title, why_si)


def before_and_after(loop: Loop, entry: Entry, today: Entry) -> list[Row]:
    """Return the main metrics, and any that violate a limit. Those of unstable existing gains are left out."""
    names = loop.compared_metrics
    missed = (name for each in (entry, today) if each.metrics["stable"] for name in each.missed)
    columns = [
        metric_column(loop, name) for name in dict.fromkeys((*names, *missed)) if entry.metrics[name] is not None
    ]
    return _rows(columns, entry, today if today.metrics["stable"] else None)
