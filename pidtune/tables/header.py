"""Finding a file's header, its sheet or delimiter, and the name and unit of each heading."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from pidtune.errors import InputError, suggestion
from pidtune.messages import Message, with_flag
from pidtune.quantities.numbers import plain
from pidtune.quantities.units import TIME, is_unit, is_unit_of
from pidtune.tables.sheets import MAX_COLUMNS, Row, Sheet

IsKnown = Callable[[str], bool]

_MAX_HEADING = 200
_HEADER_WITHIN = 300  # Rows.
_NUMERIC = re.compile(r"\s*[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?\s*")


@dataclass(frozen=True)
class Heading:
    """A column's heading. `text` is as written, `name` is in lower case with underscores, and `unit` may be empty."""

    text: str
    name: str
    unit: str = ""


def column_name(text: str) -> str:
    """Normalise a name, removing insignificant differences of case, spacing and punctuation."""
    return re.sub(r"[\s_-]+", "_", plain(text).lower().strip("#%/ :*\"'\t")).strip("_")


def as_unit(text: str) -> str:
    """Convert a unit from a heading's spelling to the spelling that follows a value."""
    text = text.strip()
    if text[:1] + text[-1:] in ("()", "[]", "{}"):
        text = text[1:-1].strip()
    text = re.sub(r"(?i)^(rad|rev|turn|deg)s?_?(?:_p|p|_)s(ec)?$", r"\1/s", text.removeprefix("in "))
    return "" if text in ("-", "–", "1") else text.replace("_", " ")


def parse_heading(text: str, is_known: IsKnown) -> Heading:
    """Split a heading into its name and unit.

    It may be written as `Ld [mH]` or `Speed (rpm)`. A known name may also be written as `speed_rpm`, `Ld / mH` or `Ld
    in mH`.
    """
    written = " ".join(text.split())
    line = plain(written[:_MAX_HEADING])
    if is_known(column_name(line)):
        return Heading(written, column_name(line))
    if bracketed := re.fullmatch(r"([^(\[{]+)([(\[{].*[)\]}])", line):
        return Heading(written, column_name(bracketed[1]), as_unit(bracketed[2]))
    for gap in reversed(list(re.finditer(r"[\s_/,]+", line))):
        name, unit = column_name(line[: gap.start()]), as_unit(line[gap.end() :])
        if is_known(name) and is_unit(unit):
            return Heading(written, name, unit)
    return Heading(written, column_name(line))


def column_letters(index: int) -> str:
    """Return the spreadsheet letters of a column, A to Z and then AA, where index 0 is A."""
    return (column_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def _numbers_in(cells: Sequence[str]) -> int:
    return sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)


@dataclass(frozen=True)
class Header:
    """A candidate for the header. The candidate with the highest score is chosen."""

    score: tuple[int, int]  # The number of known names, then the number of numeric columns.
    sheet: Sheet
    headings: list[Heading]
    end: int
    notes: tuple[str, ...] = ()


def holds_values(heading: Heading, is_known: IsKnown) -> bool:
    return is_known(heading.name) and not heading.name.endswith("name")


def _is_row_of_units(headings: Sequence[Heading], cells: Sequence[str], is_known: IsKnown) -> bool:
    """Return whether the row below the headings holds their units.

    One valid unit is enough, or two if the row has a name, so that a misspelt unit fails only its own column.
    """
    pairs = [(heading, as_unit(cell)) for heading, cell in zip(headings, cells, strict=False)]
    is_named = any(h.name == "name" and text and not re.match("(?i)un[iy]|einheit", text) for h, text in pairs)
    if any(is_known(heading.name) for heading in headings):
        pairs = [(heading, unit) for heading, unit in pairs if holds_values(heading, is_known)]
    has_numbers = any(re.match(r"[-+−.,\[]*\d", unit) and not is_unit(unit) for _, unit in pairs)
    return not has_numbers and sum(is_unit(unit) for _, unit in pairs if unit) > is_named


