"""`identify`: from a log or a measured response to the mechanics."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pidtune.errors import InputError
from pidtune.files import PathLike
from pidtune.identification.estimates import Identification
from pidtune.identification.job_values import current_loop_lag, held_samples
from pidtune.identification.log_fit import fit_log
from pidtune.identification.options import choices_of, rated_axis
from pidtune.identification.response_findings import notes_on, response_findings, shown_response
from pidtune.identification.response_fit import fit_response
from pidtune.job import Job
from pidtune.job.files import read_tables
from pidtune.job.paths import normalised
from pidtune.progress import IsCancelled, checkpoint_for
from pidtune.quantities import units
from pidtune.recordings.column_units import Axis
from pidtune.recordings.columns import ROLES, is_a_response
from pidtune.recordings.log import read_log
from pidtune.recordings.log_columns import Choices
from pidtune.recordings.recording import Recording, open_recording
from pidtune.recordings.response import read_response

_MORE_LAG = 1.5


def _from_a_response(recording: Recording, choices: Choices, axis: Axis) -> Identification:
    read = read_response(recording, choices, axis)
    fit = fit_response(read.response)
    return replace(
        response_findings(fit, read.columns),
        response=shown_response(fit, read.response, is_from_reference=False),
        notes=(*notes_on(fit, read.response), *read.notes),
        is_linear=read.is_linear,
    )


def _against_the_job(found: Identification, tables: Mapping[str, Any], axis: Axis) -> Iterator[str]:
    """What the job says that the recording belies."""
    if not found.is_linear and (fastest := float(abs(found.measured).max(initial=0))) > 1.3 * axis.top_speed:
        speeds = [units.show(speed, units.SPEED) for speed in (fastest, axis.top_speed)]
        yield "The log reaches {}, but this drive only {}: check the speed's unit, and the job's flux.".format(*speeds)
    if axis.reach:
        yield f"As a mass that moves in a line, the total inertia is {found.inertia.value / axis.reach**2:.4g} kg."
    if not found.response or found.response.reference_lag is None or found.is_from_reference:
        return
    try:
        job = Job.from_dict(tables)
    except InputError:
        return
    modelled, held = current_loop_lag(job), (held_samples(found, job) - 1) * job.drive.sample_time / 2
    if (measured := found.response.reference_lag - found.speed_lag.value - held) > _MORE_LAG * modelled:
        yield (
            f"The current lags its reference by {1000 * measured:.2g} ms, and by {1000 * modelled:.2g} ms in the job: "
            "correct drive.current_bandwidth or drive.delay."
        )


def identify(
    log: PathLike | Recording,
    job: Job | PathLike | Mapping[str, Any] | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    column_units: Mapping[str, str] | None = None,
    flip_sign: bool = False,
    encoding: str | None = None,
    sheet: str | None = None,
    cancelled: IsCancelled | None = None,
    rate: str | float | None = None,
    rated_torque: str | float | None = None,
) -> Identification:
    """Fit the total inertia, the friction, the speed signal's lag and any resonance to a recording.

    Args:
        log: A file of time, speed or position, and q-axis current or torque; or of frequency, gain and phase.
            It may be CSV, TSV, xlsx, JSON lines, .mat or .npz.
        job: It gives the torque constant; a log of torque needs none. As a file or tables, it may lack an inertia.
        columns: The heading or number of a signal whose name does not tell, by its role: "time", "speed", "position",
            "current", "torque", "reference" or "excitation"; or "frequency", "gain", "phase" or "coherence".
        column_units: The unit of any of those, where its heading does not tell: `{"speed": "rpm"}`.
        flip_sign: The log counts current and speed as positive in opposite directions. Default: found from the log.
        encoding: Of a text file. Default: found from its bytes.
        sheet: Of a workbook. Default: the one that holds the log.
        cancelled: Asked often; once it gives true, `Cancelled` is raised.
        rate: For a log with no time: the samples a second, or their period with its unit.
        rated_torque: What 100% stands for, in N·m or with its unit.

    Returns:
        The estimates in SI, each with its 95% interval, and the fitted run or response.

    Raises:
        InputError: If the file cannot be read, or cannot support an inertia. It says what to record instead.

    Example:
        >>> pidtune.identify("examples/simulated-log.csv", job).explained > 0.99
        True
    """
    choices, checkpoint = choices_of(columns, column_units, rate, ROLES), checkpoint_for(cancelled)
    if isinstance(job, Job):
        tables = job.to_dict()
    else:
        tables = normalised(job or {}) if job is None or isinstance(job, Mapping) else read_tables(job)[0]
    axis = rated_axis(tables, rated_torque)
    recording = log if isinstance(log, Recording) else open_recording(log, choices.columns.values(), encoding, sheet)
    path = recording.path
    try:
        if is_a_response(recording.headings, choices.columns):
            found = _from_a_response(recording, choices, axis)
        else:
            run = read_log(recording, choices, axis, checkpoint)
            del recording  # It holds the whole file.
            found = fit_log(run.flipped() if flip_sign else run, checkpoint)
    except InputError as error:
        raise error.within(path) from None
    return replace(found, notes=(*_against_the_job(found, tables, axis), *found.notes))
