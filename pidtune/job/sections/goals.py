"""The keys of what gains must achieve, and how they are found: `[cost]`, `[limits]`, `[tolerance]` and `[search]`."""

import math
from typing import Annotated

from pydantic import Field

from pidtune.design.error_measures import ERROR_MEASURES
from pidtune.design.parts import OVERSHOOT_WEIGHTS
from pidtune.gains import GAIN_NAMES
from pidtune.job.keys import (
    DEEPEST_NOTCH,
    DERIVED,
    Choice,
    Choices,
    Count,
    Factors,
    Flag,
    GainRange,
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
from pidtune.quantities import units as u

_Distance = Annotated[float | None, Quantity(u.TRAVEL, optional=True)]
_Weight = Annotated[float, Quantity(least=0, most=1e6)]
_PercentLimit = Annotated[float | None, Quantity(u.PERCENT, least=0, optional=True)]
_Factors = Annotated[tuple[float, float] | None, Factors(Quantity(most=1000))]
_GainRange = Annotated[tuple[float, float], GainRange(Quantity(least=0))]
_FrequencyRange = Annotated[tuple[float, float] | None, Range(Quantity(u.RATE))]


class Cost(Section):
    """What is minimised: a weighted sum of four terms."""

    focus: Annotated[str, Choice(tuple(OVERSHOOT_WEIGHTS))] = key("Focus", "balanced", only="relative")
    """load rejects a load hardest, and tracking overshoots least. It sets the overshoot weight."""
    kind: Annotated[str, Choice(("relative", "per-unit", "paper"))] = key("Kind of cost", "relative")
    """relative scales each term by what the drive can do; paper sums raw units, as Xu et al. do. A job that gives a
    weight and no kind is per-unit.
    """
    error: _Weight = key("Weight of error", 1.0, rare=True)
    """Weight of the error."""
    error_measure: Annotated[str, Choice(tuple(ERROR_MEASURES))] = key(
        "Measure of error", "iae", rare=True, only="relative"
    )
    """The integral of the absolute error, or of the squared error; or of either, weighted by time."""
    effort: _Weight = key("Weight of effort", 0.1, rare=True)
    """Weight of the mean squared command."""
    rise_time: _Weight = key("Weight of rise time", DERIVED, rare=True)
    """Weight of the time to 95% of the set speed. Default: 0.5; 2 if the kind is not relative."""
    overshoot: _Weight = key("Weight of overshoot", DERIVED, rare=True)
    """Weight of the overshoot. Default: from focus; 200 if the kind is not relative."""


class Limits(Section):
    """What feasible gains must meet. `false` turns a limit off."""

    max_sensitivity: Annotated[float | None, Quantity(least=1.01, optional=True)] = key("Sensitivity peak, Ms", 1.6)
    """Peak of the sensitivity function: 1.3 is gentle, 2 aggressive."""
    max_final_error: Annotated[float | None, Quantity(u.PERCENT, least=0, optional=True, bare_fraction_below=0.05)] = (
        key("Final error", 0.5)
    )
    """Mean error over the last tenth of the run. In a position job, the default is half the window."""
    max_overshoot: _PercentLimit = key("Overshoot", None)
    """Overshoot of the step."""
    max_settling_time: Annotated[float | None, Quantity(u.TIME, optional=True)] = key("Settling time", None)
    """Time for the step to stay within ±2%; or for a move to stay in its window."""
    max_recovery_time: Annotated[float | None, Quantity(u.TIME, optional=True)] = key("Recovery time", None)
    """Time from the load step until the error stays under a tenth of its peak."""
    max_following_error: _Distance = key("Following error", None, rare=True, only="trapezoid")
    """Position: the largest error during the move."""
    max_deflection: _Distance = key("Deflection", None, rare=True, only="position")
    """Position: how far the load step may push the load; and how far it may droop, with no integral."""
    min_stiffness: Annotated[float | None, Quantity(u.STIFFNESS)] = key(
        "Least stiffness", None, rare=True, only="position"
    )
    """Position: the load step over that deflection, at the load."""
    max_hunting: _Distance = key("Hunting", None, rare=True, only="position")
    """Position: how far the load may move at the end. Default: twice the window, with timed edges or stiction."""
    min_integral_corner: Annotated[float | None, Quantity(optional=True)] = key(
        "Least integral corner", DERIVED, rare=True, only="speed"
    )
    """Ki/Kp over the crossover frequency. Default: 0.05 if the cost is not relative, where Ki would vanish."""
    max_small_step_overshoot: _PercentLimit = key("Small-step overshoot", DERIVED, rare=True)
    """On a step too small to saturate. Default: 2% if the set-point weight is tuned; 10% in a cascade."""
    max_release_overshoot: _PercentLimit = key("Overshoot on release", None, rare=True)
    """Overshoot after the load lets go."""
    max_peak_current: Annotated[float | None, Quantity(u.CURRENT, optional=True)] = key(
        "Peak current", DERIVED, rare=True
    )
    """Default: max_current in the voltage loop, and 1.25 times that with estimated current."""
    max_current_ripple: _PercentLimit = key("Current ripple", DERIVED, rare=True)
    """Rms noise and chatter in the command, as a fraction of its limit. Default: 5% with a sensor or backlash."""
    max_speed_ripple: _PercentLimit = key("Speed ripple", None, rare=True, only="speed")
    """Rms, at the end of the run, of the set speed."""
    speed_range: Annotated[tuple[float, float] | None, Range(Quantity(u.SPEED, least=0), optional=True)] = key(
        "Speed range", None, rare=True
    )
    """[low, high] speeds of the motor, between which neither loop may be fragile, with the load or without."""
    min_phase_margin: Annotated[float | None, Quantity(u.ANGLE, most=math.pi / 2, optional=True)] = key(
        "Least phase margin", None, rare=True
    )
    """As in "50 deg". In a cascade, it holds for each loop and for both together."""
    min_gain_margin: Annotated[float | None, Quantity(u.GAIN_MARGIN, most=60, optional=True)] = key(
        "Least gain margin", None, rare=True
    )
    """As in "10 dB". It holds upward and downward, on the same loops."""
    max_bandwidth: Annotated[float | None, Quantity(u.BANDWIDTH, optional=True)] = key(
        "Largest bandwidth", None, rare=True
    )
    """Of the closed speed loop, at −3 dB, as in "40 Hz". Of a parallel PID on position, it is its one loop's."""


class Tolerance(Section):
    """[low, high] factors on the nominal values. The limits must be met at every corner."""

    inertia: _Factors = key("Total inertia, J", None)
    """Factors on the total inertia."""
    resistance: _Factors = key("Resistance, R", None)
    """Factors on the resistance."""
    inductance: _Factors = key("Inductance, L", None)
    """Factors on both inductances."""
    flux: _Factors = key("Flux linkage, ψ", None)
    """Factors on the flux linkage."""
    friction: Annotated[tuple[float, float] | None, Factors(Quantity(least=0, most=1000))] = key("Friction", None)
    """Factors on every kind of friction."""
    dc_voltage: _Factors = key("Bus voltage, Vdc", None)
    """Factors on the bus voltage."""
    load: _Factors = key("Load's inertia and mass", None, rare=True)
    """Factors on the inertia, the mass and the weight of [load] alone: its payload."""
    stiffness: _Factors = key("Stiffness, k", None, rare=True, only="elastic")
    """Factors on an elastic load's stiffness. Default: [0.8, 1.25]."""


class Search(Section):
    """Who searches, where, and for how long."""

    algorithms: Annotated[tuple[str, ...], Choices(tuple(ALGORITHMS))] = key(
        "Algorithms", ("fegeda", "de-eda", "ga", "de")
    )
    """The algorithms to run side by side."""
    evaluations: Annotated[int, Count(1, 1_000_000)] = key("Evaluations of each", 1500)
    """The budget of each algorithm; more by default if filters are tuned."""
    thorough: Annotated[bool, Flag()] = key("Thorough search", DERIVED, rare=True)
    """Spend the whole budget, all on the full simulation. Default: only if evaluations is given."""
    seed: Annotated[int, Count(0, 2**53)] = key("Seed", 0)
    """The same seed gives the same result."""
    population: Annotated[int, Count(MIN_POPULATION, 10_000)] = key("Population", 30, rare=True)
    """Of each algorithm."""
    kp: _GainRange = key("Range of Kp", DERIVED, rare=True)
    """Range of Kp, which may have units, as in ["20 Hz", "60 Hz"]. One value fixes it. Default: from the motor and the
    drive's lag.
    """
    ki: _GainRange = key("Range of Ki", DERIVED, rare=True)
    """Range of Ki. Default: from the motor and the drive's lag."""
    kd: _GainRange = key("Range of Kd", DERIVED, rare=True, only="derivative")
    """Range of Kd. Default: from the motor and the drive's lag."""
    ti: Annotated[float | None, Quantity(u.TIME)] = key("Fixed integral time", None, rare=True)
    """In place of ki, beside a fixed kp."""
    keep_speed_loop: Annotated[bool | None, Flag()] = key("Keep today's speed gains", None, rare=True, only="cascade")
    """Position: the speed loop keeps the gains of [compare], and only the position gain is tuned."""
    position_kp: Annotated[tuple[float, float] | None, GainRange(Quantity())] = key(
        "Range of position Kp", None, rare=True, only="position"
    )
    """Range of position_kp. Default: from the drive's lag."""
    speed_filter: Annotated[tuple[float, float] | None, Range(Quantity(u.TIME))] = key(
        "Range of the speed filter", None, rare=True, only="tuned-filter"
    )
    """Range of a tuned speed filter. Default: from the drive's and the sensor's lag."""
    notch_frequency: _FrequencyRange = key("Range of the notch", None, rare=True, only="tuned-filter")
    """Range of tuned notches. Default: round the resonance."""
    notch_width: _FrequencyRange = key("Range of its width", None, rare=True, only="tuned-filter")
    """Range of their width. Default: from the resonance."""
    notch_depth: Annotated[tuple[float, float] | None, Range(Quantity(u.DECIBELS, 0, DEEPEST_NOTCH))] = key(
        "Range of its depth", None, rare=True, only="tuned-filter"
    )
    """Range of their depth. Default: up to 40 dB."""
    lowpass: _FrequencyRange = key("Range of the low-pass", None, rare=True, only="tuned-filter")
    """Range of a tuned low-pass. Default: from the drive's lag."""
    torque_filter: Annotated[tuple[float, float] | None, Range(Quantity(u.TIME))] = key(
        "Range of the torque filter", None, rare=True, only="tuned-filter"
    )
    """Range of a tuned torque filter. Default: from the drive's lag."""
    scale: Annotated[str, Choice(("log", "linear"))] = key("Scale of the ranges", "log", rare=True)
    """How the ranges are sampled."""
    widen: Annotated[tuple[str, ...], Choices((*GAIN_NAMES, "position_kp"))] = key(
        "Ranges that may grow", DERIVED, rare=True
    )
    """Ranges that grow when the answer nears their edge. Default: those not given."""
    fegeda: FegedaOptions = FegedaOptions()
    de_eda: DeEdaOptions = Field(DeEdaOptions(), alias="de-eda")
    ga: GaOptions = GaOptions()
    de: DeOptions = DeOptions()
    glide: GlideOptions = GlideOptions()
