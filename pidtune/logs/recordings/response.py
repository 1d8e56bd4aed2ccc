"""Reading and writing of a measured frequency response from torque to speed."""

import math
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pidtune.analysis.measured import MAX_POINTS, MIN_POINTS, gaps_after
from pidtune.arrays import Floats
from pidtune.constants import HERTZ
from pidtune.errors import InputError, message_of
from pidtune.logs.recordings import columns as names
from pidtune.logs.recordings.column_units import Axis, at_the_motor, scale_of
from pidtune.logs.recordings.log_columns import Choices
from pidtune.logs.recordings.recording import Column, Recording
from pidtune.messages import Message, give_unit
from pidtune.quantities import units

GOOD_COHERENCE, DOUBTFUL_COHERENCE = 0.9, 0.45  # Below the second value, a point is mostly noise.
USUAL_UNITS = {
    "frequency": ("Hz", "rad/s"),
    "gain": tuple(
        f"{scale}{unit}" for unit in ("(rad/s)/A", "(rad/s)/Nm", "rpm/A", "rpm/Nm", "rad/A") for scale in ("dB ", "")
    ),
    "phase": ("deg", "rad"),
}
_ASSUMED = "(rad/s)/A"
_MOST_RADIANS = 7.0
_LEAST_INCOHERENT_GAP = 1.08  # As a ratio of frequencies. Noise drops the odd point from any dense response.
_MOST_PEAKS, _ROUND_A_PEAK = 3, 0.06  # The second is a distance in the logarithm of the frequency.
_STRONG_PEAK = 10.0  # dB
_PEAK_WIDTH, _LINE_POINTS = 1.3, 5


@dataclass(frozen=True, eq=False)
class Response:
    """A frequency response from the torque to the motor's speed."""

    frequency: Floats = field(repr=False)  # Rising, rad/s.
    value: np.ndarray = field(repr=False)  # (rad/s)/(N·m); or (m/s)/N.
    coherence: Floats = field(repr=False)  # From 0 to 1; 1 where a file gives none.

    def where(self, kept: NDArray[np.bool_]) -> "Response":
        return Response(self.frequency[kept], self.value[kept], self.coherence[kept])

    @property
    def coherent(self) -> "Response":
        return self.where(self.coherence >= GOOD_COHERENCE)


Gap = tuple[float, float]  # The coherent frequencies on either side, rad/s.


def gaps_in(frequency: Floats, coherence: Floats) -> list[Gap]:
    """Return the gaps in a response: the bands that have no points, or only incoherent points."""
    places = np.flatnonzero(coherence >= GOOD_COHERENCE)
    kept = frequency[places]
    is_gap = (np.diff(places) > 1) & (kept[1:] > _LEAST_INCOHERENT_GAP * kept[:-1])
    is_gap[gaps_after(kept)] = True
    return [(float(kept[first]), float(kept[first + 1])) for first in np.flatnonzero(is_gap)]


class DoubtfulPeak(NamedTuple):
    """A peak that stands far above the rigid-body line just below it, but is too incoherent to be fitted."""

    frequency: float  # rad/s
    height: float  # dB
    coherence: float


def doubtful_peaks(response: Response) -> list[DoubtfulPeak]:
    """Return the response's doubtful peaks, the highest first."""
    frequency, coherence = response.frequency, response.coherence
    level = 20 * np.log10(np.maximum(np.abs(response.value) * frequency, 1e-300))
    is_good, is_heard, found = coherence >= GOOD_COHERENCE, coherence >= DOUBTFUL_COHERENCE, []
    for index in np.flatnonzero(is_heard & ~is_good):
        distance = np.abs(np.log(frequency / frequency[index]))
        below = is_good & (frequency < frequency[index] / _PEAK_WIDTH)
        is_near = distance <= max(math.log(_PEAK_WIDTH), np.partition(distance, 1)[1])
        is_the_top = level[index] == level[is_heard & is_near].max() > level[is_near].min() + _STRONG_PEAK / 2
        # Noise makes a point or two coherent by chance, but not all their neighbours too.
        if below.any() and is_the_top and np.median(coherence[distance < _ROUND_A_PEAK]) >= DOUBTFUL_COHERENCE:
            height = level[index] + 10 * math.log10(coherence[index]) - np.median(level[below][-_LINE_POINTS:])
            found.append(DoubtfulPeak(float(frequency[index]), float(height), float(coherence[index])))
    return sorted((peak for peak in found if peak.height >= _STRONG_PEAK), key=lambda peak: -peak.height)


