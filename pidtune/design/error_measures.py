"""The integral measures of an error, IAE, ISE, ITAE and ITSE; and their values for errors of a known shape."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pidtune.arrays import Floats

# The cost's scales are about twice the errors of a tuned loop. Squared, that would halve the error's weight.
_TUNED_SHARE = 0.5


class Pulse(NamedTuple):
    """An error in the shape of a triangle, which leaps up and then falls evenly to nothing."""

    area: float  # Its integral over time.
    length: float  # s
    start: float = 0.0  # After the event that causes it, s.


@dataclass(frozen=True)
class ErrorMeasure:
    """∫|e|^power·dt; or, if it is timed, ∫t·|e|^power·dt, with t counted from the event that causes the error."""

    power: int
    is_timed: bool

    @property
    def name(self) -> str:
        return f"i{'t' * self.is_timed}{'s' if self.power == 2 else 'a'}e"

    def scale(self, pulses: tuple[Pulse, ...]) -> float:
        """What to divide by, so that a tuned loop's error comes out the same in every measure."""
        total = 0.0
        for area, length, start in pulses:
            mean_height = _TUNED_SHARE * 4 * area / (3 * length)  # The mean is weighted by the error, as is the next.
            mean_time = start + length / (self.power + 2)
            total += area * mean_height ** (self.power - 1) * (mean_time if self.is_timed else 1.0)
        return total

    def of_a_decay(self, height: Floats, rate: Floats, time: Floats | float, lead: float) -> Floats:
        """Of height·exp(−rate·t), up to `time`. A timed measure takes it as coming sooner by `lead`, in seconds."""
        rate = self.power * rate
        area = height**self.power * -np.expm1(-rate * time) / rate
        if not self.is_timed:
            return area
        from scipy.special import gammainc  # Slow to load.

        mean_time = gammainc(2, rate * time) / np.maximum(rate * gammainc(1, rate * time), 1e-300)
        return area * np.maximum(mean_time - lead, 0.0)


IAE = ErrorMeasure(power=1, is_timed=False)
_ALL = (ErrorMeasure(power, is_timed) for is_timed in (False, True) for power in (1, 2))
ERROR_MEASURES = {measure.name: measure for measure in _ALL}
