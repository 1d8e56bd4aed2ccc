"""The table in a file: its rows, and its decimal mark."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pidtune.arrays import Floats
from pidtune.errors import InputError
from pidtune.files import LEGACY_ENCODING, PathLike, decode, detect_encoding, read_bytes
from pidtune.messages import Mention, Message
from pidtune.quantities.numbers import DecimalMark, decimal_mark_shown, is_round_thousands, split_number
from pidtune.tables.header import Heading, IsKnown, choose_header, column_letters, holds_values
from pidtune.tables.sheets import Row, Sheet, StoredNumber, text_rows, text_sheets, workbook_sheets

_MARK_WITHIN, _ROWS_IN_A_BLOCK = 2000, 20_000  # Rows.
_CHARACTERS_IN_A_BLOCK = 1_000_000
_LINES_A_ROW = 3  # This allows for empty lines between rows. A file with more lines is refused without being parsed.
_WORKBOOK, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def too_many_rows(limit: int) -> InputError:
    return InputError(f"it has more than the limit of {limit:,} rows: split it")


def _unmistakable(cell: str) -> str:
    """Append a zero to a stored number such as 1.175, so that it is not read as thousands among decimal commas."""
    return f"{cell}0" if isinstance(cell, StoredNumber) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell) else cell


@dataclass(frozen=True)
class TableLimits:
    max_bytes: int
    max_rows: int


@dataclass(frozen=True)
class Table:
    """A file's columns."""

    headings: tuple[Heading, ...]  # One for each column. Without a header, the columns are numbered from 1.
    decimal: DecimalMark | None  # The file's decimal mark; None if it could be a point or a comma.
    notes: tuple[str, ...]  # What was assumed in reading it.
    _sheet: Sheet
    _header_end: int
    _max_rows: int

    def rows(self) -> Iterator[Row]:
        """Return the rows below the header, skipping empty rows, comments and repeats of the header."""
        return self._with_values(islice(self._sheet.rows(), self._header_end, None))

    def _with_values(self, rows: Iterator[Row]) -> Iterator[Row]:
        header, count = [heading.text for heading in self.headings], 0
        for number, cells in rows:
            first = cells[0].strip() if cells else ""
            if first[:1] in "#`" and not "".join(cells[1:]).strip():
                continue
            if first == header[0] and [cell.strip() for cell in cells] == header:
                continue
            count += 1
            if count > self._max_rows:
                raise too_many_rows(self._max_rows)
            yield number, list(map(_unmistakable, cells)) if self._sheet.name and self.decimal != "." else cells

    def blocks(self, columns: Sequence[int]) -> Iterator[Floats | list[Row]]:
        """Yield the rows in large blocks. A block of plain numbers comes as an array with one row for each column."""
        text, start, number = self._sheet.text, 0, self._header_end
        for _ in range(self._header_end):
            start = text.find("\n", start) + 1 or len(text)
        is_long = text.count("\n", start) >= self._max_rows
        if is_long and len(re.compile(r"\n(?=[^\n\d#]*\d)").findall(text, max(start - 1, 0))) > self._max_rows:
            raise too_many_rows(self._max_rows)
        if not text or text.find('"', start) >= 0:  # A quoted cell may hold a line break.
            rows = self.rows()
            yield from iter(lambda: list(islice(rows, _ROWS_IN_A_BLOCK)), [])
            return
        while start < len(text):
            end = text.find("\n", start + _CHARACTERS_IN_A_BLOCK) + 1 or len(text)
            part = text[start:end]
            plain = self._plain_numbers(part, columns)
            yield list(self._with_values(text_rows(part, self.delimiter, number))) if plain is None else plain
            start, number = end, number + part.count("\n")

    def _plain_numbers(self, text: str, columns: Sequence[int]) -> Floats | None:
        mark, width = self.delimiter, len(self.headings)
        if mark == " " or (self.decimal != "." and "." in text) or "#" in text or not text.strip():
            return None
        lines = (text.replace(",", ".") if self.decimal == "," and mark != "," else text).split("\n")
        try:
            values = np.loadtxt(lines, delimiter=mark, usecols=columns, comments=None, ndmin=2)
        except ValueError:
            return None
        marks = text.count(mark) - (text + "\n").count(mark + "\n")
        return values.T if marks == len(values) * (width - 1) else None  # A wrong count suggests two joined lines.

    @property
    def delimiter(self) -> str:
        return self._sheet.delimiter

    def split(self, cell: str) -> tuple[float, str]:
        """Return a cell's number and unit. Raise ValueError if it has no number, or its comma or point is ambiguous."""
        if self.decimal is None:
            split_number(cell, ",")
        return split_number(cell, "." if is_round_thousands(cell) else self.decimal)

    def place(self, row: int, column: int) -> str:
        """Name a cell, for a message."""
        return f'row {row}, column {column_letters(column)} "{self.headings[column].text}"'

    def overflow(self, cells: Sequence[str]) -> str:
        """Describe a row that has more cells than the header, or return an empty string for any other row."""
        if not "".join(cells[len(self.headings) :]).strip():
            return ""
        hint = ". Put quotes round a cell that holds a comma" if self.delimiter == "," else ""
        return f"it has {len(cells)} cells, but the header has {len(self.headings)}{hint}"


