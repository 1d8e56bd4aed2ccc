"""The current loop in words."""

import math

from pidtune.constants import HERTZ
from pidtune.job import Job, resolve
from pidtune.job.keys import says_tune
from pidtune.job.paths import get_value
from pidtune.output.table import margins_text
from pidtune.quantities import units
from pidtune.simulation.current_loop import CurrentLoop, current_loops
from pidtune.simulation.metrics import METRICS


def is_of_interest(job: Job) -> bool:
    """Whether to tell of it unasked: it is tuned or given, or the job is about the whole cascade."""
    bandwidth = get_value(job.to_dict(defaults=False), "drive.current_bandwidth")
    return says_tune(bandwidth) or bool(job.position.move or job.drive.current_kp or job.compare.current_kp)


def current_gains_text(loop: CurrentLoop) -> str:
    on_q, on_d = ("Kp = {:.4g} V/A, Ki = {:.5g} V/(A·s)".format(*loop.gains[axis]) for axis in "qd")
    return on_q if on_q == on_d else f"{on_q} on q; {on_d} on d"


def current_margins_text(loop: CurrentLoop) -> str:
    speeds = f"up to {units.show(loop.top_speed, units.SPEED)} of the motor" if loop.top_speed else "at rest"
    if not math.isfinite(loop.max_sensitivity):
        return f"unstable {'at some speed ' if loop.top_speed else ''}{speeds}"
    crossover = loop.bode.gain_crossover / HERTZ
    parts = [f"crossover {crossover:.0f} Hz" if math.isfinite(crossover) else "", margins_text(loop.bode)]
    return ", ".join([*filter(None, parts), f"sensitivity peak {loop.max_sensitivity:.3g} {speeds}"])


def current_step_text(loop: CurrentLoop) -> str:
    """Empty for a loop that may be unstable at rest."""
    if not math.isfinite(loop.max_sensitivity):
        return ""
    rise = f"rise time {METRICS['rise_time'].show(loop.rise_time)}, " if math.isfinite(loop.rise_time) else ""
    return f"{rise}{loop.overshoot:.0f}% overshoot"


def current_loop_lines(job: Job, *, details: bool = False) -> list[str]:
    """One for the job's and one for today's, where they are of interest or `details` asks for them."""
    parts = (current_gains_text, current_step_text, current_margins_text)
    return [
        f"{loop.label}: {'; '.join(filter(None, (part(loop) for part in parts)))}."
        for loop in (current_loops(resolve(job)) if details or is_of_interest(job) else ())
    ]
