"""Converting gains that were typed with a unit, or as times, to SI.

Such gains are set aside while the job is read, because their size in SI depends on the machine.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from pidtune.errors import missing, refuse
from pidtune.findings.finding import note
from pidtune.firmware import Firmware
from pidtune.firmware.values import Scaling
from pidtune.gains import GAIN_NAMES
from pidtune.job.drive import job_hardware
from pidtune.job.drive_files import firmware_of
from pidtune.job.keys import GainRange, Quantity
from pidtune.job.notation import lacks_a_unit
from pidtune.job.sections import Compare, Search, Sections
from pidtune.job.transcript import Transcript
from pidtune.messages import listed
from pidtune.quantities import units
from pidtune.quantities.numbers import number_and_unit, rounded

POSITION_GAINS = tuple(f"position_{name}" for name in GAIN_NAMES)
_TIMES = ("ti", "td", "position_ti", "position_td")
_PLACE = re.compile(r"\s+at\s+(?:the\s+)?(load|output|motor)\s*$", re.IGNORECASE)
# Each gain's unit is the command per radian, times seconds to this power.
_SECONDS = {"kp": 1, "ki": 0, "kd": 2, "position_kp": 0, "position_ki": -1, "position_kd": 1}
_PER_RADIAN = {-1: "/(rad s)", 0: "/rad", 1: " s/rad", 2: " s^2/rad"}
_OUTPUTS = {"amps": "A/rad", "volts": "V/rad", "torque": "N*m/rad", "force": "N/m"}
_AS_A_RATE = {
    "kp": "Hz, as servo drives have it",
    "ki": "Hz, for a series PI's corner",
    "position_kp": "1/s, in a cascade",
}
_LONGEST_BARE_TIME = {"ti": 1.0, "td": 0.1}  # s. A longer time was probably meant in ms.
_DIGITS = 12


class Typed(NamedTuple):
    """A gain with its unit."""

    gives: str  # A key of `_OUTPUTS`, or "rate" for a frequency.
    size: float  # In SI.
    place: str = ""  # "load" or "motor", if the text says which.


def is_bare(value: Any) -> bool:
    """Return whether a value is a number with no unit."""
    return bool((found := number_and_unit(value)) and lacks_a_unit(found[1]))


def has_a_unit(value: Any) -> bool:
    return isinstance(value, str) and bool(number_and_unit(value)) and not is_bare(value)


def has_gains_with_units(table: Mapping[str, Any]) -> bool:
    """Return whether any gain has a unit. A cascade's position gain says nothing about the rest, so it is ignored."""
    names = {name for name in _SECONDS if has_a_unit(table.get(name))}
    if names == {"position_kp"}:
        return not units.is_unit_of((number_and_unit(table["position_kp"]) or (0, ""))[1], units.LOOP_RATE)
    return bool(names)


def _would_do(name: str, in_volts: bool) -> str:
    outputs = ["V"] if in_volts else ["A", "Arms", "Nm"]
    choices = [output + _PER_RADIAN[_SECONDS[name]] for output in outputs]
    choices += [f"{outputs[0]}/rpm"] * (name == "kp")
    choices += [_AS_A_RATE[name]] if name in _AS_A_RATE and not (in_volts and name == "kp") else []
    return f"use {listed(choices).replace(' and ', ' or ')}"


def _read(name: str, text: Any, in_volts: bool) -> Typed:
    """Parse a gain with its unit, or raise a ValueError that lists the accepted units."""
    place = found[1].lower().replace("output", "load") if (found := _PLACE.search(str(text))) else ""
    number, unit = number_and_unit(_PLACE.sub("", str(text))) or (-1.0, "")
    number = Quantity(least=0).read(number)
    if name in _AS_A_RATE and not (in_volts and name == "kp") and units.is_unit_of(unit, units.LOOP_RATE):
        return Typed("rate", number * units.si_factor(unit, units.LOOP_RATE))
    if "hz" in unit.lower() and not units.is_unit_of(unit, units.LOOP_RATE):
        raise ValueError(f"a speed in Hz may be electrical or mechanical: {_would_do(name, in_volts)}")
    for gives, output in _OUTPUTS.items():
        dimension = units.Dimension(name, "?", "", (f"{output}*s**{_SECONDS[name]}",), convention="may")
        if units.is_unit_of(unit, dimension) and (gives == "volts") == in_volts:
            return Typed(gives, number * units.si_factor(unit, dimension), place)
    if name[-1] in "id" and units.is_unit_of(unit, units.TIME):
        raise ValueError(f"this is a time: give it as {name[:-2]}t{name[-1]}")
    raise ValueError(f'"{unit}" is not a unit of this gain: {_would_do(name, in_volts)}')


