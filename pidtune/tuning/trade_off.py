"""`trade_off`: a job tuned at several sensitivity limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pidtune.errors import InputError
from pidtune.findings.model import COMMON_COUNTS, ripple_with_encoder
from pidtune.job import Job, resolve
from pidtune.progress import IsCancelled, Progress
from pidtune.tuning.result import Result
from pidtune.tuning.tuner import tune

LIMIT_PATH = "limits.max_sensitivity"
SENSITIVITY_LIMITS = (1.2, 1.3, 1.4, 1.5, 1.6, 1.8, 2.0, 2.2, 2.5)
_MAX_LIMITS = 100


@dataclass(frozen=True)
class TradeOffPoint:
    """The best gains at one sensitivity limit. The values are None if no gains are feasible there.

    Attributes:
        limit: The sensitivity limit.
        result: The result of `tune` with that limit.
        cost: The best entry's cost.
        dip: That entry's load dip, in percent. It is also None if there is no load step.
        ripple: That entry's current ripple, in percent. If the job has no sensor, a 4096-count encoder is assumed.
        deflection: The deflection in rad at the load, which replaces the dip in a position job. Otherwise it is None.

    Example:
        >>> (point,) = pidtune.trade_off(job, [1.4])
        >>> point.result.entry().metrics["max_sensitivity"] <= 1.4
        True
    """

    limit: float
    result: Result
    cost: float | None
    dip: float | None
    ripple: float | None
    deflection: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the point as `pidtune tradeoff --json` prints it."""
        gains = self.result.entry().to_dict()["gains"] if self.result.best else None
        values = {"limit": self.limit, "gains": gains, "cost": self.cost, "dip": self.dip, "ripple": self.ripple}
        return values | {"deflection": self.deflection} if self.result.job.position.move else values


def _point(limit: float, result: Result) -> TradeOffPoint:
    if result.best is None:
        return TradeOffPoint(limit, result, None, None, None)
    job, best = result.job, result.entry()
    ripple = best.metrics["current_ripple"]
    if not job.sensor.counts_per_rev:  # An ideal sensor causes no ripple, so a common encoder is assumed.
        ripple = ripple_with_encoder(resolve(job), best.gains, COMMON_COUNTS)
    return TradeOffPoint(limit, result, best.cost, best.metrics["dip"], ripple, best.metrics["deflection"])


def trade_off(
    job: Job,
    limits: Sequence[float] = SENSITIVITY_LIMITS,
    *,
    progress: Progress | None = None,
    cancelled: IsCancelled | None = None,
) -> tuple[TradeOffPoint, ...]:
    """Tune a job at several sensitivity limits, to show the trade-off between robustness and performance.

    Args:
        job: The job.
        limits: The values of `limits.max_sensitivity` to tune at.
        progress: Called with the number of limits done and their total.
        cancelled: Called often. Once it returns true, `Cancelled` is raised.

    Returns:
        One point for each limit, starting with the lowest.

    Example:
        >>> gentle, aggressive = pidtune.trade_off(job, [1.3, 2.0])
        >>> gentle.dip > aggressive.dip
        True
    """
    if not 1 <= len(limits) <= _MAX_LIMITS:
        raise InputError(f"give from 1 to {_MAX_LIMITS} sensitivity limits")
    jobs = [job.with_values({LIMIT_PATH: limit}) for limit in sorted(set(limits))]
    points = []
    for each in jobs:
        points.append(_point(each.limits.max_sensitivity or 0.0, tune(each, cancelled=cancelled)))
        if progress:
            progress(len(points), len(jobs))
    return tuple(points)
