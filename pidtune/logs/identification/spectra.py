"""A log's frequency response, from its torque to its speed, with the coherence."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pidtune.analysis.measured import MIN_POINTS
from pidtune.arrays import Floats
from pidtune.logs.recordings.log import Log
from pidtune.logs.recordings.response import GOOD_COHERENCE, Response, band_starts

_LEAST_SAMPLES, _LEAST_PERIOD = 512, 64
# How many segments fit in the log without overlap, and their greatest length in samples.
_SEGMENTS, _LONGEST_SEGMENT = 6, 2**15
_REPEATS = 0.9  # The least correlation of one period with the next, in a periodic signal.
_WEAKEST_LINE = 1e-3  # As a fraction of the strongest line's power.
_HIGHEST, _HIGHEST_IF_UNEVEN = 0.3, 0.2  # As fractions of the sample rate.
_GAP = 8  # As a multiple of the usual time step.
# Granger's test: its order in samples, and the ratio of residual variances that shows feedback.
_MEMORY, _FED_BACK = 12, 0.7
# A broadband log has at least this many swings, at most this many samples apart.
_LEAST_SWINGS, _SLOWEST_SWING = 50, 150


@dataclass(frozen=True, eq=False)
class Spectra:
    """The frequency responses that were measured from a log.

    `from_reference` includes the current loop, and is None unless the torque follows a logged reference.
    """

    response: Response
    from_reference: Response | None
    is_broadband: bool
    sample_time: float
    notes: tuple[str, ...]


def _evenly_sampled(log: Log) -> tuple[Floats, float, float]:
    """Resample the longest part of the log that has no gap.

    Return the rows of speed, torque and any reference and excitation, their time step, and the highest usable frequency
    in cycles per sample.
    """
    steps = np.diff(log.time)
    breaks = np.flatnonzero((steps <= 0) | (steps > _GAP * np.median(steps))) + 1
    ends = np.concatenate([[0], breaks, [len(log.time)]])
    longest = int(np.diff(ends).argmax())
    log = log.part(slice(ends[longest], ends[longest + 1]))
    rows = np.array([each for each in (log.speed, log.torque, log.reference, log.excitation) if each is not None])
    even, step = np.linspace(log.time[0], log.time[-1], len(log.time), retstep=True)
    if np.abs(log.time - even).max() < 0.6 * step:  # Rounded time stamps alone can be this uneven.
        return rows, float(step), _HIGHEST
    return np.array([np.interp(even, log.time, row) for row in rows]), float(step), _HIGHEST_IF_UNEVEN


def _period(signal: Floats) -> int:
    """Return the signal's period in samples, or 0 if it does not repeat three times."""
    signal = signal[: 2**18] - signal.mean()
    count, energy = len(signal), np.cumsum(signal**2)
    lags = np.arange(1, count // 3 + 1)
    products = np.fft.irfft(np.abs(np.fft.rfft(signal, 2 * count)) ** 2)[lags]
    likeness = products / np.maximum(np.sqrt(energy[count - lags - 1] * (energy[-1] - energy[lags - 1])), 1e-300)
    likeness[: np.argmax(likeness < 0) or len(lags)] = 0
    if likeness.max() < _REPEATS:
        return 0
    first = int(np.argmax(likeness > 0.98 * likeness.max()))
    period = int(lags[first + likeness[first : first + first // 8 + 2].argmax()])
    return period if period >= _LEAST_PERIOD else 0


def _over_periods(rows: Floats, period: int) -> tuple[Floats, list[tuple[np.ndarray, Floats]]] | None:
    """Measure the response by averaging whole periods, which removes the noise in closed loop as well.

    Return the frequencies in cycles per sample, and the response and coherence for each input. Return None if too few
    periods are alike.
    """
    periods = np.fft.rfft(rows[:, : rows.shape[1] // period * period].reshape(len(rows), -1, period))[:, :, 1:]
    asked = periods[-1]
    usual = np.median(asked.real, axis=0) + 1j * np.median(asked.imag, axis=0)
    is_alike = np.linalg.norm(asked - usual, axis=1) < 0.4 * np.linalg.norm(usual)
    periods = periods[:, np.flatnonzero(is_alike)[1:]]  # The first period holds the transient.
    if (count := periods.shape[1]) < 2:
        return None
    power = np.abs(periods[-1].mean(axis=0)) ** 2
    lines = np.flatnonzero((power > _WEAKEST_LINE * power.max()) & (power > 10 * periods[-1].var(axis=0, ddof=1)))
    if len(lines) < MIN_POINTS:
        return None
    (output, *inputs), found = periods[:, :, lines], []
    for each in inputs:
        value = output.mean(axis=0) / each.mean(axis=0)
        noise = (output - value * each).var(axis=0, ddof=1)
        noise = np.convolve(np.pad(noise, 2, "edge"), np.ones(5) / 5, "valid") if count < 4 else noise
        found.append((value, 1 / (1 + noise / np.abs(output.mean(axis=0)) ** 2)))
    starts = band_starts((lines + 1).astype(float))
    counts = np.diff(starts, append=len(lines))

    def banded(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts) / counts

    return banded((lines + 1) / period), [(banded(value), banded(coherence)) for value, coherence in found]


def _over_segments(rows: Floats) -> tuple[Floats, list[tuple[np.ndarray, Floats]]]:
    """Measure the response by Welch's method, and return it as `_over_periods` does.

    Each signal is correlated with the last row, which has the least of the loop's noise.
    """
    length = min(2 ** int(np.log2(rows.shape[1] / _SEGMENTS) + 0.5), _LONGEST_SEGMENT)
    segments = sliding_window_view(rows, length, axis=1)[:, :: length // (4 if rows.shape[1] < 20 * length else 2)]
    # The window leaks a steady value into the first two lines, and blurs the third.
    spectra = np.fft.rfft(segments * np.hanning(length + 1)[:-1])[:, :, 3:]
    cycles = np.fft.rfftfreq(length)[3:].astype(float)
    starts = band_starts(cycles)

    def summed(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values.sum(axis=0), starts)

    powers = [summed(np.abs(each) ** 2) for each in spectra]
    crosses = [summed(each * spectra[-1].conj()) for each in spectra]
    coherences = [np.abs(cross) ** 2 / (power * powers[-1]) for cross, power in zip(crosses, powers, strict=True)]
    counts = np.diff(starts, append=len(cycles))
    excitation = powers[-1] / counts / (powers[-1] / counts).max()
    found = []
    for n in range(1, len(rows)):
        coherence = np.minimum(coherences[0], coherences[n])
        # With little excitation, a point is coherent only by chance, unless all its neighbours are coherent too.
        is_sound = sliding_window_view(np.pad(coherence, 2, "edge"), 5).min(axis=1) >= GOOD_COHERENCE
        is_excited = excitation > np.where(is_sound, _WEAKEST_LINE**2, _WEAKEST_LINE)
        found.append((crosses[0] / crosses[n], coherence * is_excited))
    return np.add.reduceat(cycles, starts) / counts, found


def _has_feedback(change: Floats, torque: Floats) -> bool:
    """Detect feedback by Granger's test: in closed loop, past speeds improve the prediction of the torque."""
    change, torque = (sliding_window_view(each[:20_000], _MEMORY + 1) for each in (change, torque))
    own = np.column_stack([np.ones(len(torque)), torque[:, :-1]])
    surprises = [
        np.var(torque[:, -1] - past @ np.linalg.lstsq(past, torque[:, -1])[0])
        for past in (own, np.hstack([own, change]))
    ]
    return bool(surprises[1] < _FED_BACK * surprises[0] and surprises[0] > 1e-8 * torque.var())


def _without_the_controller(response: Response) -> tuple[Response, tuple[str, ...]]:
    """Discard the frequencies at which noise drives a closed loop.

    There the measured ratio is minus the controller's inverse, although it is coherent.
    """
    is_active = (response.value.real < -0.7 * np.abs(response.value)) & (response.coherence >= GOOD_COHERENCE)
    if is_active.sum() < 3 or is_active[: len(is_active) // 50 + 1].all():
        return response, ()
    limit = response.frequency[is_active][0] / 2
    note = (
        "The loop was closed, and its noise hides the higher frequencies. Log the excitation too, or use a periodic "
        "excitation."
    )
    return Response(response.frequency, response.value, response.coherence * (response.frequency < limit)), (note,)


def _swings(signal: Floats) -> int:
    signal = signal - signal.mean()
    return int(np.count_nonzero(np.diff(signal[np.abs(signal) > 0.5 * signal.std()] > 0)))


def _follows(response: Response, from_reference: Response) -> bool:
    """Return whether the torque follows the reference at low frequencies.

    It does not follow a signal that is injected inside a loop.
    """
    both = np.flatnonzero(np.minimum(response.coherence, from_reference.coherence) >= GOOD_COHERENCE)
    slowest = both[: len(both) // 10 + 1]
    return len(both) >= MIN_POINTS and np.median(np.abs(from_reference.value / response.value - 1)[slowest]) < 0.3


@np.errstate(all="ignore")  # Where nothing was excited, 0/0 gives a coherence of 0.
def measure_response(log: Log) -> Spectra | None:
    """Measure a log's frequency response. Return None if the log is too short, or too few frequencies are coherent."""
    rows, step, highest = _evenly_sampled(log)
    if rows.shape[1] < _LEAST_SAMPLES:
        return None
    # The speed may drift, but its differences do not.
    rows = np.vstack([np.diff(rows[0]), rows[1:, 1:]])
    repeated = _over_periods(rows, period) if (period := _period(rows[-1])) else None
    cycles, found = repeated or _over_segments(rows)
    difference = 1 - np.exp(-2j * np.pi * cycles)
    undone = difference * (difference / (2j * np.pi * cycles) if log.is_differenced else 1)
    responses = [
        Response(2 * np.pi * cycles / step, value / undone, np.nan_to_num(coherence)).where(cycles <= highest)
        for value, coherence in found
    ]
    response, notes = responses[0], tuple[str, ...]()
    if not repeated and log.excitation is None and _has_feedback(rows[0], rows[-1]):
        response, notes = _without_the_controller(response)
    if len(response.coherent.frequency) < 2 * MIN_POINTS:
        return None
    is_broadband, from_reference = _swings(rows[-1]) >= max(_LEAST_SWINGS, rows.shape[1] / _SLOWEST_SWING), None
    if log.reference is not None:
        asked = Response(response.frequency, responses[1].value, responses[1].coherence * (response.coherence > 0))
        from_reference = asked if _follows(response, asked) else None
    return Spectra(response, from_reference, is_broadband, step, notes)
