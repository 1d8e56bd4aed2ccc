"""`pidtune overlay`."""

from pathlib import Path
from typing import Annotated

import typer

import pidtune
from pidtune.cli.log_options import Column, ColumnUnit, Rate, RatedTorque, by_role
from pidtune.cli.options import BAD_INPUT, AsJson, Encoding, EntryName, ResultFile, SheetName

_EXIT_STATUS = {"agrees": 0, "disagrees": 1, "cannot tell": BAD_INPUT}


def overlay(
    context: typer.Context,
    result: ResultFile,
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="Of a step, with these gains: time, and speed or position.")
    ],
    name: EntryName = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw the log over the prediction.")] = None,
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
    """Lay a log of the real drive over the prediction, and say whether the model was right."""
    from pidtune.cli import terminal
    from pidtune.files import refuse_to_overwrite
    from pidtune.logs.recordings.columns import STEP_ROLES
    from pidtune.output.overlaid import shape_rows
    from pidtune.output.text import one_line
    from pidtune.tuning.result_files import json_text

    if out:
        for source in (result, log):
            refuse_to_overwrite(source, out)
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
        )
    if as_json:
        print(json_text(laid.to_dict()), end="")
    else:
        print(one_line(laid.summary), end="\n\n")
        if rows := shape_rows(laid):
            terminal.print_rows(rows)
            print()
        print(*(f"- {one_line(note)}" for note in laid.notes), sep="\n")
    if out:
        from pidtune.output.figures.overlay import draw_overlay
        from pidtune.output.figures.style import save_drawing

        save_drawing(out, draw_overlay, laid, title=f"{log.name}: {laid.verdict}")
        terminal.say(f"Wrote {out}.")
    raise typer.Exit(_EXIT_STATUS[laid.verdict])
