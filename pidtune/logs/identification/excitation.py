"""A periodic test signal, sized for a drive's current, voltage and speed, and saved as CSV and as a C table."""

import math
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pidtune.arrays import Floats
from pidtune.constants import HERTZ, TURN
from pidtune.design import Design
from pidtune.errors import InputError, suggestion
from pidtune.files import PathLike, write_atomically
from pidtune.job import Job, resolve
from pidtune.job.keys import Quantity
from pidtune.quantities import units
from plant_models.linear import shaft_response
from plant_models.mechanics import Machine

KINDS = ("multisine", "chirp")
_USUAL_SAMPLES, _MOST_SAMPLES = (1024, 8192), 2**17  # Samples in a period.
_HIGHEST = 0.25  # As a fraction of the speed loop's rate.
# The top frequency in rad/s times the drive's lag. A resonance well above crossover can still cause instability.
_REACH = 6.0
_LEAST_BAND, _MOST_LINES = 10, 400
_CLIPPINGS = 200
# As a fraction of the strongest line. Low frequencies swing the speed most, and need the least current.
_WEAKEST_LINE = 0.2
# The fractions of the current limit, the spare voltage and the set speed that the signal may use.
_OF_THE_CURRENT, _OF_THE_VOLTAGE, _OF_THE_SPEED = 0.25, 0.5, 0.5
_PERIODS = 6
_FULL_SCALE = 32767


@dataclass(frozen=True, eq=False)
class Excitation:
    """One period of a test signal to add to the speed loop's output. Its mean is zero.

    Attributes:
        kind: "multisine" or "chirp".
        values: The signal in `unit`, with one value for each sample of the speed loop.
        unit: "A", or "V" for a drive that is commanded in volts.
        sample_time: The speed loop's sample period, s.
        band: The signal's lowest and highest frequencies, Hz.
        speed: The speed at which to run the motor during the test, rad/s.
        speed_swing: How far the speed would deviate from `speed` on the job's lightest plant, rad/s.
        limited_by: The limit that set the amplitude: "current", "voltage", "speed" or "slew rate". It is empty if the
            amplitude was given.

    Example:
        >>> signal = pidtune.excite(job)
        >>> signal.unit, bool(abs(signal.values).max() <= job.drive.max_current / 4)
        ('A', True)
    """

    kind: str
    values: Floats = field(repr=False)
    unit: str
    sample_time: float
    band: tuple[float, float]
    speed: float
    speed_swing: float
    limited_by: str


def _read(name: str, given: str | float | None, dimension: units.Dimension) -> float:
    try:
        return 0.0 if given is None else float(Quantity(dimension).read(given))
    except ValueError as error:
        raise InputError(f'--{name} "{given}": {error}') from None


def _band(design: Design, low: float, high: float) -> tuple[int, int]:
    """Return the number of samples in a period, and the highest harmonic.

    By default, the band reaches well past any crossover frequency.
    """
    rate, machine = 1 / design.drive.speed_sample_time, design.machine
    if high > _HIGHEST * rate:
        raise InputError(f"--high: the speed loop runs at {rate:.4g} Hz, so give {_HIGHEST * rate:.4g} Hz at most")
    reach = _REACH / design.chain.lag(design.usual_speeds[0])
    high = high or min(max(reach, 3 * machine.resonance if machine.is_elastic else 0) / HERTZ, _HIGHEST * rate)
    if low:
        samples = math.ceil(rate / low)
    else:
        wanted = min(high / 300, machine.antiresonance / HERTZ / 20 if machine.is_elastic else math.inf)
        samples = int(np.clip(2 ** math.ceil(math.log2(rate / wanted)), *_USUAL_SAMPLES))
        samples = max(samples, math.ceil(3 * _LEAST_BAND * rate / high))
    if samples > _MOST_SAMPLES:
        raise InputError(f"one period would be over the limit of {_MOST_SAMPLES:,} samples: raise --low or --high")
    if (highest := math.floor(high * samples / rate)) < _LEAST_BAND:
        raise InputError(f"--low: give a tenth of the highest frequency at most, {high / _LEAST_BAND:.3g} Hz")
    return samples, highest


