"""A position loop, broken at the command, which both feedback paths pass through: u = −(A·m + B·θ)/Q."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from pidtune.analysis.connection import Sampled, kept_states
from pidtune.analysis.loop import (
    COMMAND,
    NO_NOISE,
    OUTER,
    SPEED,
    Controllers,
    LinearLoop,
    Plants,
    Response,
    command_noise,
    in_z,
    mean_over,
    squared_on,
    w_polynomials,
)
from pidtune.analysis.noise import angle_noise
from pidtune.analysis.robustness import product_of
from pidtune.arrays import Floats
from pidtune.controllers.block import Linear, Tuned
from pidtune.controllers.chain import Chain
from pidtune.controllers.position_p import PositionP
from pidtune.errors import InputError
from pidtune.gains import Candidates
from plant_models import MotorParameters
from plant_models.linear import OperatingPoint

if TYPE_CHECKING:
    import control

_SUM = Linear(np.ones((2, 2)), ("sensed_angle",), ("angle_sum",))
_MOST_ALIASES = 6  # On each side. Aliases fall off at least as the square of their order.
_ALIASED_FROM = 2e-3  # A fraction of the host's rate. Below it, the aliases add less than 1 part in 10,000.
_HOST_POINTS, _EVEN_POINTS = 400, 48


def _halves(rows: Floats) -> tuple[Floats, Floats]:
    middle = rows.shape[1] // 2
    return np.ascontiguousarray(rows[:, :middle]), np.ascontiguousarray(rows[:, middle:])


class LinearPositionLoop(LinearLoop):
    """A linear position loop. Its plants have two numerators, side by side: to the speed estimate and to the angle."""

    integrators, numerators = 3, 2

    def both_outputs(self, tuned: Tuned) -> Sampled:
        """Return the model from the command to the speed estimate and the angle. `c` has a row for each output.

        The angle is the last state.
        """
        to_speed, to_angle = (
            self._lifted(tuned, name, [_SUM], prune=False) for name in ("speed_estimate", "angle_sum")
        )
        kept = kept_states(Sampled(to_speed.a, to_speed.b, np.abs(to_speed.c) + np.abs(to_angle.c)))
        outputs = np.stack([to_speed.c, to_angle.c], axis=1)
        return Sampled(to_speed.a[:, kept[:, None], kept], to_speed.b[:, kept], outputs[:, :, kept])

    def _plants(self, tuned: Tuned, model: Sampled | None = None) -> Plants:
        # As a state, the sum would make a double pole at 1, which no eigenvalue solver finds exactly.
        a, b, c = self.both_outputs(tuned)
        speeds = c[:, 0]
        gained = np.concatenate([a[:, -1, :-1], b[:, -1:]], axis=1)  # The sum's increment over one sample.
        a, b, now = a[:, :-1, :-1], b[:, :-1], c[:, 1, :-1]
        denominator = w_polynomials(a)

        def numerator(row: Floats, gain: float) -> Floats:
            return (w_polynomials(a - gain * b[:, :, None] * row[:, None, :]) - denominator) / gain

        of_speed, of_now = numerator(speeds[:, :-1], self.typical_gain), numerator(now, self.typical_gain / self.lag)
        of_gained = numerator(gained[:, :-1], self.typical_gain / self.period) + gained[:, -1:] * denominator
        # 1/(z − 1) is (1 − w)/(2·w).
        twice_w, less_w = np.array([[0, 2.0]]), np.array([[1, -1.0]])
        of_angle = product_of(of_now, twice_w) + product_of(of_gained, less_w)
        of_speed, denominator = product_of(of_speed, twice_w), product_of(denominator, twice_w)
        return Plants(np.hstack([of_speed, of_angle]), denominator)

    def _sensor_noise(self, tuned: Tuned, plants: Plants) -> Floats:
        if self._chain.ignores_estimate:
            return angle_noise(self._chain, self._grid)
        # Angle and estimate noise are in the same ratio as the two plants, so the noise passes through all of L.
        return super()._sensor_noise(tuned, plants) / squared_on(self._grid, _halves(plants.numerator)[0])

    def _pid_polynomials(self, tuned: Tuned) -> tuple[Floats, ...]:
        return self._pid.position_polynomials(tuned)

    def _paths(self, controllers: Controllers, plants: Plants) -> tuple[Floats, Floats, Floats]:
        """Return L's numerator through the speed, its numerator through the angle, and its denominator."""
        (of_speed, of_angle), (on_speed, on_angle) = _halves(plants.numerator), controllers.numerators
        denominator = product_of(plants.denominator, controllers.denominator)
        return product_of(of_speed, on_speed), product_of(of_angle, on_angle), denominator

    def check_controllers(
        self, controllers: Controllers, *, with_corner: bool = False, with_noise: bool = False
    ) -> dict[str, Floats]:
        """Return a speed loop's checks except `integral_corner`. A cascade adds the outer `position_sensitivity`."""
        plants = self._plants_of(controllers.candidates, with_noise=with_noise)
        by_speed, by_angle, denominator = self._paths(controllers, plants)
        both = by_speed + by_angle
        noise_gain = controllers.numerators[1] if self._chain.ignores_estimate else both
        stable, peak, _, variance = self._checked(controllers, both, denominator, noise_gain, plants.noise)
        found = {"stable": stable, "max_sensitivity": peak, **command_noise(variance, is_wanted=with_noise)}
        if PositionP in self._chain:
            outer = self._checked(controllers, by_angle, denominator + by_speed, NO_NOISE, NO_NOISE)
            found["position_sensitivity"] = outer[1]
        return found

    def parts_at(self, controllers: Controllers, frequency: Floats) -> tuple[np.ndarray, np.ndarray]:
        """Return L as two factors: an equivalent controller that acts on the speed estimate alone, and the plant."""
        plants = self._plants_of(controllers.candidates)
        by_speed, by_angle, denominator = self._paths(controllers, plants)
        plant = self._ratio_at(frequency, _halves(plants.numerator)[0], plants.denominator)
        return self._ratio_at(frequency, by_speed + by_angle, denominator) / plant, plant

    @property
    def cuts(self) -> tuple[str, ...]:
        return (COMMAND, SPEED, OUTER) if PositionP in self._chain else (COMMAND,)

    def responses(self, controllers: Controllers, points: int, cut: str = COMMAND) -> Response:
        if cut == COMMAND:
            return super().responses(controllers, points)
        by_speed, by_angle, denominator = self._paths(controllers, self._plants_of(controllers.candidates))
        frequency = self._spread(controllers, points)
        ratio = (by_speed, denominator) if cut == SPEED else (by_angle, denominator + by_speed)
        return frequency, self._ratio_at(frequency, *ratio)

    def controller_in_z(self, candidate: Candidates) -> list[Floats]:
        """Return the polynomials A, B and Q, in descending powers of z."""
        (on_speed,), (on_angle,), denominator = self._pid.position_polynomials(self._chain.tuned(candidate))
        return in_z(on_speed, on_angle, denominator)

    def as_control_system(self, candidate: Candidates) -> "control.StateSpace":
        import control  # Slow to load, and tuning does not need it.

        tuned, (on_speed, on_angle, denominator) = self._chain.tuned(candidate), self.controller_in_z(candidate)
        # In observer canonical form, the two inputs share one integrator.
        numerators, denominator = np.array([on_speed, on_angle]).T / denominator[0], denominator / denominator[0]
        order, through = len(denominator) - 1, numerators[:1]
        step = np.column_stack([-denominator[1:], np.eye(order)[:, :-1]])
        pid = control.ss(step, numerators[1:] - denominator[1:, None] * through, np.eye(1, order), through, self.period)
        (a,), (b,), (c,) = self.both_outputs(tuned)
        return self._in_series(control.ss(a, b[:, None], c, 0, self.period), pid, tuned, "position_loop")


