"""Estimates of the mechanics from a time-domain fit, with intervals and notes, or the reason for refusing the log."""

import math
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from pidtune.arrays import Floats
from pidtune.errors import InputError
from pidtune.logs.identification.breakaway import breakaway_friction, breakaways
from pidtune.logs.identification.estimates import Z_95, Estimate, Identification, LeftOut, estimate_within, show_speed
from pidtune.logs.identification.rotor_model import COULOMB, INERTIA, LAG, STEADY_TORQUE, VISCOUS
from pidtune.logs.identification.screening import (
    AT_REST,
    AT_THE_TOP,
    MIN_SAMPLES,
    STALE,
    STUCK,
    Signals,
    Stretch,
    kept_samples,
    refuse_log,
    signals_of,
    suspects,
    without_torque,
)
from pidtune.logs.identification.time_fit import Fit, fit_signals, is_reversed, regressions
from pidtune.logs.recordings.log import Log

_LEAST_EXPLAINED, _WELL_EXPLAINED = 0.8, 0.97
WIDEST_INTERVAL = 0.25  # The widest half-interval that is accepted, as a fraction of the inertia.
_MOST_NOISE = 0.15  # Noise up to this fraction of the speed's variance is not held against the fit.
_BEYOND_NOISE = 1.5
_NOTABLE_BIAS, _NOTABLE_DISAGREEMENT = 0.2, 0.05  # As fractions of the inertia.
_MOSTLY_FRICTION = 0.7  # As a fraction of the rms torque.
_COARSE, _FEW_SAMPLES = 0.1, 6
_FLAT_FRACTION, _MANY_LEVELS = 0.01, 30
_TWINS = 0.98  # Two estimates with this correlation cannot be told apart.
REVERSED = "A positive current lowers the logged speed, so the current's sign was reversed."
_REASONS = {
    AT_REST: "the motor stood still although a current was logged: the reading was stale, or the rotor was held",
    AT_THE_TOP: "the current no longer sped the motor up, as at the voltage limit",
    STUCK: "the rotor stuck until it broke away. If a brake held it, the breakaway friction is the brake's",
    STALE: "the current repeats one stale value",
}
_MOST_LISTED = 4


def _margin(fit: Fit, index: int) -> float:
    return Z_95 * math.sqrt(fit.covariance[index, index])


def _estimate(fit: Fit, index: int, wider_by: float = 0.0) -> Estimate:
    """Return a parameter's estimate. The interval includes half the worst bias, since a misfit is seldom the worst."""
    doubts = _margin(fit, index), fit.lag_effects[index], fit.worst_biases[index] / 2, wider_by
    return estimate_within(fit.values[index], math.hypot(*doubts))


def _frictions(fit: Fit, log: Log) -> tuple[Estimate | None, Estimate | None, list[str]]:
    speed = float(np.sqrt(np.mean(log.speed**2)))
    both, weights = np.ix_([VISCOUS, COULOMB], [VISCOUS, COULOMB]), np.array([speed, 1.0])
    covariance = fit.covariance[both]
    total, total_margin = (
        weights @ fit.values[[VISCOUS, COULOMB]],
        Z_95 * math.sqrt(abs(weights @ covariance @ weights)),
    )
    split_margin = max(speed * _margin(fit, VISCOUS), _margin(fit, COULOMB))
    estimates = _estimate(fit, VISCOUS), _estimate(fit, COULOMB)
    unit, at = "N" if log.is_linear else "Nm", f"at {show_speed(speed, log.is_linear)}"
    if fit.values[VISCOUS] < -max(_margin(fit, VISCOUS), 0.02 * total / speed):
        return (
            None,
            None,
            [f"Friction falls as the speed rises, which a job cannot describe. It is {total:.3g} {unit} {at}."],
        )
    if total <= total_margin:
        return *estimates, [
            f"Friction is too small for this log to measure: under {total + total_margin:.2g} {unit} {at}."
        ]
    if split_margin < total / 2:
        return *estimates, []
    note = (
        f"Viscous and Coulomb friction cannot be told apart in this log. Together they take {total:.3g} ± "
        f"{total_margin:.2g} {unit} {at}, and the inertia allows for that. To separate them, hold a low and a high "
        "speed."
    )
    are_twins = -covariance[0, 1] > _TWINS * math.sqrt(covariance[0, 0] * covariance[1, 1])
    return (None, None, [note]) if are_twins else (*estimates, [note])


def _clipping(log: Log) -> list[str]:
    """Return a note if the current is clipped.

    A measured current is noisy even at its limit, so a flat current is a reference or a saturated sensor.
    """
    fraction = max(float((log.torque == end).mean()) for end in (log.torque.min(), log.torque.max()) if end)
    if fraction < _FLAT_FRACTION or len(np.unique(log.torque[:100_000])) < _MANY_LEVELS:
        return []
    return [
        f"The current sits at exactly its extreme for {fraction:.0%} of the log. If its sensor ran out of range there, "
        "the inertia is too low, by more than its interval says: record again with less current."
    ]


