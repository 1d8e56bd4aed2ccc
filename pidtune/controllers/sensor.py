"""The position sensor, which turns the rotor's motion into a raw speed.

Its noise is a function of the sample number, so both engines and all candidates see the same noise.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numba.extending import register_jitable

from pidtune.arrays import Floats
from pidtune.compiling import clip, inlined, larger, pick, sine_of_turns
from pidtune.controllers.block import Block, Holding, Linear, Rows, Signals, Tuned, limited, symbols
from pidtune.controllers.lanes import LANES, SENSED_SPEED, SPEED, RowAllocator, copy_row, each_lane
from plant_models.linear import SteadyState

_WORD = 2**32
# This order matches a pure delay to 0.1° up to a phase of 5 rad, well past any usable crossover.
_PADE_ORDER = 6
OPTICAL_ECCENTRICITY = math.radians(0.05)  # Typical of an optical encoder.
_SHORTEST_INTERVAL = 1e-9  # Samples between two edges.
_STEPS_TO_UNDO_WAVES, _CYCLES_TO_SETTLE = 12, 3
_IMAGES = 8  # The number of images kept on each side of a tone that timed edges sample and hold.


@register_jitable
def _scrambled(word: int) -> int:
    """Hash a word with two rounds of multiply and xor-shift. No product exceeds 2⁶³, so compiled code agrees."""
    word = (word ^ (word >> 16)) * 0x21F0AAAD % _WORD
    word = (word ^ (word >> 15)) * 0x735A2D97 % _WORD
    return word ^ (word >> 15)


@register_jitable
def white_noise(seed: int, sample: int) -> float:
    """Return a standard normal value for this seed and sample, by the Box-Muller method."""
    first = _scrambled((_scrambled(seed + 1) + 2 * sample) % _WORD)
    second = _scrambled((_scrambled(seed + 1) + 2 * sample + 1) % _WORD)
    return math.sqrt(-2 * math.log((first + 1) / _WORD)) * math.cos(math.tau * second / _WORD)


def _widest_count(p: "Sensor") -> float:
    """Return the largest distance between two edges that the periodic errors can cause, in counts."""
    return 1.0 / (1.0 - p.eccentricity - 2 * p.eccentricity_twice) + 2 * p.hall_wave / p.resolution


@dataclass(frozen=True)
class Sensor(Block):
    """A sensor that differences counts over a sample, or divides the angle between two edges by their interval.

    The rotor starts midway between two edges. In the linear model the sensor is a pure delay. Differenced counts are
    delayed by half a sample, and their quantisation is treated as noise. Timed edges are delayed by their interval.

    The sensor's errors ("flaws") are added to the angle before it is quantised. They are white noise and sinusoids of
    the angle ("waves"). Misplaced Hall sensors give a sinusoid with a period of three edges.
    """

    name = "sensor"
    inputs = ("speed", "angle")
    outputs = ("sensed_speed",)

    sample_time: float
    resolution: float = 0.0  # Radians per count; 0 for an ideal sensor.
    times_edges: bool = False
    edge_average: int = 1  # The number of edges over which a timed speed is averaged.
    sensor_delay: float = 0.0  # Samples. It stands in for the counts in a small-signal run.
    angle_noise: float = 0.0  # Rad rms, white.
    noise_seed: int = 0
    eccentricity: float = 0.0  # The amplitudes of the waves, rad.
    eccentricity_twice: float = 0.0
    hall_wave: float = 0.0

    @property
    def waves(self) -> dict[float, float]:
        """The amplitude of each periodic angle error, keyed by its cycles per revolution."""
        if self.hall_wave:
            return {round(math.tau / self.resolution) / 3: self.hall_wave}
        return {order: size for order, size in ((1, self.eccentricity), (2, self.eccentricity_twice)) if size}

    @property
    def has_flaws(self) -> bool:
        return bool(self.angle_noise or self.waves)

    @property
    def flawless(self) -> "Sensor":
        return replace(self, angle_noise=0.0, eccentricity=0.0, eccentricity_twice=0.0, hall_wave=0.0)

    @property
    def states(self) -> tuple[str, ...]:
        if not self.resolution:
            return ()
        return ("position", "edge", "edge_age", "held_speed") if self.times_edges else ("count", "sample")

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        speed, angle = inputs
        if not self.resolution:
            return (), (speed,)
        angle = self._with_waves(angle)
        if self.times_edges:
            return self._time_edges(states, angle / self.resolution)
        last_count, sample = states
        angle += self.angle_noise * white_noise(self.noise_seed, round(sample))
        count = math.floor(angle / self.resolution + 0.5)
        return (count, sample + 1), ((count - last_count) * self.resolution / self.sample_time,)

    def _with_waves(self, angle: float) -> float:
        return angle + sum(size * math.sin(order * angle) for order, size in self.waves.items())

    def error_at(self, sensed_angle: float) -> float:
        """Return the true angle minus the sensed angle, rad."""
        angle = sensed_angle
        for _ in range(_STEPS_TO_UNDO_WAVES):
            angle += sensed_angle - self._with_waves(angle)
        return angle - sensed_angle

    @property
    def speed_error(self) -> float:
        """The fraction by which the true steady speed exceeds the speed measured by misplaced Hall sensors.

        The high reading from a short interval is held through the longer one after it, so the mean reading is too high.
        """
        if not (self.times_edges and self.hall_wave):
            return 0.0
        edges = [(count + 0.5) + self.error_at((count + 0.5) * self.resolution) / self.resolution for count in range(4)]
        widths, held, gathered = np.diff(edges).tolist(), 1.0, []
        for edge in range(3 * _CYCLES_TO_SETTLE * self.edge_average):
            held += 2 / (self.edge_average + 1) * (1 / widths[edge % 3] - held)
            gathered.append(held * widths[(edge + 1) % 3])
        return 3 / sum(gathered[-3:]) - 1

    def _time_edges(self, states: Signals, position: float) -> tuple[Signals, Signals]:
        """Advance the edge timer by one sample. Positions are in counts, and ages in samples."""
        last_position, last_edge, age, held_speed = states
        count, age = math.floor(position + 0.5), age + 1
        count_per_sample = self.resolution / self.sample_time
        if count == math.floor(last_position + 0.5):
            # At a higher speed, an edge would already have arrived.
            speed = limited(held_speed, _widest_count(self) * count_per_sample / age)
            return (position, last_edge, age, speed), (speed,)
        edge = count - 0.5 if position > last_position else count + 0.5
        since_edge = (position - edge) / (position - last_position)
        timed = (edge - last_edge) * count_per_sample / max(age - since_edge, _SHORTEST_INTERVAL)
        speed = held_speed + 2 / (self.edge_average + 1) * (timed - held_speed)  # It lags as a moving average does.
        return (position, edge, since_edge, speed), (speed,)

    def lag(self, speed: float, tuned: Mapping[str, float]) -> float:
        """Return the wait for new speed information, s.

        With differenced counts this is not a true delay, but it still limits how fast the loop can be.
        """
        if not self.resolution:
            return 0.0
        return max(self.resolution / abs(speed) * (self.edge_average + 1) / 2, self.sample_time / 2)

    def for_small_signals(self, speed: float) -> "Sensor":
        if not self.resolution:
            return self
        delay = self.lag(speed, {}) / self.sample_time if self.times_edges else 0.5
        return replace(self.flawless, resolution=0.0, sensor_delay=delay)

    def linear(self, point: SteadyState, tuned: Tuned) -> Linear:
        """Return the model of the small-signal delay: interpolated up to one sample, and a Padé approximant beyond."""
        delay = self.sensor_delay
        if delay <= 1:
            last_speed, speed = symbols(2)
            return self._linear([speed], [speed + delay * (last_speed - speed)], ["speed"])
        *states, signal = symbols(_PADE_ORDER + 1)
        n, next_states = _PADE_ORDER, list[Floats]()
        poles = np.roots([math.factorial(2 * n - k) * math.comb(n, k) for k in range(n, -1, -1)]) / delay
        # A cascade of second-order all-pass sections stays well conditioned for a delay of thousands of samples.
        for index, pole in enumerate(poles[poles.imag > 0]):
            damping, natural = -2 * pole.real, abs(pole)
            a = np.array([[0, natural], [-natural, -damping]])
            b, c = np.array([0, 1.0]), np.array([0, -2 * damping])
            # Tustin's rule, written out since importing scipy.signal takes several times as long as tuning.
            implicit, section = np.linalg.inv(np.eye(2) - a / 2), np.array(states[2 * index : 2 * index + 2])
            next_states.extend(implicit @ ((np.eye(2) + a / 2) @ section + np.outer(b, signal)))
            signal = c @ implicit @ section + (1 + c @ implicit @ b / 2) * signal
        return self._linear(next_states, [signal], ["speed"])

    def angle_variance(self, *, is_held: bool) -> float:
        """Return the variance of the angle due to quantisation and noise, rad².

        A rotor that is held between two counts flips from one to the other, so its error is always half a count. That
        gives three times the usual variance, unless noise blurs the edge.
        """
        sharpness = math.exp(-2 * (math.pi * self.angle_noise / self.resolution) ** 2) if self.resolution else 0.0
        return self.resolution**2 * (1 + 2 * sharpness * (is_held and not self.times_edges)) / 12 + self.angle_noise**2

    def noise_density(self, back: np.ndarray, period: float, *, is_held: bool) -> Floats:
        """Return the speed noise density at each 1/z, (rad/s)².

        It is the angle's noise, differenced over a period. Timed edges have none.
        """
        variance = 0.0 if self.times_edges else self.angle_variance(is_held=is_held)
        return variance / period**2 * np.abs(1 - back) ** 2

    def tones(self, speed: float) -> list[tuple[float, float]]:
        """Return the frequency and amplitude of each tone that periodic errors add at a steady speed, all in rad/s."""
        found, nyquist = [], math.pi / self.sample_time
        for order, size in self.waves.items() if speed else ():
            if not self.times_edges:
                found.append(
                    (order * speed, 2 * size * abs(math.sin(order * speed * self.sample_time / 2)) / self.sample_time)
                )
                continue
            # Each edge takes a sample of the wave, which is differenced, averaged, and held until the next edge.
            edges, share = math.tau / self.resolution, 2 / (self.edge_average + 1)
            back = np.exp(-1j * order * self.resolution)
            held = speed * size / self.resolution * abs((1 - back) * share / (1 - (1 - share) * back))
            images = [abs(order + image * edges) for image in range(-_IMAGES, _IMAGES + 1)]
            kept = [image for image in images if image == order or image * speed < nyquist]
            found += [(image * speed, float(held * abs(np.sinc(image / edges)))) for image in kept]
        return found

    def rows_at(self, held: Holding, tuned: Tuned) -> Rows:
        """Return the rows as they were one sample before the run starts."""
        if not self.resolution:
            return {}
        advance = held.speed * self.sample_time
        angle = held.angle - advance
        sensed = self._with_waves(angle) / self.resolution
        count = math.floor(sensed + 0.5)
        edge = count - 0.5 * np.sign(advance)
        age = (sensed - edge) * self.resolution / advance if advance else 0.0
        counting = {_POSITION: angle / self.resolution, _LAST_SPEED: held.speed, _COUNT: count}
        return counting | {_LAST_SENSED: sensed, _EDGE: edge, _EDGE_AGE: age, SENSED_SPEED: held.speed}

    def history_at(self, held: Holding) -> Sequence[float]:
        return [held.speed] * self.history_rows

    @property
    def history_rows(self) -> int:
        return int(self.sensor_delay) + 2

    @property
    def is_plain(self) -> bool:
        return not self.resolution and not self.sensor_delay


_rows = RowAllocator("sensor")
_POSITION, _LAST_SPEED, _COUNT = _rows(), _rows(), _rows()
_EDGE, _EDGE_AGE = _rows(), _rows()
_WAVE, _LAST_SENSED = _rows(), _rows()
_compiled_widest_count = inlined(_widest_count)


@inlined
def _turn(s: Floats, p: Sensor) -> None:
    """Advance the position by one sample, and compute its periodic error. Both are in counts."""
    for i in each_lane(s):
        s[_POSITION + i] += (s[SPEED + i] + s[_LAST_SPEED + i]) * (0.5 * p.sample_time / p.resolution)
        s[_LAST_SPEED + i] = s[SPEED + i]
    if p.hall_wave or p.eccentricity or p.eccentricity_twice:
        first = (p.hall_wave or p.eccentricity) / p.resolution
        turns_per_count = 1 / 3 if p.hall_wave else p.resolution / math.tau
        for i in each_lane(s):
            turns = s[_POSITION + i] * turns_per_count
            s[_WAVE + i] = first * sine_of_turns(turns) + p.eccentricity_twice / p.resolution * sine_of_turns(2 * turns)


@inlined
def _difference_counts(s: Floats, sample: int, p: Sensor) -> None:
    noise = p.angle_noise / p.resolution * white_noise(int(p.noise_seed), sample) if p.angle_noise else 0.0
    for i in each_lane(s):
        count = np.floor(s[_POSITION + i] + s[_WAVE + i] + noise + 0.5)
        s[SENSED_SPEED + i] = (count - s[_COUNT + i]) * (p.resolution / p.sample_time)
        s[_COUNT + i] = count


@inlined
def _time_edges(s: Floats, p: Sensor) -> None:
    count_per_sample, widest = p.resolution / p.sample_time, _compiled_widest_count(p)
    for i in each_lane(s):
        position = s[_POSITION + i] + s[_WAVE + i]
        advance, count = position - s[_LAST_SENSED + i], np.floor(position + 0.5)
        s[_LAST_SENSED + i] = position
        crossed = count != s[_COUNT + i]
        last_edge, age, held = s[_EDGE + i], s[_EDGE_AGE + i] + 1.0, s[SENSED_SPEED + i]
        edge = count + pick(advance > 0, -0.5, 0.5)
        since_edge = (position - edge) / advance
        timed = (edge - last_edge) * count_per_sample / larger(age - since_edge, _SHORTEST_INTERVAL)
        overdue = clip(held, widest * count_per_sample / age)
        s[SENSED_SPEED + i] = pick(crossed, held + 2.0 / (p.edge_average + 1.0) * (timed - held), overdue)
        s[_EDGE + i] = pick(crossed, edge, last_edge)
        s[_EDGE_AGE + i] = pick(crossed, since_edge, age)
        s[_COUNT + i] = count


@inlined
def _delay_speed(s: Floats, history: Floats, sample: int, p: Sensor) -> None:
    whole = int(p.sensor_delay)
    fraction = p.sensor_delay - whole
    slots = whole + 2
    newest = history[sample % slots * LANES :]
    later, earlier = history[(sample + 2) % slots * LANES :], history[(sample + 1) % slots * LANES :]
    for i in each_lane(s):
        newest[i] = s[SPEED + i]
    for i in each_lane(s):
        s[SENSED_SPEED + i] = later[i] + fraction * (earlier[i] - later[i])


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: Sensor) -> None:
    if p.sensor_delay:
        _delay_speed(s, history, sample, p)
    elif not p.resolution:
        copy_row(s, SPEED, SENSED_SPEED)
    else:
        _turn(s, p)
        if p.times_edges:
            _time_edges(s, p)
        else:
            _difference_counts(s, sample, p)


@inlined
def step_plain_lane(s: Floats, i: int, setpoint: float, setpoint_change: float, p: Sensor) -> None:
    s[SENSED_SPEED + i] = s[SPEED + i]