def _decimal_mark(table: Table, delimiter: str, is_known: IsKnown) -> DecimalMark | None:
    columns = [index for index, h in enumerate(table.headings) if holds_values(h, is_known)]
    rows = (cells for _, cells in islice(table.rows(), _MARK_WITHIN))
    cells = (row[index] for row in rows for index in columns or range(len(row)) if index < len(row))
    shown = {decimal_mark_shown(cell) for cell in cells if not isinstance(cell, StoredNumber)}
    if not delimiter:
        return "." if "," not in shown else None if "." in shown else ","
    if delimiter == "," and "." in shown:
        return "."
    if ("." in shown) != ("," in shown):
        return "." if "." in shown else ","
    return None if delimiter in ";\t" else "."


def table_in(
    content: bytes,
    path: PathLike,
    is_known: IsKnown,
    limits: TableLimits,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Find the table in a file's content. Its header is the row in which `is_known` recognises the most names.

    Errors from this function name the file, but errors from `Table.rows` do not.
    """
    notes = []
    if not content.startswith((_WORKBOOK, _OLD_WORKBOOK)):
        used = encoding or detect_encoding(content)
        if used == LEGACY_ENCODING and not encoding:
            guess = "The file is not UTF-8, and was read as Windows-1252. If names look wrong, "
            notes.append(Message(guess, Mention("encoding", "give --encoding"), "."))
        text = decode(content, used, path)
    try:
        if content.startswith(_OLD_WORKBOOK):
            raise InputError("this is an old .xls workbook, or one with a password: save it as xlsx or CSV")
        if content.count(b"\n") > _LINES_A_ROW * limits.max_rows and not content.startswith(_WORKBOOK):
            raise too_many_rows(limits.max_rows)
        is_workbook = content.startswith(_WORKBOOK)
        sheets = workbook_sheets(content, limits.max_bytes, limits.max_rows) if is_workbook else text_sheets(text)
        header = choose_header(sheets, is_known, sheet)
        headings = list(header.headings)
        while len(headings) > 1 and not headings[-1].text:
            headings.pop()
        table = Table(tuple(headings), ".", (*notes, *header.notes), header.sheet, header.end, limits.max_rows)
        return replace(table, decimal=_decimal_mark(table, header.sheet.delimiter, is_known))
    except InputError as error:
        raise error.within(path) from None


def read_table(
    path: PathLike, is_known: IsKnown, limits: TableLimits, *, encoding: str | None = None, sheet: str | None = None
) -> Table:
    """Read a file and find the table in it, as `table_in` does."""
    return table_in(read_bytes(path, limits.max_bytes), path, is_known, limits, encoding=encoding, sheet=sheet)
