"""`pidtune compare`, `pidtune tradeoff` and `pidtune verify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import pidtune
from pidtune.cli.options import (
    NOT_FEASIBLE,
    Algorithms,
    AsJson,
    EntryName,
    JobFile,
    OutFolder,
    ResultFile,
    Settings,
    TraceRows,
    open_job,
    refuse_traces_without_out,
    tell_size_if_large,
)
from pidtune.files import json_text, write_atomically
from pidtune.messages import listed
from pidtune.output.escaping import one_line

if TYPE_CHECKING:
    from pidtune.job import Job
    from pidtune.tuning.verification import Verification

ENGINES_DIFFER = 1  # The exit status.
_ROWS_SHOWN = 10


def compare(
    job: JobFile,
    seeds: Annotated[int, typer.Option(metavar="N", help="The number of seeds, from the job's seed up.")] = 20,
    algorithms: Algorithms = None,
    settings: Settings = None,
    out: OutFolder = None,
    as_json: AsJson = False,
) -> None:
    """Compare the algorithms on a job over many seeds, at equal budgets, with rank tests."""
    from pidtune.cli import terminal
    from pidtune.output.comparison import cautions, comparison_rows, how_to_read, pair_rows
    from pidtune.output.folder import COMPARISON_FILES

    loaded = open_job(job, settings, {"search.algorithms": algorithms or None})
    with terminal.working("Comparing") as progress:
        comparison = pidtune.compare(loaded, seeds, progress=progress)
    if as_json:
        print(json_text(comparison.to_dict()), end="")
    else:
        for rows in (comparison_rows(comparison), pair_rows(comparison))[: 1 + bool(comparison.tests)]:
            terminal.print_rows(rows)
            print()
        terminal.console().print(*how_to_read(comparison), *cautions(comparison), sep="\n")
    if out:
        pidtune.save_report(comparison, out)
        terminal.say(f"Wrote {listed(COMPARISON_FILES)} to {out}")
    if not any(spread.feasible_share for spread in comparison.algorithms):
        raise typer.Exit(NOT_FEASIBLE)


def tradeoff(
    job: JobFile,
    limits: Annotated[
        list[float] | None, typer.Option("--limit", metavar="X", help="A sensitivity limit. Repeat for more limits.")
    ] = None,
    settings: Settings = None,
    out: OutFolder = None,
    as_json: AsJson = False,
) -> None:
    """Tune at several sensitivity limits, to see what robustness costs."""
    from pidtune.cli import terminal
    from pidtune.job import resolve
    from pidtune.output.table import law, trade_off_rows
    from pidtune.tuning.trade_off import SENSITIVITY_LIMITS

    loaded = open_job(job, settings)
    with terminal.working("Tuning") as progress:
        points = pidtune.trade_off(loaded, limits or SENSITIVITY_LIMITS, progress=progress)
    if out:
        from pidtune.output.figures.studies import draw_trade_off
        from pidtune.output.figures.style import save_drawing

        save_drawing(out / "tradeoff.png", draw_trade_off, points, loaded.limits.max_sensitivity, title=loaded.title)
    content = {"format": 1, "job": loaded.to_dict(), "points": [point.to_dict() for point in points]}
    if as_json:
        print(json_text(content), end="")
    else:
        terminal.print_rows(trade_off_rows(points))
        print(f"{law(resolve(loaded))}.")
    if out:
        write_atomically(out / "tradeoff.json", json_text(content))
        terminal.say(f"Wrote tradeoff.json and tradeoff.png to {out}")
    if not any(point.result.best for point in points):
        raise typer.Exit(NOT_FEASIBLE)


def _rows(job: "Job", checked: "Verification") -> list[list[str]]:
    """Return both traces at times that are closer together near the step, and at the time of their widest gap."""
    from pidtune.job import resolve
    from pidtune.tuning.verification import compared

    _, unit, kernel, reference, gap = compared(resolve(job).loop, checked)
    samples = {round((len(gap) - 1) * (n / _ROWS_SHOWN) ** 2) for n in range(1, _ROWS_SHOWN + 1)}
    rows = [["Time (s)", f"Kernel ({unit})", f"python-control ({unit})", "Gap (%)"]]
    for k in sorted(samples | {int(abs(gap).argmax())}):
        rows.append([f"{checked.kernel.time[k]:.4g}", f"{kernel[k]:.6g}", f"{reference[k]:.6g}", f"{gap[k]:.4f}"])
    return rows


def verify(
    result: ResultFile,
    name: EntryName = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write both traces and their plot here.")] = None,
    traces: TraceRows = None,
    as_json: AsJson = False,
) -> None:
    """Rerun a result's gains on the python-control model of the drive, and compare with the fast kernel."""
    from pidtune.cli import terminal
    from pidtune.output.folder import VERIFICATION_TRACES, save_verification

    refuse_traces_without_out(traces, out)
    loaded = pidtune.load_result(result)
    with terminal.working("Verifying") as progress:
        checked = pidtune.verify(loaded, name=name, progress=progress)
    if as_json:
        print(json_text(checked.to_dict()), end="")
    else:
        terminal.print_rows(_rows(loaded.job, checked))
    if checked.agrees and not as_json:
        print(f"\n{one_line(checked.summary)}")
    if out:
        save_verification(loaded.job, checked, out, traces or "all")
        terminal.say(f"Wrote verify.png{'' if traces == 'none' else ' and the two traces'} to {out}")
        tell_size_if_large(out, VERIFICATION_TRACES, traces)
    if not checked.agrees:
        terminal.say(f"Warning: {one_line(checked.summary)}")
        raise typer.Exit(ENGINES_DIFFER)
