"""`pidtune compare` and `pidtune tradeoff`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import pidtune
from pidtune.cli.options import NOT_FEASIBLE, Algorithms, AsJson, JobFile, OutFolder, Settings, open_job
from pidtune.job import resolve


def _report(name: str, content: dict[str, Any], rows: list[list[str]], out: Path | None, as_json: bool) -> None:
    from pidtune.cli import terminal
    from pidtune.files import write_atomically
    from pidtune.tuning.result_files import json_text

    if as_json:
        print(json_text(content), end="")
    else:
        terminal.print_rows(rows)
    if out:
        write_atomically(out / f"{name}.json", json_text(content))
        terminal.say(f"Wrote {name}.json and {name}.png to {out}")


def compare(
    job: JobFile,
    seeds: Annotated[int, typer.Option(metavar="N", help="How many seeds, counting up from the job's.")] = 20,
    algorithms: Algorithms = None,
    settings: Settings = None,
    out: OutFolder = None,
    as_json: AsJson = False,
) -> None:
    """Compare the algorithms on a job over many seeds, at equal budgets."""
    from pidtune.cli import terminal
    from pidtune.output.table import comparison_rows

    loaded = open_job(job, settings, {"search.algorithms": algorithms or None})
    with terminal.working("Comparing") as progress:
        comparison = pidtune.compare(loaded, seeds, progress=progress)
    if out:
        from pidtune.output.figures.spread import draw_comparison
        from pidtune.output.figures.style import save_drawing

        save_drawing(out / "comparison.png", draw_comparison, comparison, title=loaded.title)
    _report("comparison", comparison.to_dict(), comparison_rows(comparison), out, as_json)
    if not any(spread.feasible_share for spread in comparison.algorithms):
        raise typer.Exit(NOT_FEASIBLE)


def tradeoff(
    job: JobFile,
    limits: Annotated[
        list[float] | None, typer.Option("--limit", metavar="X", help="A sensitivity limit; repeat it for more.")
    ] = None,
    settings: Settings = None,
    out: OutFolder = None,
    as_json: AsJson = False,
) -> None:
    """Tune at several sensitivity limits, to see what robustness costs."""
    from pidtune.cli import terminal
    from pidtune.output.table import law, trade_off_rows
    from pidtune.tuning.tradeoff import SENSITIVITY_LIMITS

    loaded = open_job(job, settings)
    with terminal.working("Tuning") as progress:
        points = pidtune.trade_off(loaded, limits or SENSITIVITY_LIMITS, progress=progress)
    if out:
        from pidtune.output.figures.style import save_drawing
        from pidtune.output.figures.tradeoff import draw_trade_off

        save_drawing(out / "tradeoff.png", draw_trade_off, points, loaded.limits.max_sensitivity, title=loaded.title)
    content = {"format": 1, "job": loaded.to_dict(), "points": [point.to_dict() for point in points]}
    _report("tradeoff", content, trade_off_rows(points), out, as_json)
    if not as_json:
        print(f"{law(resolve(loaded))}.")
    if not any(point.result.best for point in points):
        raise typer.Exit(NOT_FEASIBLE)