class LinearHostLoop(LinearPositionLoop):
    """A cascade whose position loop runs in a host, more slowly than the speed loop and with a delay.

    With two sample rates, the loop is not a ratio of polynomials. The host sees the sum of the aliases of the closed
    speed loop, and the Nyquist criterion on that sum decides its stability. At the command, L is the response to a
    sinusoid at that sinusoid's own frequency.
    """

    @property
    def _host_samples(self) -> tuple[int, int]:
        """The host's period and delay, in speed loop samples."""
        host, samples = self._chain[PositionP], self._pid.samples_per_speed_sample
        return host.host_period // samples, host.host_delay // samples

    def _through_the_host(self, frequency: Floats, above: Floats, below: Floats) -> np.ndarray:
        (period, delay), back = self._host_samples, np.exp(-1j * frequency * self.period)
        return self._ratio_at(frequency, above, below) * (mean_over(period, back) * back**delay)

    def _outer(self, frequency: Floats, above: Floats, below: Floats) -> tuple[np.ndarray, np.ndarray]:
        """Return L as the host sees it, and the unaliased part of that response."""
        period = self._host_samples[0]
        rate, direct = 2 * np.pi / (period * self.period), self._through_the_host(frequency, above, below)
        whole, aliased = direct.copy(), np.flatnonzero(frequency > _ALIASED_FROM * rate)
        folded = frequency[aliased] - rate * np.round(frequency[aliased] / rate)
        folded = np.where(np.abs(folded) < 1e-9 * rate, 1e-9 * rate, folded)
        turns = np.arange(-min(period // 2, _MOST_ALIASES), min((period - 1) // 2, _MOST_ALIASES) + 1)
        aliases = self._through_the_host((folded + rate * turns[:, None]).ravel(), above, below)
        whole[:, aliased] = aliases.reshape(len(aliases), len(turns), -1).sum(axis=1)
        return whole, direct

    def _up_to_half_its_rate(self, frequency: Floats) -> Floats:
        """Return the frequencies below the host's Nyquist frequency, with enough added to follow the delay's phase."""
        period, delay = self._host_samples
        highest = (1 - 1e-6) * np.pi / (period * self.period)
        even = np.linspace(0, highest, _EVEN_POINTS + 4 * delay // period)[1:]
        return np.union1d(frequency[frequency < highest], even)

    def _at_the_command(self, frequency: Floats, paths: tuple[Floats, Floats, Floats]) -> tuple[np.ndarray, np.ndarray]:
        """Return L at the command, and L at the host."""
        by_speed, by_angle, denominator = paths
        whole, direct = self._outer(frequency, by_angle, denominator + by_speed)
        return (1 + self._ratio_at(frequency, by_speed, denominator)) * (1 + whole) / (1 + whole - direct) - 1, whole

    def check_controllers(
        self, controllers: Controllers, *, with_corner: bool = False, with_noise: bool = False
    ) -> dict[str, Floats]:
        plants = self._plants_of(controllers.candidates, with_noise=with_noise)
        paths = self._paths(controllers, plants)
        # Divide out the angle's integrator.
        by_speed, denominator = (np.ascontiguousarray(paths[n][:, 1:]) for n in (0, 2))
        stable, own_peak, _, variance = self._checked(controllers, by_speed, denominator, by_speed, plants.noise)
        below = self._up_to_half_its_rate(self._spread(controllers, _HOST_POINTS))
        frequency = np.concatenate([below, self.frequencies[self.frequencies > below[-1]]])
        at_the_command, outer = self._at_the_command(frequency, paths)
        returned = 1 + outer[:, : len(below)]
        turned = np.angle(returned[:, 0]) + np.angle(returned[:, 1:] / returned[:, :-1]).sum(axis=1)
        return {
            "stable": stable * (np.abs(turned) < np.pi / 2),
            "max_sensitivity": np.maximum(own_peak, 1 / np.abs(1 + at_the_command).min(axis=1)),
            "position_sensitivity": 1 / np.abs(returned).min(axis=1),
            **command_noise(variance, is_wanted=with_noise),
        }

    def parts_at(self, controllers: Controllers, frequency: Floats) -> tuple[np.ndarray, np.ndarray]:
        plants = self._plants_of(controllers.candidates)
        plant = self._ratio_at(frequency, _halves(plants.numerator)[0], plants.denominator)
        return self._at_the_command(frequency, self._paths(controllers, plants))[0] / plant, plant

    def responses(self, controllers: Controllers, points: int, cut: str = COMMAND) -> Response:
        if cut != OUTER:
            return super().responses(controllers, points, cut)
        by_speed, by_angle, denominator = self._paths(controllers, self._plants_of(controllers.candidates))
        frequency = self._up_to_half_its_rate(self._spread(controllers, points))
        return frequency, self._outer(frequency, by_angle, denominator + by_speed)[0]

    def as_control_system(self, candidate: Candidates) -> "control.StateSpace":
        raise InputError(
            "a loop in a host has two sample rates, so it has no state-space model: use open_loop_response"
        )


@lru_cache(maxsize=16)  # A case shares some loops with its speed range.
def linear_loop(chain: Chain, motor: MotorParameters, speed: float, point: OperatingPoint | None = None) -> LinearLoop:
    """Return the linear loop that suits the chain: a speed loop, a position loop, or a position loop in a host."""
    if PositionP in chain and chain[PositionP].host_period:
        return LinearHostLoop(chain, motor, speed, point)
    return (LinearPositionLoop if chain.controls_position else LinearLoop)(chain, motor, speed, point)
