"""The current loop: a PI on each axis, with feed-forward. By default, iq follows the command and id is held at 0."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pidtune.arrays import Floats
from pidtune.compiling import clip, inlined, larger
from pidtune.controllers.block import Block, Holding, Linear, Signals, States, Tuned, limited, smoothing, symbols
from pidtune.controllers.lanes import (
    COMMAND,
    CURRENT_D,
    CURRENT_Q,
    REFERENCE_D,
    REFERENCE_Q,
    SPEED,
    VOLTAGE_D,
    VOLTAGE_Q,
    RowAllocator,
    each_lane,
)
from plant_models.dq import speed_voltages
from plant_models.linear import SteadyState, jacobian


class AxisGains(NamedTuple):
    kp: float  # V/A
    integral_rate: float  # Ki·Ts/Kp
    back_calculation: float  # The fraction of the clipped voltage that leaves the integral in one sample.


def axis_gains(bandwidth: float, resistance: float, inductance: float, sample_time: float, matched: bool) -> AxisGains:
    """Return Ki = α·R and Kp = α·L. If `matched`, Kp instead places the zero on the winding's discrete pole."""
    time_constant = inductance / resistance
    decay = smoothing(sample_time, time_constant)
    integral_rate = decay if matched else sample_time / time_constant
    return AxisGains(bandwidth * resistance * sample_time / integral_rate, integral_rate, decay)


def given_gains(kp: float, ki: float, sample_time: float) -> AxisGains:
    """Return the gains of an axis from Kp in V/A and Ki in V/(A·s)."""
    return AxisGains(kp, ki * sample_time / kp, smoothing(sample_time, kp / ki))


