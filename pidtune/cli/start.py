"""`pidtune init` and `pidtune motors`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pidtune.errors import InputError


def init(
    file: Annotated[Path, typer.Argument(help="Where to write; - for standard output.")] = Path("job.toml"),
    motor: Annotated[str, typer.Option(metavar="NAME", help="One of `pidtune motors`.")] = "paper",
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented job to start from."""
    from pidtune.files import write_atomically
    from pidtune.job.template import job_template

    text = job_template(motor)
    if str(file) == "-":
        sys.stdout.buffer.write(text.encode())
        return
    if file.is_file() and file.stat().st_size and not force:
        raise InputError(f"{file} exists: name another file, or add --force to replace it")
    write_atomically(file, text)
    print(f"Wrote {file}. Edit it, then run: pidtune tune {file}", file=sys.stderr)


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
