"""The metrics that are reported for a set of gains, and the limits that can apply to them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pidtune.analysis.resonance import FRAGILE_PEAK
from pidtune.arrays import Floats
from pidtune.design import Design
from pidtune.design.loop import Loop, Unit


@dataclass(frozen=True)
class Metric:
    """A metric's label, its unit, and the key of `[limits]` that bounds it, if there is one."""

    label: str
    unit: str
    limit: str | None = None
    low_is_bad: bool = False
    decimals: int = 4  # A value that rounds to 0 at this many decimals is shown as 0.

    def show(self, value: float | None) -> str:
        """Format the value with its unit. Times under a second are shown in milliseconds."""
        if value is None:
            return "never" if self.unit == "s" else "none"
        if self.unit == "s" and value < 1:
            return f"{1000 * value:.3g} ms"
        digits = f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{round(value, self.decimals):.3g}"
        return f"{digits}{'' if self.unit in ('', '°') else ' '}{self.unit}"


METRICS = {
    "overshoot": Metric("overshoot", "%", "max_overshoot"),
    "small_step_overshoot": Metric("small-step overshoot", "%", "max_small_step_overshoot"),
    "rise_time": Metric("rise time", "s"),
    "reach_time": Metric("time to 95%", "s"),
    "settling_time": Metric("settling time", "s", "max_settling_time"),
    "dip": Metric("load dip", "%"),
    "recovery_time": Metric("recovery time", "s", "max_recovery_time"),
    "load_error": Metric("load error", "rad"),
    "release_overshoot": Metric("release overshoot", "%", "max_release_overshoot"),
    "following_error": Metric("following error", "rad", "max_following_error", decimals=7),
    "deflection": Metric("deflection", "rad", "max_deflection", decimals=7),
    "stiffness": Metric("stiffness", "Nm/rad", "min_stiffness", low_is_bad=True, decimals=7),
    "hunting": Metric("hunting", "rad", "max_hunting", decimals=7),
    "reversal": Metric("backward swing", "%"),
    "final_error": Metric("final error", "%", "max_final_error"),
    "stable": Metric("stable", "", low_is_bad=True),
    "max_sensitivity": Metric("sensitivity peak", "", "max_sensitivity"),
    "sensitivity_at_rest": Metric("sensitivity peak at rest", "", "max_sensitivity"),
    "sensitivity_at_speed": Metric("sensitivity peak at speed", "", "max_sensitivity"),
    "position_sensitivity": Metric("outer sensitivity peak", "", "max_sensitivity"),
    "measured_sensitivity": Metric("measured sensitivity peak", "", "max_sensitivity"),
    "gain_margin_db": Metric("gain margin", "dB", low_is_bad=True),
    "phase_margin_deg": Metric("phase margin", "°", "min_phase_margin", low_is_bad=True),
    "bandwidth_hz": Metric("bandwidth", "Hz", low_is_bad=True),
    "integral_corner": Metric("integral corner", "", "min_integral_corner", low_is_bad=True),
    "peak_current": Metric("peak current", "A", "max_peak_current"),
    "peak_voltage": Metric("peak voltage", "V"),
    "current_ripple": Metric("current ripple", "%", "max_current_ripple"),
    "simulated_current_ripple": Metric("simulated current ripple", "%", "max_current_ripple"),
    "speed_ripple": Metric("speed ripple", "%", "max_speed_ripple"),
    "end_error": Metric("error at the end", "%"),
    "collapse": Metric("fall from the set point", "%"),
    "wrong_way": Metric("wrong-way travel", "%"),
    "ripple_band": Metric("ripple band", "%"),
    "sensitivity_in_range": Metric("sensitivity peak over speeds", "", "speed_range"),
    "current_sensitivity": Metric("current loop's sensitivity peak", "", "speed_range"),
    "torque_sensitivity": Metric("sensitivity peak at any torque", "", "max_sensitivity"),
    "weakening_sensitivity": Metric("sensitivity peak in weakening", "", "max_sensitivity"),
    "bare_rotor_sensitivity": Metric("sensitivity peak in backlash", ""),
    "lost_motion": Metric("lost motion", "rad", decimals=7),
    "chatter": Metric("chatter", "%"),
    "droop": Metric("droop", "rad", "max_deflection", decimals=7),
    "rms_current": Metric("rms current", "A"),
    "gain_margin_up_db": Metric("upward gain margin", "dB", "min_gain_margin", low_is_bad=True),
    "gain_margin_down_db": Metric("downward gain margin", "dB", "min_gain_margin", low_is_bad=True),
    "speed_bandwidth_hz": Metric("closed-loop bandwidth", "Hz", "max_bandwidth"),
    "speed_gain_margin_db": Metric("speed loop's gain margin", "dB", "min_gain_margin", low_is_bad=True),
    "speed_phase_margin_deg": Metric("speed loop's phase margin", "°", "min_phase_margin", low_is_bad=True),
    "position_bandwidth_hz": Metric("outer bandwidth", "Hz", low_is_bad=True),
    "position_gain_margin_db": Metric("outer gain margin", "dB", "min_gain_margin", low_is_bad=True),
    "position_phase_margin_deg": Metric("outer phase margin", "°", "min_phase_margin", low_is_bad=True),
    "excess_error": Metric("final error beyond the droop", "%"),
}
OF_A_CASCADE = (
    *("speed_gain_margin_db", "speed_phase_margin_deg"),
    *("position_bandwidth_hz", "position_gain_margin_db", "position_phase_margin_deg"),
)
# These are read off the frequency response.
MARGINS = (
    *("gain_margin_db", "gain_margin_up_db", "gain_margin_down_db", "phase_margin_deg"),
    *("bandwidth_hz", "speed_bandwidth_hz", *OF_A_CASCADE),
)
# These are negative for a stable loop that less gain, or less lag, would destabilise. Limits apply to the magnitude.
SIGNED_MARGINS = ("gain_margin_db", "phase_margin_deg")
EXCESS_ERROR = "excess_error"  # This is limited when the controller has no integral term by design.

