"""`pidtune identify`, `pidtune excite` and `pidtune overlay`, with the flags that say how to read a recording."""

from pathlib import Path
from typing import Annotated

import typer

import pidtune
from pidtune.cli.options import (
    BAD_INPUT,
    AsJson,
    Encoding,
    EntryName,
    JobFile,
    ResultFile,
    Settings,
    SheetName,
    open_job,
)
from pidtune.errors import InputError
from pidtune.files import json_text, refuse_to_overwrite
from pidtune.output.escaping import one_line

Column = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The column's heading or number, if its name is unusual.")
]
ColumnUnit = Annotated[str | None, typer.Option(metavar="UNIT", help="The column's unit, if its heading gives none.")]
Rate = Annotated[str | None, typer.Option(metavar="HZ", help="The sample rate, if the log has no time column.")]
RatedTorque = Annotated[
    str | None, typer.Option(metavar="TORQUE", help='The torque that 100% stands for, such as "2.4 Nm".')
]
_EXIT_STATUS = {"agrees": 0, "disagrees": 1, "cannot tell": BAD_INPUT}


def by_role(context: typer.Context, roles: tuple[str, ...]) -> tuple[dict[str, str], dict[str, str]]:
    """Return the columns and the units that the --ROLE and --ROLE-unit flags give, each keyed by role."""
    flags = context.params
    columns = {role: flags[role] for role in roles if flags.get(role)}
    return columns, {role: flags[f"{role}_unit"] for role in roles if flags.get(f"{role}_unit")}


def _write_job(found: "pidtune.Identification", log: Path, job: Path, out: Path) -> None:
    from pidtune.cli import terminal
    from pidtune.job.files import read_tables, save_tables
    from pidtune.job.named_files import written_file
    from pidtune.job.paths import set_values
    from pidtune.logs.identification.job_values import changed_keys, identified_values

    tables, text = read_tables(job)
    beside = out.with_name(f"{out.stem}-response.csv")
    for source in (log, Path(written_file(tables) or log)) if found.response else ():
        refuse_to_overwrite(source, beside)
    values = identified_values(found, tables, beside)
    set_values(tables, values)
    save_tables(tables, out, text)
    terminal.say(f"Wrote {out}, with {changed_keys(values)}.")
    if found.response:
        terminal.say(f"Keep {beside} with the job: the margins are checked on that response.")
    try:
        pidtune.Job.from_dict(tables)
    except InputError as error:
        terminal.say(f"Warning: the job cannot be tuned yet: {error}")


def identify(
    context: typer.Context,
    log: Annotated[
        Path,
        typer.Argument(
            metavar="LOG", help="A log of time, speed or position, and current or torque; or a frequency response."
        ),
    ],
    job: Annotated[
        Path | None, typer.Option("--job", metavar="JOB", help="The job that gives the torque constant.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="NEW_JOB", help="Write a copy of the job with the fitted values.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw the recording and the fit.")] = None,
    as_json: AsJson = False,
    time: Column = None,
    speed: Column = None,
    position: Column = None,
    current: Column = None,
    torque: Column = None,
    reference: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column of the current's reference.")
    ] = None,
    excitation: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column of a test signal injected into the loop.")
    ] = None,
    frequency: Column = None,
    gain: Column = None,
    phase: Column = None,
    coherence: Column = None,
    time_unit: ColumnUnit = None,
    speed_unit: ColumnUnit = None,
    position_unit: ColumnUnit = None,
    current_unit: ColumnUnit = None,
    torque_unit: ColumnUnit = None,
    frequency_unit: ColumnUnit = None,
    gain_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help='The unit of the gain, such as "dB rpm/A" or "(rad/s)/Nm".')
    ] = None,
    phase_unit: ColumnUnit = None,
    rate: Rate = None,
    rated_torque: RatedTorque = None,
    flip_sign: Annotated[
        bool, typer.Option("--flip-sign", help="Reverse the current, if a positive one lowers the logged speed.")
    ] = False,
    encoding: Encoding = None,
    sheet: SheetName = None,
) -> None:
    """Fit the inertia, the friction, the lag and any resonance to a log or a measured response."""
    from pidtune.cli import terminal
    from pidtune.logs.recordings.columns import ROLES
    from pidtune.output.logs import estimate_rows, fit_quality

    if out and not job:
        raise InputError("--out writes a copy of a job: name one with --job")
    for source in filter(None, (log, job)):
        for target in filter(None, (out, plot)):
            refuse_to_overwrite(source, target)
    columns, units = by_role(context, ROLES)
    with terminal.working("Fitting"):
        found = pidtune.identify(
            log,
            job,
            columns=columns,
            column_units=units,
            flip_sign=flip_sign,
            encoding=encoding,
            sheet=sheet,
            rate=rate,
            rated_torque=rated_torque,
        )
    if as_json:
        print(json_text(found.to_dict()), end="")
    else:
        terminal.print_rows(estimate_rows(found))
        print(f"\n{fit_quality(found)}", *(f"- {one_line(note)}" for note in found.notes), sep="\n")
    if out and job:
        _write_job(found, log, job, out)
    if plot:
        from pidtune.output.figures.logs import draw_fit
        from pidtune.output.figures.style import save_drawing

        save_drawing(plot, draw_fit, found, title=log.name)


