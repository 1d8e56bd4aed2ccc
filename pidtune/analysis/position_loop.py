"""A position loop, cut at the command with both of its feedbacks closed through that: u = −(A·m + B·θ)/Q."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from pidtune.analysis.connection import Sampled, kept_states
from pidtune.analysis.loop import NO_NOISE, Controllers, LinearLoop, Plants, in_z, squared_on, w_polynomials
from pidtune.analysis.noise import angle_noise, estimate_noise
from pidtune.analysis.robustness import product_of
from pidtune.arrays import Floats
from pidtune.controllers.block import Linear, Tuned
from pidtune.controllers.chain import Chain
from pidtune.controllers.position_p import PositionP
from pidtune.gains import Candidates
from plant_models import MotorParameters
from plant_models.linear import OperatingPoint

if TYPE_CHECKING:
    import control

_SUM = Linear(np.ones((2, 2)), ("sensed_angle",), ("angle_sum",))


def _halves(rows: Floats) -> tuple[Floats, Floats]:
    middle = rows.shape[1] // 2
    return np.ascontiguousarray(rows[:, :middle]), np.ascontiguousarray(rows[:, middle:])


class LinearPositionLoop(LinearLoop):
    """Its plants have two numerators, side by side: to the speed estimate, and to the sensed angle."""

    def both_outputs(self, tuned: Tuned) -> Sampled:
        """From the command to the speed estimate and the angle, which is its last state. `c` has a row for each."""
        to_speed, to_angle = (
            self._lifted(tuned, name, [_SUM], prune=False) for name in ("speed_estimate", "angle_sum")
        )
        kept = kept_states(Sampled(to_speed.a, to_speed.b, np.abs(to_speed.c) + np.abs(to_angle.c)))
        outputs = np.stack([to_speed.c, to_angle.c], axis=1)
        return Sampled(to_speed.a[:, kept[:, None], kept], to_speed.b[:, kept], outputs[:, :, kept])

    def _plants(self, model: Sampled, tuned: Tuned) -> Plants:
        # As a state, the sum would make a double pole at 1, which no eigenvalue solver finds exactly.
        a, b, c = self.both_outputs(tuned)
        speeds = c[:, 0]
        gained = np.concatenate([a[:, -1, :-1], b[:, -1:]], axis=1)  # By the sum, from now to the next sample.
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
        if self._chain.ignores_estimate:
            noise = angle_noise(self._chain, self._grid)
        else:  # The angle is to the estimate as the two plants are to each other, so the noise passes through all of L.
            noise = estimate_noise(self._chain, tuned, self._grid, self._speed) / squared_on(self._grid, of_speed)
        noise = noise * squared_on(self._grid, denominator) if noise.any() else NO_NOISE
        return Plants(np.hstack([of_speed, of_angle]), denominator, noise)

    def _pid_polynomials(self, tuned: Tuned) -> tuple[Floats, ...]:
        return self._pid.position_polynomials(tuned)

    def _paths(self, controllers: Controllers, plants: Plants) -> tuple[Floats, Floats, Floats]:
        """L's numerators through the speed and through the angle, and its denominator."""
        (of_speed, of_angle), (on_speed, on_angle) = _halves(plants.numerator), controllers.numerators
        denominator = product_of(plants.denominator, controllers.denominator)
        return product_of(of_speed, on_speed), product_of(of_angle, on_angle), denominator

    def check_controllers(self, controllers: Controllers, *, with_corner: bool = False) -> dict[str, Floats]:
        """As a speed loop's, without `integral_corner`. A cascade adds `position_sensitivity`, of its outer loop."""
        plants = self._plants_of(controllers.candidates)
        by_speed, by_angle, denominator = self._paths(controllers, plants)
        both = by_speed + by_angle
        noise_gain = controllers.numerators[1] if self._chain.ignores_estimate else both
        stable, peak, _, variance = self._checked(controllers, both, denominator, noise_gain, plants.noise)
        found = {"stable": stable, "max_sensitivity": peak, "command_noise": np.sqrt(variance)}
        if PositionP in self._chain:
            outer = self._checked(controllers, by_angle, denominator + by_speed, NO_NOISE, NO_NOISE)
            found["position_sensitivity"] = outer[1]
        return found

    def parts_at(self, controllers: Controllers, frequency: Floats) -> tuple[np.ndarray, np.ndarray]:
        """The first factor is the controller as it acts on the speed estimate, had it only that."""
        plants = self._plants_of(controllers.candidates)
        by_speed, by_angle, denominator = self._paths(controllers, plants)
        plant = self._ratio_at(frequency, _halves(plants.numerator)[0], plants.denominator)
        return self._ratio_at(frequency, by_speed + by_angle, denominator) / plant, plant

    def outer_response(self, candidate: Candidates, points: int) -> tuple[Floats, np.ndarray]:
        """As `response`, for a cascade's loop cut at the position error."""
        frequency, _ = self.response(candidate, points)
        by_speed, by_angle, denominator = self._paths(self.controllers(candidate), self._plants_of(candidate))
        return frequency, self._ratio_at(frequency, by_angle, denominator + by_speed)[0]

    def controller_in_z(self, candidate: Candidates) -> list[Floats]:
        """A, B and Q, in falling powers of z."""
        (on_speed,), (on_angle,), denominator = self._pid.position_polynomials(self._chain.tuned(candidate))
        return in_z(on_speed, on_angle, denominator)

    def as_control_system(self, candidate: Candidates) -> "control.StateSpace":
        import control  # Slow to load, and tuning does not need it.

        tuned, (on_speed, on_angle, denominator) = self._chain.tuned(candidate), self.controller_in_z(candidate)
        # In the observer's form, the two inputs share one integrator.
        numerators, denominator = np.array([on_speed, on_angle]).T / denominator[0], denominator / denominator[0]
        order, through = len(denominator) - 1, numerators[:1]
        step = np.column_stack([-denominator[1:], np.eye(order)[:, :-1]])
        pid = control.ss(step, numerators[1:] - denominator[1:, None] * through, np.eye(1, order), through, self.period)
        (a,), (b,), (c,) = self.both_outputs(tuned)
        return self._in_series(control.ss(a, b[:, None], c, 0, self.period), pid, tuned, "position_loop")


@lru_cache(maxsize=16)  # A case and its range of speeds share some.
def linear_loop(chain: Chain, motor: MotorParameters, speed: float, point: OperatingPoint | None = None) -> LinearLoop:
    """Of whichever kind the chain is."""
    return (LinearPositionLoop if chain.controls_position else LinearLoop)(chain, motor, speed, point)
