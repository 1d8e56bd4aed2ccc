"""Reading keys that are written under a firmware's own names, or under a few common synonyms."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pidtune.errors import InputError, message_of
from pidtune.findings.finding import note
from pidtune.firmware import FIRMWARES, OWN_NAMES
from pidtune.firmware.description import Firmware, OwnName
from pidtune.job.keys import Quantity
from pidtune.job.notation import read_notation
from pidtune.job.paths import SECTIONS_OF_OWN_NAMES
from pidtune.job.schema import keys_by_path
from pidtune.job.sections import Board, Drive
from pidtune.job.sections.drive import CURRENT_LOOP_KEYS
from pidtune.job.transcript import Transcript
from pidtune.quantities import units
from pidtune.quantities.numbers import number_and_unit

SYNONYMS = {"motor.weight": "motor.mass", "sensor.cpr": "sensor.counts_per_rev"}
_FRACTION = re.compile(r"\s*(\d+)\s*/\s*(\d+)\s*")


def leaves_of(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a table's values by dotted name. TOML turns a name with dots, such as PID_velocity.P, into tables."""
    for name, value in table.items():
        yield from leaves_of(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, value)]


def _owner(job: Transcript, section: str, name: str) -> tuple[Firmware, OwnName] | None:
    """Find the firmware that a name belongs to. A gain's name identifies it, but other names need `drive.firmware`."""
    named = job.value("drive.firmware")
    for firmware, own in OWN_NAMES.get(name, ()):
        if own.key.startswith("compare.") and section != "compare":
            continue
        is_telling = section == "compare" and (len(name) > 2 or not named)
        if firmware.name == named or is_telling:
            return firmware, own
    return None


def _number(value: Any, unit: str) -> float:
    """Return a value as a number in the setting's own unit."""
    number, given = number_and_unit(value) or (0.0, "")
    if given and unit in ("Hz", "rad/s"):
        return number * units.si_factor(given, units.BANDWIDTH) / units.si_factor(unit, units.BANDWIDTH)
    return Quantity(least=0).read(value)


def _bus_voltage(job: Transcript) -> float | None:
    """Return the bus voltage, which may be written as a battery's cell count."""
    drive = Transcript({"drive": job.table("drive")})
    read_notation(drive)
    return drive.value("drive.dc_voltage")


def _setting(job: Transcript, firmware: Firmware) -> dict[str, Any]:
    preset = {**firmware.law.defaults, **firmware.law.fixed}
    inner = job.value("drive.sample_time") or preset.get("drive.sample_time", Drive.model_fields["sample_time"].default)
    outer = job.value("drive.speed_sample_time") or preset.get("drive.speed_sample_time", inner)
    board = {name: job.value(f"board.{name}") or field.default for name, field in Board.model_fields.items()}
    periods = {"sample_time": inner, "speed_sample_time": outer}
    return periods | {"version": job.version, "dc_voltage": _bus_voltage(job), "board": board}


def _divided(value: Any, divisor: str, beside: Mapping[str, Any]) -> float:
    if "/" in str(value):
        return _number(value, "")
    if divisor.lower() not in beside:
        raise ValueError(f'this needs its divisor: give {divisor}, or write a fraction, as in "10000/1024"')
    return _number(value, "") / _number(beside[divisor.lower()], "")


def _converted(job: Transcript, firmware: Firmware, own: OwnName, value: Any, beside: Mapping[str, Any]) -> Any:
    if own.divisor:
        value = _divided(value, own.divisor, beside)
    if own.convert:
        others = {name: found[0] for name, each in beside.items() if (found := number_and_unit(each))}
        return own.convert(_number(value, own.unit), others | _setting(job, firmware))
    is_bare = (number_and_unit(value) or (0.0, "no number"))[1] == ""
    return f"{value} {own.unit}" if is_bare and own.unit else value


def _put(job: Transcript, path: str, value: Any, origin: str, written: Any) -> None:
    section, name = path.split(".")
    if job.table(section).setdefault(name, value) != value:
        job.reader.note(origin, written, f"this is another name for {name}, which is given too: remove one")


