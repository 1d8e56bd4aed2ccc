"""What a user should know of the current loop: a thin margin, and gains of today's that differ."""

import math
from collections.abc import Iterator

from pidtune.job import Job, resolve
from pidtune.quantities import units
from pidtune.search.verdicts import FRAGILE_PEAK
from pidtune.simulation.current_loop import current_loops, worst_peak
from pidtune.tuning.result import Advice

_ALIKE_WITHIN = 0.1


def _fault(peak: float, speed: float) -> str | None:
    where = f"between rest and {units.show(speed, units.SPEED)}"
    if math.isinf(peak):
        return f"is unstable {where}"
    if peak > FRAGILE_PEAK:
        return f"is fragile, with a sensitivity peak of {peak:.3g} {where}"
    return None


def fragile_current_loop(job: Job) -> Iterator[str]:
    """Unless the job's own limit allows as much."""
    if not resolve(job).drive.has_current_loop:
        return
    speed = max(abs(run.speed) for run in job.scenarios)
    peak = worst_peak(resolve(job).corners, speed)
    if peak > (job.limits.max_sensitivity or 0) and (fault := _fault(peak, speed)):
        yield f'The current loop {fault}. Lower the speed, or try drive.current_bandwidth = "tune".'


def on_todays_current_loop(job: Job) -> Iterator[Advice]:
    if not job.compare.current_kp:
        return
    ours, today = current_loops(resolve(job))
    if fault := _fault(today.max_sensitivity, today.top_speed):
        yield Advice("note", f"Today's current loop {fault}.")
    if not all(
        math.isclose(*pair, rel_tol=_ALIKE_WITHIN) for pair in zip(ours.gains["q"], today.gains["q"], strict=True)
    ):
        yield Advice(
            "warning",
            "All the gains shown, today's too, were run over the job's current loop and not over today's, which "
            "differs. Load the current loop's gains with them; or, to keep today's, give drive.current_kp and "
            "current_ki.",
        )
