"""A log fitted in time and, if it is broadband, in frequency; and the choice between the two."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pidtune.constants import HERTZ
from pidtune.errors import InputError
from pidtune.identification.estimates import Identification
from pidtune.identification.response_findings import (
    fault_of,
    notes_on,
    response_findings,
    shown_response,
)
from pidtune.identification.response_fit import INERTIA, ResponseFit, fit_response, refit_lag
from pidtune.identification.signals import MIN_SAMPLES
from pidtune.identification.spectra import Spectra, measure_response
from pidtune.identification.stretches import kept_samples
from pidtune.identification.time_fit import REVERSED, fit_in_time, screened
from pidtune.messages import EXCITE, Message
from pidtune.recordings.log import Log
from pidtune.recordings.response import has_reversed_sign

_AGREEMENT = 0.1  # Of the inertia, for the fit in time to lend its friction to an elastic load.


def _fitted_spectra(log: Log) -> tuple[Spectra, ResponseFit, bool] | None:
    """With whether the sign had to be reversed; None if the log gives no response that shows anything."""
    spectra = measure_response(log) if len(log.time) >= MIN_SAMPLES else None
    is_reversed = spectra is not None and spectra.is_broadband and has_reversed_sign(spectra.response)
    if is_reversed:
        spectra = measure_response(log.flipped())
    if spectra is None:
        return None
    fit = fit_response(spectra.response, spectra.sample_time)
    return (spectra, fit, is_reversed) if spectra.is_broadband or fit.main_shaft else None


def _with_response(found: Identification, log: Log, spectra: Spectra, fit: ResponseFit) -> Identification:
    """That from the reference is preferred, since it is the one that the speed loop acts through."""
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
    return replace(found, friction=in_time.friction, coulomb_friction=in_time.coulomb_friction)


def _misses_inertia(fit: ResponseFit, in_time: Identification) -> bool:
    """Whether part of the load has come loose below the response's band."""
    return bool(in_time.inertia.low > (1 + _AGREEMENT) * fit.values[INERTIA])


def _ringing(fit: ResponseFit) -> list[str]:
    if not (shaft := fit.main_shaft) or fault_of(fit):
        return []
    hertz = shaft.resonance / HERTZ
    fitted = f"The load rings near {hertz:.3g} Hz, and was fitted as rigid. "
    return [Message(fitted, "Record a run of ", EXCITE, " to fit that.")]


def fit_log(log: Log, checkpoint: Callable[[], None]) -> Identification:
    in_time, refusal, was_reversed, sound = None, None, False, log
    try:
        run = screened(log)
        log, was_reversed = run.log, run.was_reversed
        sound = log.part(kept_samples(run.signals, run.left_out)) if run.left_out else log
        in_time = fit_in_time(run, checkpoint)
    except InputError as error:
        refusal = error
    with np.errstate(all="ignore"):
        spectra, fit, is_reversed = _fitted_spectra(sound) or (None, None, False)
    checkpoint()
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