def notes_on_peaks(peaks: Iterable[DoubtfulPeak], resonances: Collection[float]) -> list[str]:
    """Return notes on the highest peaks that none of the known `resonances`, in rad/s, accounts for."""
    unknown = [
        peak
        for peak in peaks
        if all(abs(math.log(peak.frequency / each)) > math.log(_PEAK_WIDTH) for each in resonances)
    ]
    return [
        f"A peak at {peak.frequency / HERTZ:.3g} Hz stands about {peak.height:.0f} dB high, but was not used, since "
        f"its coherence is only {math.floor(100 * peak.coherence + 1e-9) / 100:g}. If it is a resonance, it may make "
        "the loop unstable: excite that band harder, and measure again."
        for peak in unknown[:_MOST_PEAKS]
    ]


def band_starts(frequency: Floats) -> NDArray[np.intp]:
    """Return the first index of each of at most `MAX_POINTS` bands, which are logarithmically spaced and not empty."""
    if len(frequency) <= MAX_POINTS:
        return np.arange(len(frequency))
    return np.unique(np.searchsorted(frequency, np.geomspace(frequency[0], frequency[-1], MAX_POINTS + 1)[:-1]))


def thinned(response: Response) -> Response:
    """Return the response with neighbouring points averaged, if it has more than `MAX_POINTS`."""
    starts = band_starts(response.frequency)
    counts = np.diff(starts, append=len(response.frequency))
    frequency, value, coherence = (
        np.add.reduceat(each, starts) / counts for each in (response.frequency, response.value, response.coherence)
    )
    return Response(frequency, value, coherence)


@dataclass(frozen=True, eq=False)
class ResponseFile:
    """A response, with the heading that was used for each role and what was assumed."""

    response: Response
    columns: dict[str, str]
    notes: tuple[str, ...]
    is_linear: bool


def _ask(heading: str, role: str, problem: str) -> InputError:
    examples = ", ".join(USUAL_UNITS[role][:3])
    message = Message(f'the column "{heading}" {problem}: ', give_unit(role), f", such as {examples}")
    return InputError(message, {f"{role}_unit": problem})


def _factor(heading: str, role: str, unit: str, dimension: units.Dimension) -> float:
    try:
        return units.si_factor(unit, dimension)
    except ValueError:
        raise _ask(heading, role, f'is in "{unit}", which is not a unit of {role}') from None


def _in_a_cell(of_the_column: str, of_the_cell: str) -> float:
    if of_the_cell.lower() not in (of_the_column.lower(), *of_the_column.lower().split()[:1]):
        raise ValueError("give the unit in the heading, and the same for every row")
    return 1.0


def _ratio_scale(unit: str, axis: Axis) -> tuple[float, bool, bool]:
    """Read a unit such as rpm/A.

    Return its size in SI, whether its numerator is a position, and whether the axis stays linear.
    """
    above, _, below = (part.strip(" ()[]") for part in unit.strip(" ,").removeprefix("re ").rpartition("/"))
    for motion, effort in ((motion, effort) for motion in names.MOTIONS for effort in names.EFFORTS):
        try:
            scales = scale_of(motion, above, axis), scale_of(effort, below, axis)
        except ValueError:
            continue
        try:
            to_speed, to_torque, is_linear = at_the_motor(*scales, axis)
        except ValueError as error:
            raise InputError(message_of(error)) from None
        return scales[0].factor * to_speed / (scales[1].factor * to_torque), motion == "position", is_linear
    raise ValueError(f'is in "{unit}", which is not a speed or position divided by a current or torque')


def _sizes(heading: str, gain: Floats, stated: str, given: str) -> tuple[Floats, str]:
    """Return the gains as plain ratios, and their unit, which may be empty."""
    unit = re.sub(r"(?i)db|\babs\b", "", given).strip(" ,") or re.sub(r"(?i)db|\babs\b", "", stated).strip(" ,")
    in_decibels = "db" in f"{stated} {given}".lower() or (gain < 0).any()
    if not in_decibels and not stated and not given:
        raise _ask(heading, "gain", "has no unit, and may or may not be in dB")
    return 10 ** (np.clip(gain, -400, 400) / 20) if in_decibels else gain, unit


