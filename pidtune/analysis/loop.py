"""The speed loop, broken at the command, as polynomials in w = (z − 1)/(z + 1), lowest power first.

Polynomials in z lose precision when the poles cluster near z = 1, as they do in a fast-sampled drive. Polynomials in w
keep it. The unit circle becomes w = j·tan(ω·h/2), and Routh's test decides stability.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from pidtune.analysis.connection import (
    Sampled,
    connect,
    frequency_response,
    lifted,
    lifted_in_turn,
    pruned,
    sampled_motor,
)
from pidtune.analysis.noise import estimate_noise, tone_places
from pidtune.analysis.robustness import check_loops, product_of, values_on
from pidtune.arrays import Floats
from pidtune.controllers.block import Linear, Tuned
from pidtune.controllers.chain import Chain
from pidtune.controllers.command_filter import filters_in
from pidtune.controllers.estimator import Estimator
from pidtune.controllers.position_p import PositionP
from pidtune.controllers.profile import Profile
from pidtune.controllers.sensor import Sensor
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.controllers.torque_filter import TorqueFilter
from pidtune.gains import PARAMETERS, Candidates, candidates_from
from plant_models import MotorParameters
from plant_models.linear import OperatingPoint
from plant_models.mechanics import Machine

if TYPE_CHECKING:
    import control

_POINTS_PER_DECADE = 32
_LIGHT_DAMPING = 0.2
_NARROW_NOTCH = 0.1  # The regular grid could miss poles with less damping than this.
_SPREAD = np.sinh(np.linspace(-3, 3, 48))
NO_NOISE = np.empty((0, 0))
_SHAPING = [parameter.name for parameter in PARAMETERS if parameter.shapes_plant]
_MOST_SETTINGS = 1024  # The filter settings that a loop caches; about 3 MB.
_CUT_OUT = (SpeedPid, Profile, PositionP)
# A loop can be broken at the command, at the command with only a cascade's speed loop closed, or at its position error.
COMMAND, SPEED, OUTER = "command", "speed", "outer"
Response = tuple[Floats, NDArray[np.complex128]]  # Frequencies in rad/s, and L at each, with a row for each candidate.


class Plants(NamedTuple):
    """The plant from the command to the speed estimate, with one row for each candidate, or one row for all."""

    numerator: Floats
    denominator: Floats
    noise: Floats = NO_NOISE  # At each grid point, as `check_loops` takes it. It has no rows if there is no noise.


class Controllers(NamedTuple):
    """Candidates' controllers, including their filters on the command. All the loops of a drive share them."""

    candidates: Candidates
    tuned: Tuned
    numerators: tuple[Floats, ...]  # One for each signal that is fed back, with a row for each candidate.
    denominator: Floats  # It may have one row for all.
    # The candidates that have a narrow notch, and extra grid points around each notch.
    notches: list[tuple[NDArray[np.intp], Floats]]


def w_polynomials(matrices: Floats) -> Floats:
    """Return det(z·I − matrix)·(1 − w)ⁿ for each matrix."""
    poles = np.linalg.eigvals(matrices)
    gaps = np.where(np.abs(1 - poles) < 1e-13, 0, 1 - poles)  # A rotor with no friction is an exact integrator.
    coefficients = np.zeros((len(poles), poles.shape[1] + 1), dtype=complex)
    coefficients[:, 0] = 1
    for gap in gaps.T[:, :, None]:
        raised = (2 - gap) * coefficients[:, :-1]
        coefficients *= gap
        coefficients[:, 1:] += raised
    return np.ascontiguousarray(coefficients.real)


def in_z(*quadratics: Floats) -> list[Floats]:
    """Convert a PID's numerators and denominator to descending powers of z. Without an integral, a factor w cancels."""
    if any(each[0] for each in quadratics):
        powers_of_w = np.array([[1, 2, 1], [1, 0, -1], [1, -2, 1]])  # Each power is multiplied by (z + 1)².
    else:
        powers_of_w = np.array([[0, 0], [1, 1], [1, -1]])
    return [each @ powers_of_w for each in quadratics]