@dataclass(frozen=True)
class CurrentPi(Block):
    """A PI with back-calculation anti-windup on each axis:

        P = kp·error;  v = clip((1 + now·rate)·P + I + feed-forward);  I += rate·P − back·(what was clipped)

    The d axis has priority under the voltage limit. Once id cancels the magnets' flux, that priority would permanently
    starve the q axis, so when id has a reference, the limit preserves the voltage's direction instead. The iq reference
    may be capped by the power that it would draw at the last voltage, and then slew-limited. R·i is fed forward from
    the reference before the slew limit, as in moteus.
    """

    name = "current_pi"
    outputs = ("voltage_d", "voltage_q")

    current_bandwidth: float  # α, rad/s
    winding_rate: float  # The nominal R/Lq, 1/s
    max_voltage: float  # Peak phase volts.
    max_power: float  # W; infinite for no cap.
    slew_per_sample: float  # A; infinite for none.
    current_smoothing: float  # The `smoothing` of the filter on the measured currents; 1 for no filter.
    current_integral_now: float
    kp_d: float
    kp_q: float
    integral_rate_d: float
    integral_rate_q: float
    back_calculation_d: float
    back_calculation_q: float
    # The motor constants that the controller assumes; 0 for a term that is not fed forward.
    feedforward_resistance: float
    feedforward_ld: float
    feedforward_lq: float
    feedforward_flux: float
    pole_pairs: int
    follows_references: bool = False  # It follows the outputs of a `CurrentReference` instead of the command.

    @property
    def inputs(self) -> tuple[str, ...]:  # type: ignore[override]
        measured = ("current_d", "current_q", "speed")
        return ("reference_q", *measured, "reference_d") if self.follows_references else ("command", *measured)

    def parallel_gains(self, sample_time: float) -> dict[str, tuple[float, float]]:
        """Return Kp in V/A and Ki in V/(A·s) for the "d" and "q" axes."""
        return {
            "d": (self.kp_d, self.kp_d * self.integral_rate_d / sample_time),
            "q": (self.kp_q, self.kp_q * self.integral_rate_q / sample_time),
        }

    def _feedforward(self, asked_d: float, asked_q: float, i_d: float, i_q: float, speed: float) -> tuple[float, float]:
        magnetics = (self.feedforward_ld, self.feedforward_lq, self.feedforward_flux, self.pole_pairs)
        v_d, v_q = speed_voltages(i_d, i_q, speed, *magnetics)
        return v_d + self.feedforward_resistance * asked_d, v_q + self.feedforward_resistance * asked_q

    @property
    def states(self) -> tuple[str, ...]:
        return ("integral_d", "integral_q", "measured_d", "measured_q", "reference", "last_voltage_q")

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        integral_d, integral_q, i_d, i_q, reference, last_v_q = states
        command, current_d, current_q, speed, reference_d = (*inputs, 0.0)[:5]
        if (power := abs(1.5 * last_v_q * command)) > self.max_power:
            command *= self.max_power / power
        reference += limited(command - reference, self.slew_per_sample)
        i_d += self.current_smoothing * (current_d - i_d)
        i_q += self.current_smoothing * (current_q - i_q)
        feedforward_d, feedforward_q = self._feedforward(reference_d, command, i_d, i_q, speed)
        term_d, term_q = self.kp_d * (reference_d - i_d), self.kp_q * (reference - i_q)
        wanted_d = (1 + self.current_integral_now * self.integral_rate_d) * term_d + integral_d + feedforward_d
        wanted_q = (1 + self.current_integral_now * self.integral_rate_q) * term_q + integral_q + feedforward_q
        share = self.max_voltage / max(math.hypot(wanted_d, wanted_q), self.max_voltage)
        v_d = limited(wanted_d * (share if self.follows_references else 1.0), self.max_voltage)
        v_q = limited(wanted_q, math.sqrt(max(self.max_voltage**2 - v_d**2, 0.0)))
        integral_d += self.integral_rate_d * term_d + self.back_calculation_d * (v_d - wanted_d)
        integral_q += self.integral_rate_q * term_q + self.back_calculation_q * (v_q - wanted_q)
        return (integral_d, integral_q, i_d, i_q, reference, v_q), (v_d, v_q)

    def linear(self, point: SteadyState, tuned: Tuned) -> Linear:
        integral_d, integral_q, i_d, i_q, *inputs = symbols(4 + len(self.inputs))
        reference, current_d, current_q, speed, reference_d = (*inputs, 0 * i_d)[:5]
        i_d = i_d + self.current_smoothing * (current_d - i_d)
        i_q = i_q + self.current_smoothing * (current_q - i_q)
        currents = point.current_d, point.current_q
        slopes = jacobian(self._feedforward, (*currents, *currents, point.speed))
        feedforward_d, feedforward_q = slopes @ [reference_d, reference, i_d, i_q, speed]
        term_d, term_q = self.kp_d * (reference_d - i_d), self.kp_q * (reference - i_q)
        v_d = (1 + self.current_integral_now * self.integral_rate_d) * term_d + integral_d + feedforward_d
        v_q = (1 + self.current_integral_now * self.integral_rate_q) * term_q + integral_q + feedforward_q
        integrals = integral_d + self.integral_rate_d * term_d, integral_q + self.integral_rate_q * term_q
        return self._linear([*integrals, i_d, i_q], [v_d, v_q])

    def lag(self, speed: float, tuned: Mapping[str, float]) -> float:
        """Return the closed current loop's lag, which does not depend on the delay inside the loop, s."""
        return 1 / self.current_bandwidth

    def states_at(self, held: Holding, tuned: Tuned) -> States:
        currents = held.current_d, held.current_q
        references = currents if self.follows_references else (0.0, held.command)
        feedforward_d, feedforward_q = self._feedforward(*references, *currents, held.speed)
        integrals = held.voltage_d - feedforward_d, held.voltage_q - feedforward_q
        return dict(zip(self.states, (*integrals, *currents, references[1], held.voltage_q), strict=True))

    @property
    def state_rows(self) -> Mapping[str, int]:
        rows = _INTEGRAL_D, _INTEGRAL_Q, _MEASURED_D, _MEASURED_Q, _REFERENCE, _LAST_VOLTAGE_Q
        return dict(zip(self.states, rows, strict=True))

    @property
    def is_plain(self) -> bool:
        return self.current_smoothing == 1 and self.max_power == self.slew_per_sample == math.inf