def _name_the_units(job: Transcript, firmware: Firmware, origin: str, written: Any) -> None:
    given = str(job.table("compare").setdefault("units", firmware.name)).lower()
    if given != firmware.name and not (given == "si" and firmware.units.are_si):
        job.reader.note(origin, written, f"this is a setting of {firmware.name}, but the units are {given}")


def _place_of(job: Transcript, section: str, own: OwnName) -> str:
    """Return the job key that a setting fills.

    In `[compare]`, estimator and current-loop settings are existing values.
    """
    name = own.key.removeprefix("drive.")
    if name == "current_bandwidth":  # The existing bandwidth is the job's too, unless the job sets its own.
        has_another = any(key in job.table("drive") for key in CURRENT_LOOP_KEYS)
        is_todays = has_another if section == "compare" else job.value(own.key) == "tune"
    else:
        is_todays = section == "compare" and name in ("speed_filter", *CURRENT_LOOP_KEYS)
    return f"compare.{name}" if is_todays else own.key


def _read_own(
    job: Transcript, section: str, name: str, owner: tuple[Firmware, OwnName], beside: dict[str, Any]
) -> None:
    (firmware, own), origin, value = owner, f"{section}.{name}", beside[name]
    if own.key.startswith("compare."):
        _name_the_units(job, firmware, origin, value)
    if own.is_divisor:
        return
    try:
        ours = _converted(job, firmware, own, value, beside)
    except (ValueError, InputError) as error:
        job.reader.note(origin, value, message_of(error))
    except ZeroDivisionError:
        job.reader.note(origin, value, "this must be above zero")
    else:
        _put(job, _place_of(job, section, own), ours, origin, value)
        if own.remark and _number(value, own.unit):
            job.findings.append(note("firmware-remark", own.key, remark=own.remark))


def _read_section(job: Transcript, section: str) -> None:
    table = job.table(section)
    strange = {name: table.pop(name) for name in list(table) if f"{section}.{name}" not in keys_by_path()}
    leaves = dict(leaves_of(strange))
    for name in list(leaves):
        if (owner := _owner(job, section, name)) and (brought := owner[1].brings):
            home, key = owner[0].units.own_names[brought[0]].key.split(".")
            if key not in job.table("compare" if section == "compare" else home):
                leaves.setdefault(*brought)
    owners = {name: _owner(job, section, name) for name in leaves}
    # Settings with a divisor go last, since they may depend on a bus voltage in the same table.
    for name, value in sorted(leaves.items(), key=lambda item: bool((owner := owners[item[0]]) and owner[1].divisor)):
        origin = f"{section}.{name}"
        if origin in SYNONYMS:
            _put(job, SYNONYMS[origin], value, origin, value)
        elif owner := owners[name]:
            _read_own(job, section, name, owner, leaves)
        else:
            table[name] = value  # The section will refuse it.


def _split_divisors(job: Transcript) -> None:
    """Split a gain such as "2553/32" into the gain and its divisor, for firmware that stores both."""
    table, firmware = job.table("compare"), FIRMWARES.get(job.value("compare.units"))
    if not firmware or "kp_divisor" not in firmware.units.compare_keys:
        return
    for name in ("kp", "ki"):
        text = firmware.units.without_suffix(str(table.get(name)))
        if fraction := _FRACTION.fullmatch(text):
            _put(job, f"compare.{name}_divisor", int(fraction[2]), f"compare.{name}", text)
        if name in table:
            table[name] = fraction[1] if fraction else text


def _check_fractions(job: Transcript, typed: Mapping[str, Any]) -> None:
    """Require a fixed-point position gain to be written as a fraction, since no job key holds its divisor."""
    firmware = FIRMWARES.get(job.value("compare.units"))
    for path in (own.key for own in firmware.units.own_names.values() if own.divisor) if firmware else ():
        value = typed.get(path.removeprefix("compare."))
        if (number := number_and_unit(value)) and number[0] and number[0].is_integer() and "/" not in str(value):
            job.reader.note(path, value, 'give this over its divisor, as in "10000/1024"')


def read_own_names(job: Transcript) -> None:
    typed = dict(job.table("compare"))
    for section in (*SECTIONS_OF_OWN_NAMES, "compare"):
        _read_section(job, section)
    _split_divisors(job)
    _check_fractions(job, typed)