def squared_on(grid: Floats, polynomials: Floats) -> Floats:
    """Return |polynomial|² for each row, at each value of tan(ω·h/2)."""
    return np.abs(polyval(1j * grid, polynomials.T)) ** 2


def mean_over(samples: int, back: np.ndarray) -> np.ndarray:
    """Return the response of a hold or a moving average over `samples` samples, at each 1/z."""
    return (1 - back**samples) / (samples * (1 - back))


def _by_setting(known: dict[bytes, Floats], candidates: Candidates, compute: Callable[[Candidates], Floats]) -> Floats:
    """Return `compute`'s row for each candidate, or one row if they all share their setting of the filters.

    A row depends only on the filters that shape the plant. It is slow to compute, and a search that tunes a filter
    meets the same rounded settings again and again, so `known` keeps the rows.
    """
    settings = np.column_stack([candidates[name] for name in _SHAPING])
    if (settings == settings[0]).all():
        settings = settings[:1]
    keys = settings.view(f"V{settings.itemsize * len(_SHAPING)}").ravel().tolist()
    rows = {key: row for key in keys if (row := known.get(key)) is not None}
    if new := {key: index for index, key in enumerate(keys) if key not in rows}:
        rows.update(zip(new, compute(candidates[list(new.values())]), strict=True))
        if len(known) > _MOST_SETTINGS:
            known.clear()
        known.update(rows)
    if len({len(row) for row in rows.values()}) > 1:  # A filter that is off lowers the plant's order.
        return compute(candidates)
    return np.array([rows[key] for key in keys])


def command_noise(variance: Floats, *, is_wanted: bool) -> dict[str, Floats]:
    """Return the rms noise by its name. Noise that was not computed is left out, so that it cannot pass for zero."""
    return {"command_noise": np.sqrt(variance)} if is_wanted else {}


def rows_of(values: Floats, which: NDArray[np.intp]) -> Floats:
    """Return the selected rows. An array with at most one row applies to all candidates, and is returned whole."""
    return values[which] if len(values) > 1 else values


def _points_round(sizes: Floats, dampings: Floats) -> Floats:
    """Return values of tan(ω·h/2) around lightly damped roots in w, with a row for each root."""
    return sizes[:, None] * np.exp(np.maximum(dampings, 1e-6)[:, None] * _SPREAD)


def _narrow_notches(denominator: Floats) -> tuple[NDArray[np.intp], Floats]:
    sizes = 1 / np.sqrt(denominator[:, 2])
    dampings = denominator[:, 1] * sizes / 2
    rows = np.flatnonzero(dampings < _NARROW_NOTCH)
    return rows, _points_round(sizes[rows], dampings[rows])


def _without_idle_integrator(polynomials: Floats, is_idle: NDArray[np.bool_]) -> Floats:
    """Replace the factor w, which cancels when there is no integral, by 1 + w so that the degree stays the same."""
    lowered = np.pad(polynomials[:, 1:], ((0, 0), (0, 1)))
    return np.where(is_idle[:, None], lowered + np.roll(lowered, 1, 1), polynomials)


