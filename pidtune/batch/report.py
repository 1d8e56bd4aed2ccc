"""A batch as one self-contained web page."""

from collections.abc import Iterator
from html import escape

from pidtune import __version__
from pidtune.batch.store import saved_outcome
from pidtune.batch.summary import POSITION_NOTE, Batch, BatchRow, brief_rows, has_position_rows, tally
from pidtune.output.escaping import PAGE_END, page_start
from pidtune.search.entries import label_of

_STYLE = """\
th:is(:nth-child(-n+2), :last-child), td:is(:nth-child(-n+2), :last-child) { text-align: left; }
td:last-child { max-width: 40em; }
td, h3 { overflow-wrap: break-word; }
.error, .infeasible, .warning { color: #a8330a; }
main { display: grid; grid-template-columns: repeat(auto-fill, minmax(400px, 1fr)); gap: 1em 2em; }
section { content-visibility: auto; contain-intrinsic-size: 400px 330px; }
section p { margin: .2em 0; font-size: 12px; color: #555; }
h3 { margin: .6em 0 .2em; }
svg { width: 100%; font-size: 10px; }
"""


def _table_row(number: int, row: BatchRow, brief: list[str]) -> str:
    name, *others = map(escape, [*brief, row.message])
    cells = [f'<a href="#row-{number}">{name}</a>' if row.result_file else name, *others]
    return f'<tr class="{escape(row.status)}">{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>\n'


def _section(number: int, row: BatchRow) -> str:
    outcome = saved_outcome(row.result_file.parent) if row.result_file else None
    if not outcome:
        return ""
    state = "" if row.status == "ok" else ' <span class="infeasible">(not feasible)</span>'
    opening = row.figures.get("headline") or f"{label_of(row.figures['algorithm'])}."
    caption = escape(f"{opening} {row.figures['law']}.")
    return f'<section id="row-{number}"><h3>{escape(row.name)}{state}</h3>{outcome.sketch}<p>{caption}</p></section>\n'


def report_parts(batch: Batch) -> Iterator[str]:
    """The page, a piece at a time, so that it is never in memory whole."""
    yield page_start("pidtune batch report", _STYLE) + "<h1>pidtune batch report</h1>\n"
    units = f"they are in SI. {POSITION_NOTE}" if has_position_rows(batch) else "the table is in SI."
    yield f"<p>{tally(batch)}. From pidtune {__version__}. The gains come from a simulation; {units}</p>\n"
    yield from (f'<p class="warning">{escape(warning)}</p>\n' for warning in batch.warnings)
    briefs = brief_rows(batch)
    yield f"<table>\n<tr>{''.join(f'<th>{heading}</th>' for heading in (*next(briefs), 'Message'))}</tr>\n"
    yield from (_table_row(number, row, next(briefs)) for number, row in enumerate(batch.rows, 1))
    yield "</table>\n<h2>Responses</h2>\n<main>\n"
    yield from (_section(number, row) for number, row in enumerate(batch.rows, 1))
    yield "</main>\n" + PAGE_END
