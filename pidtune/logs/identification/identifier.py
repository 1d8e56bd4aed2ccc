"""`identify`, which fits a log in the time domain and, if it is broadband, in the frequency domain.

It also fits a frequency response that was measured elsewhere.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pidtune.constants import HERTZ
from pidtune.errors import InputError
from pidtune.files import PathLike
from pidtune.job import Job, resolve
from pidtune.job.files import read_tables
from pidtune.job.paths import normalised
from pidtune.logs.axis import choices_of, rated_axis
from pidtune.logs.identification.estimates import Identification
from pidtune.logs.identification.job_values import current_loop_lag, holding_lag, known_rotor_inertia
from pidtune.logs.identification.response_fit import (
    INERTIA,
    ResponseFit,
    fault_of,
    fit_response,
    notes_on,
    refit_lag,
    response_findings,
    shown_response,
)
from pidtune.logs.identification.screening import MIN_SAMPLES, kept_samples
from pidtune.logs.identification.spectra import Spectra, measure_response
from pidtune.logs.identification.time_estimates import REVERSED, fit_in_time, screened
from pidtune.logs.recordings.column_units import Axis
from pidtune.logs.recordings.columns import ROLES, is_a_response
from pidtune.logs.recordings.log import Log, read_log
from pidtune.logs.recordings.log_columns import Choices
from pidtune.logs.recordings.recording import Recording, open_recording
from pidtune.logs.recordings.response import has_reversed_sign, read_response
from pidtune.messages import EXCITE, Message, with_plain_text
from pidtune.progress import IsCancelled, cancellable, check_in
from pidtune.quantities import units

# An elastic load takes its friction from the time-domain fit if the inertias agree within this fraction.
_AGREEMENT = 0.1
_MORE_LAG = 1.5


def _fitted_spectra(log: Log) -> tuple[Spectra, ResponseFit, bool] | None:
    """Return the log's spectra, their fit, and whether the sign was reversed.

    Return None if the log has no useful response.
    """
    spectra = measure_response(log) if len(log.time) >= MIN_SAMPLES else None
    is_reversed = spectra is not None and spectra.is_broadband and has_reversed_sign(spectra.response)
    if is_reversed:
        spectra = measure_response(log.flipped())
    if spectra is None:
        return None
    fit = fit_response(spectra.response, spectra.sample_time)
    return (spectra, fit, is_reversed) if spectra.is_broadband or fit.main_shaft else None


def _with_response(found: Identification, log: Log, spectra: Spectra, fit: ResponseFit) -> Identification:
    """Attach the frequency response. The response from the reference is preferred, since the speed loop sees it."""
    shown = shown_response(fit, spectra.response, log.torque_is_asked)
    if spectra.from_reference:
        whole = refit_lag(fit, spectra.from_reference, spectra.sample_time)
        shown = shown_response(whole, spectra.from_reference, is_from_reference=True)
    return replace(
        found,
        response=replace(shown, sample_time=spectra.sample_time),
        notes=(*notes_on(fit, spectra.response), *spectra.notes, *found.notes),
    )


def _chosen(in_time: Identification | None, log: Log, spectra: Spectra, fit: ResponseFit) -> Identification:
    if in_time and not fit.main_shaft:
        return in_time
    found = response_findings(fit, log.columns, spectra.sample_time)
    if not in_time or abs(in_time.inertia.value / fit.values[INERTIA] - 1) > _AGREEMENT:
        return found
    return replace(
        found,
        friction=in_time.friction,
        coulomb_friction=in_time.coulomb_friction,
        breakaway_friction=in_time.breakaway_friction,
    )


def _misses_inertia(fit: ResponseFit, in_time: Identification) -> bool:
    """Return whether part of the load decouples below the response's band, so that the fit misses its inertia."""
    return bool(in_time.inertia.low > (1 + _AGREEMENT) * fit.values[INERTIA])


def _ringing(fit: ResponseFit) -> list[str]:
    if not (shaft := fit.main_shaft) or fault_of(fit):
        return []
    hertz = shaft.resonance / HERTZ
    fitted = f"The load rings near {hertz:.3g} Hz, and was fitted as rigid. "
    return [Message(fitted, " to fit the resonance.", EXCITE, " to fit that.")]


