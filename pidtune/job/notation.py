"""Notation that a key cannot read without knowing other keys.

This covers ERPM, battery cell counts, slots with poles, ± tolerances, a Kt or Ke that does not say peak or rms, and
values in metres and newtons or on the load side of the gear.
"""

import math
import re
from dataclasses import dataclass
from itertools import product
from typing import Any

from pidtune.findings.finding import Finding, note
from pidtune.job.keys import Quantity
from pidtune.job.motor import FLUX_FROM, MAX_DISAGREEMENT, STAND_INS, explanation
from pidtune.job.schema import Key
from pidtune.job.sections import Load
from pidtune.job.transcript import Transcript
from pidtune.quantities import units
from pidtune.quantities.numbers import decimal_mark_shown, is_round_thousands, may_be_thousands, number_and_unit, plain

_CELL_VOLTAGE, _FULL_CELL_VOLTAGE = 3.7, 4.2  # Lithium-ion and lithium-polymer.
_BATTERY = re.compile(r"(?i)(\d{1,3})\s*s(?:\s*\d{1,2}\s*p)?(?:\s*(?:li-?po|li-?ion))?")
_SLOTS_AND_POLES = re.compile(r"(?i)(\d{1,3})\s*[ns]\s*[/-]?\s*(\d{1,3})\s*p")
_PLUS_OR_MINUS = re.compile(r"\(?\s*(?:±|\+\s*/?\s*-)\s*(\d+(?:[.,]\d+)?)\s*(%?)\s*\)?")
_ERPM = re.compile(r"(?i)(?<![a-z])(k?)e[_-]?rpm")
# The key of [tolerance] that each constant's ± goes to.
_TOLERANCES = {
    f"motor.{form}": tolerance
    for name, tolerance in (("resistance",) * 2, ("ld", "inductance"), ("lq", "inductance"), ("flux",) * 2)
    for form in (name, *STAND_INS[name])
} | {"motor.inertia": "inertia", "motor.load_inertia": "load_inertia", "drive.dc_voltage": "dc_voltage"}
_AMPS = {
    "Nm/Apk": "per peak amp",
    "Nm/Arms": "per rms amp, as on servo motors",
    "Nm/Adc": "per DC amp in six-step drive, for the mean torque, as on maxon motors",
    "Nm/Acrest": "per DC amp in six-step drive, for the crest torque",
}
_VOLTS = {"Vpk/krpm": "in peak volts", "Vrms/krpm": "in rms volts, as on servo motors"}
_RMS_BY_CUSTOM = re.compile(r"(?i)mv\s*[·⋅*]?\s*min")  # As in Kollmorgen's and Beckhoff's datasheets.
# For each key, its linear dimension and the power of metres per radian that converts it to the rotary dimension.
_IN_A_LINE = {
    path: (units.Dimension(path, symbol, symbol, (expression,)), power)
    for path, symbol, expression, power in (
        ("load.stiffness", "N/m", "N/m", 2),
        ("load.damping", "N s/m", "N*s/m", 2),
        ("load.backlash", "m", "m", -1),
        ("load.gravity_torque", "N", "N", 1),
        ("scenario.speed", "m/s", "m/s", -1),
        ("scenario.ramp", "m/s^2", "m/s**2", -1),
        ("scenario.load_torque", "N", "N", 1),
        *((path, "m", "m", -1) for path in ("position.move", "position.window", "limits.max_following_error")),
        *((path, "m", "m", -1) for path in ("limits.max_deflection", "limits.max_hunting")),
        *((path, "m/s", "m/s", -1) for path in ("position.speed", "position.speed_limit")),
        ("position.acceleration", "m/s^2", "m/s**2", -1),
        ("limits.min_stiffness", "N/m", "N/m", 2),
    )
}
_AT_THE_LOAD = re.compile(r"\s+at\s+(the\s+)?(load|output)\s*$", re.IGNORECASE)

_TOLERANCES |= {"load.inertia": "load", "load.mass": "load", "load.stiffness": "stiffness"}


def lacks_a_unit(rest: str) -> bool:
    """Return whether the text after a number holds nothing but a tolerance or a divisor."""
    return not re.sub(r"^/\s*[\d.,]+", "", _PLUS_OR_MINUS.sub("", rest)).strip()


