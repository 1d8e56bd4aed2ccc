"""`pidtune verify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import pidtune
from pidtune.cli.options import AsJson, EntryName, ResultFile
from pidtune.job import resolve

if TYPE_CHECKING:
    from pidtune.job import Job
    from pidtune.tuning.verification import Verification

ENGINES_DIFFER = 1  # The exit status.
_ROWS_SHOWN = 10


def _rows(job: "Job", checked: "Verification") -> list[list[str]]:
    """Both traces at times that are closer together on the step, and where their gap is widest."""
    from pidtune.output.verified import compared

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
    as_json: AsJson = False,
) -> None:
    """Rerun a result's gains on the python-control model of the drive, and compare with the fast kernel."""
    from pidtune.cli import terminal
    from pidtune.output.folder import save_verification
    from pidtune.output.text import one_line
    from pidtune.tuning.result_files import json_text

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
        save_verification(loaded.job, checked, out)
        terminal.say(f"Wrote verify.png and the two traces to {out}")
    if not checked.agrees:
        terminal.say(f"Warning: {one_line(checked.summary)}")
        raise typer.Exit(ENGINES_DIFFER)
