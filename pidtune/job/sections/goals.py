"""The keys that set the goals and the search: `[cost]`, `[limits]`, `[tolerance]` and `[search]`."""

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
    """The cost to minimise: a weighted sum of error, effort, rise time and overshoot."""

    focus: Annotated[str, Choice(tuple(OVERSHOOT_WEIGHTS))] = key("Focus", "balanced", only="relative")
    """Sets the overshoot weight: "load" gives the best disturbance rejection, and "tracking" the least overshoot."""
    kind: Annotated[str, Choice(("relative", "per-unit", "paper"))] = key("Kind of cost", "relative")
    """How the terms are scaled: by what the drive can achieve ("relative"), by the set speed and the output limit
    ("per-unit"), or not at all, as in Xu et al. ("paper"). Giving a weight without kind, focus or error_measure selects
    "per-unit".
    """
    error: _Weight = key("Weight of error", 1.0, rare=True)
    """The weight of the error term in the cost."""
    error_measure: Annotated[str, Choice(tuple(ERROR_MEASURES))] = key(
        "Measure of error", "iae", rare=True, only="relative"
    )
    """How the error is measured: "iae" integrates the absolute error and "ise" the squared error, while "itae" and
    "itse" also weight the error by time.
    """
    effort: _Weight = key("Weight of effort", 0.1, rare=True)
    """The weight of the control effort, which is the mean square of the PID's output."""
    rise_time: _Weight = key("Weight of rise time", DERIVED, rare=True)
    """The weight of the time to reach 95% of the set speed. Default: 0.5 in the relative cost, and 2 otherwise."""
    overshoot: _Weight = key("Weight of overshoot", DERIVED, rare=True)
    """The weight of the overshoot. Default: set by focus in the relative cost, and 200 otherwise."""


