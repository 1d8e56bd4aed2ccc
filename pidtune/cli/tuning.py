"""`pidtune tune`, `pidtune simulate`, `pidtune export` and `pidtune batch`."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pidtune
from pidtune.cli.options import (
    NOT_FEASIBLE,
    Algorithms,
    AsJson,
    Encoding,
    EntryName,
    JobFile,
    OutFolder,
    ResultFile,
    Settings,
    SheetName,
    TraceRows,
    expanded,
    open_job,
    parse_settings,
    refuse_traces_without_out,
    tell_size_if_large,
)
from pidtune.errors import InputError, message_of
from pidtune.files import json_text, refuse_to_overwrite, write_atomically
from pidtune.messages import reworded
from pidtune.output.escaping import one_line

if TYPE_CHECKING:
    from pidtune.batch.summary import Batch
    from pidtune.gains import Gains
    from pidtune.job import Job
    from pidtune.output.folder import Traces
    from pidtune.tuning.result import Result

_PARALLEL_FLAGS = "--parallel-kp, --parallel-ki and --parallel-kd"

Details = Annotated[
    bool,
    typer.Option(
        "--details",
        help="Also show each warning's detail, the remarks, the cost's breakdown, the margins and the other metrics.",
    ),
]
Units = Annotated[
    str | None,
    typer.Option("--units", metavar="FORM", help="Show the gains in si, series, hz, torque or torque-series."),
]
_TARGETS = "A drive that `pidtune drives` lists, the path of a drive's file, or c, matlab, python-control, json or csv."
_FORMS = {".h": "header", ".txt": "table"}  # The form of a described drive's export, by file suffix.
_MOST_ROWS = 50  # A larger batch prints no table.
_MOST_REMARKS = 25  # The most lines of each kind that a batch prints.
_INTERRUPTED = 130


def _report(result: "Result", out: Path | None, traces: "Traces | None", as_json: bool, details: bool) -> None:
    from pidtune.cli import terminal

    if as_json:
        print(json_text(result.to_dict()), end="")
    else:
        terminal.print_result(result, details)
        if out or details:  # The overlay needs a saved result, so a plain run omits the step test.
            terminal.print_step_test(result)
    if out:
        from pidtune.output.folder import trace_files

        pidtune.save_report(result, out, traces=traces or "all")
        written = {"none": "", "thin": ", the thinned traces"}.get(traces or "", ", the traces")
        terminal.say(f"Wrote report.html, result.json{written} and the plots to {out}")
        tell_size_if_large(out, trace_files(result), traces)


def tune(
    job: JobFile,
    algorithms: Algorithms = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Use this seed in place of the job's.")] = None,
    settings: Settings = None,
    out: OutFolder = None,
    traces: TraceRows = None,
    as_json: AsJson = False,
    details: Details = False,
    show_in: Units = None,
) -> None:
    """Search for gains, and compare them with the classical rules."""
    from pidtune.cli import terminal

    refuse_traces_without_out(traces, out)
    flags = {"search.algorithms": algorithms or None, "search.seed": seed, "controller.show_in": show_in}
    loaded = open_job(job, settings, flags)
    with terminal.working("Tuning") as progress:
        result = pidtune.tune(loaded, progress=progress)
    _report(result, out, traces, as_json, details)
    if result.best is None:
        raise typer.Exit(NOT_FEASIBLE)


def _gain(help_text: str) -> Any:
    return typer.Option(metavar="X", help=help_text)


def _typed_gains(job: "Job", flags: Mapping[str, str], own: Mapping[str, Any]) -> "Gains":
    """Return the gains from flags that have units or are times, and from settings under a drive's own names."""
    from pidtune.job.files import value_from_text

    keys = {name.replace("parallel", "position"): name for name in flags}
    if len(keys) < len(flags) or (not job.position.is_parallel and any("parallel" in name for name in flags)):
        raise InputError(f"{_PARALLEL_FLAGS} are for a parallel PID on position, and take the place of the others")
    try:
        typed = {key: value_from_text(flags[name]) for key, name in keys.items()}
        return job.gains({**typed, **own, **({"units": job.drive.firmware} if own and job.drive.firmware else {})})
    except InputError as error:
        named = {f"compare.{key}": f"--{name.replace('_', '-')}" for key, name in keys.items()}
        words = reworded(message_of(error), lambda each: named.get(each.words, each.words.removeprefix("compare.")))
        raise InputError(words) from None


def _as_number(text: str) -> float | None:
    with suppress(ValueError):
        return float(text)
    return None


