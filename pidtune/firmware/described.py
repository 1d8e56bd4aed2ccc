"""The `Firmware` that a drive file describes: its control law, its ranges, and its settings for given gains."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.current_reference import MTPA_COMMANDS
from pidtune.errors import InputError
from pidtune.firmware.cautions import KEEPS_CURRENT_LOOP
from pidtune.firmware.conversion import Setting, Values, held_by, of_part, on_their_grids, read_back
from pidtune.firmware.description import Firmware, Ranges, Units, Writer
from pidtune.firmware.drive_file import EVIDENCE, DriveFile
from pidtune.firmware.law import Law, drive_keys
from pidtune.firmware.settings import WITH, Configuration, NamedGain, c_comment, hash_comment
from pidtune.firmware.settings_table import HEADER, TABLE, settings_header, settings_table
from pidtune.firmware.values import GainUnits, Hardware, Scaling, Tuning
from pidtune.gains import FILTERS, GAIN_NAMES, to_digits
from pidtune.messages import listed

SPEED_FILTERS = ("speed_filter", "second_order_speed_filter")
CURRENT_LOOP = ("current_q", "current_d")
# The field of `Gains` that holds each value, for every part other than a full PID.
FIELDS = {
    "position": {"kp": "position_kp"},
    **{name: {field.removeprefix(f"{name}_"): field for field in FILTERS[name]} for name in ("notch", "notch2")},
    "lowpass": {"frequency": "lowpass"},
    "torque_filter": {"lag": "torque_filter"},
    **{name: {"lag": "speed_filter"} for name in SPEED_FILTERS},
}
_NOTABLE_ROUNDING = 0.05  # A fraction.
_DIGITS = 9  # Further digits of a value that was converted to a setting and back are noise.
_AS_THEY_ARE = GainUnits((1.0, 1.0, 1.0))


def gain_parts(file: DriveFile, structure: str | None, is_in_a_host: bool) -> tuple[str, ...]:
    """Return the parts that make up a job's loops. Under a separate host, a drive's own position loop is idle."""
    if structure == "parallel":
        return ("parallel", "inertia")
    has_position = structure is not None and (file.is_a_host or not is_in_a_host)
    return (*(("position", "feedforward") if has_position else ()), "speed", "inertia")


def values_in(part: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return a part's values, taken from the fields of `Gains`."""
    return {"ki": 0.0, "kd": 0.0} | {name: fields[field] for name, field in FIELDS[part].items()}


def _held_pid(file: DriveFile, part: str, hardware: Hardware, rows: Floats) -> Floats:
    held = held_by(of_part(file.settings(hardware.scaling, part), part), dict(zip(GAIN_NAMES, rows, strict=True)))
    return np.array([np.broadcast_to(held[name], rows.shape[1:]) for name in GAIN_NAMES])


def held_fields(file: DriveFile, scaling: Scaling, fields: Mapping[str, Any], *parts: str) -> dict[str, Floats]:
    """Return the fields of these parts, rounded to what the drive can hold. A filter that is off stays off."""
    found: dict[str, Floats] = {}
    for part in (part for part in parts if file.of(part) and np.any(fields[next(iter(FIELDS[part].values()))])):
        values = values_in(part, fields)
        is_on = np.all([values[name] for name in FIELDS[part]], axis=0)
        held = held_by(of_part(file.settings(scaling, part), part), values)
        found |= {field: to_digits(np.where(is_on, held[name], 0.0), _DIGITS) for name, field in FIELDS[part].items()}
    return found


def _held_lags(file: DriveFile, hardware: Hardware, lags: Floats) -> Floats:
    return held_fields(file, hardware.scaling, {"speed_filter": lags}, *SPEED_FILTERS).get("speed_filter", lags)


def _law(file: DriveFile) -> Law:
    speed_terms, is_parallel = file.terms("speed"), bool(file.of("parallel"))
    defaults = drive_keys(ignore_id=False, loop="voltage") if file.commands_voltage else {}
    defaults |= {"controller.terms": speed_terms or "pi"}
    if file.of(SPEED_FILTERS[1]):  # Such an observer is a Butterworth filter on the speed.
        defaults |= drive_keys(speed_estimator="pll", estimator_damping=math.sqrt(0.5))
    if file.of("current_q") and not file.of("current_d"):
        defaults |= drive_keys(shared_current_gains=True)
    defaults |= {path: value for path, value in file.defaults.items() if not path.startswith("position.")}
    of_position = {"position.torque_feedforward": 0.0}
    of_position |= {path: value for path, value in file.defaults.items() if path.startswith("position.")}
    cascade = {"position.structure": "cascade"}
    parallel = {"position.structure": "parallel", "controller.terms": "pi" if "i" in file.terms("parallel") else "pd"}
    return Law(
        fixed={} if "d" in speed_terms or not speed_terms else {"controller.terms": defaults["controller.terms"]},
        defaults=defaults,
        position=parallel if is_parallel else cascade,
        position_defaults=of_position,
        loops=("voltage",) if file.commands_voltage else ("foc", "estimated-current"),
        command_filters=tuple(name for name in (*FILTERS, "torque_filter") if file.of(name)),
        mtpa_commands=MTPA_COMMANDS,
        mtpa_setting="MTPA in the drive",
        weakening_setting="field weakening in the drive",
        takes_feedforward=True,
    )