def fit_log(log: Log) -> Identification:
    in_time, refusal, was_reversed, sound = None, None, False, log
    try:
        run = screened(log)
        log, was_reversed = run.log, run.was_reversed
        sound = log.part(kept_samples(run.signals, run.left_out)) if run.left_out else log
        in_time = fit_in_time(run)
    except InputError as error:
        refusal = error
    with np.errstate(all="ignore"):
        spectra, fit, is_reversed = _fitted_spectra(sound) or (None, None, False)
    check_in()
    if in_time and fit and (is_reversed or fault_of(fit) or _misses_inertia(fit, in_time)):
        found = replace(in_time, notes=(*_ringing(fit), *in_time.notes))
    elif spectra and fit and not fault_of(fit):
        found = _with_response(_chosen(in_time, log, spectra, fit), log, spectra, fit)
        was_reversed ^= is_reversed
    elif in_time:
        found = in_time
    else:
        assert refusal
        raise InputError(fault_of(fit)) if fit and spectra and spectra.is_broadband else refusal
    notes = (*[REVERSED] * was_reversed, *found.notes, *log.notes)
    return replace(found, notes=notes, is_linear=log.is_linear, is_from_reference=log.torque_is_asked)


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
    """Yield a note for each point on which the recording contradicts the job."""
    if not found.is_linear and (fastest := float(abs(found.measured).max(initial=0))) > 1.3 * axis.top_speed:
        speeds = [units.show(speed, units.SPEED) for speed in (fastest, axis.top_speed)]
        yield (
            "The log reaches {}, but this drive can reach only {}: check the speed's unit, and the job's flux."
        ).format(*speeds)
    if not found.is_linear and (rotor := known_rotor_inertia(tables)) > found.inertia.high:
        yield (
            f"The job's rotor alone has more inertia, {rotor:.4g} kg m^2. If that value is right, check Kt and the "
            "units."
        )
    if axis.reach:
        yield f"As a linear mass, the total inertia is {found.inertia.value / axis.reach**2:.4g} kg."
    if not found.response or found.response.reference_lag is None or found.is_from_reference:
        return
    try:
        design = resolve(Job.from_dict(tables))
    except InputError:
        return
    modelled, held = current_loop_lag(design), holding_lag(found, design.drive)
    if (measured := found.response.reference_lag - found.speed_lag.value - held) > _MORE_LAG * modelled:
        yield (
            f"The current lags its reference by {1000 * measured:.2g} ms, against {1000 * modelled:.2g} ms in the "
            "job: correct drive.current_bandwidth or drive.delay."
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
        job: The job that gives the torque constant. A log of torque needs no job. A job that is given as a file or as
            tables may lack an inertia.
        columns: The heading or number of any column whose name is not recognised, keyed by its role. A log's roles are
            "time", "speed", "position", "current", "torque", "reference" and "excitation". A response's roles are
            "frequency", "gain", "phase" and "coherence".
        column_units: The unit of any column whose heading gives none, keyed by its role: `{"speed": "rpm"}`.
        flip_sign: Whether the log counts current and speed as positive in opposite directions. Default: detected from
            the log.
        encoding: The encoding of a text file. Default: detected from its bytes.
        sheet: The sheet of a workbook to read. Default: the sheet that holds the log.
        cancelled: A function that is polled often. Once it returns true, `Cancelled` is raised.
        rate: The sample rate in Hz, or the sample period with its unit, for a log with no time column.
        rated_torque: The torque that 100% stands for, in N·m or with its unit.

    Returns:
        The estimates in SI, each with its 95% interval, and the fitted run or response.

    Raises:
        InputError: If the file cannot be read, or does not determine the inertia. The message says what to record
            instead.

    Example:
        >>> pidtune.identify("examples/simulated-log.csv", job).explained > 0.99
        True
    """
    choices = choices_of(columns, column_units, rate, ROLES)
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
            with cancellable(cancelled):
                run = read_log(recording, choices, axis)
                del recording  # It holds the whole file.
                found = fit_log(run.flipped() if flip_sign else run)
    except InputError as error:
        raise error.within(path) from None
    return with_plain_text(replace(found, notes=(*_against_the_job(found, tables, axis), *found.notes)), "notes")