def coarse_sampling(log: Log) -> str:
    """Return a clause for an error message if a change of speed takes only a few samples, or "" otherwise."""
    if len(log.speed) < 3 or not (jump := np.abs(np.diff(log.speed)).max()):
        return ""
    samples = min(np.ptp(log.speed), np.abs(log.speed).max()) / jump
    if samples > _FEW_SAMPLES or jump < 10 * np.median(np.abs(np.diff(log.speed, 2))):
        return ""
    step = 1000 * float(np.median(np.diff(log.time)))
    return f"at {step:.3g} ms a sample, a change of speed takes only about {max(samples, 1):.0f} sample(s)"


def _friction(fit: Fit, log: Log) -> Floats:
    return fit.values[VISCOUS] * log.speed + fit.values[COULOMB] * np.sign(log.speed)


def _coarseness(fit: Fit, log: Log, sample_time: float) -> float:
    """Return the largest change of speed in one sample, as a fraction of the speed's range.

    The error from integrating the samples is about the square of this fraction.
    """
    swing = min(np.ptp(log.speed), np.abs(log.speed).max())
    torque = np.quantile(np.abs(log.torque - _friction(fit, log) - fit.values[STEADY_TORQUE]), 0.99)
    return float(torque * sample_time / (fit.values[INERTIA] * swing))


def _refuse(problem: str, fit: Fit, log: Log, else_because: str = "") -> NoReturn:
    """Refuse the log. Friction is named as the cause if it takes most of the torque."""
    if fit.doubtful_lag and np.std(_friction(fit, log)) > _MOSTLY_FRICTION * np.std(log.torque) and log.speed.min() < 0:
        refuse_log(
            f"{problem}: most of the torque goes on friction, which at these speeds is not as simple as the model's",
            "harder accelerations, at higher speeds",
        )
    refuse_log(f"{problem}: {else_because}" if else_because else problem)


def _inertia(fit: Fit, log: Log, coarseness: float) -> tuple[Estimate, list[str]]:
    apart = fit.disagreement
    doubts = coarseness**2, apart.excess if apart else 0.0
    inertia, said = _estimate(fit, INERTIA, wider_by=fit.values[INERTIA] * math.hypot(*doubts)), ""
    if apart and apart.excess > _NOTABLE_DISAGREEMENT:
        first, second = (f"{name} {ratio - 1:+.0%}" for name, ratio in zip(apart.parts, apart.ratios, strict=True))
        said = f"parts of the log disagree on the inertia ({first}, {second})"
    if not inertia.high <= (1 + WIDEST_INTERVAL) * inertia.value:
        if fit.lag_effects[INERTIA] > WIDEST_INTERVAL / 2 * inertia.value:
            said = "its current changes too smoothly to tell friction from a lag"
        _refuse(f"this log leaves the inertia uncertain by over {WIDEST_INTERVAL:.0%}", fit, log, said)
    return inertia, [f"When fitted separately, {said}. The interval allows for that."] if said else []


def _lag(fit: Fit, log: Log, sample_time: float) -> tuple[Estimate, list[str]]:
    if fit.doubtful_lag:
        note = (
            "This log cannot show the lag, since friction has a similar effect. Record sharp steps of the current "
            "while the motor turns."
        )
        return Estimate(0.0, 0.0, fit.doubtful_lag), [note]
    lag, margin = fit.values[LAG] - log.is_differenced * sample_time / 2, _margin(fit, LAG)
    note = "The logged current lags more than the logged speed does, so the speed's own lag is hidden."
    # The log does not say where between two samples the current changed.
    return estimate_within(lag, math.hypot(margin, sample_time / 2)), [note] if lag + margin < -sample_time else []