def excite(
    job: JobFile,
    out: Annotated[Path, typer.Option(metavar="NAME", help="Write NAME.csv and NAME.h.")] = Path("excitation"),
    kind: Annotated[
        str, typer.Option("--kind", metavar="KIND", help="The kind of signal: multisine or chirp.")
    ] = "multisine",
    low: Annotated[str | None, typer.Option(metavar="HZ", help="The lowest frequency.")] = None,
    high: Annotated[str | None, typer.Option(metavar="HZ", help="The highest frequency.")] = None,
    amplitude: Annotated[str | None, typer.Option(metavar="CURRENT", help="The peak current.")] = None,
    settings: Settings = None,
) -> None:
    """Write a test signal for measuring a resonance, sized for the job's drive."""
    from pidtune.logs.identification.excitation import instructions, save_excitation

    signal = pidtune.excite(open_job(job, settings), kind, low=low, high=high, amplitude=amplitude)
    table, header = save_excitation(signal, out)
    print(*instructions(signal), f"Wrote {table} and {header}.", sep="\n")


def _offer_the_job(laid: "pidtune.Overlay", path: Path | None) -> None:
    from pidtune.cli import terminal
    from pidtune.output.logs import corrections_text

    if laid.corrected_job and path:
        pidtune.save_job(laid.corrected_job, path)
        terminal.say(f"Wrote {path}, with {corrections_text(laid)}.")
        terminal.say(f"Now run: pidtune tune {path}")
    elif laid.corrected_job:
        terminal.say(f"To tune again with {corrections_text(laid)}, add --corrected NEW_JOB.")
    elif path:
        terminal.say(f"The log shows nothing to correct in the job, so {path} was not written.")


def overlay(
    context: typer.Context,
    result: ResultFile,
    log: Annotated[
        Path,
        typer.Argument(metavar="LOG", help="A step response logged with these gains: time, and speed or position."),
    ],
    name: EntryName = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw the log over the prediction.")] = None,
    corrected: Annotated[
        Path | None,
        typer.Option(metavar="NEW_JOB", help="Write a copy of the job, corrected for any cause that is found."),
    ] = None,
    trial_current: Annotated[
        str | None, typer.Option(metavar="CURRENT", help="The current limit of the trial export that the drive ran.")
    ] = None,
    as_json: AsJson = False,
    time: Column = None,
    speed: Column = None,
    position: Column = None,
    setpoint: Column = None,
    current: Column = None,
    torque: Column = None,
    time_unit: ColumnUnit = None,
    speed_unit: ColumnUnit = None,
    position_unit: ColumnUnit = None,
    setpoint_unit: ColumnUnit = None,
    current_unit: ColumnUnit = None,
    torque_unit: ColumnUnit = None,
    rate: Rate = None,
    rated_torque: RatedTorque = None,
    encoding: Encoding = None,
    sheet: SheetName = None,
) -> None:
    """Compare a log of the real drive with the prediction, and say whether the model was right."""
    from pidtune.cli import terminal
    from pidtune.logs.recordings.columns import STEP_ROLES
    from pidtune.output.logs import shape_rows

    for source in (result, log):
        for target in filter(None, (out, corrected)):
            refuse_to_overwrite(source, target)
    columns, units = by_role(context, STEP_ROLES)
    with terminal.working("Comparing"):
        laid = pidtune.overlay(
            pidtune.load_result(result),
            log,
            name=name,
            columns=columns,
            column_units=units,
            rate=rate,
            rated_torque=rated_torque,
            encoding=encoding,
            sheet=sheet,
            trial_current=trial_current,
        )
    if as_json:
        print(json_text(laid.to_dict()), end="")
    else:
        print(one_line(laid.summary), end="\n\n")
        if rows := shape_rows(laid):
            terminal.print_rows(rows)
            print()
        print(*(f"- {one_line(note)}" for note in laid.notes), sep="\n")
    _offer_the_job(laid, corrected)
    if out:
        from pidtune.output.figures.logs import draw_overlay
        from pidtune.output.figures.style import save_drawing

        save_drawing(out, draw_overlay, laid, title=f"{log.name}: {laid.verdict}")
        terminal.say(f"Wrote {out}.")
    raise typer.Exit(_EXIT_STATUS[laid.verdict])
