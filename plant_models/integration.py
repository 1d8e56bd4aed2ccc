"""Integration of the nonlinear machine with SciPy, over an interval of constant voltage and load."""

import math
from collections.abc import Callable, Sequence

from scipy.integrate import solve_ivp

from plant_models.mechanics import Machine, machine_derivatives

_STIFF_FROM = 20  # The number of winding time constants in one interval above which the problem is stiff.
_SPEED, _LOAD_SPEED = 2, 4  # Indices in the state.


def _stopping(place: int) -> Callable[[float, Sequence[float]], float]:
    def stops(_time: float, x: Sequence[float]) -> float:
        return x[place]

    stops.terminal = True  # type: ignore[attr-defined]
    return stops


def advance(
    machine: Machine,
    state: Sequence[float],
    inputs: Sequence[float],
    duration: float,
    *,
    holds_id: bool = False,
    is_brake: bool = False,
) -> list[float]:
    """Return the state after `duration` seconds. See `machine_derivatives` for the other arguments.

    `holds_id` keeps id constant, as in the model of Xu et al. (2014).
    """
    rubbing = [_SPEED] if machine.coulomb_friction or machine.breakaway_excess else []
    if is_brake and inputs[2]:
        rubbing.append(_LOAD_SPEED if machine.is_elastic else _SPEED)
    # While a body turns one way, its dry friction is smooth. The jump at rest is an event.
    turning = {place: math.copysign(1, state[place]) for place in rubbing if state[place]}

    def rates(_time: float, x: Sequence[float]) -> tuple[float, ...]:
        before_event = list(x)
        for place, sign in turning.items():
            before_event[place] = sign * max(sign * x[place], 1e-300)
        d_rate, *others = machine_derivatives(machine, before_event, inputs, is_brake)
        return 0.0 if holds_id else d_rate, *others

    is_stiff = duration * machine.resistance / min(machine.ld, machine.lq) > _STIFF_FROM
    solution = solve_ivp(
        rates,
        (0.0, duration),
        state,
        method="LSODA" if is_stiff else "RK45",
        events=[_stopping(place) for place in turning] or None,
        first_step=None if is_stiff else duration,
        rtol=1e-7,
        atol=1e-9,
    )
    if not solution.success:
        raise ArithmeticError(f"the motor could not be integrated: {solution.message}")
    reached = solution.y[:, -1].tolist()
    if solution.status == 1 and (left := duration - solution.t[-1]) > 0:
        for place, times in zip(turning, solution.t_events, strict=True):
            reached[place] = 0.0 if len(times) else reached[place]
        return advance(machine, reached, inputs, left, holds_id=holds_id, is_brake=is_brake)
    return reached
