"""A file of signals that is opened once and then read by column, and recognition of the tool that saved it."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import numpy as np

from pidtune.arrays import Floats
from pidtune.errors import InputError, message_of
from pidtune.files import MEGABYTE, PathLike, decode, detect_encoding, read_bytes
from pidtune.firmware import FIRMWARES
from pidtune.firmware.description import Logger
from pidtune.logs.recordings import named_arrays
from pidtune.logs.recordings.columns import is_named_as, is_usual_name
from pidtune.logs.recordings.matlab import is_matlab
from pidtune.messages import Message
from pidtune.progress import check_in
from pidtune.quantities.numbers import split_number
from pidtune.tables import Heading, Table, TableLimits
from pidtune.tables.header import parse_heading
from pidtune.tables.sheets import Row
from pidtune.tables.table import table_in

_OWN_TRACE = Logger(
    title="pidtune, as a trace",
    units={"time": "s", "position": "rad", "speed": "rad/s", "current": "A"},
    headings=r"time speed command speed_estimate current_d current_q .*",
)
_LOGGERS = (
    *(firmware.logger for firmware in FIRMWARES.values() if firmware.logger),
    Logger(
        title="TMotorCANControl",
        units={"time": "s", "position": "rad", "speed": "rad/s", "current": "A", "torque": "Nm"},
        headings=r"pi_time (output_)?angle (output_)?velocity( .*)?",
    ),
    _OWN_TRACE,
)
LIMITS = TableLimits(max_bytes=300 * MEGABYTE, max_rows=5_000_000)
_MOST_UNREADABLE = 0.02  # As a fraction of the rows. A serial link garbles a few.
_MOST_CUTS = 20  # A trace of our own with more gaps in time than this was thinned.
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "eof"}
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)")


def has_no_header(headings: Sequence[Heading]) -> bool:
    return [heading.text for heading in headings] == [str(number + 1) for number in range(len(headings))]


def recognise(
    headings: Sequence[Heading], delimiter: str, has_named_columns: bool
) -> tuple[Logger | None, tuple[Heading, ...]]:
    """Return the tool that saved these headings, or None if it is unknown, and the headings with any known units."""
    is_bare = has_no_header(headings) and delimiter in ("\t", " ") and not has_named_columns
    names = " ".join(heading.name for heading in headings)
    for tool in _LOGGERS:
        if is_bare and tool.bare_columns and len(headings) == len(tool.bare_columns):
            return tool, tuple(Heading(name, name, unit) for name, unit in tool.bare_columns)
        if tool.headings and re.fullmatch(tool.headings, names):
            if tool is _OWN_TRACE and "motor_position" in names.split():  # The plain position is then the load's.
                headings = [
                    replace(each, name="load_position") if each.name == "position" else each for each in headings
                ]
            return tool, tuple(_with_unit(heading, tool.units) for heading in headings)
    return None, tuple(headings)


def _with_unit(heading: Heading, known: Mapping[str, str]) -> Heading:
    heading = replace(heading, name=heading.name.removeprefix("output_"))  # TMotorCANControl logs only at the output.
    return replace(
        heading, unit=heading.unit or next((known[role] for role in known if is_named_as(role, heading)), "")
    )


def _no_unit_in_a_cell(unit: str) -> float:
    raise ValueError("this takes a plain number")


@dataclass
class Column:
    """A column to read, and what was found in reading it. Missing and unreadable cells become NaN."""

    index: int  # The column's place among the headings.
    factor: float = 1.0  # The factor that converts a bare number.
    # Gives the factor for a cell that has its own unit. It may raise ValueError.
    factor_of: Callable[[str], float] = _no_unit_in_a_cell
    is_time: bool = False  # Whether it may hold times of day.
    has_bare_numbers: bool = False
    unreadable: int = 0
    first_problem: str = ""

    def from_numbers(self, values: Floats) -> Floats:
        self.has_bare_numbers = True
        return self.factor * values

    def from_text(self, text: str, split: Callable[[str], tuple[float, str]], place: Callable[[], str]) -> float:
        if text.lower() in _MISSING:
            return math.nan
        try:
            if self.is_time and ":" in text:
                return _clock_seconds(text)
            number, unit = split(text)
            self.has_bare_numbers |= not unit
            return number * (self.factor_of(unit) if unit else self.factor)
        except ValueError as error:
            self.unreadable += 1
            self.first_problem = self.first_problem or Message(f'{place()}: "{text[:40]}": ', message_of(error))
            return math.nan


def _clock_seconds(text: str) -> float:
    text = text.replace(",", ".")
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _from_rows(table: Table, column: Column, rows: list[Row]) -> Floats:
    index, mark = column.index, table.decimal
    cells = [row[index] if index < len(row) else "" for _, row in rows]
    joined = "\0".join(cells)
    if mark == "." or "." not in joined:
        try:  # Plain numbers, all at once.
            plain = np.array(joined.replace(",", ".").split("\0") if mark == "," else cells, dtype=float)
        except ValueError:
            pass
        else:
            return column.from_numbers(plain)
    values = np.empty(len(rows))
    for place, ((number, _), cell) in enumerate(zip(rows, cells, strict=True)):
        values[place] = column.from_text(cell.strip(), table.split, lambda: table.place(number, index))  # noqa: B023
    return values


def _table_parts(table: Table, columns: Sequence[Column], misshapen: list[str]) -> Iterator[Floats]:
    """Yield a table's values in blocks. An item is appended to `misshapen` for each row that has too many cells."""
    for block in table.blocks([column.index for column in columns]):
        if isinstance(block, np.ndarray):
            yield np.array([column.from_numbers(values) for column, values in zip(columns, block, strict=True)])
        elif block:
            values, width = np.array([_from_rows(table, column, block) for column in columns]), len(table.headings)
            for place, (number, cells) in enumerate(block):
                if len(cells) > width and (overflow := table.overflow(cells)):
                    values[:, place] = np.nan  # Two lines that ran together would put numbers in the wrong columns.
                    misshapen.append("" if misshapen else f"row {number}: {overflow}")
            yield values