def _scope_header(sheet: Sheet, rows: Sequence[Row], is_known: IsKnown) -> Header | None:
    """Recognise the header of a TwinCAT Scope export.

    Each channel has two columns, which hold labels and their values first, and then its time in ms and its samples.
    """
    first_data = next((row for row in rows if _numbers_in(row[1]) > len(row[1]) / 2), None)
    labelled = {
        cells[0].strip(): [cell.strip() for cell in cells[1::2]]
        for number, cells in rows
        if first_data and number < first_data[0] and len({cell.strip() for cell in cells[::2]} - {""}) == 1
    }
    if not first_data or not {"Name", "SampleTime[ms]"} <= labelled.keys():
        return None
    headings, notes, is_timed = [], [], _numbers_in(first_data[1]) > len(list(filter(None, labelled["Name"])))
    for channel, name in enumerate(filter(None, labelled["Name"])):
        told = {label: values[channel] for label, values in labelled.items() if channel < len(values)}
        heading, unit = parse_heading(name, is_known), re.sub(r"\(?None\)?", "", told.get("Unit", ""))
        headings += [Heading(f"Time of {name}", "time", "ms")] if is_timed else []
        headings.append(replace(heading, unit=heading.unit or as_unit(unit)))
        for label in ("ScaleFactor", "Unit ScaleFactor"):
            if is_known(heading.name) and not re.fullmatch(r"(1([.,]0*)?)?", told.get(label, "")):
                notes.append(f'"{name}" has a {label} of {told[label]}. Its values were taken to include that.')
    return Header((len(headings), len(headings)), sheet, headings, first_data[0] - 1, tuple(notes))


def _find_header(sheet: Sheet, is_known: IsKnown) -> Header:
    rows: list[Row] = []
    try:
        rows.extend(row for row in islice(sheet.rows(), _HEADER_WITHIN) if "".join(row[1]).strip())
    except InputError:  # This may just be the wrong delimiter. If not, reading the rows will say so.
        if not sheet.delimiter:
            raise
    if scope := _scope_header(sheet, rows, is_known):
        return scope
    best = Header((0, 0), sheet, [], 0)
    for index, (number, cells) in enumerate(rows):
        below = rows[index + 1][1] if index + 1 < len(rows) else []
        numbers = _numbers_in(cells[: MAX_COLUMNS + 1])
        if numbers > len(cells) / 2:
            if best.score[0] == 0 and numbers > best.score[1]:
                names = [str(column) for column in range(1, len(cells) + 1)]
                best = Header((0, numbers), sheet, [Heading(name, name) for name in names], number - 1)
            continue
        headings = [parse_heading(cell, is_known) for cell in cells[: MAX_COLUMNS + 1]]
        if _is_row_of_units(headings, below, is_known):
            units = [as_unit(cell) for cell in below] + [""] * len(headings)
            headings = [replace(h, unit=h.unit or unit) for h, unit in zip(headings, units, strict=False)]
            number, below = rows[index + 1][0], rows[index + 2][1] if index + 2 < len(rows) else []
        if (
            not headings[0].text and headings[0].unit and is_unit_of(headings[0].unit, TIME)
        ):  # EPOS Studio gives the time column no name.
            headings[0] = Heading("time", "time", headings[0].unit)
        known = sum(is_known(heading.name) for heading in headings)
        if sheet.delimiter == " " and len(below) != len(cells):  # Any sentence splits at its spaces.
            continue
        score = (known, min(_numbers_in(below), len(cells)))
        if score > best.score:
            best = Header(score, sheet, headings, number)
    return best


def choose_header(sheets: list[Sheet], is_known: IsKnown, wanted: str | None) -> Header:
    if wanted and any(sheet.name for sheet in sheets):
        names = [sheet.name for sheet in sheets]
        sheets = [sheet for sheet in sheets if sheet.name.lower() == wanted.lower()]
        if not sheets:
            raise InputError(f'it has no sheet "{wanted}"; {suggestion(wanted, names)}')
    headers = [_find_header(sheet, is_known) for sheet in sheets]
    best = max(headers, key=lambda header: header.score, default=None)
    if best is None or not best.headings:
        raise InputError("no table was found in it: give a header row, then one row for each record")
    rivals = [h.sheet.name for h in headers if h.sheet.name and h.score[0] > best.score[0] / 2]
    if len(rivals) > 1:
        raise InputError(Message(f"several sheets hold a table: name one of {', '.join(rivals)} ", with_flag("sheet")))
    if len(best.headings) > MAX_COLUMNS:
        raise InputError(f"it has more than the limit of {MAX_COLUMNS:,} columns")
    return best
