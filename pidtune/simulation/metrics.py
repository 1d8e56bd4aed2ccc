"""What is reported about a set of gains, and which of it can be limited."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.sensor import Sensor
from pidtune.job import Job
from pidtune.job.job import job_chain


@dataclass(frozen=True)
class Metric:
    """A metric's name for people, its unit, and the key of `[limits]` that bounds it, if one does."""

    label: str
    unit: str
    limit: str | None = None
    low_is_bad: bool = False
    decimals: int = 4  # What is finer than this is shown as 0.

    def show(self, value: float | None) -> str:
        """The value with its unit; times in milliseconds where that is shorter."""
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
    "phase_margin_deg": Metric("phase margin", "°", low_is_bad=True),
    "bandwidth_hz": Metric("bandwidth", "Hz", low_is_bad=True),
    "integral_corner": Metric("integral corner", "", "min_integral_corner", low_is_bad=True),
    "peak_current": Metric("peak current", "A", "max_peak_current"),
    "peak_voltage": Metric("peak voltage", "V"),
    "current_ripple": Metric("current ripple", "%", "max_current_ripple"),
    "simulated_current_ripple": Metric("simulated current ripple", "%", "max_current_ripple"),
    "speed_ripple": Metric("speed ripple", "%", "max_speed_ripple"),
    "end_error": Metric("error at the end", "%"),
    "collapse": Metric("fall from the set point", "%"),
    "wrong_way": Metric("run the wrong way", "%"),
}

SENSITIVITY_PEAKS = (
    "max_sensitivity",
    "sensitivity_at_rest",
    "sensitivity_at_speed",
    "position_sensitivity",
    "measured_sensitivity",
)

# Rounding in the last bits must not count as passing a limit of zero.
_NEGLIGIBLE = 1e-9
_WORST_VIOLATION = math.log(1e9)


def load_unit(job: Job, name: str) -> tuple[str, float]:
    """The unit in which people read a metric of this job, and its size in the metric's own."""
    reach = job.load.reach
    if name == "stiffness":
        return ("N/mm", 1000 * reach**2) if reach else ("Nm/rad", 1.0)
    if name in ("following_error", "deflection", "hunting"):
        return ("mm", 1e-3 / reach) if reach else ("°", math.pi / 180)
    return METRICS[name].unit, 1.0


def shown(job: Job, name: str, value: float | None) -> str:
    """A metric's value with its unit, in the load's own where it is a distance."""
    unit, size = load_unit(job, name)
    return replace(METRICS[name], unit=unit).show(None if value is None else value / size)


def controlled(job: Job) -> str:
    """What the job's outermost loop holds."""
    return "position" if job.position.move else "speed"


def giving_way(job: Job) -> str:
    """The metric that says how far the load step pushes that."""
    return "deflection" if job.position.move else "dip"


def active_limits(job: Job) -> dict[str, float]:
    """The job's limits that are on, by the metric that each bounds."""
    bounds = {name: getattr(job.limits, metric.limit) for name, metric in METRICS.items() if metric.limit}
    if job.sensor.edge_timing or job_chain(job)[Sensor].has_flaws:
        del bounds["simulated_current_ripple"]  # There, current_ripple holds what the run shows of the sensor's steps.
    if not job.measured.points:
        del bounds["measured_sensitivity"]
    del bounds["sensitivity_at_rest" if job.position.move else "sensitivity_at_speed"]
    if job.position.structure != "cascade":
        del bounds["position_sensitivity"]
    return {name: bound for name, bound in bounds.items() if bound is not None}


def violation(name: str, values: Floats, bound: float) -> Floats:
    """|log(value/bound)| where a value is past its bound, else 0. NaN violates it most."""
    ratio = (values + _NEGLIGIBLE) / (bound + _NEGLIGIBLE)
    excess = np.log(ratio) * (-1 if METRICS[name].low_is_bad else 1)
    is_kept = values >= bound if METRICS[name].low_is_bad else values <= (bound or _NEGLIGIBLE)
    return np.where(is_kept, 0.0, np.maximum(np.fmin(excess, _WORST_VIOLATION), 1e-12))