def _tuned_values(file: DriveFile, tuning: Tuning) -> dict[str, Values]:
    """Return the tuning's values by part. The file may lack settings for some of the parts."""
    motion, scaling = tuning.motion, tuning.scaling
    structure = ("parallel" if motion.is_parallel else "cascade") if motion else None
    pid = dict(zip(GAIN_NAMES, tuning.gains, strict=True))
    of_gains: dict[str, Values] = {
        "position": values_in("position", {"position_kp": motion and motion.position_kp}),
        "feedforward": {"share": motion and motion.speed_feedforward},
        "speed": pid,
        "parallel": pid,
        "inertia": {"ratio": scaling.inertia_ratio},
    }
    found = {part: of_gains[part] for part in gain_parts(file, structure, bool(motion and motion.host))}
    found |= {each.name: each.terms for each in tuning.filters}
    found |= {"torque_filter": {"lag": tuning.torque_filter}}
    found |= {part: {"lag": tuning.speed_filter} for part in SPEED_FILTERS}
    for axis, gains in sorted(tuning.current_gains.items(), reverse=True):
        found[f"current_{axis}"] = dict(zip(GAIN_NAMES, (*gains, 0.0), strict=True))
    # A lag of zero has no cut-off frequency that could be written.
    is_off = [part for part, values in found.items() if values.get("lag") == 0]
    return {
        part: values
        for part, values in found.items()
        if part not in is_off or all(each.setting.holds != "frequency" for each in file.of(part))
    }


def _rounding(file: DriveFile, setting: Setting, values: Values) -> Iterator[str]:
    """Yield a warning if rounding changes a setting much, and raise InputError if the setting is out of range.

    The inertia ratio is not checked, since the gains compensate for the value that is entered.
    """
    exact = float(setting.exact(values))
    if setting.part == "inertia":
        return
    if not setting.fits(exact) or math.isinf(exact):
        low, high = (f"{end:.6g}" for end in setting.grid.ends)
        amount = "unbounded" if math.isinf(exact) else f"{exact:.4g}"
        raise InputError(f"{setting.name} would be {amount}, and {file.title} holds only {low} to {high}")
    if exact and abs(change := float(setting.grid.nearest(exact)) / exact - 1) > _NOTABLE_ROUNDING:
        yield f"{setting.name} is coarse here: rounding changes it by {change:+.0%}. The rounded value was checked."


def _in_our_units(file: DriveFile, tuning: Tuning, parts: Sequence[str]) -> Iterator[NamedGain]:
    """Yield, in SI, the gains of any loop that the file does not describe."""
    if (motion := tuning.motion) and not motion.is_parallel and not ("position" in parts and file.of("position")):
        whose = "host's position gain" if motion.host else "position gain"
        yield NamedGain(whose, f"{motion.position_kp:g}", "1/s", "position_kp")
    if "speed" in parts and not file.of("speed"):
        in_si = zip(GAIN_NAMES, tuning.gains, ("·s/rad", "/rad", "·s²/rad"), strict=True)
        for name, gain, unit in (each for each in in_si if each[1]):
            yield NamedGain(f"drive's speed {name.capitalize()}", f"{gain:g}", tuning.command_unit + unit, name)


def _what_it_rests_on(file: DriveFile, tuning: Tuning) -> str:
    scaling, motion = tuning.scaling, tuning.motion
    loop = "position" if motion and motion.is_parallel else "speed"
    parts = [f"a {loop} loop at {1 / scaling.speed_period:.6g} Hz"]
    if file.of(*CURRENT_LOOP):
        parts.append(f"a current loop at {1 / scaling.current_period:.6g} Hz")
    if motion and motion.host:
        parts.append(
            "a host's period of {:g} ms, with a delay of {:g} ms".format(*(1000 * each for each in motion.host))
        )
    parts.append(f"a speed estimate that lags by {1000 * tuning.speed_filter:.3g} ms")
    parts += [f"{scaling.pole_pairs} pole pairs"] * file.has("electrical")
    parts += [f"a gear ratio of {scaling.gear_ratio:g} in the drive"] * file.has("at-load")
    parts += [f"an entered inertia of {scaling.inertia:.4g} kg m^2"] * (
        file.has("times-inertia") and not file.of("inertia")
    )
    parts += [f"{name} = {value:g} {file.board[name]}".strip() for name, value in scaling.board if name in file.board]
    return f"The values hold for {listed(parts)}. {tuning.assumes}"


