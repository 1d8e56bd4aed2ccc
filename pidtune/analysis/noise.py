"""Sensor quantisation and errors as noise in the speed estimate, and the lag that a ripple limit imposes."""

import numpy as np

from pidtune.arrays import Floats
from pidtune.constants import TURN
from pidtune.controllers.block import Tuned
from pidtune.controllers.chain import Chain
from pidtune.controllers.estimator import Estimator
from pidtune.controllers.sensor import Sensor
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.gains import candidates_from

_GRID = np.logspace(-6, 4, 161)


def tone_places(chain: Chain, speed: float) -> Floats:
    """Return the value of tan(ω·h/2) at each of the sensor's tones, at a speed in rad/s."""
    frequencies = np.array([frequency for frequency, _ in chain[Sensor].tones(speed)])
    return np.clip(np.abs(np.tan(frequencies * chain[SpeedPid].speed_sample_time / 2)), 1e-12, 1e4)


def _tone_noise(chain: Chain, tuned: Tuned, grid: Floats, speed: float) -> Floats:
    estimator, variance = chain[Estimator], np.zeros((len(tuned["kp"]), len(grid)))
    places = np.minimum(np.searchsorted(grid, tone_places(chain, speed)), len(grid) - 1)
    for (frequency, amplitude), place in zip(chain[Sensor].tones(speed), places, strict=True):
        if estimator.takes_mean:
            amplitude *= np.sinc(frequency * estimator.period / TURN) / np.sinc(frequency * chain.sample_time / TURN)
        response = estimator.response(np.exp(-1j * frequency * estimator.period), tuned)[:, 0]
        variance[:, place] += np.abs(amplitude * response) ** 2 / 2
    return variance


def _angle_steps(grid: Floats) -> Floats:
    """Return the interval of ω·h that each grid point represents."""
    return 2 * grid / (1 + grid**2) * np.gradient(np.log(grid))


def estimate_noise(chain: Chain, tuned: Tuned, grid: Floats, speed: float) -> Floats:
    """Return the speed estimate's variance, (rad/s)², at each tan(ω·h/2) in a grid, with a row for each candidate.

    The noise is filtered at the estimator's rate, and then aliased onto the speed PID's. The speed is in rad/s.
    """
    sensor, estimator = chain[Sensor], chain[Estimator]
    density = np.zeros((len(tuned["kp"]), len(grid)))
    if not sensor.resolution:
        return density
    ratio = chain[SpeedPid].samples_per_speed_sample // estimator.samples_per_estimate
    for alias in range(ratio):
        back = np.exp(-2j * (np.arctan(grid) + np.pi * alias) / ratio)
        noise = sensor.noise_density(back, estimator.period, is_held=chain.controls_position)
        density += noise * np.abs(estimator.response(back, tuned)) ** 2
    return density * _angle_steps(grid) / (np.pi * ratio) + _tone_noise(chain, tuned, grid, speed)


def angle_noise(chain: Chain, grid: Floats) -> Floats:
    """Return the sensed angle's variance, rad², at each grid point. Its quantisation and its noise are white."""
    return chain[Sensor].angle_variance(is_held=True) * _angle_steps(grid) / np.pi


def quiet_lags(
    chain: Chain, speed: float, filters: Floats, command_per_acceleration: float, ripple_limit: float | None
) -> Floats:
    """Return, for each speed filter, the lag τ (s) at which Kp = J/(2·Kt·τ) just meets a ripple limit in percent."""
    if not ripple_limit:
        return np.zeros_like(filters)
    if chain.ignores_estimate:
        filters = np.full_like(filters, chain.speed_loop.fixed["speed_filter"])
    chain = chain.speed_loop
    tuned = chain.tuned(candidates_from({**chain.fixed, "speed_filter": filters}, len(filters)))
    noise = np.sqrt(estimate_noise(chain, tuned, _GRID, speed).sum(axis=1))
    return command_per_acceleration * noise / (2 * ripple_limit / 100 * chain[SpeedPid].max_command)
