"""The ways to start a job: `pidtune init`, `pidtune import`, `pidtune motors` and `pidtune drives`."""

import sys
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

import pidtune
from pidtune.cli.options import Settings, as_argument, expanded, parse_settings
from pidtune.errors import InputError
from pidtune.files import read_bytes, refuse_to_overwrite, write_atomically
from pidtune.output.escaping import one_line

_JOB = "job.toml"
_WHERE = (
    f"The file to write ({_JOB} by default), or - for standard output. A .csv, .tsv or .xlsx name gives a batch table."
)
_EXAMPLE = "Write an example, such as paper. Use --example list to see them all."
_FILES = (
    "The drive's saved configuration: a VESC XML file, an ODrive backup, a moteus dump or calibration log, "
    "ST headers or motor JSON, or a SimpleFOC sketch."
)
_DRIVE = "A built-in drive whose file to print, or the path of your own drive file to check."


def _example(name: str, file: Path | None) -> tuple[Path, bytes, str]:
    """Return an example's destination, its content, and a hint on what to do next."""
    from pidtune.job.examples import example_files, example_named

    source = example_named(name, example_files())
    file = file or Path(_JOB if source.suffix == ".toml" else source.name)
    if str(file) != "-" and file.suffix.lower() != source.suffix:
        raise InputError(f'{file}: the example "{name}" is a {source.suffix} file, so give a name with that ending')
    command = {".toml": "pidtune tune", ".py": "python"}.get(source.suffix)
    return file, source.read_bytes(), f" Now run: {command} {as_argument(file)}" if command else ""


def _template(motor: str | None, file: Path) -> tuple[Path, bytes, str]:
    """Return the destination, content and hint for a job or a batch table of catalogue motors."""
    from pidtune.batch.columns import TABLE_SUFFIXES, table_template
    from pidtune.job.template import DEFAULT_MOTOR, catalogue_motor, job_template
    from plant_models import catalogue

    if file.suffix.lower() in TABLE_SUFFIXES:
        content = table_template([catalogue_motor(motor)] if motor else catalogue()[:3], file.suffix.lower())
        command = f"batch {as_argument(file)} --out results"
    else:
        content, command = job_template(motor or DEFAULT_MOTOR).encode(), f"tune {as_argument(file)}"
    return file, content, f" Edit it, then run: pidtune {command}"


def init(
    file: Annotated[Path | None, typer.Argument(help=_WHERE)] = None,
    motor: Annotated[
        str | None, typer.Option(metavar="NAME", help="Start from this motor of `pidtune motors`.")
    ] = None,
    example: Annotated[str | None, typer.Option(metavar="NAME", help=_EXAMPLE)] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented job, a table of jobs or an example as a starting point."""
    if example == "list":
        from pidtune.job.examples import example_descriptions

        print(*(f"{name:<20} {text}" for name, text in example_descriptions().items()), sep="\n")
        return
    if example is not None and motor:
        raise InputError("an example has its own motor: give --example or --motor, and not both")
    file, content, hint = _template(motor, file or Path(_JOB)) if example is None else _example(example, file)
    if str(file) == "-":
        sys.stdout.buffer.write(content)
        return
    if file.is_file() and file.stat().st_size and not force:
        raise InputError(f"{file} exists: name another file, or add --force to replace it")
    write_atomically(file, content)
    print(f"Wrote {file}.{hint}", file=sys.stderr)


def motors() -> None:
    """List the catalogue's motors, with their sources."""
    from plant_models import catalogue

    for entry in catalogue():
        motor = entry.parameters
        print(
            f"{entry.key:<11} {entry.name}\n"
            f"{'':<11} {entry.dc_voltage:g} V, {entry.max_current:g} A, {motor.torque_constant:.3g} Nm/A, "
            f"{motor.inertia:.3g} kg m^2, {motor.pole_pairs} pole pairs\n"
            f"{'':<11} Source: {entry.source}\n"
            f"{'':<11} Assumed: {', '.join(entry.assumed) or 'nothing'}"
        )
    print("\nStart from one with: pidtune init --motor NAME")


def drives(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help=_DRIVE)] = None,
) -> None:
    """List the supported drives and the evidence for each, or print a drive's file to copy and edit."""
    from pidtune.firmware.listing import DRIVE_NAMES, GROUPS
    from pidtune.job.drive_files import firmware_named
    from pidtune.job.keys import DriveName

    if name is None:
        for group, names in GROUPS.items():
            print(f"{group}:")
            for firmware in filter(None, map(firmware_named, names)):
                evidence = firmware.file.evidence if firmware.file else "source"
                print(f"  {firmware.name:<19} {firmware.title:<54} {evidence}")
        print("\nThe last column is the evidence. Name a drive in drive.firmware, or with export --to.")
        print("To describe your own drive, copy the closest one: pidtune drives series-hz > my-drive.toml")
        return
    try:
        found = firmware_named(DriveName(DRIVE_NAMES).read(name))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f'unknown drive "{one_line(name)}"; {error}') from None
    if not (found and found.file):
        raise InputError(
            f"{name} is built into pidtune's code, so it has no file to copy. Start from series-hz or per-unit"
        )
    if DriveName.is_a_path(name):
        print(
            one_line(
                f"{name} is valid. Its settings: {', '.join(each.setting.name for each in found.file.parameters)}."
            )
        )
    else:
        sys.stdout.buffer.write(found.file.text.encode())


def _keep_a_copy(out: Path, text: str) -> Path | None:
    """Back up a different job at `out`, which may have been edited by hand, and return the backup's path."""
    from pidtune.job.files import MAX_JOB_BYTES

    if not out.is_file() or (earlier := read_bytes(out, MAX_JOB_BYTES)) in (b"", text.encode()):
        return None
    names = (out.with_name(f"{out.name}.bak{number or ''}") for number in count())
    write_atomically(copy := next(name for name in names if not name.exists()), earlier)
    return copy


def import_(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help=_FILES)],
    out: Annotated[Path, typer.Option(metavar="JOB", help="The job file to write, or - for standard output.")],
    job: Annotated[
        Path | None, typer.Option(metavar="BASE", help="A job that supplies the values that the files lack.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Write a job from a drive's saved configuration, including its existing gains for comparison."""
    from pidtune.cli import terminal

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
        kept = f" The earlier job is kept as {copy}." if copy else ""
        terminal.say(
            f"Wrote {out}: {len(imported.sources)} values for {imported.firmware}, each with its source.{kept}"
        )
    for doubt in imported.doubts:
        terminal.say(f"Check: {doubt}")
    for path, reason in imported.needed.items():
        terminal.say(one_line(f"Still needed: {path}: {reason}."))
    first = "Put these values in the job, or give them here with --set. Then run" if imported.needed else "Now run"
    terminal.say(f"{first}: pidtune tune {'JOB' if str(out) == '-' else as_argument(out)} --out out --traces thin")
