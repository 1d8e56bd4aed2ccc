"""The rows of a batch. Each holds one job, as tables that are not yet checked."""

import copy
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pidtune.batch.columns import (
    NAME,
    by_their_labels,
    column_paths,
    is_a_column,
    key_of,
    may_be_a_drives,
    misspelling,
    side_warning,
    weight_warning,
)
from pidtune.batch.remarks import MOST_RANGES, RowLabel, rows_text
from pidtune.errors import InputError, describe, message_of
from pidtune.files import MEGABYTE, PathLike
from pidtune.job import Job
from pidtune.job.drive_files import hold_descriptions, written_firmware
from pidtune.job.files import read_tables, value_from_text
from pidtune.job.keys import Count, DriveName, GainRange, Quantity, Range, Text, list_items
from pidtune.job.named_files import DRIVE_KEYS, FILE_KEYS, found_from
from pidtune.job.notation import lacks_a_unit
from pidtune.job.paths import get_value, normal_path, set_values
from pidtune.job.schema import Key
from pidtune.job.sections import Compare
from pidtune.messages import key_named, lines_of
from pidtune.quantities.numbers import is_round_thousands, may_be_thousands, plain
from pidtune.tables import Table, TableLimits, read_table
from pidtune.tables.header import as_unit, column_name
from plant_models.estimates import MOTOR_KINDS

LIMITS = TableLimits(max_bytes=20 * MEGABYTE, max_rows=20_000)


@dataclass(frozen=True)
class Row:
    """One job to tune."""

    number: int  # The row's number in its table, or the job's place in its list.
    name: str  # The name in the summary.
    place: str  # The row or file, as a message names it.
    tables: Mapping[str, Any] = field(default_factory=dict)  # The job.
    cells: Mapping[str, str] = field(default_factory=dict)  # The place of each key that has a column.
    # The text of each column that is not a key, by its heading.
    carried: Mapping[str, str] = field(default_factory=dict)
    text: str = ""  # The text of the job file, if there is one.
    error: str = ""  # What is wrong, if that is known without checking the job.
    file: str = ""  # The path of the job file, if there is one.

    def job(self) -> Job:
        """Return the checked job."""
        if self.error:
            raise InputError(self.error)
        return Job.from_dict(self.tables, text=self.text)

    def located(self, error: InputError) -> str:
        """Return an error of this row's job, with the row and column of each key at fault."""
        if self.error:
            return self.error
        places: dict[object, str] = {key_named(key): cell for key, cell in self.cells.items()}
        lines = lines_of(message_of(error))
        return "; ".join(f"{places.get(next(iter(line.parts), None), self.place)}: {line}" for line in lines)

    def without_place(self, message: str) -> str:
        """Return an error without this row's number or file, so that it reads the same for other rows."""
        return re.sub(rf"(^|; ){re.escape(self.place)}[,:] ", r"\1", message)


@dataclass(frozen=True)
class Rows:
    """The rows of a batch, and the warnings about its table. `rows` can be iterated only once."""

    rows: Iterable[Row]
    count: int
    warnings: Sequence[str] = ()


def _number(table: Table, text: str, unit: str) -> Any:
    """Return a cell's value in a form that is independent of the locale. The cell's unit overrides the heading's."""
    if not text.lstrip("+-−–., ")[:1].isdigit():
        return value_from_text(text)  # A word such as "tune", or something for the key to refuse.
    number, own_unit = table.split(text)
    value = int(number) if number.is_integer() and abs(number) < 2**53 else number
    rest = f"{own_unit} {unit}".strip() if lacks_a_unit(own_unit) else own_unit
    return f"{value!r} {rest}" if rest else value


def _range(table: Table, kind: Range, text: str, unit: str) -> Any:
    ends = GainRange.ends_of(text) if isinstance(kind, GainRange) else list_items(text)
    if len(ends) == 1 and isinstance(kind, GainRange):
        return _number(table, text, unit)
    if len(ends) != 2:
        return text  # A word such as "false", or something for the key to refuse.
    low, high = (_number(table, end, unit) for end in ends)
    if kind.end.dimension.if_bare and isinstance(high, str) and not isinstance(low, str):  # As in "300 to 3000 rpm".
        low = _number(table, ends[0], table.split(ends[1])[1])
    return [low, high]