def _refuse_a_closed_loop(size: Floats, phase: Floats) -> None:
    lowest = slice(0, max(2, len(size) // 20))
    if abs(np.median(np.log(size[lowest]))) < 0.2 and np.median(np.cos(phase[lowest])) > 0.9:
        raise InputError(
            "it starts at 0 dB and 0°, as a closed loop does. Measure the mechanics: from the current to the speed"
        )


def read_response(recording: Recording, choices: Choices, axis: Axis) -> ResponseFile:
    headings = recording.headings
    chosen = {role: names.column_of(role, headings, choices.columns) for role in names.RESPONSE_ROLES[:3]}
    chosen |= names.optional_column("coherence", headings, choices.columns)
    names.check_distinct(chosen)
    used = {role: headings[index].text for role, index in chosen.items()}
    stated = {role: names.stated_unit(headings[index]) for role, index in chosen.items()}
    unit = {role: choices.units.get(role) or stated[role] for role in chosen}
    values, notes = recording.read([Column(chosen[role], factor_of=partial(_in_a_cell, unit[role])) for role in chosen])
    values = values[:, np.isfinite(values).all(axis=0) & (values[0] > 0)]
    values = values[:, np.unique(values[0], return_index=True)[1]]
    frequency, gain, phase, coherence = (*values, np.ones(values.shape[1]))[:4]
    if len(frequency) < MIN_POINTS:
        raise InputError(f"too few frequencies: {len(frequency)} can be used, and at least {MIN_POINTS} are needed")

    if not unit["frequency"]:
        notes.append(f'"{used["frequency"]}" has no unit, and was taken as Hz.')
    frequency = frequency * _factor(used["frequency"], "frequency", unit["frequency"] or "Hz", units.BANDWIDTH)
    phase_unit = unit["phase"] or ("deg" if np.abs(phase).max() > _MOST_RADIANS else "rad")
    phase = phase * _factor(used["phase"], "phase", phase_unit, units.ANGLE)
    coherence = coherence / (100 if coherence.max() > 1.5 else 1)
    size, ratio = _sizes(used["gain"], gain, stated["gain"], choices.units.get("gain", ""))
    if not ratio and not axis.torque_constant:
        raise _ask(used["gain"], "gain", "does not say which signals it is the ratio of")
    try:
        factor, of_position, is_linear = _ratio_scale(ratio or _ASSUMED, axis)
    except ValueError as error:
        raise (error if isinstance(error, InputError) else _ask(used["gain"], "gain", message_of(error))) from None
    if not ratio:
        _refuse_a_closed_loop(np.maximum(size, 1e-30), phase)
        notes.append(f'"{used["gain"]}" does not say which signals it is the ratio of, and was taken as {_ASSUMED}.')
    value = factor * size * np.exp(1j * phase) * (1j * frequency if of_position else 1)
    response = thinned(Response(frequency, value, coherence).where(size > 0))
    if len(response.coherent.frequency) < MIN_POINTS:
        raise InputError(
            f"fewer than {MIN_POINTS} of its points have a coherence of {GOOD_COHERENCE} or more: use a larger "
            "excitation"
        )
    if has_reversed_sign(response):
        response = replace(response, value=-response.value)
        notes.append("The phase shows that a positive current lowered the speed, so the sign was reversed.")
    return ResponseFile(response, used, (*recording.notes, *notes), is_linear)


def has_reversed_sign(response: Response) -> bool:
    """Return whether the phase at the lowest frequencies shows a reversed sign.

    An inertia lags its torque by 90°, and friction by less. Only a spring leads, and then the gain rises with the
    frequency.
    """
    good = response.coherent
    lowest = good.where(good.frequency <= max(2 * good.frequency[0], good.frequency[3]))
    falls = abs(lowest.value[-1]) < abs(lowest.value[0])
    return bool(falls and np.median(np.cos(np.angle(lowest.value) + np.pi / 3)) < -0.5)


def csv_lines(response: Response, torque_constant: float) -> Iterator[str]:
    """Yield a response as lines of CSV. The gain is per amp, so it stays true if the torque constant is corrected."""
    yield f"frequency (Hz),gain (dB {_ASSUMED}),phase (deg),coherence\n"
    per_amp = response.value * torque_constant
    rows = response.frequency / HERTZ, 20 * np.log10(np.abs(per_amp)), np.angle(per_amp, deg=True), response.coherence
    for hertz, gain, phase, coherence in zip(*rows, strict=True):
        yield f"{hertz:.7g},{gain:.3f},{phase:.2f},{coherence:.4f}\n"
