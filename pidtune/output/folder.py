"""A result as a folder of JSON, traces, figures and the report, whose files are replaced all together or not at all."""

import io
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from types import TracebackType
from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray

from pidtune.errors import InputError
from pidtune.files import PathLike, cannot_write, json_text, put_in_place, write_atomically
from pidtune.gains import Gains
from pidtune.job import Job, resolve
from pidtune.leftovers import hidden_beside, remove_leftovers
from pidtune.output.comparison import runs_csv
from pidtune.output.escaping import file_stem
from pidtune.output.thinning import thin_rows
from pidtune.search.entries import is_a_users_name
from pidtune.simulation.trace import Trace
from pidtune.tuning.comparison import Comparison
from pidtune.tuning.given_gains import trace
from pidtune.tuning.result import Result, load_result
from pidtune.tuning.verification import Verification

COMPARISON_FILES = ("comparison.json", "comparison.csv", "comparison.png")
VERIFICATION_TRACES = ("verify-kernel.csv", "verify-python-control.csv")
_VERIFICATION_PLOT = "verify.png"
_TRACE_HEADER = b"time,speed,command,speed_estimate,"

Traces = Literal["all", "thin", "none"]


class Staging:
    """Files are written under hidden names, and take their places only when the `with` block has ended well.

    The first file that is added is moved out first and moved in last, so a crash never leaves it beside the files of
    another result.
    """

    def __init__(self) -> None:
        self._partials: dict[Path, Path] = {}
        self._stale: list[Path] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        try:
            if error is None:
                self._swap()
        finally:
            for partial in self._partials.values():
                with suppress(OSError):
                    partial.unlink()

    def add(self, path: Path, content: bytes) -> None:
        try:
            if path.exists() and not path.is_file():
                write_atomically(path, content)  # This writes to a device directly, and refuses a folder.
                return
            target = path.resolve()
            target.parent.mkdir(parents=True, exist_ok=True)
            if all(other.parent != target.parent for other in self._partials):
                remove_leftovers(target.parent)
            partial = self._partials.setdefault(target, hidden_beside(target, "partial"))
            partial.write_bytes(content)
            if target.is_file():
                shutil.copymode(target, partial)
        except OSError as error:
            raise cannot_write(path, error) from None

    def remove(self, path: Path) -> None:
        """Mark a file for removal, unless it is also added."""
        self._stale.append(path)

    def _swap(self) -> None:
        """Rename the old files aside, and then the new files into place. After a failure, undo every rename.

        On Windows, renaming a file that is open fails. Moving the old files first finds that out early.
        """
        stale = [path for path in self._stale if path.is_file() and path.resolve() not in self._partials]
        aside = {path: hidden_beside(path, "old") for path in (*self._partials, *stale) if path.is_file()}
        moves = [(path, path, hidden) for path, hidden in aside.items()]
        moves += [(path, partial, path) for path, partial in reversed(self._partials.items())]
        done: list[tuple[Path, Path]] = []
        try:
            for path, source, destination in moves:
                try:
                    put_in_place(source, destination)
                except OSError as error:
                    raise cannot_write(path, error) from None
                done.append((source, destination))
        except BaseException:
            for source, destination in reversed(done):
                with suppress(OSError):
                    destination.replace(source)
            raise
        for hidden in aside.values():
            with suppress(OSError):
                hidden.unlink()


def _trace_file(run: Trace, rows: NDArray[np.intp] | None = None) -> bytes:
    """Return the CSV text of the samples with these indices, or of every sample."""
    buffer = io.BytesIO()
    kept = slice(None) if rows is None else rows
    signals = {name: values[kept] for name, values in vars(run).items() if values is not None}
    if run.load_speed is run.speed:
        del signals["load_speed"]
    np.savetxt(buffer, np.column_stack(list(signals.values())), "%.10g", ",", header=",".join(signals), comments="")
    return buffer.getvalue()


def save_trace(run: Trace, path: PathLike) -> None:
    """Write a CSV file with a header and one row per sample, in SI."""
    write_atomically(path, _trace_file(run))


def _suffixes(result: Result) -> list[str]:
    return [f"-{scenario + 1}" if scenario else "" for scenario in range(len(result.job.scenarios))]


def trace_files(result: Result) -> dict[str, tuple[Gains, int]]:
    """Return the gains and the scenario of each trace, by file name. Names that would clash get a number."""
    files: dict[str, tuple[Gains, int]] = {}
    for entry in sorted(result.results, key=lambda entry: is_a_users_name(entry.name)):
        for scenario, suffix in enumerate(_suffixes(result)):
            stem = f"trace-{file_stem(entry.name)}{suffix}"
            names = (f"{stem}_{number}.csv" if number > 1 else f"{stem}.csv" for number in count(1))
            files[next(name for name in names if name not in files)] = entry.gains, scenario
    return files


