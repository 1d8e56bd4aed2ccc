"""What the two engines are compared on, in the unit that people read it in."""

from typing import NamedTuple

from pidtune.arrays import Floats
from pidtune.design.loop import Loop
from pidtune.tuning.verification import Verification


class Compared(NamedTuple):
    """`gap` is the kernel's less the reference's, in percent of the set point."""

    name: str
    unit: str
    kernel: Floats
    reference: Floats
    gap: Floats


def compared(loop: Loop, checked: Verification) -> Compared:
    name, unit = loop.controls, loop.output_unit
    kernel, reference = getattr(checked.kernel, name), getattr(checked.reference, name)
    gap = 100 * (kernel - reference) / checked.scale
    return Compared(name, unit.symbol, kernel / unit.size, reference / unit.size, gap)
