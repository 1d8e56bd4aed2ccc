"""Reading and checking the drive files that a job names, and finding their firmware."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from pidtune.errors import InputError, message_of, refuse, suggestion
from pidtune.files import MEGABYTE, read_text
from pidtune.firmware import FIRMWARES, Firmware
from pidtune.firmware.conversion import of_part, on_their_grids
from pidtune.firmware.described import described
from pidtune.firmware.drive_file import DriveFile, Example, drive_file
from pidtune.firmware.listing import BUILT_IN_FILES, built_in_text
from pidtune.firmware.measures import is_rms, kind_of
from pidtune.firmware.speed_mode import in_speed_mode
from pidtune.firmware.values import Scaling
from pidtune.job.keys import Descriptions, DriveName, Quantity
from pidtune.job.named_files import DRIVE_KEYS
from pidtune.job.schema import keys_by_path
from pidtune.job.sections import Board, Drive, Sections
from pidtune.quantities import units
from pidtune.quantities.numbers import number_and_unit

MAX_DRIVE_BYTES = MEGABYTE // 10
PERIOD_KEYS = ("drive.sample_time", "drive.speed_sample_time", "position.sample_time")
_SECTIONS_OF_DEFAULTS = ("drive", "sensor", "controller", "position")
_NOT_FOR_A_DRIVE = (
    *(f"drive.{name}" for name in ("firmware", "firmware_version", "descriptions", "dc_voltage", "max_current")),
    *("drive.inertia_ratio", "position.move", "position.structure"),
)
_EXAMPLE_WITHIN = 1e-3  # The relative tolerance for a setting that is a float.

_Held = Iterable[tuple[str, str]] | None  # Pairs of name and text, as in `drive.descriptions`.


def board_value(value: Any, unit: str) -> float:
    """Convert a board value to the unit that the drive file names. A bare number is already in that unit."""
    if not (number_and_unit(value) or (0, ""))[1].strip("/0123456789. ") or not (kind := kind_of(unit)):
        return float(Quantity().read(value))
    own = (number_and_unit(value) or (0, ""))[1]
    if is_rms(unit) and own[-1:] in ("A", "V"):
        raise ValueError(f'say whether this is rms or peak, as in "{value}rms"')
    dimension = {"rad/s": units.SPEED, "A": units.CURRENT, "Nm": units.TORQUE}.get(kind.symbol, kind.dimension)
    dimension = kind.dimension if units.is_unit_of(unit, units.RATE) and "hz" in unit.lower() else dimension
    return float(f"{Quantity(dimension).read(value) / units.si_factor(unit, kind.dimension):.12g}")


def _default(path: str, value: Any, file: DriveFile) -> Any:
    key = keys_by_path().get(path)
    if not key or not key.kind or key.section not in _SECTIONS_OF_DEFAULTS or path in _NOT_FOR_A_DRIVE:
        known = [
            each for each in keys_by_path() if each.startswith(_SECTIONS_OF_DEFAULTS) and each not in _NOT_FOR_A_DRIVE
        ]
        hint = (
            "it comes from the job or from the loops that the file describes"
            if path in _NOT_FOR_A_DRIVE
            else suggestion(path, known)
        )
        hint = f"give keys of {', '.join(_SECTIONS_OF_DEFAULTS)}" if hint.startswith("choose") else hint
        refuse(f"defaults.{path}", None, f"a drive file cannot set this key; {hint}")
    try:
        read = key.kind.read(value)
    except ValueError as error:
        refuse(f"defaults.{path}", value, message_of(error))
    if path == "controller.terms" and not set(read) <= set(file.terms("speed") or "pid"):
        refuse(f"defaults.{path}", value, f"[speed] has parameters only for {file.terms('speed')}")
    return read


def stated_periods(file: DriveFile) -> dict[str, float]:
    """Return the periods that a drive file states, in seconds, by key."""
    return {path: _default(path, file.defaults[path], file) for path in PERIOD_KEYS if path in file.defaults}


def loop_periods(stated: Mapping[str, float], unstated: float) -> tuple[float, float, float]:
    """Return the periods of the current, speed and position loops. An unstated period equals the inner loop's."""
    inner = stated.get(PERIOD_KEYS[0], unstated)
    outer = stated.get(PERIOD_KEYS[1], inner)
    return inner, outer, stated.get(PERIOD_KEYS[2], outer)


