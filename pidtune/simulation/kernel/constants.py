"""What all candidates of a run share, in one record: the timeline, the motor, and each block's coefficients."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pidtune.arrays import Floats
from pidtune.controllers.block import Tuned
from pidtune.controllers.chain import STAGES, Chain
from pidtune.controllers.lanes import LANES
from pidtune.simulation.kernel.motor import MotorStep
from pidtune.simulation.kernel.timeline import Timeline

_PARTS = (Timeline, MotorStep, *(stage.block for stage in STAGES))
NAMES = (
    *dict.fromkeys(field.name for part in _PARTS for field in fields(part) if field.name != "cogging"),
    *(name for stage in STAGES for name in (f"has_{stage.block.name}", f"{stage.block.name}_history")),
    "is_fused",
)

# Compiled code is given this in place of any one part, since it has the fields of them all, as floats.
_CONSTANTS = np.dtype([(name, np.float64) for name in NAMES], align=True)


@dataclass(frozen=True, eq=False)
class Setup:
    """One run, for any candidates."""

    timeline: Timeline
    chain: Chain
    motor: MotorStep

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
    def _with_chain(self) -> dict[Chain, "Setup"]:
        return {}

    def for_candidates(self, tuned: Tuned) -> "Setup":
        """See `Chain.for_candidates`."""
        if (chain := self.chain.for_candidates(tuned)) is self.chain:
            return self
        return self._with_chain.setdefault(chain, replace(self, chain=chain))