def _remove_earlier_result(files: Staging, folder: Path, figures: Sequence[str]) -> None:
    """Remove the traces and the plots of the folder's earlier result, which could be mistaken for the new result's."""
    try:
        earlier = load_result(folder / "result.json")
    except InputError:
        return
    _remove_traces(files, folder, [*VERIFICATION_TRACES, *trace_files(earlier)])
    for name in (_VERIFICATION_PLOT, *(f"{figure}{suffix}.png" for suffix in _suffixes(earlier) for figure in figures)):
        files.remove(folder / name)


def _is_a_trace(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_TRACE_HEADER)) == _TRACE_HEADER
    return False


def _stage_traces(files: Staging, runs: Mapping[Path, Trace], traces: Traces) -> None:
    """Add the files of runs that share their sample times. Thinning keeps the same rows of each."""
    rows = thin_rows(list(runs.values())) if traces == "thin" else None
    for path, run in runs.items():
        files.add(path, _trace_file(run, rows))


def _remove_traces(files: Staging, folder: Path, names: Iterable[str]) -> None:
    """Remove the earlier traces that have these names. A file with other columns is the user's own, and stays."""
    for name in names:
        if _is_a_trace(folder / name):
            files.remove(folder / name)


def save_report(result: Result | Comparison, folder: PathLike, *, traces: Traces = "all") -> None:
    """Write `report.html`, `result.json`, a trace for each entry, and the figures, as `--out` does.

    An earlier result in the folder is replaced only once all the new files are written.

    Args:
        result: The result. For a comparison, the files are `comparison.json`, `comparison.csv` and `comparison.png`.
        folder: The folder, which is made if it does not exist. The files of the second scenario end in `-2`, and so on.
        traces: "all" writes every sample, and "none" writes no traces. "thin" keeps at most 5,000 samples of each run,
            including the peaks of every signal. Those rows are unevenly spaced, so use them for plots, and not for
            averages or spectra. A comparison has no traces.

    Example:
        >>> pidtune.save_report(pidtune.simulate(short_job, gains), "out")
        >>> pidtune.load_result("out/result.json").job == short_job
        True
    """
    if traces not in get_args(Traces):
        raise InputError(f'traces is {traces!r}, but must be "all", "thin" or "none"')
    if isinstance(result, Comparison):
        return _save_comparison(result, folder)
    # Matplotlib is slow to load, and most runs draw nothing.
    from pidtune.output.figures.gallery import NAMES, pictures, sheets
    from pidtune.output.report import report_page

    folder, job, suffixes = Path(folder), result.job, _suffixes(result)
    with Staging() as files:
        files.add(folder / "result.json", json_text(result.to_dict()).encode())
        if traces == "none":
            _remove_traces(files, folder, trace_files(result))
        else:
            for name, (gains, scenario) in trace_files(result).items():
                _stage_traces(files, {folder / name: trace(job, gains, scenario=scenario)}, traces)
        drawn = pictures(sheets(result), job.title)
        for (name, scenario), picture in drawn.items():
            files.add(folder / f"{name}{suffixes[scenario]}.png", picture)
        files.add(folder / "report.html", report_page(result, drawn).encode())
        _remove_earlier_result(files, folder, NAMES)


def _save_comparison(comparison: Comparison, folder: PathLike) -> None:
    """Write the `COMPARISON_FILES`: the statistics, every run, and the figure."""
    from pidtune.output.figures.searches import draw_comparison
    from pidtune.output.figures.style import drawn, render

    plot = render(drawn(draw_comparison, comparison, title=comparison.job.title), "png")
    contents = (json_text(comparison.to_dict()).encode(), runs_csv(comparison).encode(), plot)
    with Staging() as files:
        for name, content in zip(COMPARISON_FILES, contents, strict=True):
            files.add(Path(folder) / name, content)


def save_verification(job: Job, checked: Verification, folder: PathLike, traces: Traces = "all") -> None:
    """Write the traces of both engines, and the plot that compares them."""
    from pidtune.output.figures.studies import draw_verification
    from pidtune.output.figures.style import drawn, render

    plot = render(drawn(draw_verification, resolve(job).loop, checked, title=job.title), "png")
    folder = Path(folder)
    with Staging() as files:
        if traces == "none":
            _remove_traces(files, folder, VERIFICATION_TRACES)
        else:
            paths = (folder / name for name in VERIFICATION_TRACES)
            _stage_traces(files, dict(zip(paths, (checked.kernel, checked.reference), strict=True)), traces)
        files.add(folder / _VERIFICATION_PLOT, plot)
