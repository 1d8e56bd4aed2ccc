"""Self-contained web pages, in which whatever is not marked as markup stays text."""

from collections.abc import Iterable, Sequence
from html import escape

from pidtune.output.text import one_line

_STYLE = """\
body { font: 14px system-ui, sans-serif; margin: 2em; color: #1a1a1a; background: #fff; }
table { border-collapse: collapse; }
th, td { padding: .3em .8em; border-bottom: 1px solid #ddd; text-align: right; vertical-align: top; }
"""


class Markup(str):
    """HTML of our own making."""


def joined(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(one_line(part)) for part in parts))


def tag(name: str, *content: str, kind: str = "", **attributes: str) -> Markup:
    """An element, with `kind` as its class."""
    named = {"class": kind, **attributes}
    opening = "".join([name, *(f' {key}="{joined([value])}"' for key, value in named.items() if value)])
    return Markup(f"<{opening}>" if name == "img" else f"<{opening}>{joined(content)}</{name}>\n")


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