def _check_example(file: DriveFile, example: Example) -> None:
    board = {}
    for name, value in example.board.items():
        try:
            board[name.lower()] = board_value(value, file.board[name.lower()])
        except (KeyError, ValueError) as error:
            refuse(
                f"example.board.{name}",
                value,
                "[board] does not define it" if isinstance(error, KeyError) else str(error),
            )
    periods = loop_periods(stated_periods(file), Drive.model_fields["sample_time"].default)
    machine = example.kt, example.pole_pairs, example.inertia, example.rotor_inertia, example.gear_ratio, 1.0
    scaling = Scaling(*machine, *periods, tuple(board.items()))
    kp, ki, kd, kx = example.kp, example.ki, example.kd, example.position_kp
    has_integral, found = "i" in file.terms("parallel"), dict[str, tuple[float, float]]()
    by_part = {
        "parallel": {"kp": kx * kp + ki * has_integral, "ki": kx * ki, "kd": kp},
        "speed": {"kp": kp, "ki": ki, "kd": kd},
        "position": {"kp": kx, "ki": 0.0, "kd": 0.0},
        "inertia": {"ratio": example.inertia / example.rotor_inertia - 1},
    }
    for part, values in by_part.items():
        try:
            own = of_part(file.settings(scaling, part), part)
        except InputError as error:
            refuse(f"example.{next(iter(error.problems))}", None, "missing: the example's values depend on it")
        for setting, value in zip(own, on_their_grids(own, values), strict=True):
            slack = setting.grid.resolution / 2
            found |= {name: (number, slack) for name, number in setting.written(float(value)).items()}
    for name, expected in example.values.items():
        if name not in found:
            refuse(f"example.values.{name}", None, f"no gain has this name; choose from {', '.join(found)}")
        number, slack = found[name]
        if not math.isclose(number, expected, rel_tol=0 if slack else _EXAMPLE_WITHIN, abs_tol=slack):
            refuse(f"example.values.{name}", expected, f"the file's conversion gives {number:g}: one of them is wrong")


@lru_cache(maxsize=64)
def firmware_from(name: str, text: str) -> Firmware:
    """Build a firmware from the text of a drive file, or raise an InputError that names the key at fault."""
    if len(text) > MAX_DRIVE_BYTES:
        raise InputError(f"larger than the limit of {MAX_DRIVE_BYTES / MEGABYTE:g} MB")
    file = drive_file(text)
    for path, value in file.defaults.items():
        _default(path, value, file)
    for taken in (each for each in file.board if each in Board.model_fields or hasattr(Board, each)):
        refuse(f"board.{taken}", None, "jobs already have a key of this name: choose another name")
    if file.example:
        _check_example(file, file.example)
    return described(name, file)


def is_as_shipped(name: str, text: str) -> bool:
    return name in BUILT_IN_FILES and text == built_in_text(name)


def description_of(name: str, held: _Held = None) -> str:
    """Return the checked text of a drive file: the job's own copy, the built-in file, or the file at a path.

    The text is empty for a firmware that has a module instead of a file.
    """
    if name in FIRMWARES or not (name in BUILT_IN_FILES or DriveName.is_a_path(name)):
        return ""
    text = dict(held or ()).get(name)
    if text is None:
        text = built_in_text(name) if name in BUILT_IN_FILES else str(read_text(name, MAX_DRIVE_BYTES))
    try:
        firmware_from(Path(name).name, text)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return "".join(text)  # A plain str, whatever its encoding was.


def firmware_named(name: str | None, held: _Held = None) -> Firmware | None:
    """Return the firmware with this built-in name or at this path, or None for any other word."""
    text = description_of(name or "", held)
    return firmware_from(Path(name or "").name, text) if text else FIRMWARES.get(name or "")


def firmware_of(drive: Drive) -> Firmware | None:
    return firmware_named(drive.firmware, drive.descriptions)


def is_described_by(firmware: Firmware | None, file: DriveFile) -> bool:
    """Return whether the firmware comes from this file, under any name."""
    return bool(firmware and firmware.file and firmware.file.text == file.text)


def under_the_jobs_loop(firmware: Firmware | None, sections: Sections) -> Firmware | None:
    return in_speed_mode(firmware) if firmware and sections.position.is_in_a_host else firmware


def firmware_in(sections: Sections) -> Firmware | None:
    """Return the job's firmware, in speed mode if a host closes the position loop."""
    return under_the_jobs_loop(firmware_of(sections.drive), sections)


def _written(tables: Mapping[str, Any], path: str) -> Any:
    """Return a key's value, or None if it is missing or invalid."""
    key = keys_by_path()[path]
    with suppress(KeyError, TypeError, ValueError):
        return key.kind.read(tables[key.section][key.name]) if key.kind else None
    return None


def written_firmware(tables: Mapping[str, Any], path: str = "drive.firmware") -> Firmware | None:
    """Return the firmware that a key names in a possibly unfinished job, or None if it or its file is invalid."""
    with suppress(InputError):
        return firmware_named(_written(tables, path), _written(tables, "drive.descriptions"))
    return None


def hold_descriptions(tables: dict[str, Any]) -> None:
    """Put the text of each drive's file into the job, under the file's name without its folder."""
    if not isinstance(tables.get("drive"), dict):
        return
    held = dict(_written(tables, "drive.descriptions") or ())
    for path in DRIVE_KEYS:
        try:
            text = description_of(name := _written(tables, path) or "", held.items())
        except InputError as error:
            refuse(path, None, str(error))
        if text:
            short = Path(name).name
            short = short if held.get(short, text) == text else f"other-{short}"
            held.pop(name, None)
            held[short], (section, key) = text, path.split(".")
            tables[section][key] = short
    if held:
        tables["drive"]["descriptions"] = Descriptions().write(held.items())