def _follow_what_was_typed(job: Transcript, gives: Mapping[str, str], is_fixed: bool) -> None:
    """Infer the controller's terms, its structure and the units to show from the way that the gains were typed."""
    compare, controller, position = job.table("compare"), job.table("controller"), job.table("position")
    names = {name for table in (compare, job.table("search")) for name in table} | set(gives)
    has_times = bool(names & set(_TIMES)) or gives.get("ki") == "rate"
    is_on_position = any(gives.get(name) not in (None, "rate") for name in POSITION_GAINS)
    if job.firmware and (not job.firmware.file or job.firmware.file.of("speed", "parallel")):
        return
    if is_on_position and position.get("move"):
        position.setdefault("structure", "parallel")
    if "terms" not in controller and (
        is_fixed or has_times or set(gives) & {"kp", "ki", *POSITION_GAINS * is_on_position}
    ):
        lacks = not names & ({"position_ki", "position_ti"} if is_on_position else {"kd", "td"})
        if lacks:
            controller["terms"] = "pd" if is_on_position else "pi"
            job.findings.append(note("terms-as-typed", "controller.terms", terms=controller["terms"].upper()))
    first = gives.get("position_kp" if is_on_position else "kp")
    form = "hz" if first == "rate" else "torque" + "-series" * has_times if first in ("torque", "force") else None
    if not job.firmware and (form or has_times):
        controller.setdefault("show_in", form or "series")


def _note_doubtful_times(job: Transcript) -> None:
    for section, name in (("search", "ti"), *(("compare", name) for name in _TIMES)):
        value = job.table(section).get(name)
        if is_bare(value) and (number := (number_and_unit(value) or (0.0,))[0]) >= _LONGEST_BARE_TIME[name[-2:]]:
            reason = f'a bare number is in seconds: write "{number:g} ms" or "{number:g} s"'
            job.reader.note(f"{section}.{name}", value, reason)


def set_typed_gains_aside(job: Transcript) -> None:
    _note_doubtful_times(job)
    preset = job.firmware.law.defaults.get("drive.loop") if job.firmware else None
    in_volts, search = (job.value("drive.loop") or preset) == "voltage", job.table("search")
    is_fixed = "kp" in search and bool(search.keys() & {"ki", "ti"})
    is_fixed &= all(len(GainRange.ends_of(search[name])) == 1 for name in ("kp", "ki") if name in search)
    for section, name in ((section, name) for section in ("search", "compare") for name in _SECONDS):
        value = job.table(section).get(name)
        ends = GainRange.ends_of(value) if section == "search" and name in Search.model_fields else [value]
        if not any(map(has_a_unit, ends)) or len(ends) > 2:
            continue
        if is_bare(ends[0]) and isinstance(value, str):  # As in "20 to 60 Hz".
            ends[0] = f"{ends[0]} {(number_and_unit(ends[1]) or (0, ''))[1]}"
        try:
            if not all(map(has_a_unit, ends)):
                raise ValueError("give both ends with their units")
            job.typed[f"{section}.{name}"] = [_read(name, end, in_volts) for end in ends]
        except ValueError as error:
            job.reader.note(f"{section}.{name}", value, str(error))
        del job.table(section)[name]
    _follow_what_was_typed(job, {path.partition(".")[2]: ends[0].gives for path, ends in job.typed.items()}, is_fixed)