class LinearLoop:
    """The linear loop of one chain around one motor, for any candidates.

    The sensor is linearised at `speed`, in rad/s. The motor is linearised at `point`, which defaults to that speed with
    no load.
    """

    integrators = 2  # The largest number that the loop may contain.
    numerators = 1  # The plant has one numerator for each signal that is fed back, stored side by side.

    def __init__(self, chain: Chain, motor: MotorParameters, speed: float, point: OperatingPoint | None = None) -> None:
        self._chain, self._pid = chain, chain[SpeedPid]
        self.period, self.lag = self._pid.speed_sample_time, chain.lag(speed)
        point = OperatingPoint(abs(speed)) if point is None else point
        self.command_per_torque = chain.command_per_torque(motor, point)
        self.command_per_acceleration = self.command_per_torque * motor.inertia
        back_emf = motor.back_emf_constant if chain.commands_voltage else 0.0
        self._speed = point.speed
        machine = Machine.of(motor).linearised(self._speed)
        self.command_per_speed = self.command_per_torque * (machine.friction + machine.load_friction) + back_emf
        # Roughly the Kp that crosses over at 1/lag. The numerator is computed most accurately at that scale.
        self.typical_gain = self.command_per_acceleration / self.lag + back_emf

        self._point = chain.steady_state(motor, point)
        self._machine, self._held = motor, ["current_d"] if chain.holds_id else []
        self._motor = sampled_motor(motor, self._point, chain.sample_time, self._held)
        self._blocks = [block for block in chain.for_small_signals(speed).blocks if not isinstance(block, _CUT_OUT)]
        fixed = chain.tuned(candidates_from(chain.fixed))
        self._fixed_models = [block.linear(self._point, fixed) for block in self._blocks]
        model = self.plant(fixed)
        roots = np.linalg.eigvals(model.a[0]).tolist()
        if machine.is_elastic:
            zero = complex(-machine.damping / (2 * machine.elastic_inertia), machine.antiresonance)
            roots += np.exp([zero * self.period, zero.conjugate() * self.period]).tolist()
        self._grid = self._frequency_grid([(root - 1) / (root + 1) for root in roots if root.imag > 0])
        self._fixed_plant = self._plants(fixed, model)
        # Keyed by whether the noise is included.
        self._known_plants: dict[bool, dict[bytes, Floats]] = {False: {}, True: {}}

    def plant(self, tuned: Tuned) -> Sampled:
        """Return the model from the command to the speed estimate, at the speed PID's rate."""
        return self._lifted(tuned, "speed_estimate")

    def _lifted(self, tuned: Tuned, output: str, more: Sequence[Linear] = (), *, prune: bool = True) -> Sampled:
        models = [
            block.linear(self._point, tuned) if model.matrix.ndim == 3 else model
            for block, model in zip(self._blocks, self._fixed_models, strict=True)
        ]
        model = connect(self._motor, [*models, *more], "command", output)
        (estimator,) = (block for block in self._blocks if isinstance(block, Estimator))
        samples = self._pid.samples_per_speed_sample
        if estimator.samples_per_estimate == 1:
            return lifted(pruned(model) if prune else model, samples)
        models[self._blocks.index(estimator)] = estimator.linear_between_runs()
        model = lifted_in_turn(model, connect(self._motor, [*models, *more], "command", output), samples)
        return pruned(model) if prune else model

    def _frequency_grid(self, roots: Iterable[complex]) -> Floats:
        """Return log-spaced values of tan(ω·h/2), with more around lightly damped roots in w and at the sensor's
        tones.
        """
        lowest = np.log10(1e-5 * self.period / self.lag)
        even = np.logspace(lowest, 4, int((4 - lowest) * _POINTS_PER_DECADE))
        modes = np.array([root for root in roots if abs(root.real) < _LIGHT_DAMPING * abs(root)])
        resonant = _points_round(np.abs(modes), np.abs(modes.real) / np.abs(modes))
        return np.unique(np.concatenate([even, *resonant, tone_places(self._chain, self._speed)]))

    def _plants(self, tuned: Tuned, model: Sampled | None = None) -> Plants:
        """Return the plants as polynomials. `model` is the result of `plant`, if the caller already has it."""
        model = model or self.plant(tuned)
        denominator = w_polynomials(model.a)
        closed = w_polynomials(model.a - self.typical_gain * model.b[:, :, None] * model.c[:, None, :])
        return Plants((closed - denominator) / self.typical_gain, denominator)

    def _sensor_noise(self, tuned: Tuned, plants: Plants) -> Floats:
        """Return the noise variance that the feedback signal has on each point of the grid."""
        return estimate_noise(self._chain, tuned, self._grid, self._speed)

    def _noise(self, tuned: Tuned, plants: Plants) -> Floats:
        """Return the noise as `check_loops` takes it, scaled by the denominators of these plants."""
        noise = self._sensor_noise(tuned, plants)
        if TorqueFilter in self._chain:  # Only the noise that passes this filter reaches the motor.
            noise = noise * np.abs(self._chain[TorqueFilter].response(self.frequencies, tuned)) ** 2
        return noise * squared_on(self._grid, plants.denominator)

    def _pid_polynomials(self, tuned: Tuned) -> tuple[Floats, ...]:
        """Return a numerator for each signal that is fed back, followed by the denominator."""
        return self._pid.polynomials(tuned)

    def controllers(self, candidates: Candidates) -> Controllers:
        """Return the controllers that `check_controllers` takes, on this loop or on any other loop of the same
        drive.
        """
        tuned = self._chain.unfiltered(candidates)
        *numerators, denominator = self._pid_polynomials(tuned)
        denominator, notches = denominator[None], []
        if (is_idle := numerators[0][:, 0] + numerators[-1][:, 0] == 0).any():
            *numerators, denominator = (_without_idle_integrator(each, is_idle) for each in (*numerators, denominator))
        for name in filters_in(tuned):
            above, below = self._chain.command_filter.polynomials(name, tuned)
            numerators, denominator = [product_of(each, above) for each in numerators], product_of(denominator, below)
            notches.append(_narrow_notches(below))
        return Controllers(candidates, tuned, tuple(numerators), denominator, [n for n in notches if len(n[0])])

    def _plants_of(self, candidates: Candidates, *, with_noise: bool = False) -> Plants:
        """Return each candidate's plant, or one plant for all. With an ideal sensor it has no noise."""
        with_noise = with_noise and bool(self._chain[Sensor].resolution)
        is_fixed = all((candidates[name] == self._chain.fixed[name]).all() for name in _SHAPING)
        if is_fixed and not with_noise:
            return self._fixed_plant

        def side_by_side(new: Candidates) -> Floats:
            tuned = self._chain.unfiltered(new)
            plants = self._fixed_plant if is_fixed else self._plants(tuned)
            return np.hstack(
                [plants.numerator, plants.denominator, *([self._noise(tuned, plants)] if with_noise else [])]
            )

        rows = _by_setting(self._known_plants[with_noise], candidates, side_by_side)
        width = (rows.shape[1] - with_noise * len(self._grid)) // (self.numerators + 1)
        parts = np.hsplit(rows, [self.numerators * width, (self.numerators + 1) * width])
        numerator, denominator, noise = map(np.ascontiguousarray, parts)
        return Plants(numerator, denominator, noise if with_noise else NO_NOISE)

    def _checked(
        self,
        controllers: Controllers,
        numerator: Floats,
        denominator: Floats,
        noise_gain: Floats,
        noise: Floats,
        *,
        with_crossover: bool = False,
    ) -> Floats:
        """Run `check_loops`, with extra grid points around each narrow notch, which could otherwise hide a peak."""
        found = check_loops(numerator, denominator, self._grid[None], noise_gain, noise, with_crossover)
        for rows, grids in controllers.notches:
            peaks = check_loops(numerator[rows], rows_of(denominator, rows), grids, NO_NOISE, NO_NOISE, False)[1]
            found[1, rows] = np.maximum(found[1, rows], peaks)
        return found

    def check(self, candidates: Candidates) -> dict[str, Floats]:
        """Return `stable` (1 or 0), `max_sensitivity`, `integral_corner` and `command_noise` (rms, in command
        units).
        """
        return self.check_controllers(self.controllers(candidates), with_corner=True, with_noise=True)

    def check_controllers(
        self, controllers: Controllers, *, with_corner: bool = False, with_noise: bool = False
    ) -> dict[str, Floats]:
        """Return the values of `check`. The integral corner and the noise are slow, so they must be asked for."""
        plants = self._plants_of(controllers.candidates, with_noise=with_noise)
        (above,), tuned = controllers.numerators, controllers.tuned
        loop = product_of(plants.numerator, above), product_of(plants.denominator, controllers.denominator)
        stable, peak, crossover, variance = self._checked(
            controllers, *loop, above, plants.noise, with_crossover=with_corner
        )
        found = {"stable": stable, "max_sensitivity": peak, **command_noise(variance, is_wanted=with_noise)}
        if with_corner:
            corner = tuned["ki"] / np.maximum(tuned["kp"] * np.arctan(crossover) * (2 / self.period), 1e-280)
            found["integral_corner"] = np.where(corner < 1e100, corner, np.inf)
        return found

    @property
    def cuts(self) -> tuple[str, ...]:
        return (COMMAND,)

    def response(self, candidate: Candidates, points: int, cut: str = COMMAND) -> tuple[Floats, NDArray[np.complex128]]:
        """Return frequencies in rad/s, up to the Nyquist frequency, and one candidate's L at each."""
        frequency, response = self.responses(self.controllers(candidate), points, cut)
        return frequency, response[0]

    def responses(self, controllers: Controllers, points: int, cut: str = COMMAND) -> Response:
        """Return `response` for many candidates. The grid resolves a narrow notch only if there is one candidate."""
        frequency = self._spread(controllers, points)
        controller, plant = self.parts_at(controllers, frequency)
        return frequency, controller * plant

    def _spread(self, controllers: Controllers, points: int) -> Floats:
        notches = controllers.notches if len(controllers.candidates) == 1 else []
        own = np.unique(np.concatenate([self._grid, *(grids[0] for _, grids in notches)]))
        places = np.arange(len(own))
        return np.arctan(np.exp(np.interp(np.linspace(0, places[-1], points), places, np.log(own)))) * (2 / self.period)

    @property
    def frequencies(self) -> Floats:
        """Frequencies in rad/s, up to π/h, dense enough to resolve every mode of the model."""
        return np.arctan(self._grid) * (2 / self.period)

    def _ratio_at(self, frequency: Floats, above: Floats, below: Floats) -> np.ndarray:
        grid = np.tan(frequency * self.period / 2).clip(-1e8, 1e8)
        numerator, denominator = (values_on(np.ascontiguousarray(each), grid).view(complex) for each in (above, below))
        return numerator / denominator

    def parts_at(self, controllers: Controllers, frequency: Floats) -> tuple[np.ndarray, np.ndarray]:
        """Return L at these frequencies (rad/s) as two factors: the PID with its filters, and the plant."""
        plants = self._plants_of(controllers.candidates)
        controller = self._ratio_at(frequency, controllers.numerators[0], controllers.denominator)
        return controller, self._ratio_at(frequency, plants.numerator, plants.denominator)

    def inner_response(self, frequency: Floats, output: str, *, rotor_held: bool = False) -> np.ndarray:
        """Return the response from the command, after any torque filter, to `output`, at the current loop's rate.

        Frequencies are in rad/s.
        """
        models, estimator = list(self._fixed_models), self._chain[Estimator]
        if estimator.samples_per_estimate > 1:  # It has no transfer function at this rate, and only feeds forward here.
            models[self._blocks.index(estimator)] = Linear(np.ones((1, 1)), estimator.inputs, estimator.outputs)
        models = [model for block, model in zip(self._blocks, models, strict=True) if type(block) is not TorqueFilter]
        held = [*self._held, *["speed"] * rotor_held]
        motor = sampled_motor(self._machine, self._point, self._chain.sample_time, held)
        model = pruned(connect(motor, models, "command", output))
        return frequency_response(model, np.exp(1j * frequency * self._chain.sample_time))

    def as_control_system(self, candidate: Candidates) -> "control.StateSpace":
        """Return one candidate's L, from the command to the negative of the controller's resulting output."""
        import control  # Slow to load, and tuning does not need it.

        tuned = self._chain.tuned(candidate)
        (numerator,), denominator = self._pid.polynomials(tuned)
        pid = control.ss(control.tf(*in_z(numerator, denominator), self.period))
        (a,), (b,), (c,) = self.plant(tuned)
        plant = control.ss(a, b[:, None], c[None], 0, self.period)
        return self._in_series(plant, pid, tuned, "speed_loop")

    def _in_series(self, plant: Any, pid: Any, tuned: Tuned, name: str) -> "control.StateSpace":
        import control

        biquads = (self._chain.command_filter.biquad(each, tuned)[0] for each in filters_in(tuned))
        filters = [control.ss(control.tf(each[:3], [1, *each[3:]], self.period)) for each in biquads]
        return control.series(plant, pid, *filters, inputs="command", outputs="returned", name=name)
