"""Escaping that keeps a user's text as plain text in a line of output, a file name, a spreadsheet or a web page."""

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
    """Remove line breaks and control characters, so that the text cannot end a comment or control a terminal."""
    return " ".join("".join(char if char.isprintable() else " " for char in text).split())


def spreadsheet_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Numbers are returned unchanged."""
    if not isinstance(value, str) or re.fullmatch(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?", value):
        return value
    return f"'{value}" if value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@")) else value


def csv_text(rows: Iterable[Iterable[Any]], delimiter: str = ",") -> str:
    """Return rows as CSV text that is safe to open in a spreadsheet."""
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, lineterminator="\n").writerows(map(spreadsheet_cell, row) for row in rows)
    return buffer.getvalue()


def file_stem(text: str) -> str:
    """Return a short name of letters, digits and dashes, which cannot be a path."""
    letters = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return re.sub(r"[^a-z0-9]+", "-", letters.lower())[:40].strip("-")


class Markup(str):
    """HTML that pidtune has built, and that needs no further escaping."""


def joined(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(one_line(part)) for part in parts))


def tag(name: str, *content: str, kind: str = "", **attributes: str) -> Markup:
    """Return an HTML element with `kind` as its class. Content that is not `Markup` is escaped."""
    named = {"class": kind, **attributes}
    opening = "".join([name, *(f' {key}="{joined([value])}"' for key, value in named.items() if value)])
    return Markup(f"<{opening}>" if name == "img" else f"<{opening}>{joined(content)}</{name}>\n")


def with_code(text: str) -> Markup:
    """Escape a text, and set whatever it has between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(one_line(text))))


def folded(line: str, detail: str, kind: str = "") -> Markup:
    """Return a line that opens into its detail, or just the line if there is no detail."""
    if not detail:
        return tag("p", with_code(line), kind=kind)
    return tag("details", tag("summary", with_code(line)), tag("p", with_code(detail)), kind=kind)


def picture(png: bytes, words: str, **attributes: str) -> Markup:
    """Return an embedded image, with `words` as its alternative text."""
    return tag("img", src=Markup(f"data:image/png;base64,{b64encode(png).decode()}"), alt=words, **attributes)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> Markup:
    """Return an HTML table. The first cell of each row is that row's heading."""
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings))) if any(headings) else ""
    lines = (tag("tr", tag("th", first, scope="row"), *(tag("td", cell) for cell in rest)) for first, *rest in rows)
    return tag("table", head, tag("tbody", *lines), kind=kind)


def page_start(title: str, style: str) -> str:
    """Return a page's HTML up to the start of its body. `style` is added to the style that all pages share."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', title)}<style>\n{_STYLE}{style}</style>\n</head>\n<body>\n"
    )


PAGE_END = "</body>\n</html>\n"