def _placed(name: str, typed: Typed, firmware: Firmware | None) -> Typed:
    """Decide on which side of the gear a gain applies.

    The gain's text takes precedence, and then the convention of a described drive. Otherwise the gain is at the motor,
    unless it is a torque gain of a parallel PID on position.
    """
    if typed.gives == "force":
        return typed._replace(place="load")
    is_on_position = name in POSITION_GAINS
    own = firmware.file.of("parallel" if is_on_position else "speed") if firmware and firmware.file else []
    is_at_the_load = is_on_position and typed.gives == "torque"
    if own:
        is_at_the_load = any(measure.is_at_the_load for each in own for measure in each.measures)
    return typed._replace(place=typed.place or ("load" if is_at_the_load else "motor"))


def _size_in_si(name: str, typed: Typed, scaling: Scaling, kp: float | None) -> float:
    """Return a gain in SI, or raise ValueError. `kp` is the same loop's proportional gain in SI."""
    ratio = scaling.gear_ratio
    if typed.gives == "rate" and name == "ki":
        if kp is None:
            raise ValueError("a corner frequency needs a single value of kp")
        return kp * typed.size
    if typed.gives == "rate":
        return typed.size * (scaling.inertia / scaling.torque_constant if name == "kp" else 1.0)
    if typed.gives in ("amps", "volts"):
        return typed.size / (ratio if typed.place == "load" else 1.0)
    if typed.gives == "force" and not scaling.reach:
        raise ValueError("a gain in linear units needs load.radius or load.lead")
    torque = typed.size * ((scaling.reach or 1.0) ** 2 if typed.gives == "force" else 1.0)
    return torque / (ratio**2 if typed.place == "load" else 1.0) / scaling.torque_constant


def one_gain_in_si(sections: Sections, name: str, text: str, kp: float) -> float:
    """Convert one typed gain of the job's loop to SI, or raise a ValueError that lists the accepted units.

    `name` is the gain's key in `[compare]`. Ki and Kd may be typed as times, which are converted with `kp` in SI.
    """
    if name[-1] in "id" and units.is_unit_of((number_and_unit(text) or (0, ""))[1], units.TIME):
        time = Quantity(units.TIME, least=0).read(text)
        return kp * time if name[-1] == "d" else kp / time if time else 0.0
    typed, is_parallel = _read(name, text, sections.drive.loop == "voltage"), sections.position.is_parallel
    if name == "position_kp" and (typed.gives == "rate") == is_parallel:
        raise ValueError("use Nm/rad or A/rad, as this is a parallel PID" if is_parallel else "use 1/s or Hz")
    return _size_in_si(name, _placed(name, typed, firmware_of(sections.drive)), job_hardware(sections).scaling, kp)


def _in_si(job: Transcript, path: str, typed: Typed, scaling: Scaling, kp: float | None) -> float:
    name = path.partition(".")[2]
    placed = _placed(name, typed, job.todays_firmware if path.startswith("compare.") else job.firmware)
    if scaling.gear_ratio != 1 and typed.gives not in ("rate", "force") and not typed.place and name.endswith("kp"):
        job.findings.append(note("gain-taken-at", path, path=path, place=placed.place))
    try:
        return _size_in_si(name, placed, scaling, kp)
    except ValueError as error:
        refuse(path, None, str(error))


def _from_times(compare: Compare, gains: dict[str, float], loop: str) -> Iterator[tuple[str, float]]:
    """Yield the gains that the times imply. `loop` is the keys' prefix. Ti = 0 means no integral, as on most drives."""
    kp, ti, td = gains.get(f"{loop}kp"), getattr(compare, f"{loop}ti"), getattr(compare, f"{loop}td")
    for term, time in (("i", ti), ("d", td)):
        if time is not None and f"{loop}k{term}" in gains:
            refuse(f"compare.{loop}t{term}", time, f"{loop}k{term} is given too: remove one")
        if time is not None and kp is None:
            refuse(f"compare.{loop}kp", None, missing(f"{loop}t{term} needs it"))
    if kp is not None:
        yield from [(f"{loop}ki", kp / ti if ti else 0.0)] if ti is not None else []
        yield from [(f"{loop}kd", kp * td)] if td is not None else []
        yield from [(f"{loop}kp", kp * (1 + td / ti))] if compare.form == "series" and ti and td else []