_rows = RowAllocator("current_pi")
_INTEGRAL_D, _INTEGRAL_Q = _rows(), _rows()
_MEASURED_D, _MEASURED_Q = _rows(), _rows()
_REFERENCE, _LAST_VOLTAGE_Q = _rows(), _rows()
_speed_voltages = inlined(speed_voltages)


@inlined
def _control(
    s: Floats, i: int, row_d: int, row_q: int, command: float, reference: float, has_id_reference: bool, p: CurrentPi
) -> None:
    boost_d = 1.0 + p.current_integral_now * p.integral_rate_d
    boost_q = 1.0 + p.current_integral_now * p.integral_rate_q
    i_d, i_q = s[row_d + i], s[row_q + i]
    feedforward_d, feedforward_q = _speed_voltages(
        i_d, i_q, s[SPEED + i], p.feedforward_ld, p.feedforward_lq, p.feedforward_flux, p.pole_pairs
    )
    feedforward_q += p.feedforward_resistance * command
    term_d, term_q = -p.kp_d * i_d, p.kp_q * (reference - i_q)
    if has_id_reference:
        term_d += p.kp_d * s[REFERENCE_D + i]
        feedforward_d += p.feedforward_resistance * s[REFERENCE_D + i]
    wanted_d = boost_d * term_d + s[_INTEGRAL_D + i] + feedforward_d
    wanted_q = boost_q * term_q + s[_INTEGRAL_Q + i] + feedforward_q
    v_d = clip(wanted_d, p.max_voltage)
    if has_id_reference:
        v_d = wanted_d * p.max_voltage / larger(math.sqrt(wanted_d * wanted_d + wanted_q * wanted_q), p.max_voltage)
    v_q = clip(wanted_q, math.sqrt(larger(p.max_voltage * p.max_voltage - v_d * v_d, 0.0)))
    s[_INTEGRAL_D + i] += p.integral_rate_d * term_d + p.back_calculation_d * (v_d - wanted_d)
    s[_INTEGRAL_Q + i] += p.integral_rate_q * term_q + p.back_calculation_q * (v_q - wanted_q)
    s[VOLTAGE_D + i], s[VOLTAGE_Q + i] = v_d, v_q


@inlined
def _filter_and_control(s: Floats, i: int, command: float, has_id_reference: bool, p: CurrentPi) -> None:
    s[_MEASURED_D + i] += p.current_smoothing * (s[CURRENT_D + i] - s[_MEASURED_D + i])
    s[_MEASURED_Q + i] += p.current_smoothing * (s[CURRENT_Q + i] - s[_MEASURED_Q + i])
    s[_REFERENCE + i] += clip(command - s[_REFERENCE + i], p.slew_per_sample)
    _control(s, i, _MEASURED_D, _MEASURED_Q, command, s[_REFERENCE + i], has_id_reference, p)
    s[_LAST_VOLTAGE_Q + i] = s[VOLTAGE_Q + i]


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: CurrentPi) -> None:
    if p.follows_references:
        for i in each_lane(s):
            _filter_and_control(s, i, s[REFERENCE_Q + i], True, p)
    elif p.current_smoothing == 1.0 and p.max_power == p.slew_per_sample == math.inf:
        for i in each_lane(s):
            step_plain_lane(s, i, setpoint, 0.0, p)
    else:
        for i in each_lane(s):
            _filter_and_control(s, i, clip(s[COMMAND + i], p.max_power / abs(1.5 * s[_LAST_VOLTAGE_Q + i])), False, p)


@inlined
def step_plain_lane(s: Floats, i: int, setpoint: float, setpoint_change: float, p: CurrentPi) -> None:
    _control(s, i, CURRENT_D, CURRENT_Q, s[COMMAND + i], s[COMMAND + i], False, p)