class Limits(Section):
    """The limits that feasible gains must meet. Set a limit to false to turn it off."""

    max_sensitivity: Annotated[float | None, Quantity(least=1.01, optional=True)] = key("Sensitivity peak, Ms", 1.6)
    """The limit on the sensitivity peak, which is the peak of 1/|1 + L| for the open loop L. 1.3 gives a gentle loop,
    and 2 an aggressive one.
    """
    max_final_error: Annotated[float | None, Quantity(u.PERCENT, least=0, optional=True, bare_fraction_below=0.05)] = (
        key("Final error", 0.5)
    )
    """The limit on the mean error over the last tenth of the run, and in any extension of the run. In a position job,
    the default is half of position.window.
    """
    max_overshoot: _PercentLimit = key("Overshoot", None)
    """The limit on the overshoot of the step or move."""
    max_settling_time: Annotated[float | None, Quantity(u.TIME, optional=True)] = key("Settling time", None)
    """The limit on the time to settle within ±2% of the set speed, or within position.window."""
    max_recovery_time: Annotated[float | None, Quantity(u.TIME, optional=True)] = key("Recovery time", None)
    """The limit on the time from the load step until the error stays below a tenth of its peak."""
    max_following_error: _Distance = key("Following error", None, rare=True, only="trapezoid")
    """The limit on the position error during the move, in a position job."""
    max_deflection: _Distance = key("Deflection", None, rare=True, only="position")
    """The limit on the load's deflection under the load step, in a position job. Without an integral, it also limits
    the droop.
    """
    min_stiffness: Annotated[float | None, Quantity(u.STIFFNESS)] = key(
        "Least stiffness", None, rare=True, only="position"
    )
    """The minimum dynamic stiffness in a position job: the load step divided by the deflection, both at the load."""
    max_hunting: _Distance = key("Hunting", None, rare=True, only="position")
    """The limit on how far the load moves back and forth while it holds position. Default: twice position.window with
    edge timing or stiction, and off otherwise.
    """
    min_integral_corner: Annotated[float | None, Quantity(optional=True)] = key(
        "Least integral corner", DERIVED, rare=True, only="speed"
    )
    """The minimum ratio of the integral's corner frequency, Ki/Kp, to the crossover frequency. Default: off in the
    relative cost, and 0.05 in the other costs, which would otherwise drive Ki to zero.
    """
    max_small_step_overshoot: _PercentLimit = key("Small-step overshoot", DERIVED, rare=True)
    """The limit on the overshoot of a step that is too small to saturate the drive. Default: 10% in a position cascade,
    2% in a speed job whose set-point weight is tuned, and off otherwise.
    """
    max_release_overshoot: _PercentLimit = key("Overshoot on release", None, rare=True)
    """The limit on the overshoot after the load is released."""
    max_peak_current: Annotated[float | None, Quantity(u.CURRENT, optional=True)] = key(
        "Peak current", DERIVED, rare=True
    )
    """The limit on the peak current. Default: drive.max_current if drive.loop is "voltage", 1.25 times that if it is
    "estimated-current", and off with "foc". When it is off, a result's gains must still stay within 1.25 times
    drive.max_current.
    """
    max_current_ripple: _PercentLimit = key("Current ripple", DERIVED, rare=True)
    """The limit on the rms noise and chatter in the PID's output, as a percentage of the output limit. Default: 5% with
    a sensor or backlash, and off otherwise.
    """
    max_speed_ripple: _PercentLimit = key("Speed ripple", None, rare=True, only="speed")
    """The limit on the rms speed ripple in the steady state, as a percentage of the set speed."""
    speed_range: Annotated[tuple[float, float] | None, Range(Quantity(u.SPEED, least=0), optional=True)] = key(
        "Speed range", None, rare=True
    )
    """The motor speeds, as [low, high], over which the gains must hold, with and without the load. Neither the tuned
    loop nor the current loop may be fragile there, which means a sensitivity peak above both 2 and max_sensitivity.
    """
    min_phase_margin: Annotated[float | None, Quantity(u.ANGLE, most=math.pi / 2, optional=True)] = key(
        "Least phase margin", None, rare=True
    )
    """The minimum phase margin, such as "50 deg". In a cascade, it applies to the speed loop, the position loop, and
    the whole cascade broken at the PID's output.
    """
    min_gain_margin: Annotated[float | None, Quantity(u.GAIN_MARGIN, most=60, optional=True)] = key(
        "Least gain margin", None, rare=True
    )
    """The minimum gain margin, such as "10 dB", for both a rise and a fall in gain. In a cascade, it applies to the
    same loops as min_phase_margin.
    """
    max_bandwidth: Annotated[float | None, Quantity(u.BANDWIDTH, optional=True)] = key(
        "Largest bandwidth", None, rare=True
    )
    """The limit on the −3 dB bandwidth of the closed speed loop, such as "40 Hz". With a parallel PID on position, it
    applies to the position loop.
    """


class Tolerance(Section):
    """Uncertainties, as [low, high] factors on the nominal values. The limits apply at every tolerance corner."""

    inertia: _Factors = key("Total inertia, J", None)
    """The low and high factors on the total inertia."""
    resistance: _Factors = key("Resistance, R", None)
    """The low and high factors on the winding resistance."""
    inductance: _Factors = key("Inductance, L", None)
    """The low and high factors on both inductances."""
    flux: _Factors = key("Flux linkage, ψ", None)
    """The low and high factors on the flux linkage."""
    friction: Annotated[tuple[float, float] | None, Factors(Quantity(least=0, most=1000))] = key("Friction", None)
    """The low and high factors on viscous, Coulomb and breakaway friction."""
    dc_voltage: _Factors = key("Bus voltage, Vdc", None)
    """The low and high factors on the bus voltage."""
    load: _Factors = key("Load's inertia and mass", None, rare=True)
    """The low and high factors on the inertia, mass and weight in [load], for a payload that varies."""
    stiffness: _Factors = key("Stiffness, k", None, rare=True, only="elastic")
    """The low and high factors on the stiffness of an elastic load. Default: [0.8, 1.25]."""


