"""The interface that every block of a drive implements."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pidtune.arrays import Floats
from plant_models.linear import SteadyState

Tuned = Mapping[str, Floats]  # Parameters and derived values by name, with one element for each candidate.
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
    """The signals of a drive in the steady state, in SI. The voltages are those at the inverter's input."""

    speed: float
    angle: float
    command: float
    current_d: float
    current_q: float
    voltage_d: float
    voltage_q: float
    feedforward: float = 0.0  # The part of the command that a position loop feeds forward.
    droop: Floats | float = 0.0  # The steady error of a position loop with no integral, for each candidate.


Rows = Mapping[int, Floats | float]  # Values for the kernel's rows, by their offsets.
States = Mapping[str, Floats | float]  # Values for a block's states, by their names.


def symbols(count: int) -> list[Floats]:
    """Return unit vectors for the states and then the inputs. Their weighted sum is a row of a `Linear` matrix."""
    return list(np.eye(count))


def limited(value: float, limit: float) -> float:
    """Return `value` clipped to ±`limit`."""
    return max(-limit, min(value, limit))


def smoothing(sample_time: float, time_constant: float) -> float:
    """Return the fraction of its error that a first-order filter removes in one sample."""
    return -math.expm1(-sample_time / time_constant) if time_constant else 1.0


@dataclass(frozen=True)
class Block:
    """One part of the drive. Its fields are its coefficients: numbers in SI, and flags. The kernel gets them too.

    A block implements its control law three times, and the tests check that the three agree: `step` in plain Python for
    python-control, `linear` for the margins, and its module's `step_lanes` for the kernel.
    """

    name: ClassVar[str]
    inputs: ClassVar[tuple[str, ...]]
    outputs: ClassVar[tuple[str, ...]]

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states of `step`."""
        return ()

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        """Advance by one sample, and return the next states and the outputs."""
        raise NotImplementedError

    def linear(self, point: SteadyState, tuned: Tuned) -> Linear:
        """Return the small-signal model about an operating point, without limits."""
        raise NotImplementedError

    def lag(self, speed: float, tuned: Mapping[str, float]) -> float:
        """Return the block's contribution to the drive's lag at this speed (rad/s), s."""
        return 0.0

    def derive(self, tuned: Tuned) -> Tuned:
        """Return the coefficients that follow from the parameters, keyed by their names in `TUNED_ROWS`."""
        return {}

    def for_small_signals(self, speed: float) -> "Block":
        """Return the equivalent block for a small-signal run about this speed, free of saturation and quantisation."""
        return self

    def states_at(self, held: Holding, tuned: Tuned) -> States:
        """Return the initial states for a run that starts in the steady state. Omitted states start at zero."""
        return {}

    @property
    def state_rows(self) -> Mapping[str, int]:
        """The kernel's row for each state in `states_at`."""
        return {}

    def rows_at(self, held: Holding, tuned: Tuned) -> Rows:
        """Return the initial values of the block's rows in the kernel.

        Only the kernel can start a run in motion, so a block may set more values here than in `states_at`.
        """
        states = self.states_at(held, tuned)
        return {row: states[name] for name, row in self.state_rows.items()}

    def history_at(self, held: Holding) -> Sequence[float]:
        """Return the initial value of each of the block's `history_rows`."""
        return ()

    @property
    def history_rows(self) -> int:
        """The number of rows of past values that the compiled step needs, in addition to the block's own rows."""
        return 0

    @property
    def is_plain(self) -> bool:
        """Whether the module's `step_plain_lane` is enough for this block. The kernel fuses such steps in one loop."""
        return False

    def _linear(self, next_states: Sequence[Floats], outputs: Sequence[Floats], inputs: Sequence[str] = ()) -> Linear:
        """Build a model from equations in `symbols`. Pass `inputs` if they differ from the inputs of `step`."""
        matrix = np.stack(np.broadcast_arrays(*next_states, *outputs), axis=-2)
        return Linear(matrix, tuple(inputs) or self.inputs, self.outputs)
