"""A word for a set of gains, which tells the unsafe from the merely slower."""

from collections.abc import Collection, Mapping
from typing import Any

from pidtune.design import Design
from pidtune.simulation.metrics import OFF_TARGET, SENSITIVITY_PEAKS

UNSAFE = ("unstable", "fragile", "noisy", "off-target", "overcurrent")
FRAGILE_PEAK = 2.0  # Past it, the gain margin may be under 6 dB and the phase margin under 29°.
WILD_OVERSHOOT = 50.0  # %; the symmetric optimum's small step has 43.
_WILD_RIPPLE = 25.0  # % of the set speed. Less is what a coarse sensor gives a sound loop at a crawl.
_NOTABLE_RIPPLE = 2.0  # % of the set speed, rms.
_RIPPLES = ("current_ripple", "simulated_current_ripple")
_OVERSHOOTS = ("overshoot", "small_step_overshoot", "release_overshoot")


def is_hunting(design: Design, metrics: Mapping[str, Any]) -> bool:
    """Whether the final error is mostly ripple, and not a speed or a position that is still on its way."""
    return bool(metrics.get("final_error")) and design.loop.unrest(metrics) > metrics["final_error"]


def hunts(design: Design, metrics: Mapping[str, Any]) -> bool:
    """Whether a position hunts past its limit; or, with none, wider than its window."""
    if not (move := design.move):
        return False
    if "hunting" in design.limits:
        return bool((metrics.get("hunting") or 0) > design.limits["hunting"])
    return is_hunting(design, metrics) and metrics["hunting"] > 2 * move.tolerance


def ripples(design: Design, metrics: Mapping[str, Any]) -> bool:
    """Whether the speed's ripple is past its limit; or, with none, is notable and not just a speed on its way."""
    ripple, limit = metrics.get("speed_ripple") or 0, design.limits.get("speed_ripple")
    return ripple > (max(_NOTABLE_RIPPLE, metrics.get("final_error") or 0) if limit is None else limit)


def verdict_of(design: Design, metrics: Mapping[str, Any], missed: Collection[str]) -> str:
    """The worst that can be said: one of `UNSAFE`; else "overshoots", "aggressive", "uneven", "slow" or "safe"."""
    limits, peak = design.limits, metrics.get("max_sensitivity")
    if not metrics.get("stable"):
        return "unstable"
    highest = max(metrics.get(name) or 0 for name in SENSITIVITY_PEAKS)
    if peak is None or highest > max(FRAGILE_PEAK, limits.get("max_sensitivity", 0)):
        return "fragile"
    ripple = design.loop.unrest(metrics)
    is_uneven = "final_error" in missed and is_hunting(design, metrics)
    if any(name in missed for name in _RIPPLES) or (is_uneven and ripple > _WILD_RIPPLE and not design.machine.cogging):
        return "noisy"
    if any(name in missed for name in OFF_TARGET):
        return "off-target"
    if "peak_current" in missed:
        return "overcurrent"
    unlimited = [name for name in _OVERSHOOTS[:2] if name not in limits]
    is_wild = any((metrics.get(name) or 0) > WILD_OVERSHOOT for name in unlimited)
    if is_wild or any(name in missed for name in _OVERSHOOTS):
        return "overshoots"
    if any(name in missed for name in SENSITIVITY_PEAKS):
        return "aggressive"
    if is_uneven or ripples(design, metrics) or hunts(design, metrics):
        return "uneven"
    return "slow" if missed else "safe"