def _tolerance(job: Transcript, path: str, text: str) -> str:
    if not (found := _PLUS_OR_MINUS.search(text)):
        return text
    before, after = text[: found.start()].strip(), text[found.end() :].strip()
    if found[0].count("(") > found[0].count(")"):
        after = after.removesuffix(")")
    nominal, unit = number_and_unit(before) or (0.0, "")
    if not nominal or (unit and after not in ("", unit)):
        return text
    fraction = float(found[1].replace(",", ".")) / (100 if found[2] else abs(nominal))
    if fraction >= 1:
        job.reader.note(path, text, "the tolerance must be less than the value")
    elif name := _TOLERANCES.get(path):
        low, high = (1 / (1 + fraction), 1 / (1 - fraction)) if path == "motor.kv" else (1 - fraction, 1 + fraction)
        earlier = job.spreads.get(name, (1.0, 1.0))
        job.spreads[name] = min(low, earlier[0]), max(high, earlier[1])
    else:
        job.findings.append(note("tolerance-left-out", path, path=path, percent=100 * fraction))
    return before if unit else f"{before} {after}".strip()


def _battery(job: Transcript, text: str) -> Any:
    if not (found := _BATTERY.fullmatch(text)):
        return text
    cells = int(found[1])
    nominal, full = (round(cells * volts, 1) for volts in (_CELL_VOLTAGE, _FULL_CELL_VOLTAGE))
    job.findings.append(
        note("battery", "drive.dc_voltage", cells=cells, nominal=nominal, per_cell=_CELL_VOLTAGE, full=full)
    )
    return nominal


def _poles(motor: dict[str, Any], key: Key, text: str) -> Any:
    if not (found := _SLOTS_AND_POLES.fullmatch(text)):
        return text
    if "cogging" in motor:
        motor.setdefault("slots", int(found[1]))
    return int(found[2]) if key.name == "poles" else int(found[2]) / 2


def _erpm(job: Transcript, path: str, text: str) -> str:
    number, unit = number_and_unit(text) or (0.0, "")
    if not _ERPM.search(unit):
        return text
    if not job.pole_pairs:
        job.reader.note(path, text, "ERPM is rpm times the pole pairs, so it needs motor.poles or motor.pole_pairs")
        return text
    unit = _ERPM.sub(r"\1rpm", unit)
    return f"{number / job.pole_pairs:.14e} {unit}" if units.is_unit(unit) and " " not in unit.split("rpm")[0] else text


def settle_decimal_commas(job: Transcript) -> None:
    """Read the comma in "2,107" as a decimal mark if the job's other texts use only decimal commas."""
    texts = [(path, table, key) for path, table, key in job.written() if isinstance(table[key.name], str)]
    texts = [(path, table, key) for path, table, key in texts if isinstance(key.kind, Quantity)]
    if {decimal_mark_shown(table[key.name]) for _, table, key in texts} - {None} != {","}:
        return
    for path, table, key in texts:
        if may_be_thousands(text := table[key.name]) and not is_round_thousands(text):
            table[key.name] = text.replace(",", ".", 1)
            job.findings.append(note("decimal-comma", path, path=path, written=text, read=table[key.name]))


def read_notation(job: Transcript) -> None:
    texts = [(path, table, key) for path, table, key in job.written() if isinstance(table[key.name], str)]
    for path, table, key in texts:
        if key.name in ("poles", "pole_pairs"):
            table[key.name] = _poles(table, key, plain(table[key.name]))
        elif isinstance(key.kind, Quantity):
            table[key.name] = _tolerance(job, path, plain(table[key.name]))
        if path == "drive.dc_voltage":
            table[key.name] = _battery(job, table[key.name])
    for path, table, key in texts:  # ERPM needs the poles, which the first pass reads.
        if key.dimension in (units.SPEED, units.ACCELERATION):
            table[key.name] = _erpm(job, path, table[key.name])


@dataclass(frozen=True)
class _Reading:
    """One possible meaning of a key: the value as a job would write it, a description, and Kt in Nm/Apk."""

    key: str
    text: str
    meaning: str
    kt: float


def _kt(key: str, value: float, pole_pairs: int) -> float:
    return 1.5 * pole_pairs * (value if key == "flux" else FLUX_FROM[key](value, pole_pairs))


def _readings(key: str, written: object) -> list[_Reading]:
    """Return the possible meanings of a value that is valid but does not say peak or rms; otherwise an empty list."""
    dimension, forms = (units.TORQUE_CONSTANT, _AMPS) if key == "kt" else (units.BACK_EMF_CONSTANT, _VOLTS)
    number, unit = number_and_unit(written) or (0.0, "")
    if not 0 < number < math.inf:
        return []
    try:
        units.si_factor(unit or ("Nm/A" if key == "kt" else "?"), dimension)
    except units.PeakOrRms as doubt:
        size = float(f"{number * doubt.factor / units.si_factor(next(iter(forms)), dimension):.12g}")
        return [
            _Reading(key, f"{size:.10g} {form}", meaning, _kt(key, size * units.si_factor(form, dimension), 1))
            for form, meaning in forms.items()
        ]
    except ValueError:
        pass
    return []


def _spread(kts: list[float]) -> float:
    return max(kts) / min(kts)


