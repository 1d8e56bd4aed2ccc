"""A result as a folder of files: JSON, traces and figures."""

import io
from pathlib import Path

import numpy as np

from pidtune.files import PathLike, write_atomically
from pidtune.output.text import file_stem
from pidtune.simulation.trace import Trace
from pidtune.tuning.result import Result, save_result
from pidtune.tuning.views import trace


def save_trace(run: Trace, path: PathLike) -> None:
    """A CSV file with a header and one row a sample, in SI."""
    buffer = io.BytesIO()
    signals = vars(run)
    np.savetxt(buffer, np.column_stack(list(signals.values())), "%.10g", ",", header=",".join(signals), comments="")
    write_atomically(path, buffer.getvalue())


def _save_figures(result: Result, folder: Path, scenario: int, suffix: str) -> None:
    # Matplotlib is slow to load, and most runs draw nothing.
    from pidtune.output.figures.convergence import draw_convergence
    from pidtune.output.figures.frequency import BodePlot
    from pidtune.output.figures.responses import ResponsePlot, View
    from pidtune.output.figures.style import save_drawing

    job, entries = result.job, result.results
    views = {"responses": View(scenario), "small-step": View(scenario, small_step=True)}
    if len(entries) > 1:
        views["side-by-side"] = View(scenario, side_by_side=True)
    for name, view in views.items():
        save_drawing(folder / f"{name}{suffix}.png", ResponsePlot, job, entries, result.best, view, title=job.title)
    save_drawing(folder / f"bode{suffix}.png", BodePlot, job, entries, scenario, title=job.title)
    if len(entries) > 1 and not scenario:
        save_drawing(folder / "convergence.png", draw_convergence, entries, result.best, title=job.title)


def save_report(result: Result, folder: PathLike) -> None:
    """Write `result.json`, a trace for each entry, and the figures, as `--out` does.

    Args:
        result: The result.
        folder: Made if need be. The files of the second scenario end in `-2`, and so on.
    """
    folder = Path(folder)
    save_result(result, folder / "result.json")
    for scenario in range(len(result.job.scenarios)):
        suffix = f"-{scenario + 1}" if scenario else ""
        for entry in result.results:
            run = trace(result.job, entry.gains, scenario=scenario)
            save_trace(run, folder / f"trace-{file_stem(entry.name)}{suffix}.csv")
        _save_figures(result, folder, scenario, suffix)
