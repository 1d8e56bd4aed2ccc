"""The ways in which a file can be read as rows of text."""

import csv
import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat
from typing import Any
from xml.etree.ElementTree import Element, fromstring

from pidtune.errors import InputError
from pidtune.files import MEGABYTE

MAX_COLUMNS = 1000
_DELIMITERS = (",", ";", "\t", "|", " ")
_MAX_EXPANSION = 10  # The limit on a workbook's unpacked XML, as a multiple of the limit on a file's size.
_SMALL_WORKBOOK = 5 * MEGABYTE  # Workbooks with more XML than this are streamed.

Row = tuple[int, list[str]]  # Its number in the file, counted from 1, and its cells.


class StoredNumber(str):
    """A workbook cell that is stored as a number. Its point is a decimal mark, whatever the text cells use."""


@dataclass(frozen=True)
class Sheet:
    """A worksheet, or a text split at one delimiter. `rows` starts afresh each time."""

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    delimiter: str = ""
    text: str = field(default="", repr=False)


def text_rows(text: str, delimiter: str, rows_before: int = 0) -> Iterator[Row]:
    lines = (line[0] for line in re.finditer(".*\n|.+", text))
    if delimiter == " ":
        lines = (" ".join(line.split()).replace(" (", "(").replace(" [", "[") for line in lines)
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for number, cells in enumerate(reader, 1):
            # A cell may hold line breaks, but a cell that holds whole rows must have begun with a stray quote.
            if reader.line_num > number and any(
                cell.partition("\n")[2].count(delimiter) > len(cells) + 1 for cell in cells
            ):
                raise csv.Error
            yield rows_before + number, cells
    except csv.Error:
        raise InputError(
            f"near row {rows_before + max(number, 1)}: a cell does not end; look for a quote that is not closed"
        ) from None


def text_sheets(text: str) -> list[Sheet]:
    """Return one sheet for each delimiter that the text might use."""
    head = text[:MEGABYTE]
    marks = [mark for mark in _DELIMITERS if mark in head + ","]
    return [Sheet(partial(text_rows, text, mark), delimiter=mark, text=text) for mark in marks]


def _cell_text(cell: Any, formula: Any) -> str:
    value = cell.value
    if value is None:
        # Taken as empty, a formula with no stored value would silently get a default. Its text is refused instead.
        return str(formula.value) if formula and formula.data_type == "f" and cell.data_type == "n" else ""
    if not isinstance(value, int | float) or isinstance(value, bool):
        return str(value)
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * value:.15g} %"
    return StoredNumber(repr(value))


def _merges_downwards(xml: bytes) -> dict[int, list[tuple[int, int]]]:
    """Return the column and last row of each vertical merge, by its first row.

    openpyxl does not report the merges of a sheet that it streams.
    """
    from openpyxl.utils import range_boundaries

    found: dict[int, list[tuple[int, int]]] = {}
    for cells in re.findall(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([$\w]+:[$\w]+)""", xml):
        column, first, _, last = range_boundaries(cells.decode())
        if column and first and last and last > first:
            found.setdefault(first, []).append((column, last))
    return found


def _linked_files(archive: zipfile.ZipFile, part: str) -> list[tuple[Element, str]]:
    """Return each link of a part of the archive, with the file that it leads to."""
    folder, _, name = part.rpartition("/")
    links = fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    return [(link, posixpath.normpath(posixpath.join("/", folder, link.get("Target", "")))[1:]) for link in links]


def _sheet_files(archive: zipfile.ZipFile) -> list[str]:
    """Return the sheets' files in the workbook's order."""
    book = next(file for link, file in _linked_files(archive, "") if link.get("Type", "").endswith("/officeDocument"))
    files = {link.get("Id"): file for link, file in _linked_files(archive, book) if file in archive.namelist()}
    sheets = fromstring(archive.read(book)).iterfind("{*}sheets/{*}sheet")
    return [files[link] for sheet in sheets for key, link in sheet.items() if key.endswith("}id") and link in files]


def _worksheet_rows(
    sheet: Any, formulas: Any, merges: Mapping[int, list[tuple[int, int]]], max_rows: int
) -> Iterator[Row]:
    if hasattr(sheet, "merged_cells"):  # It is not streamed.
        extent = {"max_row": min(sheet.max_row, max_rows), "max_col": min(sheet.max_column, MAX_COLUMNS)}
        if extent["max_row"] * extent["max_col"] > 100 * max_rows:
            raise InputError(f'the sheet "{sheet.title}" extends over {sheet.dimensions}: delete the stray cells')
    else:
        extent = {}
        for each in filter(None, (sheet, formulas)):
            each.reset_dimensions()  # Some programs write the wrong dimensions.
    filling: dict[int, tuple[str, int]] = {}  # By column: a cell that is merged downwards, and its last row.
    twins = formulas.iter_rows(**extent) if formulas else repeat(repeat(None))
    for number, (row, twin) in enumerate(zip(sheet.iter_rows(**extent), twins, strict=False), 1):
        cells = list(map(_cell_text, row, twin))
        for column, (text, last) in filling.items():
            if number <= last:
                cells += [""] * (column - len(cells))
                cells[column - 1] = text  # A merged cell applies to each of its rows.
        for column, last in merges.get(number, ()):
            if column <= len(cells):
                filling[column] = cells[column - 1], last
        yield number, cells


def workbook_sheets(content: bytes, max_bytes: int, max_rows: int) -> list[Sheet]:
    """Return the visible worksheets of an xlsx file."""
    import openpyxl  # Slow to load.

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        size = sum(member.file_size for member in archive.infolist())
        if size > _MAX_EXPANSION * max_bytes:
            raise InputError(f"it unpacks to more than the limit of {_MAX_EXPANSION * max_bytes / MEGABYTE:g} MB")
        has_formulas, merges = False, []
        for xml in map(archive.read, _sheet_files(archive)):
            has_formulas |= bool(re.search(rb"<(\w+:)?f[ >]", xml))
            merges.append(_merges_downwards(xml))
        load = partial(openpyxl.load_workbook, read_only=size > _SMALL_WORKBOOK, keep_links=False)
        # openpyxl's warnings are about styles and extensions, which are not read.
        warnings.filterwarnings("ignore", category=UserWarning, module=r"openpyxl\.")
        values = load(io.BytesIO(content), data_only=True)
        formulas = load(io.BytesIO(content)) if has_formulas else None
        merged = dict(zip(values.sheetnames, merges, strict=True))
    except InputError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in zipfile, the XML parser or openpyxl.
        raise InputError(f"not a readable xlsx workbook ({error}): save it again, as xlsx or CSV") from None
    shown = {sheet.title: sheet for sheet in values.worksheets if sheet.sheet_state == "visible"}
    return [
        Sheet(partial(_worksheet_rows, sheet, formulas and formulas[name], merged[name], 2 * max_rows), name=name)
        for name, sheet in shown.items()
    ]
