"""Rows as an xlsx file, which opens rightly whatever a spreadsheet takes for a decimal mark or an encoding."""

import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

_LONGEST_TEXT = 32_767
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LIKE_AN_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,8})(\.\d{0,5}[1-9])?", re.ASCII)
_NARROWEST, _WIDEST = 12, 32  # Characters.


def number_or_text(text: str) -> float | str:
    """A number only if it would be shown as this very text: 007 and 1.10 may be names."""
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else text


def workbook_bytes(rows: Iterable[Sequence[Any]], title: str) -> bytes:
    """The first row holds the headings. Text is never taken for a formula."""
    from openpyxl import Workbook  # Slow to load.
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    workbook, buffer = Workbook(write_only=True), io.BytesIO()
    sheet = workbook.create_sheet(title)

    def cell(value: Any) -> Any:
        if value is None or value == "" or (not isinstance(value, str) and math.isfinite(value)):
            return None if value == "" else value
        text = _LIKE_AN_ESCAPE.sub("_x005F_", _NOT_IN_XML.sub(" ", str(value)))
        made = WriteOnlyCell(sheet, text[:_LONGEST_TEXT])
        made.data_type = "s"
        return made

    for number, row in enumerate(rows):
        if not number:
            sheet.freeze_panes = "B2"
            for place, heading in enumerate(row, 1):
                width = _WIDEST if place == 1 else min(max(len(heading) + 2, _NARROWEST), _WIDEST)
                sheet.column_dimensions[get_column_letter(place)].width = width
        sheet.append([cell(value) for value in row])
    workbook.save(buffer)
    return buffer.getvalue()
