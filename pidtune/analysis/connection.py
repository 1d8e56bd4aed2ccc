"""The linear models of the blocks and the motor, connected by signal name, with the loop broken at one signal."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from threadpoolctl import ThreadpoolController

from pidtune.arrays import Floats
from pidtune.controllers.block import Linear
from plant_models import MotorParameters
from plant_models.linear import INPUTS, SteadyState, linearise, states_of

_thread_pools = cache(ThreadpoolController)


class Sampled(NamedTuple):
    """The model x' = a·x + b·u, y = c·x. Each array has a leading axis, for a batch of models."""

    a: Floats
    b: Floats
    c: Floats


def sampled_motor(motor: MotorParameters, point: SteadyState, sample_time: float, held: Sequence[str] = ()) -> Linear:
    """Discretise the motor with a zero-order hold. Its outputs are its states, and those in `held` stay constant."""
    (a, b), states = linearise(motor, point), states_of(motor)
    rates = np.zeros((len(states) + len(INPUTS),) * 2)
    for row, name in enumerate(states):
        if name not in held:
            rates[row] = [*a[row], *b[row]]
    with _thread_pools().limit(limits=1):  # Once woken, OpenBLAS's threads spin on every core for 0.1 s.
        step = expm(rates * sample_time)[: len(states)]
    step[~_paths(rates != 0)[: len(states)]] = 0.0  # Rounding errors must not couple independent states.
    return Linear(np.vstack([step, np.eye(len(states), len(rates))]), INPUTS, states)


def _paths(links: np.ndarray) -> np.ndarray:
    """Return whether each column's node leads to each row's node, through any number of links."""
    found = links | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        found = found @ found
    return found


def connect(motor: Linear, blocks: Sequence[Linear], cut: str, output: str) -> Sampled:
    """Return the model from the signal `cut` to `output`.

    `blocks` must omit the block that outputs `cut`. A signal that no block outputs is 0.
    """
    models = (*blocks, motor)
    count = max(len(model.matrix) if model.matrix.ndim == 3 else 1 for model in models)
    size = sum(model.order for model in models)
    # Every state and signal is a row of weights on the states and then the input. One row stays zero.
    rows = np.zeros((count, size + 2 + sum(len(model.outputs) for model in models), size + 1))
    rows[:, : size + 1] = np.eye(size + 1)
    row_of = {name: row for row, name in enumerate(motor.outputs)} | {cut: size}
    zero_row, free_row = size + 1, size + 2
    step, first_state = np.empty((count, size, size + 1)), motor.order
    for model in models:
        first = 0 if model is motor else first_state
        taken = [*range(first, first + model.order), *(row_of.get(name, zero_row) for name in model.inputs)]
        found = model.matrix @ rows[:, taken]
        step[:, first : first + model.order] = found[:, : model.order]
        rows[:, free_row : free_row + len(model.outputs)] = found[:, model.order :]
        row_of |= {name: row for row, name in enumerate(model.outputs, free_row)}
        first_state, free_row = first_state + model.order, free_row + len(model.outputs)
    return Sampled(step[:, :, :size], step[:, :, size], rows[:, row_of[output], :size])


def kept_states(model: Sampled) -> np.ndarray:
    """Return the indices of the states that the input can reach and that can reach the output."""
    paths = _paths(np.asarray(model.a.any(axis=0)))
    return np.flatnonzero((paths @ model.b.any(axis=0)) & (model.c.any(axis=0) @ paths))


def pruned(model: Sampled) -> Sampled:
    kept = kept_states(model)
    return Sampled(model.a[:, kept[:, None], kept], model.b[:, kept], model.c[:, kept])


def frequency_response(model: Sampled, z: np.ndarray) -> np.ndarray:
    """Return the first model's transfer function at each z."""
    (a, *_), (b, *_), (c, *_) = model
    return np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, b[:, None])[:, :, 0] @ c


def _with_input(model: Sampled) -> Floats:
    """Return the matrix that advances the states and a constant input together."""
    count, size = model.b.shape
    step = np.zeros((count, size + 1, size + 1))
    step[:, :size, :size], step[:, :size, size], step[:, size, size] = model.a, model.b, 1
    return step


def _without_input(step: Floats, c: Floats) -> Sampled:
    return Sampled(step[:, :-1, :-1], step[:, :-1, -1], c)


def lifted(model: Sampled, samples: int) -> Sampled:
    """Return the model sampled once in every `samples` steps, with its input held in between."""
    return _without_input(np.linalg.matrix_power(_with_input(model), samples), model.c)


def lifted_in_turn(first: Sampled, others: Sampled, samples: int) -> Sampled:
    """Lift a model as `lifted` does, using `first` for the first step and `others` for the remaining steps."""
    return _without_input(np.linalg.matrix_power(_with_input(others), samples - 1) @ _with_input(first), first.c)
