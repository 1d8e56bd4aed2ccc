"""A result as a folder of JSON, traces, figures and the report, whose files are replaced all together or not at all."""

import io
import secrets
import shutil
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np

from pidtune.errors import InputError
from pidtune.files import PathLike, cannot_write, json_text, put_in_place, write_atomically
from pidtune.gains import Gains
from pidtune.job import Job, resolve
from pidtune.output.comparison import runs_csv
from pidtune.output.escaping import file_stem
from pidtune.search.entries import is_a_users_name
from pidtune.simulation.trace import Trace
from pidtune.tuning.comparison import Comparison
from pidtune.tuning.given_gains import trace
from pidtune.tuning.result import Result, load_result
from pidtune.tuning.verification import Verification

COMPARISON_FILES = ("comparison.json", "comparison.csv", "comparison.png")
_VERIFICATION_FILES = ("verify-kernel.csv", "verify-python-control.csv", "verify.png")


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{secrets.token_hex(6)}.{ending}")


class Staging:
    """Files are written under hidden names, and take their places only when the `with` block has ended well.

    The first that is added leaves first and arrives last, so even a crash never leaves it among another set's.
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
                write_atomically(path, content)  # A device takes it at once, and a folder refuses it.
                return
            target = path.resolve()
            target.parent.mkdir(parents=True, exist_ok=True)
            partial = self._partials.setdefault(target, _beside(target, "partial"))
            partial.write_bytes(content)
            if target.is_file():
                shutil.copymode(target, partial)
        except OSError as error:
            raise cannot_write(path, error) from None

    def remove(self, path: Path) -> None:
        """Unless it is added too."""
        self._stale.append(path)

    def _swap(self) -> None:
        """The old files step aside first. On Windows that fails for one that is open, while all can still go back."""
        stale = [path for path in self._stale if path.is_file() and path.resolve() not in self._partials]
        aside = {path: _beside(path, "old") for path in (*self._partials, *stale) if path.is_file()}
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


def _trace_file(run: Trace) -> bytes:
    buffer = io.BytesIO()
    signals = {name: values for name, values in vars(run).items() if values is not None}
    if run.load_speed is run.speed:
        del signals["load_speed"]
    np.savetxt(buffer, np.column_stack(list(signals.values())), "%.10g", ",", header=",".join(signals), comments="")
    return buffer.getvalue()


def save_trace(run: Trace, path: PathLike) -> None:
    """A CSV file with a header and one row per sample, in SI."""
    write_atomically(path, _trace_file(run))


def _suffixes(result: Result) -> list[str]:
    return [f"-{scenario + 1}" if scenario else "" for scenario in range(len(result.job.scenarios))]


def _trace_files(result: Result) -> dict[str, tuple[Gains, int]]:
    """The gains and the scenario of each, by its name. Two of a user's own optimisers may have the same stem."""
    files: dict[str, tuple[Gains, int]] = {}
    for entry in sorted(result.results, key=lambda entry: is_a_users_name(entry.name)):
        for scenario, suffix in enumerate(_suffixes(result)):
            stem = f"trace-{file_stem(entry.name)}{suffix}"
            names = (f"{stem}_{number}.csv" if number > 1 else f"{stem}.csv" for number in count(1))
            files[next(name for name in names if name not in files)] = entry.gains, scenario
    return files


def _earlier_files(folder: Path, figures: Sequence[str]) -> list[str]:
    """What was written with the folder's last result. None of it may stay, and pass for the new one's."""
    try:
        earlier = load_result(folder / "result.json")
    except InputError:
        return []
    pictures = (f"{figure}{suffix}.png" for suffix in _suffixes(earlier) for figure in figures)
    return [*_VERIFICATION_FILES, *_trace_files(earlier), *pictures]


def save_report(result: Result | Comparison, folder: PathLike) -> None:
    """Write `report.html`, `result.json`, a trace for each entry, and the figures, as `--out` does.

    An earlier result in the folder is replaced only once all of them are written.

    Args:
        result: The result. For a comparison, the files are `comparison.json`, `comparison.csv` and `comparison.png`.
        folder: Made if need be. The files of the second scenario end in `-2`, and so on.

    Example:
        >>> pidtune.save_report(pidtune.simulate(short_job, gains), "out")
        >>> pidtune.load_result("out/result.json").job == short_job
        True
    """
    if isinstance(result, Comparison):
        return _save_comparison(result, folder)
    # Matplotlib is slow to load, and most runs draw nothing.
    from pidtune.output.figures.gallery import NAMES, pictures, sheets
    from pidtune.output.report import report_page

    folder, job, suffixes = Path(folder), result.job, _suffixes(result)
    with Staging() as files:
        files.add(folder / "result.json", json_text(result.to_dict()).encode())
        for name, (gains, scenario) in _trace_files(result).items():
            files.add(folder / name, _trace_file(trace(job, gains, scenario=scenario)))
        drawn = pictures(sheets(result), job.title)
        for (name, scenario), picture in drawn.items():
            files.add(folder / f"{name}{suffixes[scenario]}.png", picture)
        files.add(folder / "report.html", report_page(result, drawn).encode())
        for name in _earlier_files(folder, NAMES):
            files.remove(folder / name)


def _save_comparison(comparison: Comparison, folder: PathLike) -> None:
    """Its `COMPARISON_FILES`: the statistics, every run, and the figure."""
    from pidtune.output.figures.searches import draw_comparison
    from pidtune.output.figures.style import drawn, render

    plot = render(drawn(draw_comparison, comparison, title=comparison.job.title), "png")
    contents = (json_text(comparison.to_dict()).encode(), runs_csv(comparison).encode(), plot)
    with Staging() as files:
        for name, content in zip(COMPARISON_FILES, contents, strict=True):
            files.add(Path(folder) / name, content)


def save_verification(job: Job, checked: Verification, folder: PathLike) -> None:
    """Both engines' traces, and their plot."""
    from pidtune.output.figures.studies import draw_verification
    from pidtune.output.figures.style import drawn, render

    plot = render(drawn(draw_verification, resolve(job).loop, checked, title=job.title), "png")
    contents = (_trace_file(checked.kernel), _trace_file(checked.reference), plot)
    with Staging() as files:
        for name, content in zip(_VERIFICATION_FILES, contents, strict=True):
            files.add(Path(folder) / name, content)
