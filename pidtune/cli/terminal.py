"""What the command line prints. Results go to standard output, and everything else to standard error."""

import re
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from rich import box
from rich.console import Console
from rich.measure import Measurement
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from pidtune.compiling import COMPILING_NOTICE, when_compiling
from pidtune.job import resolve
from pidtune.output.escaping import one_line
from pidtune.output.headline import headline_parts, headline_severity, line_and_detail, other_advice
from pidtune.output.implied import current_gains_lines, current_loop_lines, implied_values, scenario_text
from pidtune.output.step_test import step_test_text
from pidtune.output.table import (
    Column,
    cell_text,
    columns,
    cost_in_terms,
    deciding_case,
    gains_text,
    key_columns,
    law,
    severity,
    verdict,
)
from pidtune.progress import when_estimated
from pidtune.quantities.numbers import rounded
from pidtune.search.entries import Entry
from pidtune.tuning.result import Result

_PIPE_WIDTH = 100
_ANY_WIDTH = 10_000
_LONG_TIMES = (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))  # s
_COLOURS = {"good": "green", "warning": "yellow", "error": "red"}
# How many lines a table's headings and its cells of text may take, in the order in which these layouts are tried.
_LAYOUTS = ((1, 1), (2, 1), (1, 2), (2, 2), (3, 2), (3, 3))
_HINT = "--details adds the margins, the cost's terms, remarks and full warnings."


class _Pipe(Console):
    """A console that drops the spaces with which Rich pads its lines."""

    def print(self, *objects: Any, **options: Any) -> None:
        with self.capture() as captured:
            super().print(*objects, **options)
        self.file.write(re.sub(r"(?m) +$", "", captured.get()))
        self.file.flush()


def console() -> Console:
    """Return a console for standard output, which leaves square brackets in a user's text as they are."""
    kind, width = (Console, None) if sys.stdout.isatty() else (_Pipe, _PIPE_WIDTH)
    return kind(markup=False, emoji=False, highlight=False, width=width)


def _in_lines(text: str, most: int) -> str:
    """Wrap a text as narrowly as `most` lines allow. Lines break only at spaces and after en dashes."""
    text = one_line(text)
    for width in range(1, len(text) if most > 1 else 0):
        lines = textwrap.wrap(text.replace("–", "– "), width, break_long_words=False, break_on_hyphens=False)
        if len(lines) <= most:
            return "\n".join(lines).replace("– ", "–")
    return text


