"""Completing `[measured]`, by reading its file into points."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pidtune.analysis.measured import CURRENT_LOOP, ESTIMATOR, Points, gaps_after
from pidtune.constants import HERTZ
from pidtune.errors import InputError, message_of, missing, refuse
from pidtune.files import cannot_read
from pidtune.findings.finding import note, warning
from pidtune.job.keys import ResponsePoints
from pidtune.job.sections import Drive, Load, Measured, Motor
from pidtune.job.transcript import Transcript
from pidtune.logs.recordings.column_units import Axis
from pidtune.messages import IDENTIFY, Message

_WIDE_GAP = 1.5  # A ratio of frequencies. A narrower gap is normal at an antiresonance.


def as_points(frequency: np.ndarray, per_amp: np.ndarray) -> list[list[float]]:
    """Convert a response from rad/s and (rad/s)/A to the form of `measured.points`."""
    rows = zip(frequency / HERTZ, 20 * np.log10(np.abs(per_amp)), np.angle(per_amp, deg=True), strict=True)
    return [[float(f"{hertz:.7g}"), round(float(gain), 3), round(float(phase), 2)] for hertz, gain, phase in rows]


def points_of(measured: Measured) -> Points:
    hertz, gain, phase = np.transpose(measured.points or ())
    return Points(hertz * HERTZ, 10 ** (gain / 20) * np.exp(1j * np.radians(phase)))


@lru_cache(maxsize=8)
def _read(
    file: str, version: tuple[int, int], axis: Axis, resonances: tuple[float, ...]
) -> tuple[Any, tuple[str, ...]]:
    """Read a response file. `version` is only a cache key, which makes a changed file be read again."""
    # Most jobs never need the readers.
    from pidtune.logs.recordings.log_columns import Choices
    from pidtune.logs.recordings.recording import open_recording
    from pidtune.logs.recordings.response import doubtful_peaks, notes_on_peaks, read_response

    recording = open_recording(file)
    try:
        found = read_response(recording, Choices(), axis)
        if found.is_linear:
            raise InputError("it is in metres and newtons, which needs load.radius or load.lead")
        good = found.response.coherent
        points = ResponsePoints().read(as_points(good.frequency, good.value * axis.torque_constant))
        return points, (*found.notes, *notes_on_peaks(doubtful_peaks(found.response), resonances))
    except ValueError as error:
        advice = Message(IDENTIFY, " can write a suitable file from a log, and has options for reading it")
        raise InputError(Message(f"{file}: ", message_of(error), ". ", advice)) from None


def _on_the_gaps(job: Transcript, measured: Measured) -> Measured:
    frequency = points_of(measured).frequency if measured.points else np.empty(0)
    if len(frequency) and len(gaps := gaps_after(frequency)):
        widest = gaps[np.argmax(frequency[gaps + 1] / frequency[gaps])]
        low, high = (frequency[widest : widest + 2] / HERTZ).tolist()
        level = warning if high > _WIDE_GAP * low else note
        job.findings.append(level("measured-gap", "measured.file", low_hz=low, high_hz=high))
    return measured


def complete_measured(
    job: Transcript, measured: Measured, motor: Motor, load: Load, drive: Drive, resonances: tuple[float, ...]
) -> Measured:
    """Replace the section's file by its points. `resonances` are those of the model, rad/s."""
    if measured.file and measured.points:
        refuse("measured.file", measured.file, "points is given too: remove one")
    if measured.includes and not (measured.file or measured.points):
        refuse("measured.file", None, missing("includes needs it"))
    if CURRENT_LOOP in (measured.includes or ()) and drive.loop == "voltage":
        refuse("measured.includes", CURRENT_LOOP, "this drive is commanded in volts, and has no current loop")
    if ESTIMATOR in (measured.includes or ()) and drive.speed_filter == "tune":
        reason = "the response was measured through one speed filter: give that one, or measure the raw speed"
        refuse("drive.speed_filter", "tune", reason)
    if not measured.file:
        return _on_the_gaps(job, measured)
    pole_pairs = 0 if motor.lacks("pole-pairs") else motor.pole_pairs
    axis = Axis(motor.parameters.torque_constant, pole_pairs, reach=(load.reach or 0.0) / load.ratio)
    try:
        status = Path(measured.file).stat()
        points, notes = _read(
            str(Path(measured.file).resolve()), (status.st_mtime_ns, status.st_size), axis, resonances
        )
    except OSError as error:
        refuse("measured.file", None, str(cannot_read(measured.file, error)))
    except ValueError as error:
        refuse("measured.file", None, message_of(error))
    for remark in notes:
        job.findings.append(warning("measured-file", "measured.file", remark=remark))
    return _on_the_gaps(job, measured.model_copy(update={"file": None, "points": points}))
