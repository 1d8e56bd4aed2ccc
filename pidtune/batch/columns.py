"""The matching of a table's columns to job keys, and the template table that `pidtune init` writes."""

import difflib
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from pidtune.errors import InputError
from pidtune.firmware import OWN_NAMES
from pidtune.job import Job
from pidtune.job.keys import Quantity
from pidtune.job.own_names import SYNONYMS
from pidtune.job.paths import SECTIONS_OF_OWN_NAMES, get_value
from pidtune.job.reading import USUAL_NAMES, is_misspelling
from pidtune.job.schema import Key, all_keys
from pidtune.job.sections import Load
from pidtune.job.template import catalogue_tables
from pidtune.messages import listed
from pidtune.output.escaping import csv_text
from pidtune.quantities.units import si_factor
from pidtune.tables import Heading
from pidtune.tables.header import column_letters, column_name
from plant_models import CatalogueMotor

NAME = "name"
# A bare `kp` could be a range to search or a gain to compare with, and a bare `weight` is likelier in kilograms.
_NEED_THEIR_SECTION = ("kp", "ki", "kd", "position_kp", "ti", "td")
# A table may use these plain words for its own columns, so they are keys only with their section.
_OF_A_MOVE = ("profile", "acceleration", "window", "speed_limit")
_OF_A_POSITION_LAW = ("structure", "feedback", "derivative", "saturation")
# A table may well have columns of its own with these names, and a bare `kind` is the cost's.
_OF_ESTIMATES = tuple(
    f"motor.{name}" for name in ("kind", "mass", "diameter", "load_mass", "load_diameter", "load_shape")
)
_DESCRIPTIVE = (
    *_OF_ESTIMATES,
    *("motor.slots", "sensor.encoder", "sensor.noise", "scenario.brake", "tolerance.load", "tolerance.stiffness"),
    "motor.estimated",
    "motor.unknown",
    *("measured.file", "measured.points", "measured.includes"),
    *(f"position.{name}" for name in (*_OF_A_MOVE, *_OF_A_POSITION_LAW)),
    *("drive.descriptions", "position.sample_time", "position.delay", "compare.form"),
    *("drive.inertia_ratio", "compare.inertia_ratio"),
    "saved.settings",
    "saved.read_with",
    "saved.unconfirmed",
)
# These cost weights share their names with metrics. Each maps to the limit that may have been meant.
_LIKE_METRICS = {"overshoot": "max_overshoot", "rise_time": "max_settling_time", "error": "max_final_error"}
# Headings that could mean several keys, and so get a warning.
_COULD_BE = {
    "inertia_ratio": "motor.load_inertia, compare.inertia_ratio or drive.inertia_ratio",
    "derivative_acts_on": "controller.derivative_on or position.derivative",
    "integral_time": "compare.ti or search.ti",
}
_NOT_A_KEY = "is not a key, so it was only copied to the summary"
_LATER_SCENARIO = re.compile(r"^scenario[._](\d{1,2})[._]")
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_PATHS = (
    *(f"motor.{name}" for name in ("resistance", "ld", "lq", "flux", "pole_pairs", "inertia", "friction")),
    *("drive.dc_voltage", "drive.max_current", "scenario.speed", "scenario.duration", "scenario.load_torque"),
)


def _other_paths() -> list[str]:
    """Return the paths of the synonyms, and of the firmwares' own names, that a job accepts."""
    return [*SYNONYMS, *(f"{section}.{name}" for name in OWN_NAMES for section in (*SECTIONS_OF_OWN_NAMES, "compare"))]


def _with_its_section(name: str) -> list[str]:
    """Return the full paths for a bare name that is a key only with its section."""
    if name in Load.model_fields and name not in ("mass", "damping"):
        return [f"load.{name}"]
    if name in _OF_A_MOVE:
        return [f"position.{name}"]
    if name in OWN_NAMES and name not in USUAL_NAMES and len(name) > 2:
        return [f"{OWN_NAMES[name][0][1].key.partition('.')[0]}.{name}"]
    return [path for path in SYNONYMS if path.endswith(f".{name}")]


