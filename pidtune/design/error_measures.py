"""The integral error measures IAE, ISE, ITAE and ITSE, and their values for errors of a known shape."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pidtune.arrays import Floats

# The cost's scales are about twice the errors of a tuned loop. Uncorrected, this would halve a squared error's weight.
_TUNED_SHARE = 0.5


class Pulse(NamedTuple):
    """A triangular error, which jumps to its peak and then falls linearly to zero."""

    area: float  # Its integral over time.
    length: float  # s
    start: float = 0.0  # The delay after the event that causes it, s.


@dataclass(frozen=True)
class ErrorMeasure:
    """∫|e|^power·dt, or ∫t·|e|^power·dt if it is timed, with t counted from the event that causes the error."""

    power: int
    is_timed: bool

    @property
    def name(self) -> str:
        return f"i{'t' * self.is_timed}{'s' if self.power == 2 else 'a'}e"

    def scale(self, pulses: tuple[Pulse, ...]) -> float:
        """Return the divisor that makes a tuned loop's error the same size in every measure."""
        total = 0.0
        for area, length, start in pulses:
            mean_height = _TUNED_SHARE * 4 * area / (3 * length)  # Both means are weighted by the error.
            mean_time = start + length / (self.power + 2)
            total += area * mean_height ** (self.power - 1) * (mean_time if self.is_timed else 1.0)
        return total

    def of_a_decay(self, height: Floats, rate: Floats, time: Floats | float, lead: float) -> Floats:
        """Return the measure of height·exp(−rate·t) up to `time`.

        A timed measure shifts it earlier by `lead` seconds.
        """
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
