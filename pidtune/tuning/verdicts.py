"""A word for a set of gains, which tells the unsafe from the merely slower."""

from collections.abc import Collection, Mapping
from typing import Any

from pidtune.job import Job
from pidtune.simulation.metrics import SENSITIVITY_PEAKS
from pidtune.simulation.whole_trace import OFF_TARGET

UNSAFE = ("unstable", "fragile", "noisy", "off-target", "overcurrent")
FRAGILE_PEAK = 2.0  # Past it, the gain margin may be under 6 dB and the phase margin under 29°.
WILD_OVERSHOOT = 50.0  # %; the symmetric optimum's small step has 43.
_WILD_RIPPLE = 25.0  # % of the set speed. Less is what a coarse sensor gives a sound loop at a crawl.
_NOTABLE_RIPPLE = 2.0  # % of the set speed, rms.
_RIPPLES = ("current_ripple", "simulated_current_ripple")
_OVERSHOOTS = ("overshoot", "small_step_overshoot", "release_overshoot")


def _unrest(job: Job, metrics: Mapping[str, Any]) -> float:
    """At the end of the run, in percent of the set speed or of the move."""
    if job.position.move:
        return 100 * (metrics.get("hunting") or 0.0) / 2 / job.position.move  # It is peak to peak.
    return metrics.get("speed_ripple") or 0.0


def is_hunting(job: Job, metrics: Mapping[str, Any]) -> bool:
    """Whether the final error is mostly ripple, and not a speed or a position that is still on its way."""
    return bool(metrics.get("final_error")) and _unrest(job, metrics) > metrics["final_error"]


def hunts(job: Job, metrics: Mapping[str, Any]) -> bool:
    """Whether a position hunts past its limit; or, with none, wider than its window."""
    if not job.position.window:
        return False
    if job.limits.max_hunting is not None:
        return bool((metrics.get("hunting") or 0) > job.limits.max_hunting)
    return is_hunting(job, metrics) and metrics["hunting"] > 2 * job.position.window


def ripples(job: Job, metrics: Mapping[str, Any]) -> bool:
    """Whether the speed's ripple is past its limit; or, with none, is notable and not just a speed on its way."""
    ripple, limit = metrics.get("speed_ripple") or 0, job.limits.max_speed_ripple
    return ripple > (max(_NOTABLE_RIPPLE, metrics.get("final_error") or 0) if limit is None else limit)


def verdict_of(job: Job, metrics: Mapping[str, Any], missed: Collection[str]) -> str:
    """The worst that can be said: one of `UNSAFE`; else "overshoots", "aggressive", "uneven", "slow" or "safe"."""
    limits, peak = job.limits, metrics.get("max_sensitivity")
    if not metrics.get("stable"):
        return "unstable"
    highest = max(metrics.get(name) or 0 for name in SENSITIVITY_PEAKS)
    if peak is None or highest > max(FRAGILE_PEAK, limits.max_sensitivity or 0):
        return "fragile"
    ripple = _unrest(job, metrics)
    is_uneven = "final_error" in missed and is_hunting(job, metrics)
    if any(name in missed for name in _RIPPLES) or (is_uneven and ripple > _WILD_RIPPLE and not job.motor.cogging):
        return "noisy"
    if any(name in missed for name in OFF_TARGET):
        return "off-target"
    if "peak_current" in missed:
        return "overcurrent"
    unlimited = [name for name in _OVERSHOOTS[:2] if getattr(limits, f"max_{name}") is None]
    is_wild = any((metrics.get(name) or 0) > WILD_OVERSHOOT for name in unlimited)
    if is_wild or any(name in missed for name in _OVERSHOOTS):
        return "overshoots"
    if any(name in missed for name in SENSITIVITY_PEAKS):
        return "aggressive"
    if is_uneven or ripples(job, metrics) or hunts(job, metrics):
        return "uneven"
    return "slow" if missed else "safe"
