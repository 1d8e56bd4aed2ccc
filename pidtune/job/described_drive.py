"""What a drive file requires of a job: its board values, and filters and a current loop that it can store."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pidtune.controllers.current_pi import CurrentPi
from pidtune.errors import message_of, missing
from pidtune.findings.finding import Finding, note, warning
from pidtune.firmware.conversion import held_by, of_part
from pidtune.firmware.described import CURRENT_LOOP, FIELDS, gain_parts, held_fields, on_the_evidence
from pidtune.firmware.drive_file import DriveFile
from pidtune.gains import FILTERS, NOTCHES
from pidtune.job.chain import speed_chain
from pidtune.job.drive import job_hardware
from pidtune.job.drive_files import board_value, firmware_from, firmware_of, stated_periods
from pidtune.job.keys import Notch
from pidtune.job.paths import get_value
from pidtune.job.reading import unknown_key_reason
from pidtune.job.sections import Board, Sections
from pidtune.job.sections.drive import CURRENT_LOOP_KEYS
from pidtune.job.transcript import Transcript

_AS_GOOD = 0.005  # A fraction. Smaller rounding needs neither a note nor a recomputed current loop.


def read_board(job: Transcript) -> None:
    """Convert each `[board]` value that a drive file asks for to a number in the unit that the file names."""
    files = [firmware_from(*each).file for each in job.value("drive.descriptions") or ()]
    own = job.firmware.file if job.firmware else None
    asked = {name: unit for file in (*files, own) if file for name, unit in file.board.items()}
    board = job.table("board")
    given = [name for name in board if name not in Board.model_fields]
    for name in given:
        value = board.pop(name)
        if name not in asked:
            reason = (
                f"unknown key; the drive asks for {', '.join(asked)}" if asked else unknown_key_reason("board", name)
            )
            job.reader.note(f"board.{name}", value, reason)
            continue
        try:
            board[name] = board_value(value, asked[name])
        except ValueError as error:
            job.reader.note(f"board.{name}", value, message_of(error))
    if own and job.firmware:
        structure = str(job.firmware.law.position["position.structure"]) if job.table("position").get("move") else None
        has_winding = "resistance" not in job.table("motor").get("unknown", ())
        parts = (*gain_parts(own, structure, False), *(CURRENT_LOOP if has_winding else ()))
        for name in (name for name in own.board_names(parts) if name not in given):
            unit = f"in {own.board[name]}" if own.board[name] else "as a plain number"
            job.reader.note_gap(
                f"board.{name}", missing(f"the gains of {job.firmware.name} depend on it. Give it {unit}")
            )


def _filters_as_held(job: Transcript, sections: Sections, file: DriveFile) -> Sections:
    controller, drive = sections.controller, sections.drive
    fixed = controller.fixed_filters | {"torque_filter": controller.fixed_torque_filter}
    fixed["speed_filter"] = 0.0 if drive.speed_filter == "tune" else drive.speed_filter
    parts = [part for part in FIELDS if part != "position"]
    arrays = held_fields(file, job_hardware(sections).scaling, {name: np.array(v) for name, v in fixed.items()}, *parts)
    held = {name: float(value) for name, value in arrays.items()}
    for name in (name for name, value in held.items() if not math.isclose(value, fixed[name], rel_tol=_AS_GOOD)):
        job.findings.append(
            note("held-as-nearest", firmware=drive.firmware, name=name, asked=fixed[name], held=held[name])
        )
    values: dict[str, Any] = {name: held[name] for name in ("lowpass", "torque_filter") if name in held}
    for name in (name for name in NOTCHES if FILTERS[name][0] in held):
        notch = Notch(*(held[field] for field in FILTERS[name]))
        values[name] = notch if all(notch) else None
    if "speed_filter" in held:
        drive = drive.model_copy(update={"speed_filter": max(held["speed_filter"], drive.least_speed_filter)})
    return replace(sections, drive=drive, controller=controller.model_copy(update=values))


def _current_loop_as_held(job: Transcript, sections: Sections, file: DriveFile) -> Sections:
    drive, motor = sections.drive, sections.motor
    if not (file.of("current_q") and drive.loop == "foc" and motor.has_winding):
        return sections
    kp, ki = speed_chain(motor, drive, sections.sensor, sections.controller)[CurrentPi].parallel_gains(
        drive.sample_time
    )["q"]
    own = of_part(file.settings(job_hardware(sections).scaling, "current_q"), "current_q")
    held = {name: float(f"{gain:.9g}") for name, gain in held_by(own, {"kp": kp, "ki": ki, "kd": 0.0}).items()}
    if math.isclose(held["kp"], kp, rel_tol=_AS_GOOD) and math.isclose(held["ki"], ki, rel_tol=_AS_GOOD):
        return sections
    job.findings.append(note("current-loop-as-held", "drive.current_bandwidth", firmware=drive.firmware, **held))
    gains = dict(zip(CURRENT_LOOP_KEYS, (held["kp"], held["ki"], held["kp"] / motor.parameters.lq), strict=True))
    return replace(sections, drive=drive.model_copy(update=gains))


def assumed_lags(sections: Sections, file: DriveFile, given: Mapping[str, Any]) -> Iterator[Finding]:
    """Warn that the drive's lags are assumed, if neither its file nor the job describes the current loop.

    `given` is `[drive]` as it was written.
    """
    drive = sections.drive
    is_known = file.of(*CURRENT_LOOP) or given.keys() & set(CURRENT_LOOP_KEYS) or sections.measured.includes
    if drive.loop == "foc" and not is_known:
        lag = None if "speed_filter" in given else drive.fixed_speed_filter
        values = {"firmware": drive.firmware, "bandwidth": drive.current_bandwidth, "lag": lag}
        yield warning("lags-assumed", "drive.current_bandwidth", **values)


def moved_rates(sections: Sections, file: DriveFile, given: Mapping[str, Any]) -> Iterator[Finding]:
    """Warn of each rate in the drive file that was changed to make each period a multiple of the inner loop's."""
    for path, stated in stated_periods(file).items():
        section, name = path.split(".")
        period = getattr(getattr(sections, section), name)
        if period and get_value(given, path) is None and not math.isclose(period, stated, rel_tol=_AS_GOOD):
            values = {"firmware": sections.drive.firmware, "path": path, "stated": 1 / stated, "rate": 1 / period}
            yield warning("rate-moved", path, **values)


def with_settings_as_held(job: Transcript, sections: Sections) -> Sections:
    """Round the job's fixed filters and current gains to the nearest values that a described drive can store."""
    if not (firmware := firmware_of(sections.drive)) or not (file := firmware.file):
        return sections
    job.findings.append(note("drive-evidence", "drive.firmware", text=on_the_evidence(file)))
    job.findings += assumed_lags(sections, file, job.table("drive"))
    job.findings += moved_rates(sections, file, job.tables)
    return _current_loop_as_held(job, _filters_as_held(job, sections, file), file)