def _multisine(samples: int, highest: int) -> Floats:
    """Return a multisine with a low crest factor, from Schroeder's phases (1970) followed by repeated clipping."""
    lines = np.arange(1, highest + 1)
    if highest > _MOST_LINES:
        lines = np.unique(np.geomspace(1, highest, 2 * _MOST_LINES).round().astype(int))
    sizes = np.clip(lines / (highest / 20), _WEAKEST_LINE, 1)
    delays = np.cumsum(sizes**2) / np.sum(sizes**2)  # The group delay of each line, in periods.
    spectrum = np.zeros(samples // 2 + 1, dtype=complex)
    spectrum[lines] = sizes * np.exp(-2j * np.pi * np.cumsum(np.diff(lines, prepend=0) * np.roll(delays, 1)))
    for _ in range(_CLIPPINGS):
        signal = np.fft.irfft(spectrum, samples)
        level = max(0.75 * np.abs(signal).max(), 1.2 * signal.std())
        spectrum[lines] = sizes * np.exp(1j * np.angle(np.fft.rfft(np.clip(signal, -level, level))[lines]))
    return np.fft.irfft(spectrum, samples)


def _chirp(samples: int, highest: int) -> Floats:
    """Return a chirp whose frequency rises with the square of time.

    It fades in to limit the speed's swing, and fades out so that its end joins its start.
    """
    time = np.arange(samples) / samples
    signal = np.sin(2 * np.pi * (time + (highest - 1) * time**3 / 3))
    fade = np.clip(time / 0.25, 0, 1) ** 2 * np.clip((1 - time) / 0.01, 0, 1)
    return fade * (signal - (fade @ signal) / fade.sum())


def _needs(machine: Machine, speed: float, shape: Floats, sample_time: float) -> tuple[float, float]:
    """Return the peak swing in the motor's or the load's speed, rad/s, and in the voltage, V, per amp of a signal."""
    frequency, spectrum = HERTZ * np.fft.rfftfreq(len(shape), sample_time)[1:], np.fft.rfft(shape)[1:]
    speeds = shaft_response(machine, speed, frequency.astype(float)) * spectrum
    volts = (machine.resistance + 1j * frequency * machine.lq) * spectrum + machine.back_emf_constant * speeds[0]
    waves = np.fft.irfft(np.pad([*speeds, volts], ((0, 0), (1, 0))), len(shape))
    return float(np.abs(waves[:2] - waves[0, 0]).max()), float(np.abs(waves[2]).max())


def excite(
    job: Job,
    kind: str = "multisine",
    *,
    low: str | float | None = None,
    high: str | float | None = None,
    amplitude: str | float | None = None,
) -> Excitation:
    """Design a test signal from which `identify` can measure the frequency response.

    Args:
        job: The job that gives the drive's limits and rate, the set speed, and the lightest inertia to allow for.
        kind: "multisine" or "chirp".
        low: The lowest frequency, in Hz or with its unit. The signal repeats at this frequency.
        high: The highest frequency. Default: well past any crossover, and past any resonance that the job has.
        amplitude: The peak current, in A or with its unit. Default: the largest that stays within a quarter of the
            current limit, half the spare voltage, and half the set speed.

    Returns:
        One period of the signal.

    Raises:
        InputError: If the drive cannot produce the requested signal.

    Example:
        >>> pidtune.excite(job, "chirp", low=2, high="400 Hz").band
        (2.0, 400.0)
    """
    if (kind := kind.strip().lower()) not in KINDS:
        raise InputError(f'--kind "{kind}": {suggestion(kind, KINDS)}')
    design = resolve(job)
    drive, machine, step = design.drive, design.machine, design.drive.speed_sample_time
    samples, highest = _band(design, _read("low", low, units.RATE), _read("high", high, units.RATE))
    shape = (_multisine if kind == "multisine" else _chirp)(samples, highest)
    shape /= np.abs(shape).max()
    speed = min(design.usual_speeds[0], 0.5 * drive.max_voltage / machine.back_emf_constant)
    speed = float(f"{speed / units.RPM:.2g}") * units.RPM
    swing, volts = np.max([_needs(corner.plant.motor, speed, shape, step) for corner in design.corners], axis=0)
    limits = {
        "current": _OF_THE_CURRENT * drive.max_current,
        "voltage": _OF_THE_VOLTAGE * (drive.max_voltage - machine.back_emf_constant * speed) / volts,
        "speed": _OF_THE_SPEED * speed / swing,
        "slew rate": (drive.current_slew or math.inf) * step / np.abs(np.diff(shape)).max(),
    }
    peak = _read("amplitude", amplitude, units.CURRENT)
    if peak > drive.max_current:
        raise InputError(f'--amplitude "{amplitude}": this is over drive.max_current, {drive.max_current:g} A')
    limited_by = "" if peak else min(limits, key=lambda name: limits[name])
    peak = peak or limits[limited_by]
    values = shape * peak * (machine.resistance if drive.loop == "voltage" else 1.0)
    band = float(f"{1 / (samples * step):.6g}"), float(f"{highest / (samples * step):.6g}")
    return Excitation(kind, values, drive.command_unit, step, band, speed, float(swing * peak), limited_by)


def instructions(signal: Excitation) -> list[str]:
    """Return sentences that describe the signal, and say how to record the response to it."""
    period, peak = len(signal.values) * signal.sample_time, np.abs(signal.values).max()
    speed, swing = (units.show(each, units.SPEED) for each in (signal.speed, signal.speed_swing))
    limit = f", which is what the {signal.limited_by} allows" if signal.limited_by else ""
    lines = [
        f"A {signal.kind} from {signal.band[0]:.3g} to {signal.band[1]:.4g} Hz: {len(signal.values):,} values at "
        f"{1 / signal.sample_time:.6g} Hz, which repeat every {period:.3g} s. "
        f"Its peak is {peak:.3g} {signal.unit}{limit}.",
        f"Hold {speed} with gentle gains, and add the signal to the speed loop's output. With the job's inertia, the "
        f"speed will swing by {swing} at most.",
        "Start at a quarter of this amplitude, since a resonance that the job lacks would swing the speed further. "
        f"{_PERIODS} periods take {signal.speed * _PERIODS * period / TURN:.3g} turns, so keep clear of end stops.",
        f"Log {_PERIODS} periods at the same rate: time, the motor's position or speed, and the measured q-axis current"
        f"{' with its reference' * (signal.unit == 'A')}.",
    ]
    if signal.speed_swing > signal.speed:
        lines.append(
            "Warning: at this amplitude the motor will reverse, and friction and backlash will spoil the result."
        )
    return lines


def _csv(signal: Excitation) -> str:
    rows = (f"{n * signal.sample_time:.9g},{value:.6g}\n" for n, value in enumerate(signal.values))
    return f"time (s),excitation ({signal.unit})\n{''.join(rows)}"


def _c_table(signal: Excitation) -> str:
    step = np.abs(signal.values).max() / _FULL_SCALE
    # Rounding the running sum keeps the mean at exactly zero.
    counts = np.diff(np.round(np.cumsum(signal.values / step * (1 - 1 / _FULL_SCALE))), prepend=0).astype(int)
    comment = "\n".join(
        textwrap.fill(line, 100, initial_indent=" * ", subsequent_indent=" * ") for line in instructions(signal)
    )
    rows = "\n".join(f"    {', '.join(map(str, counts[at : at + 12]))}," for at in range(0, len(counts), 12))
    return f"""/*
{comment}
 */
#ifndef PIDTUNE_EXCITATION_H
#define PIDTUNE_EXCITATION_H

#include <stdint.h>

#define PIDTUNE_EXCITATION_LENGTH {len(counts)}UL
#define PIDTUNE_EXCITATION_SAMPLE_TIME {signal.sample_time:.7e}f /* s */
#define PIDTUNE_EXCITATION_SCALE {step / (1 - 1 / _FULL_SCALE):.7e}f /* {signal.unit} for each count */

static const int16_t pidtune_excitation_table[PIDTUNE_EXCITATION_LENGTH] = {{
{rows}
}};

/* Returns the signal in {signal.unit}. Increment sample each time that the speed loop runs. */
static inline float pidtune_excitation(uint32_t sample)
{{
    return PIDTUNE_EXCITATION_SCALE * (float)pidtune_excitation_table[sample % PIDTUNE_EXCITATION_LENGTH];
}}

#endif
"""


def save_excitation(signal: Excitation, name: PathLike) -> tuple[Path, Path]:
    """Write the signal to NAME.csv and NAME.h, and return both paths. `name` may have either suffix, or none."""
    stem = Path(name).with_suffix("") if Path(name).suffix.lower() in (".csv", ".h") else Path(name)
    stem = stem / "excitation" if stem.is_dir() else stem
    table, header = Path(f"{stem}.csv"), Path(f"{stem}.h")
    write_atomically(table, _csv(signal))
    write_atomically(header, _c_table(signal))
    return table, header