def _plain_table(*headings: str) -> Table:
    """Return a table whose cells wrap rather than lose digits. Every column but the first is aligned right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if index else "left", overflow="fold")
    return table


def _widths(out: Console, table: Table) -> Measurement:
    """Return the width that a table needs with its cells wrapped at every space, and with none wrapped."""
    return out.measure(table, options=out.options.update_width(_ANY_WIDTH))


def print_rows(rows: Sequence[Sequence[str]]) -> None:
    """Print a table whose first row holds the headings. The headings wrap if the table is otherwise too wide."""
    out = console()
    for lines in (1, 2, 3):
        table = _plain_table(*(_in_lines(heading, lines) for heading in rows[0]))
        for row in rows[1:]:
            table.add_row(*map(one_line, row))
        if _widths(out, table).maximum <= out.width:
            break
    if isinstance(out, _Pipe):  # A long line is better than a row that is split over two lines.
        out.width = max(out.width, _widths(out, table).maximum)
    out.print(table)


def say(message: str) -> None:
    print(message, file=sys.stderr)


def _tell_if_long(seconds: float) -> None:
    for unit, size in _LONG_TIMES:
        if seconds >= 2 * size:
            say(
                f"At this rate the search takes up to {rounded(seconds / size, 2):,.0f} {unit}. Ctrl-C stops it. "
                "The search is faster with shorter or fewer scenarios, fewer tolerances, or no search.evaluations."
            )
            return


@contextmanager
def working(activity: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a progress function that draws a bar on a terminal. Compilation and a long search are announced."""
    parts = (TextColumn(activity), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    bar = Progress(*parts, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(activity, total=None)
    with (
        when_compiling(lambda: say(COMPILING_NOTICE)),
        when_estimated(_tell_if_long),
        bar if sys.stderr.isatty() else nullcontext(),
    ):
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _entries_table(
    result: Result, entries: Sequence[Entry], shown: Sequence[Column], layout: tuple[int, int], details: bool
) -> Table:
    heading_lines, text_lines = layout
    labels = (entry.label + " (baseline)" * (details and entry.kind == "baseline") for entry in entries)
    table = _plain_table("", *(_in_lines(label, heading_lines) for label in labels))
    verdicts = (Text(_in_lines(verdict(result, entry), text_lines), _COLOURS[severity(entry)]) for entry in entries)
    table.add_row("Verdict", *verdicts, style="bold")
    for column in shown:
        cells = [
            Text(cell_text(entry, column), _COLOURS[severity(entry, column.name)] * column.is_violated_by(entry))
            for entry in entries
        ]
        table.add_row(column.heading, *cells, end_section=details and column.name == "cost")
    if details and any(entry.worst_case for entry in entries):
        table.add_row("Worst case", *(_in_lines(deciding_case(entry), text_lines) for entry in entries))
        table.add_row("Costliest case", *(_in_lines(entry.worst_case.get("cost", ""), text_lines) for entry in entries))
    return table


def _print_entries(
    out: Console, result: Result, entries: Sequence[Entry], shown: Sequence[Column], details: bool
) -> None:
    """Print the entries side by side in the fewest lines that fit, or in several tables if one cannot fit."""
    for layout in _LAYOUTS:
        table = _entries_table(result, entries, shown, layout, details)
        if _widths(out, table).maximum <= out.width or len(entries) == 1:
            out.print(table)
            return
    half = (len(entries) + 1) // 2
    _print_entries(out, result, entries[:half], shown, details)
    out.print()
    _print_entries(out, result, entries[half:], shown, details)


def _print_list(out: Console, mark: str, texts: Sequence[str], style: str | None = None) -> None:
    items = Table.grid(padding=(0, 1))
    for text in texts:
        items.add_row(mark, text, style=style)
    if texts:
        out.print(items)


def _print_job(out: Console, result: Result) -> None:
    job, design = result.job, resolve(result.job)
    implied = "; ".join(f"{label}: {text}" for label, text in implied_values(job.to_dict()).items())
    out.print(f"{one_line(job.title)}. {implied}" if job.title else implied)
    for stimulus in design.stimuli:
        text = one_line(scenario_text(design.loop, stimulus))
        out.print(text[0].upper() + text[1:])


def _print_remarks(out: Console, result: Result) -> None:
    design = resolve(result.job)
    if text := cost_in_terms(design, result.entry(result.nearest_miss)):
        out.print(f"{one_line(text)}.")
    out.print()
    for entry in result.alternatives:
        out.print(f'Alternative "{entry.name}", cost {entry.cost:#.4g}: {gains_text(design, entry, as_shown=True)}')
    _print_list(out, "-", [text for text, is_warning in other_advice(result) if not is_warning])


def print_result(result: Result, details: bool = False) -> None:
    """Print the headline, a line for each other warning, the table of entries and the control law.

    `details` adds the rest of each warning, a summary of the job, every metric, the cost's terms and the remarks.
    """
    out, design = console(), resolve(result.job)
    first, *rest = filter(None, headline_parts(result))
    out.print(first, style=f"bold {_COLOURS[headline_severity(result)]}")
    for line in rest:
        out.print(line)
    warnings = [text for text, is_warning in other_advice(result) if is_warning]
    _print_list(out, "!", warnings if details else [line_and_detail(text)[0] for text in warnings], "yellow")
    out.print()
    if details:
        _print_job(out, result)
        out.print()
    shown = (columns if details else key_columns)(design, result.results)
    _print_entries(out, result, result.results, shown, details)
    if design.form.settings:
        out.print(f"In SI: {gains_text(design, result.entry(result.nearest_miss))}.")
    out.print(f"{law(design)}.")
    for line in current_loop_lines(result.job, details=True) if details else current_gains_lines(result.job):
        out.print(line)
    has_marks = any(column.is_violated_by(entry) for column in shown for entry in result.results)
    if hints := ["! marks a violated limit."] * has_marks + [_HINT] * (not details):
        out.print(" ".join(hints))
    if details:
        _print_remarks(out, result)


def print_step_test(result: Result) -> None:
    if text := step_test_text(resolve(result.job), result.entry(result.nearest_miss)):
        console().print(one_line(text))