SENSITIVITY_PEAKS = (
    "max_sensitivity",
    "sensitivity_at_rest",
    "sensitivity_at_speed",
    "position_sensitivity",
    "measured_sensitivity",
    "torque_sensitivity",
)
BARE_ROTOR = "bare_rotor_sensitivity"  # Its limit is the peak at which the whole machine's loop counts as fragile.
# The bare rotor counts as fragile at this factor over its limit, as 2 is over the usual limit of 1.6.
ROOM_IN_THE_PLAY = 1.25
# A search limits this if it can. It affects the gains' speed range, but not their verdict.
ON_THE_WAY = "weakening_sensitivity"
HELD_PEAKS = (*SENSITIVITY_PEAKS, ON_THE_WAY, BARE_ROTOR)  # Gains that exceed the limit on any of these are aggressive.
# These cover the set speeds, with and without the load, and the whole speed range if the user gives one.
PEAKS_OVER_SPEED = ("sensitivity_in_range", "current_sensitivity")

# Safety limits that apply to the whole run, even if the job's limits are off. A search ignores them, and they are
# checked on the few entries that are shown. Gains that exceed one in OFF_TARGET (percent of the step) are off-target.
OFF_TARGET = {"end_error": 10.0, "collapse": 50.0, "wrong_way": 10.0}
OVERCURRENT = 1.25  # A factor on the drive's current limit.
# A rounding error must not count as a violation of a limit of zero.
_NEGLIGIBLE = 1e-9
_WORST_VIOLATION = math.log(1e9)


def unit_of(loop: Loop, name: str) -> Unit:
    """Return the display unit of a metric in this loop, with its size in the metric's stored unit."""
    return loop.metric_unit(name) or Unit(METRICS[name].unit, 1.0)


def shown(loop: Loop, name: str, value: float | None) -> str:
    """Format a metric's value in its display unit."""
    unit = unit_of(loop, name)
    return replace(METRICS[name], unit=unit.symbol).show(None if value is None else value / unit.size)


def fragile_from(max_sensitivity: float | None) -> float:
    """Return the sensitivity peak above which a loop is fragile, given the job's limit on the peak."""
    return max(FRAGILE_PEAK, max_sensitivity or 0.0)


def ranked_limits(design: Design) -> dict[str, float]:
    """Return the limits that a search ranks by. A sensitivity limit also forbids a loop that is fragile under load."""
    limit = design.limits.get("max_sensitivity")
    return {**({"sensitivity_in_range": fragile_from(limit)} if limit else {}), **design.limits}


def checked_limits(design: Design) -> dict[str, float]:
    """Return the ranked limits and the safety limits. The design's own peak current limit replaces the default."""
    return {"peak_current": OVERCURRENT * design.drive.max_current, **ranked_limits(design), **OFF_TARGET}


def violation(name: str, values: Floats, bound: float) -> Floats:
    """Return |log(value/bound)| where a value violates its bound, and 0 elsewhere. NaN gets the largest violation."""
    values = np.abs(values) if name in SIGNED_MARGINS else values
    ratio = (values + _NEGLIGIBLE) / (bound + _NEGLIGIBLE)
    excess = np.log(ratio) * (-1 if METRICS[name].low_is_bad else 1)
    is_kept = values >= bound if METRICS[name].low_is_bad else values <= (bound or _NEGLIGIBLE)
    return np.where(is_kept, 0.0, np.maximum(np.fmin(excess, _WORST_VIOLATION), 1e-12))
