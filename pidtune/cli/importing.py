"""`pidtune import`."""

import sys
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

import pidtune
from pidtune.cli.options import Settings, as_argument, expanded, parse_settings

_FILES = "VESC's XML, ODrive's backup, moteus's dump or calibration log, ST's headers or motor JSON, or a sketch."


def _keep_a_copy(out: Path, text: str) -> Path | None:
    """An earlier job there may have been edited by hand."""
    from pidtune.files import read_bytes, write_atomically
    from pidtune.job.files import MAX_JOB_BYTES

    if not out.is_file() or (earlier := read_bytes(out, MAX_JOB_BYTES)) in (b"", text.encode()):
        return None
    names = (out.with_name(f"{out.name}.bak{number or ''}") for number in count())
    write_atomically(copy := next(name for name in names if not name.exists()), earlier)
    return copy


def import_(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help=_FILES)],
    out: Annotated[Path, typer.Option(metavar="JOB", help="The job to write; - for standard output.")],
    job: Annotated[Path | None, typer.Option(metavar="BASE", help="A job that gives what the files lack.")] = None,
    settings: Settings = None,
) -> None:
    """Write a job from a drive's saved configuration, with today's gains to compare with."""
    from pidtune.cli import terminal
    from pidtune.files import refuse_to_overwrite, write_atomically
    from pidtune.output.text import one_line

    files = expanded(files)
    for file in files:
        refuse_to_overwrite(file, out)
    imported = pidtune.import_job(files, base=job, values=parse_settings(settings))
    if str(out) == "-":
        sys.stdout.buffer.write(imported.text.encode())
        sys.stdout.flush()
    else:
        copy = _keep_a_copy(out, imported.text)
        write_atomically(out, imported.text)
        kept = f" The earlier one is now {copy}." if copy else ""
        terminal.say(
            f"Wrote {out}: {len(imported.sources)} values for {imported.firmware}, each with its source.{kept}"
        )
    for doubt in imported.doubts:
        terminal.say(f"Check: {doubt}")
    for path, reason in imported.needed.items():
        terminal.say(one_line(f"Still needed: {path}: {reason}."))
    first = "Put those in the job, or give them here with --set. Then run" if imported.needed else "Now run"
    terminal.say(f"{first}: pidtune tune {'JOB' if str(out) == '-' else as_argument(out)} --out out")
