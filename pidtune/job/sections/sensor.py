"""The keys of `[sensor]`."""

import math
from typing import Annotated

from pidtune.job.keys import (
    Choice,
    Count,
    Flag,
    Quantity,
    Section,
    key,
)
from pidtune.quantities import units as u

_AngleError = Annotated[float | None, Quantity(u.ANGLE, least=0, most=math.radians(15))]


class Sensor(Section):
    """The position sensor. Without one, the speed is known exactly."""

    counts_per_rev: Annotated[int | None, Count(2, 2**32, ("cpr", "counts"))] = key(
        "Encoder counts per turn", None, "Counts in one mechanical turn: four times the lines of a quadrature encoder."
    )
    bits: Annotated[int | None, Count(1, 32, ("bit", "bits", "-bit"))] = key(
        "Encoder bits", None, "Resolution of an absolute encoder."
    )
    hall: Annotated[bool | None, Flag()] = key("Hall sensors", None, "Hall sensors: six edges per pole pair.")
    edge_timing: Annotated[bool | None, Flag()] = key(
        "Edge timing",
        None,
        "Speed comes from the time between edges, not from counts per sample. Default: as hall.",
        rare=True,
        only="counts",
    )
    edge_average: Annotated[int | None, Count(1, 64)] = key(
        "Edges averaged",
        None,
        "With timed edges, over how many the speed is averaged. Default: 1.",
        rare=True,
        only="timed",
    )
    sensorless: Annotated[bool | None, Flag()] = key(
        "Sensorless",
        None,
        "An observer gives the speed, with the lag of drive.speed_filter. Start-up is not simulated.",
        only="speed",
    )
    min_speed: Annotated[float | None, Quantity(u.SPEED)] = key(
        "Observer's lowest speed",
        None,
        "Sensorless: the lowest speed that the observer follows. Default: 5% of the top speed.",
        rare=True,
        only="sensorless",
    )
    encoder: Annotated[str | None, Choice(("magnetic", "optical"))] = key(
        "Kind of encoder",
        None,
        "Its kind, for the defaults of its flaws. Default: magnetic if given in 16 bits or fewer.",
        rare=True,
        only="encoder",
    )
    noise: _AngleError = key(
        "Angle noise",
        None,
        "Rms, of each reading of the angle. Default: typical of the encoder.",
        rare=True,
        only="encoder",
    )
    noise_seed: Annotated[int | None, Count(0, 2**31)] = key(
        "Seed of the noise", None, "Of that noise. Default: 0.", rare=True, only="encoder"
    )
    eccentricity: _AngleError = key(
        "Error once a turn",
        None,
        "Amplitude of the angle's error once a revolution. Default: typical of the encoder.",
        rare=True,
        only="encoder",
    )
    eccentricity_twice: _AngleError = key(
        "Error twice a turn", None, "The same, twice a revolution.", rare=True, only="encoder"
    )
    hall_error: _AngleError = key(
        "Hall placement error",
        None,
        "How far the Halls are out of place, as an electrical angle. Default: 3 deg.",
        rare=True,
        only="hall",
    )

    @property
    def kind(self) -> str:
        """One of "ideal", "counted", "timed" or "sensorless"."""
        if not self.counts_per_rev:
            return "sensorless" if self.sensorless else "ideal"
        return "timed" if self.edge_timing else "counted"

    @property
    def resolution(self) -> float:
        """Radians a count; 0 for an ideal sensor."""
        return 2 * math.pi / self.counts_per_rev if self.counts_per_rev else 0.0
