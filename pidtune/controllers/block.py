"""What every block of a drive has."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pidtune.arrays import Floats
from plant_models.linear import SteadyState

Tuned = Mapping[str, Floats]  # Parameters and the values derived from them, by name, for each of some candidates.
Signals = Sequence[float]


class Linear(NamedTuple):
    """[next states; outputs] = matrix · [states; inputs], at the current loop's rate.

    The matrix may have a leading axis, with one model for each candidate.
    """

    matrix: Floats
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    @property
    def order(self) -> int:
        return self.matrix.shape[-1] - len(self.inputs)


class Holding(NamedTuple):
    """The signals of a drive that has long held one point, in SI. The voltages are as computed, before the inverter."""

    speed: float
    angle: float
    command: float
    current_d: float
    current_q: float
    voltage_d: float
    voltage_q: float
    feedforward: float = 0.0  # The part of the command that a position loop feeds forward.
    droop: Floats | float = 0.0  # How far a position loop with no integral is short of its target, for each candidate.


Rows = Mapping[int, Floats | float]  # Values for the kernel's rows, by their offsets.
States = Mapping[str, Floats | float]  # The same for a block's states, by their names.


def symbols(count: int) -> list[Floats]:
    """Stand-ins for so many states and then inputs. A weighted sum of them is a row of a `Linear` matrix."""
    return list(np.eye(count))


def limited(value: float, limit: float) -> float:
    """`value` within ±`limit`."""
    return max(-limit, min(value, limit))


def smoothing(sample_time: float, time_constant: float) -> float:
    """The fraction of the gap that a first-order filter closes in one sample."""
    return -math.expm1(-sample_time / time_constant) if time_constant else 1.0


@dataclass(frozen=True)
class Block:
    """One part of the drive. Its fields are its coefficients: numbers and flags, in SI, which the kernel is given too.

    A block states its law three times, side by side, and the tests hold the three together: `step` in plain Python
    for python-control, `linear` for the margins, and its module's `step_lanes` for the kernel.
    """

    name: ClassVar[str]
    inputs: ClassVar[tuple[str, ...]]
    outputs: ClassVar[tuple[str, ...]]

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states of `step`."""
        return ()

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        """One sample: the next states, and the outputs."""
        raise NotImplementedError

    def linear(self, point: SteadyState, tuned: Tuned) -> Linear:
        """The block with no limits, for small changes about an operating point."""
        raise NotImplementedError

    def lag(self, speed: float, tuned: Mapping[str, float]) -> float:
        """What it adds to the drive's lag at this speed (rad/s), s."""
        return 0.0

    def derive(self, tuned: Tuned) -> Tuned:
        """Coefficients that follow from the parameters, by the names of their tuned rows."""
        return {}

    def for_small_signals(self, speed: float) -> "Block":
        """What stands for it in a run too small to meet a limit or a count, about this speed."""
        return self

    def states_at(self, held: Holding, tuned: Tuned) -> States:
        """Its states, for a run that starts from a held point. Those that are left out start at zero."""
        return {}

    @property
    def state_rows(self) -> Mapping[str, int]:
        """The kernel's row for each of those."""
        return {}

    def rows_at(self, held: Holding, tuned: Tuned) -> Rows:
        """The same for the kernel. Only it starts in motion, so a block may have more to say here."""
        states = self.states_at(held, tuned)
        return {row: states[name] for name, row in self.state_rows.items()}

    def history_at(self, held: Holding) -> Sequence[float]:
        """The same for each of its `history_rows`."""
        return ()

    @property
    def history_rows(self) -> int:
        """How many rows of past values its compiled step needs, beyond its own rows."""
        return 0

    @property
    def is_plain(self) -> bool:
        """Whether its module's `step_plain_lane`, which the kernel fuses with its neighbours', does all it needs."""
        return False

    def _linear(self, next_states: Sequence[Floats], outputs: Sequence[Floats], inputs: Sequence[str] = ()) -> Linear:
        """From equations in `symbols`. `inputs` is for a model that takes other signals than `step` does."""
        matrix = np.stack(np.broadcast_arrays(*next_states, *outputs), axis=-2)
        return Linear(matrix, tuple(inputs) or self.inputs, self.outputs)