@cache
def _keys_by_name() -> dict[str, Key]:
    """Return the keys by column name. A bare name, such as `inertia`, belongs to the first section that has it."""
    found: dict[str, Key] = {}
    bare_names = {key.name for key in all_keys()}
    for key in all_keys():
        found[column_name(key.path)] = key
        if (joined := column_name(key.path).replace(".", "_")) not in bare_names:  # `load_inertia` is the motor's.
            found[joined] = key
    for key in all_keys():
        is_descriptive = key.path in _DESCRIPTIVE or key.section == "load"
        if "." not in key.section and key.name not in (NAME, *_NEED_THEIR_SECTION) and not is_descriptive:
            found.setdefault(key.name, key)
    for path in _other_paths():
        section, _, name = path.partition(".")
        found.setdefault(path, Key(section, name, None, Quantity(), None, required=False, rare=True, choices=()))
    return found


@cache
def _keys_by_label() -> dict[str, Key]:
    """Return the keys by their labels in the window, with and without their symbols.

    A label never overrides a key's name, except in `[compare]`, since a "Torque constant" is the motor's.
    """
    found: dict[str, Key] = {}
    for key in (key for key in all_keys() if "." not in key.section and key.only != "never"):
        for label in (key.label, key.label.partition(",")[0]):
            name, taken = _label_name(label), _keys_by_name().get(column_name(label))
            is_plain_word = name in (*_OF_A_MOVE, *_OF_A_POSITION_LAW, NAME) or key.section in ("tolerance", "saved")
            is_ambiguous = name in _COULD_BE or USUAL_NAMES.get(name, key.path) != key.path  # As "Peak current" is.
            if not (is_plain_word or is_ambiguous) and (not taken or taken.section == "compare"):
                found.setdefault(name, key)
    return found


def _label_name(text: str) -> str:
    """What could start a unit stays, so that no unit is lost with the punctuation."""
    name = re.sub(r"(?:[^\w%‰°(\[{]|_)+", "_", column_name(text)).strip("_")
    return name.replace("today_s_", "existing_")  # Tables may head a column "Today's Kp" for "Existing Kp".


def is_a_column(name: str) -> bool:
    """Return whether a heading of this name may hold a value of a job."""
    return bool(path_of(name)) or _label_name(name) in _keys_by_label()


def _by_its_label(heading: Heading) -> Heading:
    """Rename a heading that is one of the window's labels to its key. A heading that is written as a key stays."""
    key, words = _keys_by_label().get(_label_name(heading.name)), re.split(r"\s*[(\[{]", heading.text)[0]
    is_like_a_key = words == column_name(words) and not (heading.unit and heading.name == "torque_constant")
    return replace(heading, name=key.path) if key and not is_like_a_key else heading


def by_their_labels(headings: Sequence[Heading]) -> tuple[Heading, ...]:
    """Return the headings, with the window's labels replaced by their keys.

    The window's "Load inertia" is behind the gear, but the key `load_inertia` is at the motor. The gear's heading
    shows whether the table is written in labels or in keys.
    """
    found = [_by_its_label(heading) for heading in headings]
    has_gear = any(new.name == "load.gear_ratio" != old.name for new, old in zip(found, headings, strict=True))
    return tuple(replace(each, name="load.inertia") if has_gear and _is_either_load(each) else each for each in found)


def _is_either_load(heading: Heading) -> bool:
    return bool(re.match(r"(?i)load inertia(?! at)", heading.text))


def side_warning(heading: Heading) -> str | None:
    """Return a warning that says on which side of the gear a load inertia column was taken."""
    if not _is_either_load(heading):
        return None
    side, other = ("load", "motor.load_inertia") if heading.name == "load.inertia" else ("motor", "load.inertia")
    return f'The column "{heading.text}" was taken at the {side}\'s side of the gear. For the other, name it {other}.'


def key_of(name: str) -> Key | None:
    """Return the key that a column of this name holds, if any."""
    return _keys_by_name().get(_LATER_SCENARIO.sub("scenario.", name))


def path_of(name: str) -> str | None:
    """Return the path in a job that a column of this name sets, or None."""
    key, later = key_of(name), _LATER_SCENARIO.match(name)
    if key and later and int(later[1]) != 1:
        return f"scenario.{int(later[1])}.{key.name}"
    return key.path if key else NAME if name == NAME else None


def column_paths(headings: Sequence[Heading]) -> dict[str, int]:
    """Return the column of each path that the table sets."""
    found: dict[str, int] = {}
    for index, heading in enumerate(headings):
        if (path := path_of(heading.name)) and found.setdefault(path, index) != index:
            raise InputError(f"columns {column_letters(found[path])} and {column_letters(index)} both give {path}")
    if not found:
        raise InputError("no column is named as a key of a job. `pidtune init table.csv` writes a table to start from")
    return found


