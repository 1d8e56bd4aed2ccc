"""The fit of an inertia, a lag and any resonant modes to a measured response, with intervals and notes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares

from pidtune.arrays import Floats
from pidtune.constants import HERTZ
from pidtune.errors import InputError
from pidtune.logs.identification.estimates import Z_95, Estimate, FrequencyResponse, Identification, estimate_within
from pidtune.logs.identification.time_estimates import WIDEST_INTERVAL
from pidtune.logs.recordings.response import Gap, Response, doubtful_peaks, gaps_in, notes_on_peaks
from pidtune.messages import listed

_LEAST_RISE = 0.45  # In the natural logarithm of the gain: 4 dB.
# The parameters. The lag is part delay and part first-order filter; the last three repeat for each mode.
INERTIA, FRICTION, LAG, FILTERED_SHARE, ANTIRESONANCE, RESONANCE, DAMPING_RATIO = range(7)
_USUAL_ERROR = 0.05  # In the natural logarithm. Points with larger errors get less weight.
_GOOD_ERROR = 0.01
_MODE_MUST_GAIN = 2.0  # A mode is kept only if the error near it is this many times larger without it.
_MOST_MODES, _LEAST_POINTS_OF_A_MODE = 4, 4
_MOST_DAMPING = 0.5
_BLOCKS = 8
_WIDEST_SPACING = 0.05  # In the logarithm of the frequency. No point is weighted for a wider band than this.
_USUAL_AVERAGES = 4
_DECIBELS = 20 / math.log(10)
_GOOD_MISFIT, _WORST_MISFIT = 0.15, 0.3  # In the natural logarithm.
# Spectral leakage and the choice of points bias the estimates a little.
_LEAST_MARGIN, _LEAST_ON_THE_INERTIA = 0.01, 0.03
_LEAST_IN_A_GAP = 0.08  # The least half-width of the interval of a frequency in a gap, as a fraction of that frequency.
_ON_THE_PEAK = 4  # In half-widths of the peak. Further away, damping changes the phase by under 15°.
_MOST_LISTED = 6
_WIDE_DIP = 1.5  # As a ratio of frequencies. The speed is small in a dip, so some coherence is always lost there.
_NO_DIP = 4.0  # A peak with no dip before it must stand this many times above the rigid-body line.


class Mode(NamedTuple):
    """A mode's dip and peak frequencies in rad/s, and the logarithm of the gain's rise between them."""

    dip: float
    peak: float
    rise: float


def modes_in(response: Response) -> list[Mode]:
    """Return the modes that the response's gain suggests, from the lowest frequency up."""
    # A pure inertia has a flat acceleration response. A median of three removes an isolated outlier.
    level = np.log(np.abs(response.value) * response.frequency)
    level = np.median(sliding_window_view(np.pad(level, 1, "edge"), 3), axis=1) if len(level) > 60 else level
    found, low, high = [], 0, 0
    for k in range(len(level) + 1):
        has_risen, is_end = level[high] - level[low] > _LEAST_RISE, k == len(level)
        if has_risen and (is_end or level[k] < level[high] - _LEAST_RISE / 2):
            found.append(
                Mode(float(response.frequency[low]), float(response.frequency[high]), level[high] - level[low])
            )
            low = high = k
        elif not is_end and level[k] < level[low]:
            low = high = k
        elif not is_end and level[k] > level[high]:
            high = k
    return found


def model_response(p: Floats, frequency: Floats) -> np.ndarray:
    """Return the model's response from torque to motor speed.

    Friction acts on the motor's side. With one mode, this is exactly the two-mass model.
    """
    s = 1j * frequency
    felt_inertia = p[INERTIA]
    for antiresonance, resonance, damping_ratio in p[ANTIRESONANCE:].reshape(-1, 3):
        damped = 1 + 2 * damping_ratio * s / resonance
        felt_inertia = felt_inertia * (damped + (s / resonance) ** 2) / (damped + (s / antiresonance) ** 2)
    filtered = p[FILTERED_SHARE] * max(p[LAG], 0)
    return np.exp(-s * (p[LAG] - filtered)) / (1 + s * filtered) / (felt_inertia * s + p[FRICTION])


