"""What all candidates of a run share: the timeline, the motor, each block's coefficients, and where the run starts."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pidtune.arrays import Floats
from pidtune.controllers.block import Holding, Rows, Tuned
from pidtune.controllers.chain import STAGES, Chain
from pidtune.controllers.lanes import ANGLE, CURRENT_D, CURRENT_Q, LANES
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.simulation.kernel.mechanics import mechanics_at
from pidtune.simulation.kernel.motor import MotorStep
from plant_models.linear import AT_REST, OperatingPoint


@dataclass(frozen=True)
class Timeline:
    """Times are sample numbers. The set point is positive: a negative one is the mirror image."""

    samples: int
    sample_time: float  # s
    set_point: float  # The set speed, rad/s; or the move, rad. Errors are fractions of it.
    usual_speed: float  # At which the sensor's lag is taken, rad/s.
    held_speed: float  # As the load comes, rad/s; 0 after a move.
    settling_band: float  # Of the set point.
    ramp_per_sample: float  # rad/s; infinite for a step, and 0 to stay at rest.
    load_torque: float  # N·m
    load_start: int
    load_end: int
    approach_start: int  # From this to `step_end`, the run shows whether the step is over.
    step_end: int  # The load step; the end of the run, or the release, if there is none.
    tail_start: int  # Final error and ripple are judged from this on.
    tail_length: int  # The tail's tallies start afresh after so many samples, which a long hold has several times.
    paper_cost: bool
    is_move: bool
    rest_error: float = 0.0  # How far past the set point the sensor's flaws leave any gains, as a fraction of it.
    # The cost's measure of the error. With neither, it is the absolute error, which is always tallied.
    squares_error: bool = False
    times_error: bool = False


_PARTS = (Timeline, MotorStep, *(stage.block for stage in STAGES))
NAMES = (
    *dict.fromkeys(each.name for part in _PARTS for each in fields(part) if each.name != "cogging"),
    *(name for stage in STAGES for name in (f"has_{stage.block.name}", f"{stage.block.name}_history")),
    "is_fused",
    "start_speed",
)

# Compiled code is given this in place of any one part, since it has the fields of them all, as floats.
_CONSTANTS = np.dtype([(name, np.float64) for name in NAMES], align=True)


@dataclass(frozen=True, eq=False)
class Setup:
    """One run, for any candidates."""

    timeline: Timeline
    chain: Chain
    motor: MotorStep
    # The point that the drive has held until then. A position loop starts at a standstill, and its positions count from
    # there. It has borne the machine's weight on top of this torque.
    start: OperatingPoint = AT_REST
    # In place of the timeline's step or ramp, the set point at each sample. For a position loop, whose chain then has
    # no profile, two more rows hold the target's speed and the command that is fed forward.
    path: Floats = field(default_factory=lambda: np.empty((0, 0)))
    feedforward: float = 0.0  # What a position loop has fed forward until the start.

    @property
    def steps(self) -> int:
        """Of integration."""
        return self.timeline.samples * self.motor.substeps

    @cached_property
    def history_size(self) -> int:
        return LANES * sum(block.history_rows for block in self.chain.blocks)

    @cached_property
    def constants(self) -> NDArray[np.void]:
        """One record. The fields of a block that the chain lacks are zero."""
        values: dict[str, float] = {"is_fused": self.chain.is_plain and not self.timeline.paper_cost}
        values["start_speed"] = self.start.speed
        for part in (self.timeline, self.motor, *self.chain.blocks):
            for name, value in vars(part).items():
                if values.setdefault(name, value) != value:
                    raise AssertionError(f"two parts of the kernel have a field {name}, with different values")
        history_start = 0
        for block in self.chain.blocks:
            values |= {f"has_{block.name}": True, f"{block.name}_history": history_start}
            history_start += LANES * block.history_rows
        return np.array([values.get(name, 0.0) for name in NAMES], dtype=float).view(_CONSTANTS)

    @cached_property
    def harmonics(self) -> Floats:
        """Of the cogging: each order, and then its amplitude."""
        return np.array(self.motor.cogging, dtype=float).ravel()

    @cached_property
    def _held_point(self) -> OperatingPoint:
        return self.start._replace(torque=self.start.torque + self.motor.weight_at(0.0))

    def holding(self, tuned: Tuned) -> Holding | None:
        """The drive's signals as the run starts; None if all are zero."""
        if self._held_point == AT_REST and not self.feedforward:
            return None
        held = self.chain.holding(self.motor, self._held_point)
        if not self.chain.controls_position:
            return held
        if self.start.speed:
            raise AssertionError("a position loop cannot start in motion")
        droop = self.chain[SpeedPid].droop(held.command - self.feedforward, tuned)
        return held._replace(feedforward=self.feedforward, droop=droop)

    def first_rows(self, tuned: Tuned) -> tuple[Rows, list[float]]:
        """What the state's rows and the history's hold at the start, where that is not zero."""
        if not (held := self.holding(tuned)):
            return {}, []
        rows: dict[int, Floats | float] = {CURRENT_D: held.current_d, CURRENT_Q: held.current_q, ANGLE: -held.droop}
        rows |= mechanics_at(self.motor, self._held_point)
        for block in self.chain.blocks:
            rows |= block.rows_at(held, tuned)
        return rows, [value for block in self.chain.blocks for value in block.history_at(held)]

    @cached_property
    def _with_chain(self) -> dict[Chain, "Setup"]:
        return {}

    def for_candidates(self, tuned: Tuned) -> "Setup":
        """See `Chain.for_candidates`."""
        if (chain := self.chain.for_candidates(tuned)) is self.chain:
            return self
        return self._with_chain.setdefault(chain, replace(self, chain=chain))