def _from_array(name: str, array: np.ndarray, column: Column) -> Floats:
    if array.dtype != object:
        return column.from_numbers(array.astype(float))
    return np.array([column.from_text(text.strip(), split_number, lambda: f'under "{name}"') for text in array])


def _refuse_if_thinned(time: Floats) -> None:
    """Refuse a thinned trace. Its rows favour the extremes, which would bias any fit."""
    steps = np.diff(time)
    steps = steps[steps > 0]
    if steps.size and (steps > 1.5 * steps.min()).sum() > _MOST_CUTS:
        raise InputError("this trace is thinned, so a fit to it would be wrong: write it again with --traces all")


@dataclass(frozen=True, eq=False)
class Recording:
    """An opened log or frequency response.

    Attributes:
        path: The file's path.
        headings: The columns' headings, with the units that the tool is known to use.
        tool: The tool that saved the file, if it is recognised.
        notes: The assumptions that were made in opening the file.
    """

    path: PathLike
    headings: tuple[Heading, ...]
    tool: Logger | None
    notes: tuple[str, ...]
    _source: Table | named_arrays.Arrays = field(repr=False)

    def read(self, columns: Sequence[Column]) -> tuple[Floats, list[str]]:
        """Return a row of values for each column, and a note on any of the file's rows that could not be read."""
        parts, misshapen = [np.empty((len(columns), 0))], list[str]()
        if isinstance(self._source, Table):
            for part in _table_parts(self._source, columns, misshapen):
                check_in()
                parts.append(part)
        else:
            arrays = list(self._source.items())
            parts.append(np.array([_from_array(*arrays[column.index], column) for column in columns]))
        values = np.concatenate(parts, axis=1)
        problems = [(column.unreadable, column.first_problem) for column in columns]
        count, first = max([*problems, (len(misshapen), "".join(misshapen[:1]))])
        if count > max(2, _MOST_UNREADABLE * values.shape[1]):
            raise InputError(Message(f"{count:,} rows cannot be read; the first is ", first))
        for column, signal in zip(columns, values, strict=True):
            if self.tool is _OWN_TRACE and column.is_time:
                _refuse_if_thinned(signal)
            if len(signal) and not np.isfinite(signal).any():
                raise InputError(f'the column "{self.headings[column.index].text}" holds no numbers')
        note: str = Message(f"{count:,} row(s) could not be read and were left out; the first is ", first, ".")
        return values, [note] * bool(count)


def _arrays_in(content: bytes, path: PathLike, encoding: str | None) -> tuple[named_arrays.Arrays, list[str]] | None:
    head = content[:100_000]
    is_json = named_arrays.is_json_lines(head) or named_arrays.is_json(head)
    text = decode(content, encoding or detect_encoding(content), path) if is_json and b"\0\0" not in head else ""
    try:
        if is_matlab(content):
            return named_arrays.matlab_arrays(content, LIMITS), []
        if named_arrays.is_npz(content):
            return named_arrays.npz_arrays(content, LIMITS), []
        if text and named_arrays.is_json_lines(head):
            return named_arrays.json_lines(text, LIMITS)
        return (named_arrays.json_document(text, LIMITS), []) if text else None
    except InputError as error:
        raise error.within(path) from None


def open_recording(
    path: PathLike, named: Iterable[str] = (), encoding: str | None = None, sheet: str | None = None
) -> Recording:
    """Open a file by its content, whatever its suffix.

    `named` lists the user's columns, which may have unusual names.
    """
    content, names = read_bytes(path, LIMITS.max_bytes), {parse_heading(text, is_usual_name).name for text in named}

    def is_known(name: str) -> bool:
        return name in names or is_usual_name(name)

    if found := _arrays_in(content, path, encoding):
        arrays, notes = found
        tool, headings = recognise([parse_heading(name, is_known) for name in arrays], "", bool(names))
        return Recording(path, headings, tool, tuple(notes), arrays)
    table = table_in(content, path, is_known, LIMITS, encoding=encoding, sheet=sheet)
    tool, headings = recognise(table.headings, table.delimiter, bool(names))
    return Recording(path, headings, tool, table.notes, table)
