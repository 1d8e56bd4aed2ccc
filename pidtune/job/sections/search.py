"""The keys of `[search]`."""

from typing import Annotated

from pydantic import Field

from pidtune.job.compound_keys import DEEPEST_NOTCH
from pidtune.job.keys import (
    DERIVED,
    Choice,
    Choices,
    Count,
    Flag,
    Quantity,
    Range,
    Section,
    key,
)
from pidtune.optimizers import ALGORITHMS
from pidtune.optimizers.base import MIN_POPULATION
from pidtune.optimizers.de import DeOptions
from pidtune.optimizers.de_eda import DeEdaOptions
from pidtune.optimizers.fegeda import FegedaOptions
from pidtune.optimizers.ga import GaOptions
from pidtune.optimizers.glide import GlideOptions
from pidtune.parameters import GAIN_NAMES
from pidtune.quantities import units as u

_GainRange = Annotated[tuple[float, float], Range(Quantity(least=0))]
_FrequencyRange = Annotated[tuple[float, float] | None, Range(Quantity(u.RATE))]


class Search(Section):
    """Who searches, where, and for how long."""

    algorithms: Annotated[tuple[str, ...], Choices(tuple(ALGORITHMS))] = key(
        "Algorithms", ("fegeda", "de-eda", "ga", "de"), "The algorithms to run side by side."
    )
    evaluations: Annotated[int, Count(1, 1_000_000)] = key(
        "Evaluations of each", 1500, "The budget of each algorithm; more by default if filters are tuned."
    )
    thorough: Annotated[bool, Flag()] = key(
        "Thorough search",
        DERIVED,
        "Spend the whole budget, all on the full simulation. Default: only if evaluations is given.",
        rare=True,
    )
    seed: Annotated[int, Count(0, 2**53)] = key("Seed", 0, "The same seed gives the same result.")
    population: Annotated[int, Count(MIN_POPULATION, 10_000)] = key("Population", 30, "Of each algorithm.", rare=True)
    kp: _GainRange = key("Range of Kp", DERIVED, "Range of Kp. Default: from the motor and the drive's lag.", rare=True)
    ki: _GainRange = key("Range of Ki", DERIVED, "Range of Ki. Default: from the motor and the drive's lag.", rare=True)
    kd: _GainRange = key(
        "Range of Kd",
        DERIVED,
        "Range of Kd. Default: from the motor and the drive's lag.",
        rare=True,
        only="derivative",
    )
    position_kp: Annotated[tuple[float, float] | None, Range(Quantity())] = key(
        "Range of position Kp", None, "Range of position_kp. Default: from the drive's lag.", rare=True, only="position"
    )
    speed_filter: Annotated[tuple[float, float] | None, Range(Quantity(u.TIME))] = key(
        "Range of the speed filter",
        None,
        "Range of a tuned speed filter. Default: from the drive's and the sensor's lag.",
        rare=True,
        only="tuned-filter",
    )
    notch_frequency: _FrequencyRange = key(
        "Range of the notch",
        None,
        "Range of tuned notches. Default: round the resonance.",
        rare=True,
        only="tuned-filter",
    )
    notch_width: _FrequencyRange = key(
        "Range of its width", None, "Range of their width. Default: from the resonance.", rare=True, only="tuned-filter"
    )
    notch_depth: Annotated[tuple[float, float] | None, Range(Quantity(u.DECIBELS, 0, DEEPEST_NOTCH))] = key(
        "Range of its depth", None, "Range of their depth. Default: up to 40 dB.", rare=True, only="tuned-filter"
    )
    lowpass: _FrequencyRange = key(
        "Range of the low-pass",
        None,
        "Range of a tuned low-pass. Default: from the drive's lag.",
        rare=True,
        only="tuned-filter",
    )
    scale: Annotated[str, Choice(("log", "linear"))] = key(
        "Scale of the ranges", "log", "How the ranges are sampled.", rare=True
    )
    widen: Annotated[tuple[str, ...], Choices((*GAIN_NAMES, "position_kp"))] = key(
        "Ranges that may grow",
        DERIVED,
        "Ranges that grow when the answer nears their edge. Default: those not given.",
        rare=True,
    )
    fegeda: FegedaOptions = FegedaOptions()
    de_eda: DeEdaOptions = Field(DeEdaOptions(), alias="de-eda")
    ga: GaOptions = GaOptions()
    de: DeOptions = DeOptions()
    glide: GlideOptions = GlideOptions()
