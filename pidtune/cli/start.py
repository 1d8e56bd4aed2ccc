"""`pidtune init` and `pidtune motors`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pidtune.cli.options import as_argument
from pidtune.errors import InputError


def init(
    file: Annotated[
        Path,
        typer.Argument(help="Where to write; - for standard output. A .csv, .tsv or .xlsx file gets a batch table."),
    ] = Path("job.toml"),
    motor: Annotated[str | None, typer.Option(metavar="NAME", help="One of `pidtune motors`.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented job, or a table of jobs, to start from."""
    from pidtune.batch.template import TABLE_SUFFIXES, table_template
    from pidtune.files import write_atomically
    from pidtune.job.template import DEFAULT_MOTOR, catalogue_motor, job_template
    from plant_models import catalogue

    if file.suffix.lower() in TABLE_SUFFIXES:
        content = table_template([catalogue_motor(motor)] if motor else catalogue()[:3], file.suffix.lower())
        command = f"batch {as_argument(file)} --out results"
    else:
        content, command = job_template(motor or DEFAULT_MOTOR).encode(), f"tune {as_argument(file)}"
    if str(file) == "-":
        sys.stdout.buffer.write(content)
        return
    if file.is_file() and file.stat().st_size and not force:
        raise InputError(f"{file} exists: name another file, or add --force to replace it")
    write_atomically(file, content)
    print(f"Wrote {file}. Edit it, then run: pidtune {command}", file=sys.stderr)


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
