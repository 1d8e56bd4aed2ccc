"""What no gains may do anywhere in their run, whatever limits a job has turned off.

A search does not look at these. They are checked on the few entries that are shown.
"""

from dataclasses import replace

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.block import Tuned
from pidtune.job import Job
from pidtune.simulation.cases import Case
from pidtune.simulation.metrics import active_limits
from pidtune.simulation.readout import Run

# The most of each metric, in percent of the step or of the move. Past any of them, gains are off-target.
OFF_TARGET = {"end_error": 10.0, "collapse": 50.0, "wrong_way": 10.0}
OVERCURRENT = 1.25  # Of drive.max_current.


def checked_limits(job: Job) -> dict[str, float]:
    """The job's own limits and these, by the metric that each bounds. Its own limit on the current takes over."""
    return {"peak_current": OVERCURRENT * job.drive.max_current} | active_limits(job) | OFF_TARGET


def _end_error(case: Case, run: Run, rippled: Run | None) -> Floats:
    if rippled is None:
        return run.final_error
    # A speed that ripples round its set point is uneven, and not off it.
    return np.maximum(run.final_error, rippled.final_error if case.move else rippled.final_offset)


def whole_trace_metrics(case: Case, tuned: Tuned, run: Run, rippled: Run | None) -> dict[str, Floats]:
    """`run` has its details. `rippled` is the same run with its cogging and its sensor's flaws, if it has any."""
    metrics = {"end_error": _end_error(case, run, rippled)}
    if not case.has_step:
        return metrics
    collapse, wrong_way = run.fall_without_load, run.reversal
    # What happens under a load is put down to that load, unless it happens without it too.
    is_in_doubt = run.fall_under_load > OFF_TARGET["collapse"]
    if is_loaded_from_the_start := case.timeline.load_start == 0:
        is_in_doubt |= wrong_way > OFF_TARGET["wrong_way"]
    if is_in_doubt.any():
        unloaded = Run(replace(case.setup, timeline=replace(case.timeline, load_torque=0.0)), tuned, details=True)
        fall = np.maximum(unloaded.fall_without_load, unloaded.fall_under_load)
        collapse = np.where(is_in_doubt, np.maximum(collapse, np.minimum(fall, run.fall_under_load)), collapse)
        if is_loaded_from_the_start:
            wrong_way = np.where(is_in_doubt, np.minimum(wrong_way, unloaded.reversal), wrong_way)
    return metrics | {"collapse": collapse, "wrong_way": wrong_way}
