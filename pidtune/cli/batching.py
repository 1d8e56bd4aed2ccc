"""`pidtune batch`."""

from pathlib import Path
from typing import Annotated

import typer

import pidtune
from pidtune.cli.options import NOT_FEASIBLE, Encoding, SheetName, expanded

_MOST_PRINTED = 50  # Rows.
_INTERRUPTED = 130


def batch(
    sources: Annotated[
        list[Path], typer.Argument(metavar="TABLE", help="A CSV, TSV or xlsx file with one job per row; or job files.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write here. Rows that it already holds are not redone.")],
    job: Annotated[Path | None, typer.Option(metavar="BASE", help="A job that gives what a row leaves out.")] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local cores to use; by default all.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")] = None,
    encoding: Encoding = None,
    sheet: SheetName = None,
) -> None:
    """Tune every row of a table, or several job files."""
    from pidtune.batch.summary import POSITION_NOTE, brief_rows, has_position_rows, tally
    from pidtune.cli import terminal
    from pidtune.output.escaping import one_line

    try:
        with terminal.working("Tuning rows") as progress:
            done = pidtune.tune_many(
                expanded(sources),
                out,
                base=job,
                workers=workers,
                scheduler=scheduler,
                encoding=encoding,
                sheet=sheet,
                progress=progress,
            )
    except KeyboardInterrupt:
        terminal.say("Stopped. Finished rows are kept: the same command goes on from here.")
        raise typer.Exit(_INTERRUPTED) from None
    if len(done.rows) <= _MOST_PRINTED:
        terminal.print_rows(list(brief_rows(done, is_wide=False)))
        if has_position_rows(done):
            print(POSITION_NOTE)
    remarks = [f"{row.name} ({row.status}): {row.message}" for row in done.rows if row.message]
    if len(remarks) > _MOST_PRINTED:
        remarks[_MOST_PRINTED:] = [f"And {len(remarks) - _MOST_PRINTED:,} more, in summary.csv."]
    for remark in (*remarks, *(f"Warning: {warning}" for warning in done.warnings)):
        terminal.say(one_line(remark))
    print(f"{tally(done)}.")
    kept = f" Kept {done.reused:,} row(s) from an earlier run." if done.reused else ""
    terminal.say(f"Wrote summary.csv, summary.xlsx, report.html and the results to {out}.{kept}")
    if any(row.status != "ok" for row in done.rows):
        raise typer.Exit(NOT_FEASIBLE)
