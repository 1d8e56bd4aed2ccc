"""The data that all candidates of a run share: the timeline, the motor, the blocks' coefficients and the start."""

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
    """The events of a run, timed in samples. The set point is positive, since a negative one is its mirror image."""

    samples: int
    sample_time: float  # s
    set_point: float  # The set speed in rad/s, or the move in rad. Errors are fractions of it.
    usual_speed: float  # The speed at which the sensor's lag is evaluated, rad/s.
    held_speed: float  # The speed at the load step, rad/s; 0 after a move.
    settling_band: float  # As a fraction of the set point.
    ramp_per_sample: float  # rad/s; infinite for a step, and 0 to stay at rest.
    load_torque: float  # N·m
    load_start: int
    load_end: int
    approach_start: int  # The samples from here to `step_end` show whether the step response has finished.
    step_end: int  # The time of the load step. Without one, it is the end of the run or the load's release.
    tail_start: int  # Final error and ripple are measured from this sample on.
    tail_length: int  # The tail's tallies restart after this many samples. A long hold has several tails.
    paper_cost: bool
    is_move: bool
    rest_error: float = 0.0  # The steady fractional excess over the set point that sensor errors cause with any gains.
    # These select the cost's error measure. With neither, it is the absolute error, which is always tallied.
    squares_error: bool = False
    times_error: bool = False


_PARTS = (Timeline, MotorStep, *(stage.block for stage in STAGES))
NAMES = (
    *dict.fromkeys(each.name for part in _PARTS for each in fields(part) if each.name != "cogging"),
    *(name for stage in STAGES for name in (f"has_{stage.block.name}", f"{stage.block.name}_history")),
    "is_fused",
    "start_speed",
)

# Compiled code gets this record in place of any one part, since it has the fields of all the parts, as floats.
_CONSTANTS = np.dtype([(name, np.float64) for name in NAMES], align=True)


@dataclass(frozen=True, eq=False)
class Setup:
    """The setup of one run, independent of the candidates."""

    timeline: Timeline
    chain: Chain
    motor: MotorStep
    # The steady operating point before the run. A position loop starts at rest, and its positions are measured from
    # there. The torque of the machine's weight is added to this point's torque.
    start: OperatingPoint = AT_REST
    # The set point at each sample, which replaces the timeline's step or ramp. For a position loop, the chain then has
    # no profile, and two more rows hold the target speed and the feed-forward command.
    path: Floats = field(default_factory=lambda: np.empty((0, 0)))
    feedforward: float = 0.0  # A position loop's feed-forward command before the run.

    @property
    def steps(self) -> int:
        """The number of integration steps."""
        return self.timeline.samples * self.motor.substeps

    @cached_property
    def history_size(self) -> int:
        return LANES * sum(block.history_rows for block in self.chain.blocks)

    @cached_property
    def constants(self) -> NDArray[np.void]:
        """The constants of all parts in one record. The fields of a block that the chain lacks are zero."""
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
        """The cogging harmonics, as alternating orders and amplitudes."""
        return np.array(self.motor.cogging, dtype=float).ravel()

    @cached_property
    def _held_point(self) -> OperatingPoint:
        return self.start._replace(torque=self.start.torque + self.motor.weight_at(0.0))

    def holding(self, tuned: Tuned) -> Holding | None:
        """Return the drive's signals at the start of the run, or None if all are zero."""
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
        """Return the initial values of the state's rows and of the history. Omitted values are zero."""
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