def _offer(readings: list[_Reading]) -> str:
    forms = "; ".join(f'"{each.text}" if it is {each.meaning}: Kt = {each.kt:.4g} Nm/Apk' for each in readings)
    return f"add a unit that says peak or rms, or give kv beside it. Write {forms}"


def settle_conventions(job: Transcript) -> None:
    motor = job.table("motor")
    for key in ("ke_ll", "ke_phase"):
        number, unit = number_and_unit(motor.get(key)) or (0.0, "")
        if _RMS_BY_CUSTOM.fullmatch(unit):
            motor[key] = f"{number:.14e} Vrms/krpm"
            job.findings.append(note("rms-by-custom", f"motor.{key}", path=f"motor.{key}", vrms_per_krpm=number))
    doubts = [found for key in ("kt", "ke_ll", "ke_phase") if (found := _readings(key, motor.get(key)))]
    if not doubts:
        return
    usable = [key for key in ("flux", *FLUX_FROM) if job.pole_pairs or not key.startswith("flux")]
    sure = {key: _kt(key, value, job.pole_pairs or 1) for key in usable if (value := job.value(f"motor.{key}"))}
    fits = sorted(
        ((_spread([*sure.values(), *(each.kt for each in choice)]), choice) for choice in product(*doubts)),
        key=lambda fit: fit[0],
    )
    agreeing = [choice for spread, choice in fits if spread <= 1 + MAX_DISAGREEMENT]
    if agreeing and (sure or _spread([choice[0].kt for choice in agreeing]) <= 1 + MAX_DISAGREEMENT):
        for each in agreeing[0]:
            path = f"motor.{each.key}"
            others = [key for key in (*sure, *(doubt[0].key for doubt in doubts)) if key != each.key]
            motor[each.key] = each.text
            job.findings.append(note("convention-settled", path, path=path, text=each.text, others=others))
        return
    for readings in doubts:
        key, reason = readings[0].key, _offer(readings)
        if sure:
            other, kt = next(iter(sure.items()))
            ratio = _spread([kt, readings[0].kt])
            reason = (
                f"whether peak or rms, this disagrees with {other}, which makes Kt {kt:.4g} Nm/Apk. Read as a peak "
                f"value, it differs by a factor of {ratio:.3g}. "
                f"{explanation(ratio, key if readings[0].kt > kt else other, 1)}"
            )
        job.reader.note(f"motor.{key}", motor[key], reason)


def written_load(job: Transcript) -> Load:
    """Return the load with only those keys that can be read."""
    return Load.model_construct(**{name: job.value(f"load.{name}") for name in Load.model_fields})


def _at_the_motor(path: str, written: str, value: float, dimension: units.Dimension) -> Finding:
    return note("at-the-motor", path, path=path, written=written, at_the_motor=units.show(value, dimension))


def _through_the_gear(job: Transcript, path: str, given: str) -> str:
    """Refer a load step to the motor.

    Everything else in a position job is at the load, so there an unmarked torque gets a note.
    """
    torque, marks = _AT_THE_LOAD.subn("", given)
    ratio, (number, unit) = written_load(job).ratio, number_and_unit(torque) or (0.0, "")
    if not unit or not units.is_unit_of(unit, units.TORQUE):
        return torque
    value = number * units.si_factor(unit, units.TORQUE)
    if marks:
        job.findings.append(_at_the_motor(path, given, value / ratio, units.TORQUE))
        return f"{value / ratio:.14e} Nm"
    if value and ratio != 1 and job.table("position").get("move"):
        job.findings.append(note("behind-the-gear", path, path=path, written=given, torque=value * ratio))
    return given


def refer_to_the_shaft(job: Transcript) -> None:
    for path, table, key in job.written():
        given = table[key.name]
        if key.path == "scenario.load_torque" and isinstance(given, str):
            given = table[key.name] = _through_the_gear(job, path, given)
        if key.section == "load" and isinstance(given, str):  # Every value in [load] is at the load anyway.
            given = table[key.name] = _AT_THE_LOAD.sub("", given)
        if key.path not in _IN_A_LINE or not isinstance(given, str):
            continue
        (dimension, power), (number, unit) = _IN_A_LINE[key.path], number_and_unit(given) or (0.0, "")
        if not unit or units.is_unit_of(unit, key.dimension) or not units.is_unit_of(unit, dimension):
            continue
        load = written_load(job)
        if not load.reach:
            job.reader.note(path, given, "a value in linear units needs load.radius or load.lead")
            continue
        reach = load.reach / load.ratio if key.section == "scenario" else load.reach
        value = number * units.si_factor(unit, dimension) * reach**power
        table[key.name] = f"{value:.14e} {key.dimension.symbol}"
        if key.section == "scenario":
            job.findings.append(_at_the_motor(path, given, value, key.dimension))
