"""The kinds of loop, in one module each. `pidtune/design/loop.py` defines their interface."""

from pidtune.loops.cascade import Cascade
from pidtune.loops.parallel_pid import ParallelPid
from pidtune.loops.position import PositionLoop
from pidtune.loops.speed import SpeedLoop

STRUCTURES: dict[str, type[PositionLoop]] = {"cascade": Cascade, "parallel": ParallelPid}  # By `position.structure`.

__all__ = ["STRUCTURES", "Cascade", "ParallelPid", "PositionLoop", "SpeedLoop", "is_one_pid"]


def is_one_pid(structure: str | None) -> bool:
    """Return whether a structure is a position loop with no speed loop inside it."""
    return structure in STRUCTURES and not STRUCTURES[structure].has_outer_loop
