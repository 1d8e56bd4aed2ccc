"""The `pidtune` command. Each subcommand loads the library when it runs, so that `--help` is quick."""

import atexit
import gc
import sys
import traceback

import typer

from pidtune import __version__
from pidtune.cli import logs, start, studies, tuning
from pidtune.cli.options import BAD_INPUT, OWN_FAULT
from pidtune.cli.streams import guarded_streams
from pidtune.errors import InputError

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    help="Tune the speed or position loop of a PMSM drive. "
    "Write a job with pidtune init or pidtune import, then run: pidtune tune job.toml",
    epilog="Exit status: 0 done; 1 no feasible gains, or a disagreement in verify or overlay; "
    "2 bad input, or output that cannot be written; 3 a fault in pidtune.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    start.init,
    start.import_,
    start.motors,
    start.drives,
    tuning.tune,
    tuning.simulate,
    studies.verify,
    tuning.export,
    logs.overlay,
    tuning.batch,
    logs.identify,
    logs.excite,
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


def _fail(message: str, status: int = BAD_INPUT) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return status


def _run() -> int | str | None:
    """Run the command, and return its exit status. An uncaught error would give 1, which means infeasible."""
    try:
        # On Windows, Typer would expand any value that looks like a pattern, such as --speed "v [rpm]".
        app(prog_name="pidtune", windows_expand_args=False)
    except SystemExit as ended:
        return ended.code
    except InputError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _fail("out of memory: shorten the run or the log")
    except Exception:
        traceback.print_exc()
        return _fail("this is a fault in pidtune. Please report it, with the lines above", OWN_FAULT)
    return 0


def _collect_garbage_seldom() -> None:
    """Make garbage collection rare. Walking the libraries' many live objects takes a fifth of a short command."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main() -> None:
    """Run the command line, and turn any fault into one message."""
    _collect_garbage_seldom()
    with guarded_streams() as output:
        status = _run()
        output.flush()
        if output.error:
            status = _fail(f"standard output cannot be written: {output.error.strerror}")
    sys.exit(status)