def _given_gains(job: "Job", flags: Mapping[str, str | None], own: Mapping[str, Any]) -> "Gains":
    """Return the gains that the flags give. A cascade and a parallel PID have separate flags, as their Kp differs."""
    from pidtune.loops.parallel_pid import PARALLEL_GAINS, with_parallel_gains

    texts = {name: text for name, text in flags.items() if text is not None}
    numbers = {name: _as_number(text) for name, text in texts.items()}
    if own or None in numbers.values() or texts.keys() & {"ti", "td"}:
        return _typed_gains(job, texts, own)
    parallel, cascade = [numbers.pop(name, None) for name in PARALLEL_GAINS], numbers
    given, (kp, ki, kd) = {name: gain for name, gain in cascade.items() if gain is not None}, parallel
    usual = "--kp and --ki for the speed loop" + (", and --position-kp" if job.position.move else "")
    if any(gain is not None for gain in parallel):
        if not job.position.is_parallel:
            raise pidtune.InputError(f"{_PARALLEL_FLAGS} are for a parallel PID on position. Here, give {usual}")
        if given or kp is None:
            raise pidtune.InputError(f"give {_PARALLEL_FLAGS} together, and none of --kp, --ki, --kd and --position-kp")
        return with_parallel_gains(pidtune.Gains(0), kp, ki or 0.0, kd or 0.0)
    is_whole = "kp" in given and ("position_kp" in given or not job.position.move)
    if job.position.is_parallel and (not is_whole or given.get("kd")):
        raise pidtune.InputError(
            f"this job's law is one parallel PID on position: give {_PARALLEL_FLAGS}, in SI at the motor's shaft. "
            "They may have units, as in '130 Nm/rad' at the load"
        )
    if not is_whole:
        raise pidtune.InputError(f"{'--position-kp' if 'kp' in given else '--kp'} is missing: give {usual}")
    return pidtune.Gains(**given)


def simulate(
    job: JobFile,
    kp: Annotated[
        str | None, _gain("The speed loop's Kp, in amps (or volts) per mechanical rad/s, or with a unit: '40 Hz'.")
    ] = None,
    ki: Annotated[str | None, _gain("The speed loop's Ki, in Kp's unit per second. Default: 0.")] = None,
    kd: Annotated[str | None, _gain("The speed loop's Kd, in Kp's unit times seconds. Default: 0.")] = None,
    position_kp: Annotated[str | None, _gain("The gain of a cascade's position loop, in 1/s.")] = None,
    parallel_kp: Annotated[
        str | None, _gain("A parallel position PID's Kp, in amps (or volts) per radian of the motor.")
    ] = None,
    parallel_ki: Annotated[str | None, _gain("The parallel PID's Ki, in its Kp's unit per second. Default: 0.")] = None,
    parallel_kd: Annotated[
        str | None, _gain("The parallel PID's Kd, in its Kp's unit times seconds. Default: 0.")
    ] = None,
    ti: Annotated[str | None, _gain('The integral time, as in "20 ms", in place of --ki.')] = None,
    td: Annotated[str | None, _gain("The derivative time, in place of --kd.")] = None,
    own: Annotated[
        list[str] | None,
        typer.Option("--gain", metavar="NAME=VALUE", help="A gain under the drive's own name, as in Pn100=40."),
    ] = None,
    setpoint_weight: Annotated[
        float | None, typer.Option(metavar="X", help="Override the job's set-point weight.")
    ] = None,
    speed_filter: Annotated[
        str | None, typer.Option(metavar="TIME", help='Override the job\'s speed filter, as in "2 ms".')
    ] = None,
    trace: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write every sample of the run here.")] = None,
    settings: Settings = None,
    out: OutFolder = None,
    traces: TraceRows = None,
    as_json: AsJson = False,
    details: Details = False,
    show_in: Units = None,
) -> None:
    """Simulate and check the given gains on a job, without rounding them."""
    from pidtune.cli import terminal
    from pidtune.job.keys import Quantity
    from pidtune.output.folder import save_trace
    from pidtune.quantities import units

    refuse_traces_without_out(traces, out)
    if trace:
        refuse_to_overwrite(job, trace)
    loaded = open_job(job, settings, {"controller.show_in": show_in})
    try:
        lag = None if speed_filter is None else Quantity(units.TIME, least=0).read(speed_filter)
    except ValueError as error:
        raise pidtune.InputError(f"--speed-filter {speed_filter}: {error}") from None
    flags = {"kp": kp, "ki": ki, "kd": kd, "ti": ti, "td": td, "position_kp": position_kp}
    flags |= {"parallel_kp": parallel_kp, "parallel_ki": parallel_ki, "parallel_kd": parallel_kd}
    gains = _given_gains(loaded, flags, parse_settings(own, "--gain"))
    gains = replace(gains, setpoint_weight=setpoint_weight, speed_filter=gains.speed_filter if lag is None else lag)
    with terminal.working("Simulating"):
        result = pidtune.simulate(loaded, gains)
    _report(result, out, traces, as_json, details)
    if trace:  # After the folder, whose earlier traces may have this name.
        save_trace(pidtune.trace(loaded, gains), trace)
        if str(trace) in ("all", "thin", "none"):
            terminal.say(f'Wrote every sample to a file named "{trace}". Did you mean --traces {trace}?')
    if result.best is None:
        raise typer.Exit(NOT_FEASIBLE)


