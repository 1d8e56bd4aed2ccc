"""Users' words, kept as words wherever we write them: in a line, a file name, a spreadsheet or a web page."""

import csv
import io
import re
import unicodedata
from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

_STYLE = """\
body { font: 14px system-ui, sans-serif; margin: 2em; color: #1a1a1a; background: #fff; }
table { border-collapse: collapse; }
th, td { padding: .3em .8em; border-bottom: 1px solid #ddd; text-align: right; vertical-align: top; }
"""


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


class Markup(str):
    """HTML of our own making."""


def joined(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(one_line(part)) for part in parts))


def tag(name: str, *content: str, kind: str = "", **attributes: str) -> Markup:
    """An element, with `kind` as its class."""
    named = {"class": kind, **attributes}
    opening = "".join([name, *(f' {key}="{joined([value])}"' for key, value in named.items() if value)])
    return Markup(f"<{opening}>" if name == "img" else f"<{opening}>{joined(content)}</{name}>\n")


def picture(png: bytes, words: str, **attributes: str) -> Markup:
    """An image that needs no file. The words stand for it where it cannot be seen."""
    return tag("img", src=Markup(f"data:image/png;base64,{b64encode(png).decode()}"), alt=words, **attributes)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> Markup:
    """Each row's first cell is its heading."""
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings))) if any(headings) else ""
    lines = (tag("tr", tag("th", first, scope="row"), *(tag("td", cell) for cell in rest)) for first, *rest in rows)
    return tag("table", head, tag("tbody", *lines), kind=kind)


def page_start(title: str, style: str) -> str:
    """All up to the body's content. The style adds to that of every page."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', title)}<style>\n{_STYLE}{style}</style>\n</head>\n<body>\n"
    )


PAGE_END = "</body>\n</html>\n"
