"""The `pidtune` command. Each subcommand loads the library when it runs, so that `--help` is quick."""

import io
import sys

import typer

from pidtune import __version__
from pidtune.cli import batching, exporting, identifying, importing, overlaying, start, studies, tuning, verifying
from pidtune.cli.options import BAD_INPUT
from pidtune.errors import InputError

app = typer.Typer(
    help="Tune the speed or position loop of a PMSM drive. "
    "Start with: pidtune init, or pidtune import; then: pidtune tune job.toml",
    epilog="Exit status: 0 done; 1 no feasible gains, failed batch rows, or a gap in verify or overlay; 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    start.init,
    importing.import_,
    start.motors,
    tuning.tune,
    tuning.simulate,
    verifying.verify,
    exporting.export,
    overlaying.overlay,
    batching.batch,
    identifying.identify,
    identifying.excite,
    studies.compare,
    studies.tradeoff,
):
    app.command(command.__name__.rstrip("_"))(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pidtune {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", help="Show the version.", callback=_show_version, is_eager=True),
) -> None:
    pass


def main() -> None:
    """Run the command line, and turn bad input into one message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A legacy console has no Ω.
    try:
        app(prog_name="pidtune")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
