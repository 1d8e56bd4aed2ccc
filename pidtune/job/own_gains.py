"""Converting a described drive's existing settings, written under its own names in `[compare]`, to SI."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pidtune.errors import message_of, missing, refuse
from pidtune.findings.finding import note
from pidtune.firmware.conversion import MEANINGS, Setting, of_part, read_back
from pidtune.firmware.described import SPEED_FILTERS, gain_parts
from pidtune.firmware.drive_file import DriveFile, Parameter
from pidtune.firmware.measures import is_peak, is_rms
from pidtune.firmware.values import Scaling
from pidtune.gains import FILTERS, GAIN_NAMES, NOTCHES
from pidtune.job.drive import job_hardware
from pidtune.job.drive_files import PERIOD_KEYS, is_described_by, loop_periods, stated_periods
from pidtune.job.keys import Notch, Quantity
from pidtune.job.own_names import leaves_of
from pidtune.job.paths import normal_path
from pidtune.job.sections import Compare, Position, Sections
from pidtune.job.transcript import Transcript
from pidtune.job.typed_gains import is_bare
from pidtune.quantities import units
from pidtune.quantities.numbers import number_and_unit, rounded

_PREFIXES = {"speed": "", "position": "position_", "parallel": "position_", "current_q": "current_"}  # Of the job keys.
_AS_GOOD = 0.01  # A fraction.


def parameters_in_use(file: DriveFile, is_parallel: bool) -> list[Parameter]:
    idle = ("speed", "position", "feedforward") if is_parallel else ("parallel",)
    return [each for each in file.parameters if each.setting.part not in idle]


def _our_key(setting: Setting) -> str:
    """Return the job key whose bare number means this setting when `compare.units` names the drive."""
    if setting.part not in _PREFIXES or setting.part == "current_q":
        return ""
    return _PREFIXES[setting.part] + {"kp/ki": "ti", "kd/kp": "td"}.get(setting.holds, setting.meaning.sets)


def _is_its_own(name: str, parameter: Parameter, value: Any, is_named: bool) -> bool:
    """Return whether a value is the drive's own setting, whose name may also be a job key."""
    if name not in Compare.model_fields:
        return True
    if is_bare(value):
        return is_named
    return parameter.setting.part == "parallel" and units.is_unit_of(
        (number_and_unit(value) or (0, ""))[1], parameter.dimension
    )


def set_own_gains_aside(job: Transcript) -> None:
    firmware, compare = job.todays_firmware, job.table("compare")
    if not firmware or not (file := firmware.file):
        return
    position, leaves = job.table("position"), dict(leaves_of(compare))
    has_cascade = str(position.get("structure")).lower() == "cascade" or position.keys() & {"sample_time", "delay"}
    parameters = parameters_in_use(file, bool(position.get("move") and file.of("parallel") and not has_cascade))
    names = {normal_path(name): (name, each) for each in parameters for name in each.names}
    is_named = "units" in compare or any(
        spelt in leaves and _is_its_own(spelt, parameter, leaves[spelt], is_named=False)
        for spelt, (_, parameter) in names.items()
    )
    for spelt, (name, parameter) in names.items():
        if spelt in leaves and _is_its_own(spelt, parameter, leaves[spelt], is_named):
            job.own_gains[name] = leaves.pop(spelt)
    by_our_key = {_our_key(each.setting): each.setting.name for each in parameters}
    for part in {each.setting.part for each in parameters if is_named and _our_key(each.setting)}:
        own = ", ".join(each.setting.name for each in parameters if each.setting.part == part)
        for key in (_PREFIXES[part] + name for name in (*GAIN_NAMES, "ti", "td")):
            if not (is_bare(leaves.get(key)) and (number_and_unit(leaves[key]) or (0,))[0]):
                continue
            if key in by_our_key and by_our_key[key] not in job.own_gains:
                job.own_gains[by_our_key[key]] = leaves.pop(key)
            else:
                job.reader.note(
                    f"compare.{key}", leaves.pop(key), f"give this its unit, or use {firmware.name}'s own names: {own}"
                )
    compare.clear()
    compare.update(leaves)


def _size_of(unit: str, parameter: Parameter) -> float:
    """Return a unit's size in SI, with amps and volts as the drive counts them.

    A unit that says neither peak nor rms is assumed to follow the drive's convention.
    """
    error, output = parameter.error, parameter.output
    if parameter.dimension is units.NUMBER:
        raise ValueError("give the number that the drive has, with no unit")
    if not (error and output):
        return units.si_factor(unit, parameter.dimension)
    size = units.si_factor(unit, replace(parameter.dimension, convention="may"))
    return size * error.peak_per_unit / output.peak_per_unit if is_rms(unit) or is_peak(unit) else size