def _value(table: Table, key: Key | None, text: str, unit: str) -> Any:
    if key is None or isinstance(key.kind, Text | DriveName):
        return text
    if isinstance(key.kind, Range):
        return _range(table, key.kind, text, unit)
    if isinstance(key.kind, Quantity | Count) or (key.kind is None and not key.choices):
        return _number(table, text, unit)
    return text.lower()


def _with_its_drives(tables: dict[str, Any]) -> dict[str, Any]:
    """Add the text of the job's drive files, so that a worker needs no files and an edit to one reruns the row."""
    with suppress(InputError):  # Checking the row's job reports the error.
        hold_descriptions(tables)
    return tables


def _own_columns(tables: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """Return the path and the unit of each key that a job's described drives add, by column name."""
    files = [each.file for path in DRIVE_KEYS if (each := written_firmware(tables, path)) and each.file]
    found = {f"board.{name}": "" for file in files for name in file.board}
    for parameter in (parameter for file in files for parameter in file.parameters):
        found |= {f"compare.{name}": parameter.setting.written_unit for name in parameter.names}
    by_name = {column_name(path.partition(".")[2]): (path, unit) for path, unit in found.items()}
    by_path = {column_name(path): (path, unit) for path, unit in found.items()}
    return {name: each for name, each in by_name.items() if name not in Compare.model_fields} | by_path


def _columns_of_drives(table: Table, paths: Mapping[str, int], base: Mapping[str, Any], source: PathLike) -> set[str]:
    """Return the column names that belong to the described drive of any row."""
    found = set(_own_columns(base))
    for path, column in ((path, paths[path]) for path in DRIVE_KEYS if path in paths):
        section, name = path.split(".")
        for drive in {cells[column].strip() for _, cells in table.rows() if column < len(cells)}:
            found |= set(_own_columns(found_from({section: {name: drive}}, source)))
    return found


def _table_row(
    table: Table,
    paths: Mapping[str, int],
    carried: Mapping[str, int],
    of_drives: Collection[str],
    base: Mapping[str, Any],
    source: PathLike,
    number: int,
    cells: list[str],
) -> Row:
    place, values, errors = f"row {number}", {}, []
    if overflow := table.overflow(cells):
        errors.append(f"{place}: {overflow}")
    cells = [cell.strip() for cell in cells] + [""] * len(table.headings)
    for path, column in paths.items():
        heading = table.headings[column]
        try:
            if cells[column]:
                values[path] = _value(table, key_of(heading.name), cells[column], heading.unit)
        except ValueError as error:
            errors.append(f"{table.place(number, column)}: {describe(path, cells[column], str(error))}")
    if values.get("cost.kind") in MOTOR_KINDS:  # A bare `kind` may be the cost's or the motor's.
        values["motor.kind"] = values.pop("cost.kind")
    tables = copy.deepcopy(dict(base))
    try:
        set_values(tables, dict(sorted(values.items())))  # So that the second scenario comes before the third.
    except InputError as error:
        errors.append(f"{place}: {error}")
    if named := [path for path in FILE_KEYS if path in values]:
        tables = found_from(tables, source, *named)
    own = _own_columns(_with_its_drives(tables))
    for column in carried.values():
        heading = table.headings[column]
        try:
            if cells[column] and heading.name in own:
                path, own_unit = own[heading.name]
                (section, name), is_as_written = path.split(".", 1), heading.unit == as_unit(plain(own_unit))
                value = _number(table, cells[column], "" if is_as_written else heading.unit)
                tables.setdefault(section, {})[normal_path(name)] = value
            elif cells[column] and (heading.name in of_drives or (own and may_be_a_drives(heading.name))):
                raise ValueError("this row's drive has no such value")
        except ValueError as error:
            errors.append(f"{table.place(number, column)}: {describe(heading.name, cells[column], str(error))}")
    return Row(
        number=number,
        name=values.get(NAME) or values.get("motor.name") or place,
        place=place,
        tables=tables,
        cells={path: table.place(number, column) for path, column in paths.items()},
        carried={heading: cells[column] for heading, column in carried.items()},
        error="; ".join(errors),
    )


def _settled_commas(table: Table, columns: Sequence[int]) -> Iterator[str]:
    """Yield a note on the first number, such as 2,107, whose comma could also have separated thousands."""
    for number, cells in table.rows() if table.decimal == "," else ():
        for column in (column for column in columns if column < len(cells)):
            if may_be_thousands(text := cells[column].strip()) and not is_round_thousands(text):
                read, place = text.replace(",", ".", 1), table.place(number, column)
                yield f"{place}: {text} was read as {read}, since other values have a decimal comma."
                return


def table_rows(
    path: PathLike, base: Mapping[str, Any] | None = None, *, encoding: str | None = None, sheet: str | None = None
) -> Rows:
    """Return one job for each row of a table. A row's cells override the base job's keys."""
    table = read_table(path, is_a_column, LIMITS, encoding=encoding, sheet=sheet)
    table = replace(table, headings=by_their_labels(table.headings))
    try:
        paths = column_paths(table.headings)
        lengths = [(number, len(cells)) for number, cells in table.rows()]
        if not lengths:
            raise InputError("it has a header, but no rows")
    except InputError as error:
        raise error.within(path) from None
    carried: dict[str, int] = {}
    of_drives = _columns_of_drives(table, paths, base or {}, path)
    warnings = [*table.notes, *filter(None, map(weight_warning, table.headings))]
    for column, heading in enumerate(table.headings):
        if column not in paths.values() and heading.text:
            carried[f"{heading.text} ({column + 1})" if heading.text in carried else heading.text] = column
            if heading.name not in of_drives:
                warnings += filter(None, [misspelling(heading)])
    if "load.gear_ratio" in paths or get_value(base or {}, "load.gear_ratio"):
        warnings += filter(None, map(side_warning, table.headings))
    read = [column for key, column in paths.items() if not key.endswith(NAME)]
    read += [column for column in carried.values() if table.headings[column].name in of_drives]
    warnings += _settled_commas(table, read)
    if short := [RowLabel(number, f"row {number}") for number, length in lengths if length <= max(paths.values())]:
        ends = "ends" if len(short) == 1 else "end"
        warnings.append(f"{rows_text(short, MOST_RANGES)} {ends} early. The missing cells were taken as empty.")
    rows = (_table_row(table, paths, carried, of_drives, base or {}, path, *row) for row in table.rows())
    return Rows(rows, len(lengths), warnings)


def _flattened(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tables.items():
        if isinstance(value, dict) and (prefix or name != "scenario"):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _job_row(number: int, source: Job | PathLike, base: Mapping[str, Any]) -> Row:
    if isinstance(source, Job):
        place = f"job {number}"
        return Row(number, source.title or place, place, _with_its_drives(source.to_dict(defaults=False)))
    row = Row(number, Path(source).stem, str(source), file=str(source))
    try:
        tables, text = read_tables(source)
    except InputError as error:
        return replace(row, error=" ".join(str(error).split("\n")))
    row = replace(row, name=str(tables.get(NAME) or row.name))
    if base:
        values, tables = dict(_flattened(tables)), copy.deepcopy(dict(base))
        scenarios = values.pop("scenario", None)
        try:
            if isinstance(scenarios, dict):
                values |= {f"scenario.{key}": value for key, value in scenarios.items()}
            elif scenarios:
                tables["scenario"] = scenarios
            set_values(tables, values)
        except InputError as error:
            return replace(row, error=str(error.within(source)))
    return replace(row, tables=_with_its_drives(tables), text=text)


def job_rows(sources: Sequence[Job | PathLike], base: Mapping[str, Any] | None = None) -> Rows:
    """Return one row for each job or job file. The base job supplies the keys that a file leaves out."""
    if not 1 <= len(sources) <= LIMITS.max_rows:
        raise InputError(f"give from 1 to {LIMITS.max_rows:,} jobs")
    return Rows((_job_row(number, source, base or {}) for number, source in enumerate(sources, 1)), len(sources))