def _keys_in_unit(unit: str) -> list[str]:
    """Return the motor's keys that could have this unit."""
    if not unit:
        return []
    found = []
    for key in all_keys():
        with suppress(ValueError):
            if key.section == "motor" and not key.rare and key.unit_help and si_factor(unit, key.dimension):
                found.append(key.name)
    return found


def weight_warning(heading: Heading) -> str | None:
    """Return a warning for a bare column that sets a weight of the cost, and may have been meant as a limit."""
    if heading.name not in _LIKE_METRICS:
        return None
    return (
        f'The column "{heading.text}" sets a weight of the cost. Name it cost.{heading.name} if that is meant; '
        f"for a limit, use {_LIKE_METRICS[heading.name]}."
    )


def may_be_a_drives(name: str) -> bool:
    """Return whether an unknown column is in a section to which a drive's file can add keys."""
    return name.startswith(("board.", "compare."))


def misspelling(heading: Heading) -> str | None:
    """Return a warning for an unknown column that looks as if it were meant to be a key."""
    if heading.name in _NEED_THEIR_SECTION:
        near = [f"compare.{heading.name} or search.{heading.name}"]
    elif heading.name in _COULD_BE:
        near = [_COULD_BE[heading.name]]
    elif not (near := _with_its_section(heading.name)):
        bare = [name for name, key in _keys_by_name().items() if name == key.name or "." in heading.name]
        starts = sorted((name for name in bare if heading.name.startswith(f"{name}_")), key=len)[-1:]
        ends = [name for name in bare if heading.name and name.endswith(f"_{heading.name}")]
        tails = sorted((name for name in bare if heading.name.endswith(f"_{name}")), key=len)[-1:]
        alike = difflib.get_close_matches(heading.name, [NAME, *bare], cutoff=0.75)
        near = [name for name in alike if is_misspelling(*(each.rpartition(".")[2] for each in (heading.name, name)))]
        near = near or starts or ends or tails
        near = (
            [USUAL_NAMES[heading.name].split(".")[1]]
            if heading.name in USUAL_NAMES
            else near or _keys_in_unit(heading.unit)
        )
    carried = f'The column "{heading.text}" {_NOT_A_KEY}'
    if near:
        return f"{carried}; did you mean {near[0]}?"
    return f"{carried}. If it is a drive's own value, name that drive." if may_be_a_drives(heading.name) else None


def merged_warnings(warnings: Sequence[str]) -> list[str]:
    """Return the warnings about a table, with all those from `misspelling` merged into one."""
    unknown = [warning for warning in warnings if _NOT_A_KEY in warning]
    if len(unknown) < 2:
        return list(warnings)
    parts = (warning.removeprefix("The column ").rpartition(f" {_NOT_A_KEY}") for warning in unknown)
    columns = listed([f"{name} ({hint[2].lower()}{hint[3:].rstrip('.')})" for name, _, hint in parts])
    merged = f"These columns are not keys, so they were only copied to the summary: {columns}."
    return [*(warning for warning in warnings if warning not in unknown), merged]


def _grid(motors: Sequence[CatalogueMotor]) -> list[list[Any]]:
    keys = [key for path in _PATHS for key in all_keys() if key.path == path]
    # The units are in ASCII, which every spreadsheet reads correctly.
    units = [(key.dimension.shown_in or (key.dimension.symbol.replace("Ω", "ohm"),))[0] for key in keys]
    grid: list[list[Any]] = [["name", *(f"{k.name} ({u})" if u else k.name for k, u in zip(keys, units, strict=True))]]
    for motor in motors:
        tables = Job.from_dict(catalogue_tables(motor)).to_dict()
        values = (get_value(tables, key.path) for key in keys)
        grid.append([motor.name, *(float(v.split()[0]) if isinstance(v, str) else v for v in values)])
    grid[0].append("cost.kind")
    for row in grid[1:]:
        row.append("relative")
    return grid


def table_template(motors: Sequence[CatalogueMotor], suffix: str) -> bytes:
    """Return a table with one row per motor, in the format that this file suffix implies."""
    if suffix != ".xlsx":
        return csv_text(_grid(motors), "\t" if suffix == ".tsv" else ",").encode()
    import openpyxl  # Slow to load.

    workbook, buffer = openpyxl.Workbook(), io.BytesIO()
    sheet = workbook.worksheets[0]
    for row in _grid(motors):
        sheet.append(row)
    for column in sheet.columns:
        sheet.column_dimensions[column[0].coordinate[:-1]].width = 2 + max(len(str(cell.value)) for cell in column)
    workbook.save(buffer)
    return buffer.getvalue()
