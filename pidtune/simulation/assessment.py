"""Candidates judged against a job: their figures in every case, their worst, and their rank."""

from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import ArrayLike

from pidtune.arrays import Floats
from pidtune.errors import InputError
from pidtune.job import Job, units
from pidtune.job.keys import LARGEST
from pidtune.simulation import readout
from pidtune.simulation.cases import Case, cases
from pidtune.simulation.gains import Gains, as_candidate
from pidtune.simulation.kernel.run import run
from pidtune.simulation.margins import bode
from pidtune.simulation.metrics import METRICS, active_limits, miss
from pidtune.simulation.setup import kernel_candidates

# Ranking values: the cost if feasible; else one of these times (1 + how far the limits are missed).
INFEASIBLE, UNSTABLE = 1e40, 1e60

_CHUNK = 1024  # Candidates at a time, which keeps memory flat and the state in the cache.
_WITHOUT_DETAILS = {"cost", "reach_time", "final_error", "stable", "max_sensitivity", "integral_corner"}
_MARGINS = ("gain_margin_db", "phase_margin_deg", "bandwidth_hz")

Figures = dict[str, Floats]


def _case_figures(job: Job, case: Case, candidates: Floats, rows: Floats, wanted: Collection[str]) -> Figures:
    """At least the wanted figures, of those that apply to this case."""
    setup = case.setup
    details = any(name not in _WITHOUT_DETAILS and name != "small_step_overshoot" for name in wanted)
    state = run(setup, rows, details=details)
    figures = readout.cost_figures(state, setup, job.cost, case.scenario.duration) | case.loop.check(candidates)
    noise = figures.pop("command_noise")
    if details:
        figures |= readout.detail_figures(state, setup)
        if job.sensor.edge_timing:  # Timed edges carry no quantisation noise, so only the run can show ripple.
            figures["current_ripple"] = figures["simulated_current_ripple"]
        elif job.sensor.counts_per_rev:
            figures["current_ripple"] = np.where(figures["stable"], 100 / setup.max_command * noise, np.inf)
    if "small_step_overshoot" in wanted:
        figures["small_step_overshoot"] = readout.overshoot(run(case.small_step, rows, details=True))
    if _MARGINS[0] in wanted:
        plots = [bode(case.loop, candidate) for candidate in candidates]
        margins = [(plot.gain_margin_db, plot.phase_margin_deg, plot.bandwidth / units.HERTZ) for plot in plots]
        figures |= dict(zip(_MARGINS, np.nan_to_num(margins, nan=np.inf).T, strict=True))
    return figures


def figures_by_case(
    job: Job, candidates: Floats, wanted: Collection[str], checkpoint: Callable[[], None] = lambda: None
) -> list[Figures]:
    """The figures of each case. `checkpoint` is called before each, and may raise to stop the work."""
    rows = kernel_candidates(job, candidates)
    found = []
    with np.errstate(all="ignore"):  # Wild candidates are routine. They give inf or NaN, and rank last.
        for case in cases(job):
            checkpoint()
            found.append(_case_figures(job, case, candidates, rows, wanted))
    return found


def worst_figures(by_case: list[Figures]) -> Figures:
    """Each figure at its worst over the cases that have it."""
    worst = dict(by_case[0])
    for figures in by_case[1:]:
        for name, values in figures.items():
            worse = np.minimum if name in METRICS and METRICS[name].low_is_bad else np.maximum
            worst[name] = worse(worst.get(name, values), values)
    return worst


def ranking_values(worst: Figures, limits: dict[str, float]) -> Floats:
    """Feasible candidates first, by cost; then by how far they miss; unstable ones last."""
    missed = np.zeros_like(worst["cost"])
    for name, bound in limits.items():
        missed += miss(name, worst[name], bound)
    is_feasible = (missed == 0) & (worst["cost"] < INFEASIBLE)
    return np.where(
        worst["stable"],
        np.where(is_feasible, worst["cost"], INFEASIBLE * (1 + missed)),
        UNSTABLE * (1 + missed),
    )


def rank(job: Job, candidates: Floats, checkpoint: Callable[[], None] = lambda: None) -> Floats:
    """The ranking value of each row of (Kp, Ki, Kd, set-point weight, speed filter)."""
    limits = active_limits(job)
    values = np.empty(len(candidates))
    for start in range(0, len(candidates), _CHUNK):
        by_case = figures_by_case(job, candidates[start : start + _CHUNK], limits, checkpoint)
        values[start : start + _CHUNK] = ranking_values(worst_figures(by_case), limits)
    return values


def evaluate(job: Job, gains: ArrayLike) -> Floats:
    """Rank sets of gains on a job, as the search does. They are not rounded.

    Args:
        job: The job.
        gains: One row a candidate: Kp, Ki and Kd; then, if wanted, the set-point weight; then the speed
            filter in seconds.

    Returns:
        One value a candidate: its cost if it is feasible. Otherwise 1e40 (1e60 if it is unstable) times
        one plus the sum of |log(figure/limit)| over the limits that it misses.
    """
    try:
        given = np.atleast_2d(np.asarray(gains, dtype=float))
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.ndim != 2 or not 3 <= given.shape[1] <= 5:
        raise InputError("gains must have one row a candidate: Kp, Ki, Kd, and optionally weight and filter")
    candidates = np.tile(as_candidate(job, Gains(0)), (len(given), 1))
    candidates[:, : given.shape[1]] = given
    least, most = [0, 0, 0, 0, job.drive.least_speed_filter], [LARGEST, LARGEST, LARGEST, 1, LARGEST]
    for row in np.flatnonzero(~((candidates >= least) & (candidates <= most)).all(axis=1))[:1]:
        try:
            as_candidate(job, Gains(*candidates[row].tolist()))
        except InputError as error:
            raise error.within(f"gains, row {row}") from None
    return rank(job, candidates)