def on_the_evidence(file: DriveFile) -> str:
    """Return sentences that state the drive file's source and assumptions."""
    source = f": {file.source.rstrip('.')}" if file.source else ""
    assumed = f" Assumed: {'; '.join(each.rstrip('.') for each in file.assumed)}." if file.assumed else ""
    return f"The evidence for this drive is {EVIDENCE[file.evidence]}{source}.{assumed}"


def _left_to_the_user(file: DriveFile, tuning: Tuning, parts: Sequence[str]) -> Iterator[str]:
    lacking = [each.in_words(with_roots=False) for each in tuning.filters if not file.of(each.name)]
    if tuning.torque_filter and not file.of("torque_filter"):
        lacking.append(f"torque filter: first order, {1000 * tuning.torque_filter:g} ms")
    if lacking:
        yield f"The gains need filters that this export has no setting for. Set them yourself. {'. '.join(lacking)}."
    for part in (part for part in FIELDS if part != "position" and part not in parts and file.of(part)):
        yield f"The gains were checked with no filter in {file.of(part)[0].setting.name}: keep that filter off."
    if file.of(*CURRENT_LOOP) and not tuning.current_gains:
        yield KEEPS_CURRENT_LOOP
    if (motion := tuning.motion) and not motion.is_step:
        fed = [f"{motion.speed_feedforward:.0%} of the speed"] * bool(
            motion.speed_feedforward and not file.of("feedforward")
        )
        fed += ["the torque that the acceleration takes"] * bool(motion.command_per_acceleration)
        if fed:
            yield (
                f"The move was simulated with {listed(fed)} fed forward, which this export does not set. Without the "
                "feed-forward, the loop is just as stable, but it follows a move less closely."
            )


def _configure(file: DriveFile, tuning: Tuning) -> Configuration:
    by_part = _tuned_values(file, tuning)
    gains, cautions = list(_in_our_units(file, tuning, list(by_part))), list[str]()
    settings, held = dict[str, float | str](), dict[str, Values]()
    for part, values in by_part.items():
        if not (own := of_part(file.settings(tuning.scaling, part), part)):
            continue
        on_grids = on_their_grids(own, values)
        held[part] = read_back(own, on_grids)
        for setting, value in zip(own, map(float, on_grids), strict=True):
            cautions += _rounding(file, setting, values)
            settings |= setting.written(value)
            (name, text), *shift = setting.texts(value).items()
            joint = WITH if part == "inertia" else ", "
            gains.append(NamedGain(name, text, setting.written_unit, joint=joint, meaning=setting.in_words(value)))
            gains += (NamedGain(*each) for each in shift)
    pid = held.get("speed") or held.get("parallel")
    kp, ki, kd = (float(pid[name]) for name in GAIN_NAMES) if pid else tuning.gains
    others = {field: float(held[part][name]) for part in FIELDS if part in held for name, field in FIELDS[part].items()}
    about = " ".join([on_the_evidence(file), _what_it_rests_on(file, tuning), *file.notes])
    cautions += _left_to_the_user(file, tuning, list(by_part))
    return Configuration(about, settings, tuple(cautions), {"": (kp, ki, kd)}, tuple(gains), rounded_others=others)


def writer_of(file: DriveFile, form: str | None = None) -> Writer:
    """Return the writer of a table or a C header. By default, the form is whichever suits the drive."""
    is_header = (form or (HEADER if file.is_sdk else TABLE)) == HEADER
    as_text = settings_header if is_header else settings_table
    return Writer(
        configure=partial(_configure, file),
        text=lambda tuning, settings: as_text(_configure(file, tuning).gains, settings, tuning.saved),
        file_name="pidtune_gains.h" if is_header else "pidtune_settings.txt",
        comment=c_comment if is_header else hash_comment,
        sets_current_limit=False,
        sets_speed_limit=False,
    )


def described(name: str, file: DriveFile) -> Firmware:
    """Return the firmware that a drive file describes.

    Its gains are kept in SI, since the drive's own numbers need not be proportional to pidtune's.
    """
    return Firmware(
        name=name,
        title=file.title,
        units=Units(
            speed=lambda _: _AS_THEY_ARE, parallel=lambda _: _AS_THEY_ARE, count_in_erpm=file.has("electrical")
        ),
        ranges=Ranges(
            speed_gains=partial(_held_pid, file, "speed") if file.of("speed") else None,
            parallel_gains=partial(_held_pid, file, "parallel") if file.of("parallel") else None,
            others=lambda hardware, fields: held_fields(file, hardware.scaling, fields, *FIELDS),
            speed_filters=partial(_held_lags, file),
        ),
        law=_law(file),
        writer=writer_of(file),
        signals=file.signals,
        file=file,
    )