class Search(Section):
    """The algorithms, their budget and the ranges that they search."""

    algorithms: Annotated[tuple[str, ...], Choices(tuple(ALGORITHMS))] = key(
        "Algorithms", ("fegeda", "de-eda", "ga", "de")
    )
    """The algorithms to run side by side."""
    evaluations: Annotated[int, Count(1, 1_000_000)] = key("Evaluations of each", 1500)
    """The number of candidates that each algorithm may evaluate. The default is larger if filters or a position loop
    are tuned.
    """
    thorough: Annotated[bool, Flag()] = key("Thorough search", DERIVED, rare=True)
    """Whether to spend the whole budget on the full simulation, instead of running a quick search. Default: true if
    evaluations is given, and false otherwise.
    """
    seed: Annotated[int, Count(0, 2**53)] = key("Seed", 0)
    """The random seed. The same seed gives the same result."""
    population: Annotated[int, Count(MIN_POPULATION, 10_000)] = key("Population", 30, rare=True)
    """The population size of each algorithm."""
    kp: _GainRange = key("Range of Kp", DERIVED, rare=True)
    """The range of Kp to search. It may have units, as in ["20 Hz", "60 Hz"], and a single value fixes the gain.
    Default: derived from the motor and the drive's total lag.
    """
    ki: _GainRange = key("Range of Ki", DERIVED, rare=True)
    """The range of Ki to search. A single value fixes the gain. Default: derived from the motor and the drive's total
    lag.
    """
    kd: _GainRange = key("Range of Kd", DERIVED, rare=True, only="derivative")
    """The range of Kd to search. A single value fixes the gain. Default: derived from the motor and the drive's total
    lag.
    """
    ti: Annotated[float | None, Quantity(u.TIME)] = key("Fixed integral time", None, rare=True)
    """A fixed integral time, Kp/Ki. Give it instead of ki, together with a single value of kp."""
    keep_speed_loop: Annotated[bool | None, Flag()] = key("Keep existing speed gains", None, rare=True, only="cascade")
    """Whether a position job keeps the existing speed gains from [compare] and tunes only the position gain."""
    position_kp: Annotated[tuple[float, float] | None, GainRange(Quantity())] = key(
        "Range of position Kp", None, rare=True, only="position"
    )
    """The range of the position gain to search. Default: derived from the drive's total lag."""
    speed_filter: Annotated[tuple[float, float] | None, Range(Quantity(u.TIME))] = key(
        "Range of the speed filter", None, rare=True, only="tuned-filter"
    )
    """The range of lags to search if drive.speed_filter is "tune". Default: derived from the lags of the drive and the
    sensor.
    """
    notch_frequency: _FrequencyRange = key("Range of the notch", None, rare=True, only="tuned-filter")
    """The range of frequencies to search for a tuned notch. Default: around the resonance."""
    notch_width: _FrequencyRange = key("Range of its width", None, rare=True, only="tuned-filter")
    """The range of widths to search for a tuned notch. Default: derived from the resonance."""
    notch_depth: Annotated[tuple[float, float] | None, Range(Quantity(u.DECIBELS, 0, DEEPEST_NOTCH))] = key(
        "Range of its depth", None, rare=True, only="tuned-filter"
    )
    """The range of depths to search for a tuned notch. Default: 0 to 40 dB."""
    lowpass: _FrequencyRange = key("Range of the low-pass", None, rare=True, only="tuned-filter")
    """The range of cut-off frequencies to search if controller.lowpass is "tune". Default: derived from the drive's
    total lag.
    """
    torque_filter: Annotated[tuple[float, float] | None, Range(Quantity(u.TIME))] = key(
        "Range of the torque filter", None, rare=True, only="tuned-filter"
    )
    """The range of time constants to search if controller.torque_filter is "tune". Default: derived from the drive's
    total lag.
    """
    scale: Annotated[str, Choice(("log", "linear"))] = key("Scale of the ranges", "log", rare=True)
    """Whether the ranges of the gains are searched on a logarithmic or a linear scale."""
    widen: Annotated[tuple[str, ...], Choices((*GAIN_NAMES, "position_kp"))] = key(
        "Ranges that may grow", DERIVED, rare=True
    )
    """The gains whose ranges are widened if the best value lies near an edge. Default: every gain whose range the job
    does not give.
    """
    fegeda: FegedaOptions = FegedaOptions()
    de_eda: DeEdaOptions = Field(DeEdaOptions(), alias="de-eda")
    ga: GaOptions = GaOptions()
    de: DeOptions = DeOptions()
    glide: GlideOptions = GlideOptions()
