"""A periodic test signal, sized for a job's current, voltage and speed."""

import math
from dataclasses import dataclass, field

import numpy as np

from pidtune.arrays import Floats
from pidtune.constants import HERTZ
from pidtune.errors import InputError, suggestion
from pidtune.job import Job, resolve
from pidtune.job.keys import Quantity
from pidtune.quantities import units
from plant_models.linear import shaft_response
from plant_models.mechanics import Machine

KINDS = ("multisine", "chirp")
_USUAL_SAMPLES, _MOST_SAMPLES = (1024, 8192), 2**17  # In a period.
_HIGHEST = 0.25  # Of the speed loop's rate.
_REACH = 6.0  # Rad/s, times the drive's lag. A resonance well above the crossover can still make the loop unstable.
_LEAST_BAND, _MOST_LINES = 10, 400
_CLIPPINGS = 200
_WEAKEST_LINE = 0.2  # Of the strongest. Low frequencies swing the speed most, and need least.
# How much the signal may take: of the current limit, of the voltage that is left, and of the set speed.
_OF_THE_CURRENT, _OF_THE_VOLTAGE, _OF_THE_SPEED = 0.25, 0.5, 0.5


@dataclass(frozen=True, eq=False)
class Excitation:
    """One period of a signal to add to the speed loop's output, a value in each of its samples. Its mean is zero.

    Attributes:
        kind: "multisine" or "chirp".
        values: In `unit`.
        unit: "A"; or "V", for a drive that is commanded in volts.
        sample_time: s.
        band: Its lowest and highest frequency, Hz.
        speed: At which to run the motor meanwhile, rad/s.
        speed_swing: How far the job's lightest plant would stray from that, rad/s.
        limited_by: What set its size: "current", "voltage", "speed" or "slew rate"; empty if that was given.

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


def _band(job: Job, low: float, high: float) -> tuple[int, int]:
    """The samples in a period, and the highest harmonic of that. By default it reaches well past any crossover."""
    rate, machine = 1 / job.drive.speed_sample_time, resolve(job).machine
    if high > _HIGHEST * rate:
        raise InputError(f"--high: the speed loop runs at {rate:.4g} Hz, so give {_HIGHEST * rate:.4g} Hz at most")
    reach = _REACH / resolve(job).chain.lag(job.scenario.scale)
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
    """Schroeder's phases (1970) keep the peak low, and clipping it again and again lowers it further."""
    lines = np.arange(1, highest + 1)
    if highest > _MOST_LINES:
        lines = np.unique(np.geomspace(1, highest, 2 * _MOST_LINES).round().astype(int))
    sizes = np.clip(lines / (highest / 20), _WEAKEST_LINE, 1)
    delays = np.cumsum(sizes**2) / np.sum(sizes**2)  # When each line is heard, in periods.
    spectrum = np.zeros(samples // 2 + 1, dtype=complex)
    spectrum[lines] = sizes * np.exp(-2j * np.pi * np.cumsum(np.diff(lines, prepend=0) * np.roll(delays, 1)))
    for _ in range(_CLIPPINGS):
        signal = np.fft.irfft(spectrum, samples)
        level = max(0.75 * np.abs(signal).max(), 1.2 * signal.std())
        spectrum[lines] = sizes * np.exp(1j * np.angle(np.fft.rfft(np.clip(signal, -level, level))[lines]))
    return np.fft.irfft(spectrum, samples)


def _chirp(samples: int, highest: int) -> Floats:
    """Its frequency rises with the square of time. It fades in, to spare the speed, and out, to join its start."""
    time = np.arange(samples) / samples
    signal = np.sin(2 * np.pi * (time + (highest - 1) * time**3 / 3))
    fade = np.clip(time / 0.25, 0, 1) ** 2 * np.clip((1 - time) / 0.01, 0, 1)
    return fade * (signal - (fade @ signal) / fade.sum())


def _needs(machine: Machine, speed: float, shape: Floats, sample_time: float) -> tuple[float, float]:
    """How far an amp of this shape swings the speed of motor or load, rad/s, and the voltage, V."""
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
    """A test signal with which `identify` can measure the frequency response.

    Args:
        job: It gives the drive's limits and rate, the set speed, and the lightest inertia to allow for.
        kind: "multisine" or "chirp".
        low: The lowest frequency, in Hz or with its unit. The signal repeats at that rate.
        high: The highest. Default: well past any crossover, and any resonance that the job has.
        amplitude: The peak current, in A or with its unit. Default: the most that keeps within a quarter of the
            current limit, half the spare voltage, and half the set speed.

    Returns:
        One period of it.

    Raises:
        InputError: If the drive cannot play what is asked for.

    Example:
        >>> pidtune.excite(job, "chirp", low=2, high="400 Hz").band
        (2.0, 400.0)
    """
    if (kind := kind.strip().lower()) not in KINDS:
        raise InputError(f'--kind "{kind}": {suggestion(kind, KINDS)}')
    drive, machine, step = job.drive, resolve(job).machine, job.drive.speed_sample_time
    samples, highest = _band(job, _read("low", low, units.RATE), _read("high", high, units.RATE))
    shape = (_multisine if kind == "multisine" else _chirp)(samples, highest)
    shape /= np.abs(shape).max()
    speed = min(job.scenario.scale, 0.5 * drive.max_voltage / machine.back_emf_constant)
    speed = float(f"{speed / units.RPM:.2g}") * units.RPM
    swing, volts = np.max([_needs(corner.plant.motor, speed, shape, step) for corner in resolve(job).corners], axis=0)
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