class Shaft(NamedTuple):
    """A fitted mode. `offset` is what to add to the indices of the first mode's parameters."""

    offset: int
    antiresonance: float
    resonance: float
    damping_ratio: float

    @property
    def is_a_mode(self) -> bool:
        return self.resonance > 1.005 * self.antiresonance and self.damping_ratio < _MOST_DAMPING


@dataclass(frozen=True, eq=False)
class ResponseFit:
    """A fitted frequency response. The values are in SI, with frequencies in rad/s."""

    values: Floats  # Indexed as the parameters; a rigid load has only four.
    deviations: Floats  # The standard error of each value.
    used: Response  # The points that were fitted.
    gaps: Sequence[Gap] = ()  # The gaps between the fitted points.

    @property
    def shafts(self) -> list[Shaft]:
        starts = range(ANTIRESONANCE, len(self.values), 3)
        return [Shaft(start - ANTIRESONANCE, *self.values[start : start + 3]) for start in starts]

    @property
    def main_shaft(self) -> Shaft | None:
        """The mode that raises the gain most, of those that lie wholly within the band."""
        low, high = self.used.frequency[[0, -1]]
        inside = [shaft for shaft in self.shafts if low < shaft.antiresonance and shaft.resonance < high]
        return max(inside, key=lambda shaft: shaft.resonance / shaft.antiresonance, default=None)

    def errors(self, response: Response) -> np.ndarray:
        """Return the logarithm of the measurement over the model.

        The real part is the error in the gain, and the imaginary part is the error in the phase.
        """
        return np.log(response.value / model_response(self.values, response.frequency))

    @property
    def misfit(self) -> float:
        """The upper quartile of the error over the band's octaves, less the noise that the coherence implies."""
        spacing = np.minimum(np.gradient(np.log(self.used.frequency)), _WIDEST_SPACING)
        errors, noise = np.abs(self.errors(self.used)) ** 2, (1 / self.used.coherence - 1) / _USUAL_AVERAGES
        return math.sqrt(max(np.quantile(errors - noise, 0.75, weights=spacing, method="inverted_cdf"), 0.0))


def _weights(response: Response, sample_time: float) -> Floats:
    """Weight each octave about equally, however densely it was measured, and weight coherent points more."""
    spacing = np.gradient(np.log(response.frequency))
    weights = np.sqrt(np.minimum(spacing, _WIDEST_SPACING)) / np.sqrt(1 + 100 * (1 - response.coherence))
    # A log does not say what the current did between its samples, which moves the gain by this much.
    weights /= np.hypot(1, (response.frequency * sample_time) ** 2 / 12 / _GOOD_ERROR)
    return weights / weights.mean()


def _deviations(jacobian: Floats, errors: Floats) -> Floats:
    """Return the standard errors. A misfit is correlated over many points, so whole bands count as independent."""
    pulls = (jacobian @ np.linalg.pinv(jacobian.T @ jacobian, 1e-12)) * errors[:, None]
    pulls = pulls.reshape(2, -1, pulls.shape[1]).sum(axis=0)
    by_band = np.add.reduceat(pulls, np.linspace(0, len(pulls), _BLOCKS, endpoint=False).astype(int))
    return np.sqrt(2 * np.maximum((by_band**2).sum(axis=0), (pulls**2).sum(axis=0)))


def _solve(response: Response, start: Floats, sample_time: float) -> ResponseFit:
    weights, (lowest, highest) = _weights(response, sample_time), response.frequency[[0, -1]]
    scale = np.array([start[INERTIA], start[INERTIA] * lowest, 1 / highest, 1, *start[ANTIRESONANCE:]])
    modes = (len(start) - ANTIRESONANCE) // 3
    bounds = [1e-2, 0, -3, 0, *[0.2, 0.5, 1e-2] * modes], [1e2, 1e2, 100, 1, *[3, 5, 1e2] * modes]

    def errors(x: Floats) -> Floats:
        error = weights * np.log(response.value / model_response(x * scale, response.frequency))
        return np.concatenate([error.real, error.imag])

    first = np.clip(start / scale, *bounds)
    found = least_squares(errors, first, bounds=bounds, loss="soft_l1", f_scale=_USUAL_ERROR, max_nfev=60, ftol=1e-6)
    return ResponseFit(found.x * scale, _deviations(found.jac, found.fun) * scale, response)


