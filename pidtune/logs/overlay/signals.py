"""Simple operations on a logged signal: smoothing, removing outliers, and finding the dominant frequency."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial
from scipy.ndimage import median_filter, uniform_filter1d

from pidtune.arrays import Floats
from pidtune.logs.identification.screening import noise_level
from pidtune.logs.recordings.step_log import StepLog

_WILD_OVER_NOISE, _WILD_OVER_SLOPE = 5, 2
_TONE_SHARE = 0.5  # The fraction of the power that a dominant frequency must hold.
_LEAST_CYCLES = 3


def smoothed(values: Floats, width: int) -> Floats:
    """Return the moving average over `width` samples, after a median filter has removed isolated outliers."""
    return uniform_filter1d(median_filter(values, 3, mode="mirror"), width, mode="mirror")


def detrended(values: Floats) -> Floats:
    places = np.arange(len(values))
    return values - Polynomial.fit(places, values, 1)(places)


def tone_in(values: Floats) -> float:
    """Return the frequency that holds most of the signal's power, in cycles per sample, or 0 if none does."""
    power = np.abs(np.fft.rfft(detrended(values) * np.hanning(len(values)))) ** 2
    line = int(power.argmax())
    is_a_tone = line >= _LEAST_CYCLES and power[line - 2 : line + 3].sum() > _TONE_SHARE * power.sum()
    return line / len(values) * bool(is_a_tone)


def _wild(values: Floats) -> np.ndarray:
    """Mark the isolated outliers: samples that differ from both neighbours by far more than the local slope."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(values, 2, "reflect"), 5)
    stands_out = np.abs(values - np.median(around[:, 1:4], axis=1))
    slope = np.maximum(np.abs(around[:, 1] - around[:, 0]), np.abs(around[:, 4] - around[:, 3]))
    least = np.maximum(_WILD_OVER_NOISE * noise_level(values), _WILD_OVER_SLOPE * slope)
    return stands_out > np.maximum(least, 0.01 * np.ptp(median_filter(values, 3, mode="mirror")))


def without_wild_samples(log: StepLog) -> StepLog:
    """Return the log without the rows that have an outlier in the output or the set point.

    Outliers in the current are left for the fit to discount, since the first sample after a step looks like one.
    """
    is_wild, setpoint = _wild(log.output), log.setpoint
    if setpoint is not None:
        is_garbled = _wild(setpoint)
        # A triggered log may have just one sample before its step.
        is_garbled[0] &= abs(setpoint[0] - log.output[0]) > abs(setpoint[1] - log.output[0])
        is_wild |= is_garbled
    if not is_wild.any():
        return log
    count, first, kept = is_wild.sum(), log.time[is_wild][0], ~is_wild
    note = f"{count:,} isolated outlier(s) were left out; the first is at {first:.4g} s."
    setpoint, torque = (None if each is None else each[kept] for each in (setpoint, log.torque))
    time, output = log.time[kept], log.output[kept]
    return replace(log, time=time, output=output, setpoint=setpoint, torque=torque, notes=(*log.notes, note))