def findings(fit: Fit, log: Log, sample_time: float) -> Identification:
    """Return the estimates from a time-domain fit. Raise InputError if the fit does not determine the inertia."""
    rms_error, variance = float(np.sqrt(np.mean((log.speed - fit.simulated) ** 2))), float(log.speed.var())
    explained = 1 - rms_error**2 / variance
    if not explained + min(fit.noise**2 / variance, _MOST_NOISE) >= _LEAST_EXPLAINED:
        problem = (
            f"the best fit explains {f'only {explained:.0%}' if explained > 0 else 'none'} of the speed's variance"
        )
        _refuse(problem, fit, log, "a load may have changed, or a column is wrong")
    coarseness = _coarseness(fit, log, sample_time)
    inertia, notes = _inertia(fit, log, coarseness)
    friction, coulomb_friction, on_friction = _frictions(fit, log)
    notes += on_friction
    if coarseness > _COARSE:
        notes.append(
            f"A change of speed takes only about {1 / coarseness:.0f} samples: log faster, or use less current."
        )
    is_beyond_noise = explained < _WELL_EXPLAINED and rms_error > _BEYOND_NOISE * fit.noise
    if is_beyond_noise or fit.worst_biases[INERTIA] > _NOTABLE_BIAS * inertia.value:
        notes.append(
            "The fit leaves more than noise unexplained, such as a changing load, friction at low speed, backlash or "
            "an elastic coupling. The values may be further off than their intervals say: look at the residual."
        )
    steady = float(fit.values[STEADY_TORQUE])
    if abs(steady) > max(2 * _margin(fit, STEADY_TORQUE), 0.01 * log.torque.std()):
        what = f"force of {steady:.3g} N" if log.is_linear else f"torque of {steady:.3g} Nm"
        notes.append(f"A steady {what} was allowed for. It may be a weight, or an offset in the current.")
    lag, on_the_lag = _lag(fit, log, sample_time)
    return Identification(
        *(inertia, friction, coulomb_friction, lag),
        explained,
        rms_error,
        log.columns,
        (*_clipping(log), *notes, *on_the_lag),
        log.time,
        log.speed,
        fit.simulated,
    )


@dataclass(frozen=True, eq=False)
class Screened:
    """A log with its sign corrected, and the stretches that a first estimate would leave out."""

    log: Log
    signals: Signals
    left_out: list[Stretch]
    was_reversed: bool


def screened(log: Log) -> Screened:
    signals = signals_of(log)
    doubted = suspects(signals)
    sure = kept_samples(signals, doubted)
    found = regressions(signals.only(sure)) if sure.sum() >= MIN_SAMPLES else []
    was_reversed = is_reversed(found or regressions(signals))
    if was_reversed:
        signals = signals_of(log := log.flipped())
        found = [each._replace(rates=each.rates * [-1, 1, 1]) for each in found]
    is_usable = bool(found) and found[0].rates[0] > 0
    left_out = without_torque(signals, doubted, found[0].mechanics) if is_usable else []
    return Screened(log, signals, left_out, was_reversed)


def _spans(log: Log, stretches: list[Stretch]) -> tuple[LeftOut, ...]:
    ordered = sorted(stretches, key=lambda stretch: stretch.whole.start)
    return tuple(
        LeftOut(float(log.time[whole.start]), float(log.time[whole.stop - 1]), _REASONS[kind])
        for kind, _, whole in ordered
    )


def _notes_on(spans: tuple[LeftOut, ...]) -> list[str]:
    notes = []
    for reason in dict.fromkeys(span.reason for span in spans):
        places = [f"{span.start:.4g} to {span.end:.4g} s" for span in spans if span.reason == reason]
        more = f" and {len(places) - _MOST_LISTED:,} more" if len(places) > _MOST_LISTED else ""
        notes.append(f"Left out {', '.join(places[:_MOST_LISTED])}{more}, where {reason}.")
    return notes


def fit_in_time(run: Screened) -> Identification:
    """Fit a screened log in the time domain.

    An error says which stretches were left out, since that may be why too little data remains.
    """
    log, signals, left_out = run.log, run.signals, run.left_out
    own_lag = 0.5 * log.is_differenced
    try:
        fit = fit_signals(signals.only(kept_samples(signals, left_out)), own_lag)
        confirmed = without_torque(signals, left_out, fit.mechanics)
        stuck = [Stretch(STUCK, each.samples, each.samples) for each in breakaways(log, fit.values)]
        confirmed += [each for each in stuck if kept_samples(signals, confirmed)[each.whole.start]]
        if confirmed != left_out:
            left_out = confirmed
            fit = fit_signals(signals.only(kept_samples(signals, left_out)), own_lag)
        kept = kept_samples(signals, left_out)
        found = findings(fit, log.part(kept), signals.time_unit)
    except InputError as error:
        message = str(error)
        if coarse := coarse_sampling(log):
            message = f"{coarse}, which is too few to show the inertia. Record it faster, or with less current"
        notes = [REVERSED] * run.was_reversed + _notes_on(_spans(log, left_out))
        raise InputError(f"{message}. {' '.join(notes)}" if notes else message, error.problems) from None
    simulated, spans = np.full(len(kept), np.nan), _spans(log, left_out)
    simulated[kept] = fit.simulated
    return replace(
        found,
        time=log.time,
        measured=log.speed,
        simulated=simulated,
        left_out=spans,
        breakaway_friction=breakaway_friction(log, fit.values),
        notes=(*found.notes, *_notes_on(spans)),
    )
