"""From the speed PID's command to the voltage on the motor."""

import math

from pidtune.arrays import Floats
from pidtune.simulation.compiling import clip, inlined, larger
from pidtune.simulation.kernel import layout as at
from pidtune.simulation.kernel.layout import LANES, Setup
from plant_models import dq

_speed_voltages = inlined(dq.speed_voltages)


@inlined
def filter_currents(s: Floats, p: Setup) -> None:
    for i in range(LANES):
        s[at.MEASURED_D + i] += p.current_smoothing * (s[at.CURRENT_D + i] - s[at.MEASURED_D + i])
        s[at.MEASURED_Q + i] += p.current_smoothing * (s[at.CURRENT_Q + i] - s[at.MEASURED_Q + i])


@inlined
def control_current(s: Floats, i: int, row_d: int, row_q: int, p: Setup) -> None:
    """A PI on each axis's row of currents, with feed-forward. The d axis has first call on the voltage."""
    boost_d = 1.0 + p.current_integral_now * p.current_integral_rate_d
    boost_q = 1.0 + p.current_integral_now * p.current_integral_rate_q
    i_d, i_q, reference = s[row_d + i], s[row_q + i], s[at.COMMAND + i]
    feedforward_d, feedforward_q = _speed_voltages(
        i_d, i_q, s[at.SPEED + i], p.feedforward_ld, p.feedforward_lq, p.feedforward_flux, p.pole_pairs
    )
    feedforward_q += p.feedforward_resistance * reference
    term_d, term_q = -p.current_kp_d * i_d, p.current_kp_q * (reference - i_q)
    wanted_d = boost_d * term_d + s[at.CURRENT_INTEGRAL_D + i] + feedforward_d
    wanted_q = boost_q * term_q + s[at.CURRENT_INTEGRAL_Q + i] + feedforward_q
    v_d = clip(wanted_d, p.max_voltage)
    v_q = clip(wanted_q, math.sqrt(larger(p.max_voltage * p.max_voltage - v_d * v_d, 0.0)))
    s[at.CURRENT_INTEGRAL_D + i] += p.current_integral_rate_d * term_d + p.current_unwind_rate_d * (v_d - wanted_d)
    s[at.CURRENT_INTEGRAL_Q + i] += p.current_integral_rate_q * term_q + p.current_unwind_rate_q * (v_q - wanted_q)
    s[at.VOLTAGE_D + i], s[at.VOLTAGE_Q + i] = v_d, v_q


@inlined
def command_voltage(s: Floats) -> None:
    for i in range(LANES):
        s[at.VOLTAGE_Q + i] = s[at.COMMAND + i]


@inlined
def delay_voltage(s: Floats, queue: Floats, slot: int) -> None:
    """Swap the voltages just computed for those that were queued in this slot a whole round ago."""
    waiting = queue[2 * LANES * slot : 2 * LANES * (slot + 1)]  # The q row follows the d row.
    for i in range(len(waiting)):  # With a constant count, so short a loop is unrolled and not vectorised.
        s[at.VOLTAGE_D + i], waiting[i] = waiting[i], s[at.VOLTAGE_D + i]


@inlined
def delay_voltage_by_one(s: Floats, i: int) -> None:
    s[at.VOLTAGE_D + i], s[at.WAITING_D + i] = s[at.WAITING_D + i], s[at.VOLTAGE_D + i]
    s[at.VOLTAGE_Q + i], s[at.WAITING_Q + i] = s[at.WAITING_Q + i], s[at.VOLTAGE_Q + i]
