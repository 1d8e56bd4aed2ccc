"""A batch's report as one web page: the table of gains, each remark once, and a sketch of each response."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from html import escape
from itertools import groupby

from pidtune import __version__
from pidtune.batch.columns import merged_warnings
from pidtune.batch.remarks import RANGE_NOTE, TITLES, Group, RowLabel, rows_text
from pidtune.batch.store import saved_outcome
from pidtune.batch.summary import (
    POSITION_NOTE,
    Batch,
    BatchRow,
    brief_rows,
    has_position_rows,
    is_unsafe,
    label_of_row,
    remark_groups,
    tally,
)
from pidtune.output.escaping import PAGE_END, page_start, with_code
from pidtune.search.entries import label_of

_STYLE = """\
th:is(:nth-child(-n+3), :last-child), td:is(:nth-child(-n+3), :last-child) { text-align: left; }
td, h3, li { overflow-wrap: break-word; }
.error, .infeasible, .unsafe, .warning { color: #a8330a; }
li { max-width: 70em; margin: .3em 0; }
li:target { background: #fff3c4; }
li p { margin: .2em 0 .2em 1.2em; color: #555; }
summary { cursor: pointer; }
main { display: grid; grid-template-columns: repeat(auto-fill, minmax(400px, 1fr)); gap: 1em 2em; }
section { content-visibility: auto; contain-intrinsic-size: 400px 330px; }
section p { margin: .2em 0; font-size: 12px; color: #555; }
h3 { margin: .6em 0 .2em; }
svg { width: 100%; font-size: 10px; }
"""


def _table(batch: Batch, groups: Sequence[Group]) -> Iterator[str]:
    """Yield the table of gains. Its last column links each row to its numbered remarks."""
    links = defaultdict(list)
    for number, group in enumerate(groups, 1):
        for label in group.rows:
            links[label].append(f'<a href="#remark-{number}">{number}</a>')
    briefs = brief_rows(batch)
    yield f"<table>\n<tr>{''.join(f'<th>{heading}</th>' for heading in ('Row', *next(briefs), 'Remarks'))}</tr>\n"
    for row, brief in zip(batch.rows, briefs, strict=True):
        label, (name, *others) = label_of_row(row), map(escape, brief)
        name = f'<a href="#row-{label.number}">{name}</a>' if row.result_file else name
        cells = "".join(f"<td>{cell}</td>" for cell in (label.number, name, *others, ", ".join(links[label])))
        yield f'<tr class="{"unsafe" if is_unsafe(row) else escape(row.status)}">{cells}</tr>\n'
    yield "</table>\n"


def _remarks(groups: Sequence[Group]) -> Iterator[str]:
    if any(group.varies for group in groups):
        yield f"<p>{RANGE_NOTE} Click a remark for its detail, and for each row's own figures.</p>\n"
    for kind, numbered in groupby(enumerate(groups, 1), lambda each: each[1].kind):
        yield f"<h2>{TITLES[kind]}</h2>\n<ol>\n"
        for number, group in numbered:
            content = f"<b>{escape(rows_text(group.rows))}:</b> {with_code(group.line)}"
            if detail := "".join(f"<p>{with_code(paragraph)}</p>" for paragraph in group.detail()):
                content = f"<details><summary>{content}</summary>{detail}</details>"
            yield f'<li id="remark-{number}" value="{number}">{content}</li>\n'
        yield "</ol>\n"


def _laws(batch: Batch) -> Iterator[str]:
    rows_of: dict[str, list[RowLabel]] = defaultdict(list)
    for row in batch.rows:
        if "law" in row.figures:
            rows_of[row.figures["law"]].append(label_of_row(row))
    if rows_of:
        yield "<h2>Control laws</h2>\n<ul>\n"
        yield from (f"<li><b>{escape(rows_text(rows))}:</b> {escape(law)}.</li>\n" for law, rows in rows_of.items())
        yield "</ul>\n"


def _section(row: BatchRow) -> str:
    outcome = saved_outcome(row.result_file.parent) if row.result_file else None
    if not outcome:
        return ""
    state = "not feasible" if row.status != "ok" else "unsafe" if is_unsafe(row) else ""
    title = escape(row.name) + f' <span class="infeasible">({state})</span>' * bool(state)
    caption = with_code(row.figures.get("headline") or f"{label_of(row.figures['algorithm'])}.")
    return f'<section id="row-{label_of_row(row).number}"><h3>{title}</h3>{outcome.sketch}<p>{caption}</p></section>\n'


def report_parts(batch: Batch) -> Iterator[str]:
    """Yield the page a piece at a time, so that the sketches are never all in memory."""
    groups = remark_groups(batch)
    yield page_start("pidtune batch report", _STYLE) + "<h1>pidtune batch report</h1>\n"
    units = f"The gains in the table are in SI, and come from a simulation. {POSITION_NOTE * has_position_rows(batch)}"
    yield f"<p>{tally(batch)}. Written by pidtune {__version__}. {units.strip()}</p>\n"
    yield from (f'<p class="warning">{with_code(warning)}</p>\n' for warning in merged_warnings(batch.warnings))
    yield from _table(batch, groups)
    yield from _remarks(groups)
    yield from _laws(batch)
    yield "<h2>Responses</h2>\n<main>\n"
    yield from map(_section, batch.rows)
    yield "</main>\n" + PAGE_END