def export(
    result: ResultFile,
    to: Annotated[str, typer.Option(metavar="TARGET", help=_TARGETS)],
    name: EntryName = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help='A board value, as in --set "board.shunt=10 mOhm".'),
    ] = None,
    firmware_version: Annotated[
        str | None, typer.Option(metavar="V", help="The target's version, such as 0.6. Default: the job's.")
    ] = None,
    trial_current: Annotated[
        str | None, typer.Option(metavar="AMPS", help="Write this lower current limit, for a first try.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    form: Annotated[
        str | None,
        typer.Option("--form", metavar="FORM", help="A described drive's form: table, or header for C #defines."),
    ] = None,
) -> None:
    """Check the gains under a firmware's control law, and write them in its own units."""
    from pidtune.cli import terminal
    from pidtune.firmware.listing import BUILT_IN_FILES
    from pidtune.job.keys import DriveName
    from pidtune.output.export.exporter import export_and_heading
    from pidtune.output.export.layout import CHANGES_TITLE

    board = parse_settings(settings)
    if others := [path for path in board if not path.startswith("board.")]:
        raise InputError(f"--set {others[0]}: an export takes only board.KEY; for other changes, tune again")
    board = {path.removeprefix("board."): value for path, value in board.items()}
    is_described = to.lower() in BUILT_IN_FILES or DriveName.is_a_path(to)
    with terminal.working("Checking"):
        form = form or (_FORMS.get(out.suffix.lower()) if out and is_described else None)
        loaded = pidtune.load_result(result)
        exported, heading = export_and_heading(loaded, to, name, board, firmware_version, trial_current, form)
    if out:
        refuse_to_overwrite(result, out)
        write_atomically(out, exported.text)
        terminal.say(f"Wrote {out}.")
    else:
        sys.stdout.buffer.write(exported.text.encode())
        sys.stdout.flush()
    if heading and not out and sys.stdout.isatty():  # The text on the screen has the warnings itself.
        return
    if exported.changes:
        terminal.say("\n  ".join([CHANGES_TITLE, *exported.changes]))
    terminal.say(exported.about)
    for warning in exported.warnings:
        terminal.say(f"Warning: {warning}")


def _batch_remarks(done: "Batch", details: bool) -> Iterator[str]:
    """Yield a line for each distinct error and warning, with its rows. `details` adds their detail and the notes."""
    from pidtune.batch.columns import merged_warnings
    from pidtune.batch.remarks import MOST_RANGES, RANGE_NOTE, TITLES, rows_text
    from pidtune.batch.summary import remark_groups

    yield from (f"Warning: {one_line(warning)}" for warning in merged_warnings(done.warnings))
    groups, shown = remark_groups(done), []
    for kind, title in TITLES.items():
        of_kind = [group for group in groups if group.kind == kind and (details or kind != "note")]
        listed = of_kind if details else of_kind[:_MOST_REMARKS]
        yield from [f"{title}:"] * bool(of_kind)
        for group in listed:
            yield f"  {one_line(f'{rows_text(group.rows, None if details else MOST_RANGES)}: {group.line}')}"
            yield from (f"    {one_line(paragraph)}" for paragraph in (group.detail() if details else ()))
        if len(listed) < len(of_kind):
            yield f"  The other {len(of_kind) - len(listed):,} are in report.html."
        shown += listed
    if any(group.varies for group in shown):
        yield RANGE_NOTE
    if not details and (len(shown) < len(groups) or any(group.varies or any(group.details) for group in shown)):
        yield "--details adds each row's own figures, the remedies and the notes. So does report.html."


def batch(
    sources: Annotated[
        list[Path], typer.Argument(metavar="TABLE", help="A CSV, TSV or xlsx file with one job per row, or job files.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write here. Rows already in this folder are skipped.")],
    job: Annotated[Path | None, typer.Option(metavar="BASE", help="A job that supplies the keys a row omits.")] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local cores to use. Default: all.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")] = None,
    encoding: Encoding = None,
    sheet: SheetName = None,
    details: Annotated[
        bool, typer.Option("--details", help="Show each warning in full, with each row's figures, and the notes.")
    ] = False,
) -> None:
    """Tune every row of a table, or several job files."""
    from pidtune.batch.summary import POSITION_NOTE, has_position_rows, numbered_rows, rows_counted, tally
    from pidtune.cli import terminal

    try:
        with terminal.working("Tuning rows") as progress:
            done = pidtune.tune_many(
                expanded(sources),
                out,
                base=job,
                workers=workers,
                scheduler=scheduler,
                encoding=encoding,
                sheet=sheet,
                progress=progress,
            )
    except KeyboardInterrupt:
        terminal.say("Stopped. Finished rows are kept: run the same command to continue.")
        raise typer.Exit(_INTERRUPTED) from None
    if len(done.rows) <= _MOST_ROWS:
        terminal.print_rows(list(numbered_rows(done, is_wide=False)))
        if has_position_rows(done):
            print(POSITION_NOTE)
    print(f"{tally(done)}.")
    for line in _batch_remarks(done, details):
        terminal.say(line)
    kept = f" Kept {rows_counted(done.reused)} from an earlier run." if done.reused else ""
    terminal.say(f"Wrote summary.csv, summary.xlsx, report.html and the results to {out}.{kept}")
    if any(row.status != "ok" for row in done.rows):
        raise typer.Exit(NOT_FEASIBLE)
