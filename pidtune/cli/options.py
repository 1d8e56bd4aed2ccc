"""The arguments that several subcommands share, and the loading of the job that they name."""

import glob
import re
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from pidtune.errors import InputError
from pidtune.files import MEGABYTE

if TYPE_CHECKING:
    from pidtune.job import Job

NOT_FEASIBLE, BAD_INPUT, OWN_FAULT = 1, 2, 3  # Exit statuses.
_LARGE_TRACES = 20 * MEGABYTE

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file, such as `pidtune init` writes.")]
ResultFile = Annotated[Path, typer.Argument(metavar="RESULT.json", help="A result that `pidtune tune --out` wrote.")]
EntryName = Annotated[str | None, typer.Option("--name", metavar="NAME", help="The entry to use. Default: the best.")]
OutFolder = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result and its plots here.")]
TraceRows = Annotated[
    Literal["all", "thin", "none"] | None,
    typer.Option(
        "--traces",
        help="The traces that --out writes: every sample (the default), at most 5,000 samples each "
        "with the peaks kept, or no traces.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help='Change a key of the job, as in --set "motor.inertia=5 kg cm^2".'),
]
Algorithms = Annotated[
    list[str] | None, typer.Option("--algorithm", metavar="NAME", help="Run this algorithm. Repeat for several.")
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="A text table's encoding, such as cp1251. Default: detected.")
]
SheetName = Annotated[str | None, typer.Option("--sheet", metavar="NAME", help="The workbook's sheet to read.")]


def refuse_traces_without_out(traces: str | None, out: Path | None) -> None:
    if traces and not out:
        raise InputError(f"--traces {traces} applies to the folder that --out writes: add --out DIR")


def tell_size_if_large(folder: Path, names: Iterable[str], traces: str | None) -> None:
    """Print the size of these trace files, if they hold every sample and are large."""
    from pidtune.cli.terminal import say

    size = sum((folder / name).stat().st_size for name in names) if traces in (None, "all") else 0
    if size >= _LARGE_TRACES:
        say(f"The traces take {size / MEGABYTE:,.0f} MB. Add --traces thin for small files that keep the peaks.")


def as_argument(path: Path) -> str:
    """Return the path quoted for the shell. Windows's cmd accepts only double quotes."""
    if sys.platform != "win32":
        return shlex.quote(str(path))
    return f'"{path}"' if re.search(r"[^\w.:/\\-]", str(path)) else str(path)


def expanded(paths: Sequence[Path]) -> list[Path]:
    """Return the paths with each pattern replaced by its files. Windows's shells leave that to the program."""
    found: list[Path] = []
    for path in paths:
        matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207  # It may be absolute.
        found += map(Path, matches or [str(path)])
    return found


def parse_settings(settings: Sequence[str] | None, flag: str = "--set") -> dict[str, Any]:
    """Return the values of `--set`, by key."""
    from pidtune.job.files import value_from_text

    values = {}
    for setting in settings or ():
        path, equals, text = setting.partition("=")
        if not equals:
            example = '"drive.max_current=5 A"' if flag == "--set" else "Pn100=40"
            raise InputError(f"{flag} {setting}: write KEY=VALUE, as in {flag} {example}")
        values[path.strip()] = value_from_text(text)
    return values


def open_job(path: Path, settings: Sequence[str] | None, flags: Mapping[str, Any] | None = None) -> "Job":
    """Load a job file, and apply `--set` and the flags that were given."""
    from pidtune.job.files import load_changed_job

    given = {key: value for key, value in (flags or {}).items() if value is not None}
    return load_changed_job(path, parse_settings(settings) | given)