def _check_structure(job: Transcript, sections: Sections) -> None:
    for path, (typed, *_) in job.typed.items():
        is_parallel = sections.position.is_parallel and path.startswith("compare")
        if "position_" in path and typed.gives != "rate" and sections.position.move and not is_parallel:
            reason = "this unit is for a parallel PID's gain. Give a cascade's position gain in 1/s"
            refuse(path, None, reason + '; or set position.structure = "parallel"' * path.startswith("compare"))
    cascade = job.typed.get("compare.position_kp", [Typed("", 0)])[0].gives == "rate"
    if cascade and sections.position.is_parallel and not (sections.compare.kp or "compare.kp" in job.typed):
        refuse("compare.kp", None, missing("a position gain in 1/s belongs to a cascade, so give its speed gains too"))


def _existing_in_si(job: Transcript, sections: Sections) -> Compare:
    compare, scaling = sections.compare, job_hardware(sections).scaling
    typed = {path.removeprefix("compare."): ends[0] for path, ends in job.typed.items() if path.startswith("compare.")}
    if compare.inertia_ratio is not None:
        if typed.get("kp", Typed("", 0)).gives != "rate":
            refuse("compare.inertia_ratio", None, 'this is for a kp in Hz, as in kp = "40 Hz"')
        scaling = scaling.with_inertia_ratio(compare.inertia_ratio / 100)
    if not typed and all(getattr(compare, name) is None for name in _TIMES):
        return compare
    gains = {name: gain for name in _SECONDS if (gain := getattr(compare, name)) is not None}
    firmware, is_cascade = job.todays_firmware, not sections.position.is_parallel
    bare = [name for name, gain in gains.items() if gain and not (name == "position_kp" and is_cascade)]
    has_units = any(name != "position_kp" or each.gives != "rate" for name, each in typed.items())
    if bare and compare.units != "si" and (has_units or (firmware and (compare.units or not firmware.units.are_si))):
        choices = _would_do(bare[0], sections.drive.loop == "voltage")
        reason = f"other gains here have a unit or are times, so give this its unit too: {choices}"
        refuse(f"compare.{bare[0]}", gains[bare[0]], reason)
    for name, each in typed.items():
        gains[name] = _in_si(job, f"compare.{name}", each, scaling, gains.get("kp"))
    gains |= dict([*_from_times(compare, gains, ""), *_from_times(compare, gains, "position_")])
    cleared = dict.fromkeys((*_TIMES, "form", "inertia_ratio"))
    return compare.model_copy(
        update={name: rounded(gain, _DIGITS) for name, gain in gains.items()} | cleared | {"units": "si"}
    )


def _ranges_in_si(job: Transcript, sections: Sections) -> Search:
    search, scaling = sections.search, job_hardware(sections).scaling
    ranges: dict[str, tuple[float, float]] = {
        name: getattr(search, name) for name in ("kp", "ki") if name in search.model_fields_set
    }

    def fixed_kp() -> float | None:
        low, high = ranges.get("kp", (0.0, math.inf))
        return low if low == high else None

    for path, ends in (each for each in job.typed.items() if each[0].startswith("search.")):
        low, high = (rounded(_in_si(job, path, end, scaling, fixed_kp()), _DIGITS) for end in (ends[0], ends[-1]))
        if low > high:
            refuse(path, None, "the low end must come first")
        ranges[path.removeprefix("search.")] = low, high
    if search.ti:
        if (kp := fixed_kp()) is None or "ki" in ranges:
            refuse("search.ti", search.ti, "give this instead of ki, and with a single value of kp")
        ranges["ki"] = (rounded(kp / search.ti, _DIGITS),) * 2
    return search.model_copy(update=ranges | {"ti": None}) if ranges else search


def with_gains_in_si(job: Transcript, sections: Sections) -> Sections:
    """Convert the gains in `[compare]` that have units or are times, and the ranges in `[search]`, to SI."""
    _check_structure(job, sections)
    return replace(sections, compare=_existing_in_si(job, sections), search=_ranges_in_si(job, sections))
