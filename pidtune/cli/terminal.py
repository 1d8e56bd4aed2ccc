"""What the command line prints. Results go to standard output, and everything else to standard error."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from pidtune.compiling import COMPILING_NOTICE, when_compiling
from pidtune.job import resolve
from pidtune.output.escaping import one_line
from pidtune.output.headline import headline_parts, headline_severity, other_advice
from pidtune.output.implied import current_loop_lines, implied_values, scenario_text
from pidtune.output.step_test import step_test_text
from pidtune.output.table import cell_text, columns, cost_in_terms, deciding_case, gains_text, law, severity, verdict
from pidtune.progress import when_estimated
from pidtune.quantities.numbers import rounded
from pidtune.search.baselines import ZIEGLER_NICHOLS
from pidtune.search.entries import Entry
from pidtune.tuning.result import Result

_PIPE_WIDTH = 130
_LONG_TIMES = (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))  # s
_ENTRY_WIDTH = 12
_COLOURS = {"good": "green", "warning": "yellow", "error": "red"}


def console() -> Console:
    """Standard output, where square brackets in a user's text stay as they are."""
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH)


def plain_table(*headings: str) -> Table:
    """A table whose cells wrap rather than lose digits. All but the first column are set to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if index else "left", overflow="fold")
    return table


def print_rows(rows: Sequence[Sequence[str]]) -> None:
    """A table whose first row holds the headings."""
    table = plain_table(*rows[0])
    for row in rows[1:]:
        table.add_row(*map(one_line, row))
    console().print(table)


def say(message: str) -> None:
    print(message, file=sys.stderr)


def _tell_if_long(seconds: float) -> None:
    for unit, size in _LONG_TIMES:
        if seconds >= 2 * size:
            say(
                f"At this pace the search takes up to {rounded(seconds / size, 2):,.0f} {unit}. Ctrl-C stops it. "
                "It is quicker with shorter or fewer scenarios, fewer tolerances, or no search.evaluations."
            )
            return


@contextmanager
def working(activity: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a progress function, which draws a bar on a terminal. Tells the user of compiling, and of a long search."""
    parts = (TextColumn(activity), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    bar = Progress(*parts, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(activity, total=None)
    with (
        when_compiling(lambda: say(COMPILING_NOTICE)),
        when_estimated(_tell_if_long),
        bar if sys.stderr.isatty() else nullcontext(),
    ):
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _entries_table(result: Result, entries: Sequence[Entry], details: bool) -> Table:
    headings = (one_line(entry.label) + ("\n(baseline)" if entry.kind == "baseline" else "") for entry in entries)
    table = plain_table("", *headings)
    for column, entry in zip(table.columns[1:], entries, strict=True):
        column.max_width = _ENTRY_WIDTH + 3 * (entry.name == ZIEGLER_NICHOLS)  # One word, and a long one.
    verdicts = (Text(verdict(result, entry), _COLOURS[severity(entry)]) for entry in entries)
    table.add_row("Verdict", *verdicts, style="bold")
    for metric in columns(resolve(result.job), result.results, details=details):
        cells = [
            Text(cell_text(entry, metric), _COLOURS[severity(entry, metric.name)] * (metric.name in entry.missed))
            for entry in entries
        ]
        table.add_row(metric.heading, *cells, end_section=details and metric.name == "cost")
    if any(entry.worst_case for entry in entries):
        table.add_row("Worst case", *(one_line(deciding_case(entry)) for entry in entries))
        table.add_row("Costliest case", *(one_line(entry.worst_case.get("cost", "")) for entry in entries))
    return table


def print_result(result: Result, details: bool = False) -> None:
    """The headline; then the job in short, the table and the advice."""
    out, job, leader = console(), result.job, result.entry(result.nearest_miss)
    design = resolve(job)
    first, *rest = filter(None, headline_parts(result))
    out.print(first, style=f"bold {_COLOURS[headline_severity(result)]}")
    out.print(*rest, "", sep="\n")
    implied = "; ".join(f"{label}: {text}" for label, text in implied_values(job.to_dict()).items())
    out.print(f"{one_line(job.title)}. {implied}" if job.title else implied)
    for stimulus in design.stimuli:
        text = one_line(scenario_text(design.loop, stimulus))
        out.print(text[0].upper() + text[1:])
    out.print()
    most = max(1, (out.width - 30) // (_ENTRY_WIDTH + 2))
    size = -(-len(result.results) // -(-len(result.results) // most))  # Tables of even size that each fit.
    for start in range(0, len(result.results), size):
        out.print(_entries_table(result, result.results[start : start + size], details), "")
    hints = [] if details else ["--details adds the margins and the other metrics."]
    shown = {column.name for column in columns(design, result.results, details=details)}
    if any(shown.intersection(entry.missed) for entry in result.results):
        hints.insert(0, "! marks a violated limit.")
    if hints:
        out.print(" ".join(hints))
    if text := cost_in_terms(design, leader):
        out.print(f"{one_line(text)}.")
    if design.form.settings:
        out.print(f"In SI: {gains_text(design, leader)}.")
    out.print(f"{law(design)}.", *current_loop_lines(job, details=details), "", sep="\n")
    for entry in result.alternatives:
        out.print(f'Alternative "{entry.name}", cost {entry.cost:#.4g}: {gains_text(design, entry, as_shown=True)}')
    remarks = Table.grid(padding=(0, 1))
    for text, is_warning in other_advice(result):
        remarks.add_row("!" if is_warning else "-", text, style="yellow" if is_warning else None)
    out.print(remarks)


def print_step_test(result: Result) -> None:
    if text := step_test_text(resolve(result.job), result.entry(result.nearest_miss)):
        console().print(f"\n{one_line(text)}")