def _number(parameter: Parameter, given: Mapping[str, Any]) -> float:
    """Return a setting on its grid's scale, from the drive's own number or from a value with a unit."""
    setting = parameter.setting
    value, path = given[setting.name], f"compare.{normal_path(setting.name)}"
    try:
        number, unit = number_and_unit(value) or (0.0, "")
        if unit and not is_bare(value):
            size = _size_of(unit, parameter) / parameter.unit_size
            return float(Quantity(least=0).read(number) * size / setting.step)
        if setting.shift_name and setting.shift_name not in given:
            raise ValueError(f"this cannot be converted without its shift: give {setting.shift_name} too")
        shift = Quantity(least=-64, most=64).read(given.get(setting.shift_name, 0))
        held = setting.value_of(Quantity(least=0).read(value), shift)
        if held and not setting.fits(held):
            raise ValueError("the drive accepts only {:.6g} to {:.6g} for this setting".format(*setting.grid.ends))
        return held
    except ValueError as error:
        refuse(path, value, message_of(error))


def entered_ratio(compare: Mapping[str, Any], file: DriveFile) -> float | None:
    """Return the existing inertia ratio from a written `[compare]`, or None if it is not given."""
    given = {normal_path(name): value for name, value in leaves_of(dict(compare))}
    for ratio in file.of("inertia"):
        if (value := given.get(normal_path(ratio.setting.name))) is not None:
            return _number(ratio, {ratio.setting.name: value}) / ratio.setting.factor
    percent = given.get("inertia_ratio")
    return None if percent is None else Quantity(units.INERTIA_RATIO, least=0).read(percent) / 100


def with_todays_ratio(job: Transcript, sections: Sections) -> Sections:
    """Keep the existing inertia ratio if the speed loop is kept, so that none of its settings change.

    Otherwise, note a ratio that differs from the true one, because the tables then show the existing speed gain as a
    different number from the one that was given.
    """
    file, drive = job.todays_firmware and job.todays_firmware.file, sections.drive
    percent = sections.compare.inertia_ratio
    entered = entered_ratio(job.own_gains, file) if file and job.own_gains and percent is None else None
    if (entered := entered if percent is None else percent / 100) is None:
        return sections
    if sections.search.keep_speed_loop and drive.inertia_ratio is None:
        return replace(sections, drive=drive.model_copy(update={"inertia_ratio": rounded(100 * entered, 12)}))
    true = job_hardware(sections).scaling.inertia_ratio
    if abs((share := (1 + entered) / (1 + true)) - 1) > _AS_GOOD:
        job.findings.append(note("ratio-differs", "compare.kp", entered=100 * entered, true=100 * true, share=share))
    return sections


def _todays_scaling(job: Transcript, sections: Sections, file: DriveFile) -> Scaling:
    """Return the scaling of the existing gains.

    A drive other than the job's runs at its own rates. If the job names no drive, any rates that it gives apply.
    """
    scaling, own, stated = job_hardware(sections).scaling, job.firmware, stated_periods(file)
    if not stated or is_described_by(own, file):
        return scaling
    given = {} if own else {path: period for path in PERIOD_KEYS if (period := job.value(path))}
    inner, outer, outermost = loop_periods(stated | given, scaling.current_period)
    if not given and (each := next((each for each in file.of("speed") if each.period_power), None)):
        values = {"name": each.setting.name, "rate": 1 / outer, "firmware": file.title}
        job.findings.append(note("read-at-its-rate", "compare.kp", **values))
    return replace(scaling, current_period=inner, speed_period=outer, position_period=outermost)


def _check_notch(settings: Sequence[Setting], numbers: Sequence[float], given: Mapping[str, Any]) -> None:
    """Refuse biquad coefficients that do not describe a notch that pidtune can simulate."""
    values = read_back(settings, numbers)
    for setting, number in zip(settings, numbers, strict=True) if all(numbers) else ():
        if not math.isclose(float(setting.exact(values)), number, rel_tol=_AS_GOOD):
            reason = "this cannot be simulated, since it is not a plain notch with one frequency and a gain under 1"
            refuse(f"compare.{normal_path(setting.name)}", given[setting.name], reason)


def _needs_a_position_gain(job: Transcript, sections: Sections, file: DriveFile) -> bool:
    position = sections.position
    is_given = sections.compare.position_kp is not None or "compare.position_kp" in job.typed
    is_in_use = "position" in gain_parts(file, position.structure if position.move else None, position.is_in_a_host)
    return is_in_use and bool(file.of("position")) and not (is_given or sections.search.keep_speed_loop)


