"""The HTML in which a notebook displays results, comparisons and batches. It inherits the notebook's colours."""

from collections.abc import Iterable, Sequence
from itertools import islice

from pidtune.job import resolve
from pidtune.output.comparison import cautions, comparison_rows, how_to_read, pair_rows
from pidtune.output.escaping import Markup, folded, picture, table, tag, with_code
from pidtune.output.figures import style
from pidtune.output.figures.gallery import pictures, sheets
from pidtune.output.figures.searches import draw_comparison
from pidtune.output.headline import headline, line_and_detail, other_advice
from pidtune.output.table import cell_text, columns, cost_in_terms, law, verdict
from pidtune.tuning.comparison import Comparison
from pidtune.tuning.result import Result

MOST_ROWS = 50


def _piece(parts: Iterable[str]) -> str:
    """Wrap HTML in classes that keep a notebook from reading dollar signs in a user's text as mathematics."""
    return str(tag("div", *parts, kind="tex2jax_ignore mathjax_ignore"))


def _table(rows: Iterable[Sequence[str]]) -> Markup:
    headings, *others = rows
    return table(headings, others)


def _picture(png: bytes, words: str) -> Markup:
    return picture(png, words, style="width: 100%; max-width: 900px")


def _list(texts: Iterable[str]) -> Markup:
    return tag("ul", *(tag("li", with_code(text)) for text in texts))


def result_html(result: Result) -> str:
    """Return the headline, a line for each other warning, the responses and the table. The remarks are folded."""
    design, entries, (answer, *rest) = resolve(result.job), result.results, headline(result)
    rows = [["", *(entry.label for entry in entries)], ["Verdict", *(verdict(result, entry) for entry in entries)]]
    shown = columns(design, entries, details=False)
    for column in shown:
        is_own = column.name == "cost" and result.own_cost
        heading = f"Your own cost, {result.own_cost}" if is_own else column.heading
        rows.append([heading, *(cell_text(entry, column) for entry in entries)])
    advice, has_marks = other_advice(result), any(each.is_violated_by(entry) for each in shown for entry in entries)
    name = "side-by-side" if len(entries) > 1 else "responses"
    (png,) = pictures(sheet for sheet in sheets(result) if (sheet.name, sheet.scenario) == (name, 0)).values()
    remarks = [text for text, is_warning in advice if not is_warning]
    remarks.append(cost_in_terms(design, result.entry(result.nearest_miss)))
    parts = [
        tag("p", tag("b", with_code(answer))),
        *(tag("p", with_code(line)) for line in rest),
        *(folded(*line_and_detail(f"Warning: {text}")) for text, is_warning in advice if is_warning),
        _picture(png, "The step responses"),
        _table(rows),
        tag("p", f"{law(design)}." + " ! marks a violated limit." * has_marks),
        tag("details", tag("summary", "Remarks"), _list(filter(None, remarks))),
    ]
    return _piece(parts)


def comparison_html(comparison: Comparison) -> str:
    parts = [
        _table(comparison_rows(comparison)),
        _picture(style.render(style.drawn(draw_comparison, comparison), "png"), "The algorithms over the seeds"),
        _table(pair_rows(comparison)) if comparison.tests else "",
        *(tag("p", line) for line in (*how_to_read(comparison), *cautions(comparison))),
    ]
    return _piece(parts)


def batch_html(opening: Sequence[str], rows: Iterable[Sequence[str]], messages: Sequence[str]) -> str:
    """Return the opening sentences, the headings and first rows of the table, and the messages on those rows."""
    shown = list(islice(rows, MOST_ROWS + 2))
    parts = [*(tag("p", text) for text in opening), _table(shown[: MOST_ROWS + 1])]
    if len(shown) > MOST_ROWS + 1:
        parts.append(tag("p", f"These are the first {MOST_ROWS} rows. to_records() gives them all."))
    if messages:
        parts.append(tag("details", tag("summary", "Messages"), _list(messages[:MOST_ROWS]), open="open"))
    return _piece(parts)