def _start(response: Response, modes: Sequence[Mode], with_lag: bool) -> Floats:
    below = modes[0].dip / 2 if modes else 10 * response.frequency[0]
    low = response.where(response.frequency <= max(below, response.frequency[2]))
    inertia = float(np.median(1 / np.abs(low.value * low.frequency)))
    shafts = [value for mode in modes for value in (mode.dip, mode.peak, 0.02 if with_lag else 0.1)]
    start = np.array([inertia, 0.1 * inertia * response.frequency[0], 0.0, 0.5, *shafts])
    if with_lag:
        late = -np.angle(response.value / model_response(start, response.frequency))
        few = slice(-max(3, len(late) // 10), None)
        start[LAG] = max(np.median(((late + 1) % (2 * np.pi) - 1)[few] / response.frequency[few]), 0.0)
    return start


def _fit_with(response: Response, modes: Sequence[Mode], sample_time: float) -> ResponseFit:
    fits = [_solve(response, _start(response, modes, with_lag), sample_time) for with_lag in (True, False)]
    return min(fits, key=lambda fit: np.abs(fit.errors(response)).mean())


def _evidence(response: Response, gaps: Sequence[Gap], mode: Mode, fit: ResponseFit, without: ResponseFit) -> float:
    """Return how many times larger the error near a mode is when the fit leaves that mode out."""
    near = response.where((response.frequency > mode.dip / 1.2) & (response.frequency < 1.2 * mode.peak))
    gap_ends = [high for _, high in gaps if mode.dip < high <= mode.peak]
    beyond = (response.frequency >= max(gap_ends, default=0.0)).sum()  # One or two points beyond a gap prove nothing.
    if min(len(near.frequency), beyond) < _LEAST_POINTS_OF_A_MODE:
        return 0.0
    return float(np.abs(without.errors(near)).mean() / np.abs(fit.errors(near)).mean())


def fit_response(response: Response, sample_time: float = 0.0) -> ResponseFit:
    """Fit the coherent points of a response, keeping each mode for which the evidence is clear.

    `sample_time` is the sample period of the log that the response came from, s.
    """
    gaps, response = gaps_in(response.frequency, response.coherence), response.coherent
    modes = sorted(sorted(modes_in(response), key=lambda mode: -mode.rise)[:_MOST_MODES])
    fit = _fit_with(response, modes, sample_time)
    while modes:
        others = [_fit_with(response, modes[:n] + modes[n + 1 :], sample_time) for n in range(len(modes))]
        evidence = [
            _evidence(response, gaps, mode, fit, without) * shaft.is_a_mode
            for mode, without, shaft in zip(modes, others, fit.shafts, strict=True)
        ]
        if evidence[weakest := int(np.argmin(evidence))] > _MODE_MUST_GAIN:
            break
        fit = others[weakest]
        del modes[weakest]
    return replace(fit, gaps=gaps)


def refit_lag(fit: ResponseFit, response: Response, sample_time: float) -> ResponseFit:
    """Fit the same load to the response from another input signal, starting from `fit`."""
    return _solve(response.coherent, fit.values, sample_time)


def _estimate(fit: ResponseFit, index: int, unit: float = 1.0) -> Estimate:
    value, least = fit.values[index], _LEAST_ON_THE_INERTIA if index == INERTIA else _LEAST_MARGIN
    return estimate_within(value / unit, math.hypot(Z_95 * fit.deviations[index], least * value) / unit)


def _on_the_gaps(fit: ResponseFit) -> list[str]:
    """Return a note that names the widest gaps, or no note if there are no gaps."""
    gaps = sorted(fit.gaps, key=lambda gap: gap[0] / gap[1])
    places = [f"between {low / HERTZ:.3g} and {high / HERTZ:.3g} Hz" for low, high in sorted(gaps[:_MOST_LISTED])]
    places += [f"in {len(gaps) - _MOST_LISTED} narrower gaps"] * (len(gaps) > _MOST_LISTED)
    return [f"No coherent point lies {', or '.join(places)}: nothing was measured there."] * bool(gaps)


def _measured_at_the_load(fit: ResponseFit) -> str:
    """Return an error message if the response seems to be measured at the load, or "" if it does not."""
    level = np.abs(fit.used.value * fit.used.frequency)
    peak = int(level.argmax())
    # Between a dip and its peak, the speed leads the torque.
    leads = (fit.used.value[:peak].imag > 0.5 * np.abs(fit.used.value[:peak])).any()
    if leads or level[peak] < _NO_DIP * max(level[[0, -1]]):
        return ""
    return (
        f"the response peaks at {fit.used.frequency[peak] / HERTZ:.4g} Hz with no dip below that, which suggests that "
        "it was measured at the load. Measure the motor's own speed"
    )


def fault_of(fit: ResponseFit) -> str:
    """Return the reason why the fit does not determine the inertia, or "" if it does."""
    low, high = fit.used.frequency[[0, -1]] / HERTZ
    band = f"the response, whose coherent points run from {low:.3g} to {high:.4g} Hz"
    gaps = "".join(f". {note.removesuffix('.')}" for note in _on_the_gaps(fit))
    if fit.misfit > _WORST_MISFIT or any(shaft.antiresonance <= fit.used.frequency[0] for shaft in fit.shafts):
        return _measured_at_the_load(fit) or (
            f"neither a rigid nor an elastic load fits {band}. The response must be from the current to the motor's "
            "speed, and start well below any antiresonance. Use a larger excitation, with the motor turning one way "
            f"throughout{gaps}"
        )
    if (shaft := fit.main_shaft) and _gap_round(fit, shaft.resonance):
        resonance = _frequency(fit, RESONANCE + shaft.offset)
        if resonance.high > (1 + WIDEST_INTERVAL) * resonance.value:
            return f"a resonance lies in a gap, and the other points do not show where{gaps}. Excite that band harder"
    if _estimate(fit, INERTIA).high > (1 + WIDEST_INTERVAL) * fit.values[INERTIA]:
        return (
            f"{band}, leaves the inertia uncertain by over {WIDEST_INTERVAL:.0%}. Use a larger excitation that "
            "reaches lower frequencies"
        )
    return ""


def shown_response(fit: ResponseFit, response: Response, is_from_reference: bool) -> FrequencyResponse:
    fitted = model_response(fit.values, response.frequency)
    error = _DECIBELS * float(np.median(np.abs(fit.errors(fit.used).real)))
    lag = max(float(fit.values[LAG]), 0.0) if is_from_reference else None
    return FrequencyResponse(response.frequency, response.value, fitted, response.coherence, error, lag)


def _gap_round(fit: ResponseFit, frequency: float) -> Gap | None:
    return next((gap for gap in fit.gaps if gap[0] < frequency < gap[1]), None)


def _shows_damping(fit: ResponseFit, shaft: Shaft) -> bool:
    """Return whether a point lies on the peak. Damping affects only the dip's depth and the peak's height."""
    nearest = np.abs(np.log(fit.used.frequency / shaft.resonance)).min()
    damping = _estimate(fit, DAMPING_RATIO + shaft.offset)
    is_shown_by_its_flanks = damping.low > damping.value / 2 or not _gap_round(fit, shaft.resonance)
    return is_shown_by_its_flanks and bool(nearest < _ON_THE_PEAK * shaft.damping_ratio)


def _bands(fit: ResponseFit) -> list[np.ndarray]:
    """Return the indices of the points in each band between gaps."""
    return np.split(
        np.arange(len(fit.used.frequency)), np.searchsorted(fit.used.frequency, [high for _, high in fit.gaps])
    )


def _off_the_model(fit: ResponseFit) -> tuple[float, float] | None:
    """Find the first point after a gap that lies off the fit, as its neighbours do.

    Return its frequency and its error in dB, or None if there is no such point.
    """
    errors = fit.errors(fit.used)
    least = _GOOD_MISFIT + 2 * np.median(np.abs(np.diff(errors)))
    for before, band in pairwise(_bands(fit)):
        # The fit may have split the difference between the two sides.
        jump = np.median(errors[band[:3]].real) - np.median(errors[before[-3:]].real)
        if max(np.median(np.abs(errors[band[:3]])), abs(jump)) > least:
            return float(fit.used.frequency[band[0]]), _DECIBELS * float(max(errors[band[0]].real, jump, key=abs))
    return None


def _rigid_bands(fit: ResponseFit) -> list[str]:
    """Describe the bands in which the load is shown to be rigid: those with enough points, all lying on the fit."""
    frequency, (beyond, _) = fit.used.frequency, _off_the_model(fit) or (math.inf, 0.0)
    sound = [band for band in _bands(fit) if len(band) >= _LEAST_POINTS_OF_A_MODE and frequency[band[0]] < beyond]
    return [f"from {frequency[band[0]] / HERTZ:.3g} to {frequency[band[-1]] / HERTZ:.4g} Hz" for band in sound]


def _on_the_shafts(fit: ResponseFit) -> Iterator[str]:
    high = fit.used.frequency[-1] / HERTZ
    for hertz in (shaft.resonance / HERTZ for shaft in fit.shafts if shaft != fit.main_shaft):
        if hertz < high:
            yield (
                f"A further resonance, at {hertz:.4g} Hz, goes into a job only through [measured], so keep that "
                "section."
            )
        else:
            yield (
                f"A resonance seems to lie above the {high:.4g} Hz that were measured. Measure up to a higher "
                "frequency."
            )
    if shaft := fit.main_shaft:
        unseen = ["resonance"] * bool(_gap_round(fit, shaft.resonance) and not _shows_damping(fit, shaft))
        if (gap := _gap_round(fit, shaft.antiresonance)) and gap[1] > _WIDE_DIP * gap[0]:
            unseen.insert(0, "antiresonance")
        if unseen:
            yield (
                f"The {' and the '.join(unseen)} {'were' if unseen[1:] else 'was'} not measured, but inferred from "
                "both sides of a gap, assuming that the gap holds one mode. Excite that band harder."
            )
        if not _shows_damping(fit, shaft):
            yield (
                "No coherent point lies on the peak, so its damping is not known. A job keeps its own damping ratio, "
                "or the default."
            )
    elif not fit.shafts and (bands := _rigid_bands(fit)):
        yield f"The load is rigid {listed(bands)}. Nothing is known about resonances at other frequencies."


def notes_on(fit: ResponseFit, response: Response) -> list[str]:
    notes = _on_the_gaps(fit)
    if off := _off_the_model(fit):
        notes.append(
            f"Beyond a gap, at {off[0] / HERTZ:.3g} Hz, the response lies off the fit, by {off[1]:+.0f} dB in gain. A "
            "resonance is likely in that gap or near it: measure there before you tune."
        )
    notes += [*_on_the_shafts(fit), *notes_on_peaks(doubtful_peaks(response), [each.resonance for each in fit.shafts])]
    if fit.misfit > _GOOD_MISFIT:
        notes.append(
            "The model follows the response only roughly, as with backlash or with friction when the motor reverses. "
            "The values may be further off than their intervals say: look at the plot."
        )
    return notes


def _frequency(fit: ResponseFit, index: int) -> Estimate:
    """Return a fitted frequency in Hz. A frequency in a gap is only inferred, so it gets a wider interval."""
    found = _estimate(fit, index, HERTZ)
    if not (gap := _gap_round(fit, fit.values[index])):
        return found
    least = min(_LEAST_IN_A_GAP * found.value, (gap[1] - gap[0]) / HERTZ / 2)
    return estimate_within(found.value, max(2 * (found.high - found.value), least))


def response_findings(fit: ResponseFit, columns: dict[str, str], sample_time: float = 0.0) -> Identification:
    """Return the estimates from a fitted response.

    They include no friction, because Coulomb friction looks viscous in the small oscillations of a frequency response.
    """
    if fault := fault_of(fit):
        raise InputError(fault)
    errors, nothing = np.abs(np.expm1(-fit.errors(fit.used))), np.empty(0)
    lag = estimate_within(fit.values[LAG], math.hypot(Z_95 * fit.deviations[LAG], sample_time / 2))
    explained = 1 - float(np.mean(np.minimum(errors, 1) ** 2))
    found = Identification(
        _estimate(fit, INERTIA), None, None, lag, explained, 0.0, columns, (), nothing, nothing, nothing
    )
    if not (shaft := fit.main_shaft):
        return found
    return replace(
        found,
        resonance_hz=_frequency(fit, RESONANCE + shaft.offset),
        antiresonance_hz=_frequency(fit, ANTIRESONANCE + shaft.offset),
        damping_ratio=_estimate(fit, DAMPING_RATIO + shaft.offset) if _shows_damping(fit, shaft) else None,
    )