def _parts(job: Transcript, sections: Sections, file: DriveFile) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield pidtune's values for each part of the drive for which the user gave a setting."""
    given, scaling, entered = job.own_gains, _todays_scaling(job, sections, file), None
    parameters = {each.setting.name: each for each in parameters_in_use(file, sections.position.is_parallel)}
    named = {each.setting.part for each in parameters.values() if given.keys() & set(each.names)}
    if "speed" in named and file.has("times-inertia"):
        entered = entered_ratio({**job.table("compare"), **given}, file)
        if entered is None and (ratios := file.of("inertia")):
            job.findings.append(note("ratio-taken-as-right", "compare.kp", name=ratios[0].setting.name))
    if "speed" in named and "position" not in named and _needs_a_position_gain(job, sections, file):
        name = file.of("position")[0].setting.name
        refuse(f"compare.{normal_path(name)}", None, missing(f"a position job compares the whole cascade: give {name}"))
    for part in (part for part in MEANINGS if part in named - {"inertia", "current_d"}):
        settings = of_part(file.settings(scaling, part, entered_ratio=entered), part)
        found = [each for each in settings if each.name in given]
        has = {each.meaning.sets for each in found}
        for each in settings:
            keys = [
                _PREFIXES.get(part, "?") + name for name in (each.meaning.sets, each.meaning.sets.replace("k", "t"))
            ]
            is_typed = any(key in job.table("compare") or f"compare.{key}" in job.typed for key in keys)
            is_optional = each.meaning.sets != "kp" and (
                is_typed or part == "position" or (part, each.holds) == ("speed", "kd")
            )
            if each.meaning.sets not in has and not is_optional:
                refuse(f"compare.{normal_path(each.name)}", None, missing(f"give {each.name} with the others"))
        numbers = [_number(parameters[each.name], given) for each in found]
        if part in NOTCHES:
            _check_notch(found, numbers, given)
        values = read_back(found, numbers)
        yield (
            part,
            {name: rounded(float(value), 12) for name, value in values.items() if name in has or name == "depth"},
        )


def _with_feedforward(job: Transcript, position: Position, file: DriveFile, share: float) -> Position:
    jobs, name = job.value("position.speed_feedforward"), file.of("feedforward")[0].setting.name
    if jobs is not None and not math.isclose(jobs, share, abs_tol=_AS_GOOD):
        reason = f"all gains share one feed-forward, and the job's is {jobs:g}: set position.speed_feedforward to match"
        refuse(f"compare.{normal_path(name)}", job.own_gains[name], reason)
    return position.model_copy(update={"speed_feedforward": share}) if position.move else position


def own_filters(job: Transcript) -> list[str]:
    """Return the names of the command filters that the existing settings define."""
    file = job.todays_firmware and job.todays_firmware.file
    return [name for name in FILTERS if file and any(each.names[0] in job.own_gains for each in file.of(name))]


def with_own_gains_in_si(job: Transcript, sections: Sections) -> Sections:
    """Convert the existing settings to SI.

    All gains share one notch, low-pass and feed-forward, so the existing ones apply to the whole job.
    """
    firmware = job.todays_firmware
    if not firmware or not firmware.file or not (job.own_gains or sections.compare.units):
        return sections
    compare, controller, position = dict[str, Any](units="si"), dict[str, Any](), sections.position
    if "compare.kp" not in job.typed and job.own_gains:
        compare |= {"inertia_ratio": None} if sections.compare.inertia_ratio is not None else {}  # Already applied.
    elif (ratio := entered_ratio(job.own_gains, firmware.file)) is not None:
        compare["inertia_ratio"] = 100 * ratio
    for part, values in _parts(job, sections, firmware.file):
        if part in _PREFIXES:
            compare |= {_PREFIXES[part] + name: gain for name, gain in values.items()}
        elif part in ("torque_filter", *SPEED_FILTERS):
            compare[part.removeprefix("second_order_")] = values["lag"]
        elif part == "feedforward":
            position = _with_feedforward(job, position, firmware.file, values["share"])
        elif part in job.table("controller"):
            refuse(f"controller.{part}", job.table("controller")[part], "[compare] gives this filter too: remove one")
        elif all(values.values()):
            controller[part] = Notch(**values) if part in NOTCHES else values["frequency"]
    return replace(
        sections,
        compare=sections.compare.model_copy(update=compare),
        controller=sections.controller.model_copy(update=controller),
        position=position,
    )
