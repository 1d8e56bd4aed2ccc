"""Users' words, kept as words wherever we write them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable
from typing import Any


def one_line(text: str) -> str:
    """Without line breaks or control characters, so that it cannot leave a comment or steer a terminal."""
    return " ".join("".join(char if char.isprintable() else " " for char in text).split())


def spreadsheet_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers stay numbers."""
    if not isinstance(value, str) or re.fullmatch(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?", value):
        return value
    return f"'{value}" if value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@")) else value


def csv_text(rows: Iterable[Iterable[Any]], delimiter: str = ",") -> str:
    """Rows as CSV, safe to open in a spreadsheet."""
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, lineterminator="\n").writerows(map(spreadsheet_cell, row) for row in rows)
    return buffer.getvalue()


def file_stem(text: str) -> str:
    """A short name of letters, digits and dashes, which cannot be a path."""
    letters = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return re.sub(r"[^a-z0-9]+", "-", letters.lower())[:40].strip("-")
