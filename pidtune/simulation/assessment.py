"""Assessment of candidates against a design: their metrics in each case, the worst values, and their ranking."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pidtune.analysis.loop import COMMAND, OUTER, SPEED, Controllers, LinearLoop
from pidtune.analysis.margins import POINTS, margins_on
from pidtune.arrays import Floats
from pidtune.controllers.block import Tuned
from pidtune.controllers.sensor import Sensor
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.gains import Candidates
from pidtune.progress import check_in, watched_by
from pidtune.quantities import units
from pidtune.simulation.cost import cost_terms, error_had_the_load_stayed
from pidtune.simulation.hold import over_whole_cycles
from pidtune.simulation.metrics import (
    BARE_ROTOR,
    EXCESS_ERROR,
    HELD_PEAKS,
    MARGINS,
    METRICS,
    OFF_TARGET,
    ON_THE_WAY,
    PEAKS_OVER_SPEED,
    SIGNED_MARGINS,
    violation,
)
from pidtune.simulation.own_cost import own_costs
from pidtune.simulation.problem import PreparedCase, Problem
from pidtune.simulation.readout import Run
from pidtune.simulation.speed_sweep import peaks_of

# A feasible candidate ranks by its cost. Any other ranks by one of these values times (1 + its total violation).
INFEASIBLE, RULED_OUT, UNSTABLE = 1e40, 1e50, 1e60

_CHUNK = 1024  # Candidates per batch. This keeps memory use flat and the state in the cache.
# A large job uses small batches, so that its run time can be estimated early.
_SMALL_CHUNK, _STEPS_OF_A_LARGE_JOB = 64, 10_000_000
_WITHOUT_DETAILS = {
    *HELD_PEAKS,
    *MARGINS,
    EXCESS_ERROR,
    *PEAKS_OVER_SPEED,
    "overshoot",
    "small_step_overshoot",
    "final_error",
    "integral_corner",
    *("current_ripple", "simulated_current_ripple", "speed_ripple"),
    *("following_error", "deflection", "droop", "stiffness", "hunting"),
}
_OF_A_STEP = ("overshoot", "rise_time", "reach_time", "settling_time", "reversal")
_OF_A_SPEED = ("dip", "load_error", "reversal", "speed_ripple", "rise_time", "reach_time")
_DEFEATED_BY_RIPPLE = ("settling_time", "recovery_time")
_PAST_A_SHORT_TAIL = 1.3  # The factor by which ripple elsewhere in the run may exceed that in its tail.
# Points in a frequency response. The search and the verdict use the same number, so that their margins agree.
_POINTS_FOR_A_LIMIT = 700

Metrics = dict[str, Floats]


def _load_metrics(case: PreparedCase, run: Run, tuned: Tuned) -> Metrics:
    """Return the load metrics from the run, or from a separate load step if the load arrives during the speed step."""
    speed = case.timeline.set_point
    metrics, is_shown = run.load_metrics(speed), run.shows_the_load | case.stalls
    if not is_shown.all():
        alone = Run(case.small_load, tuned, details=True).load_metrics(speed)
        metrics = {name: np.where(is_shown, values, alone[name]) for name, values in metrics.items()}
    return metrics


def _highest_peak(loops: Sequence[LinearLoop], controllers: Controllers) -> Floats:
    return np.max([peaks_of(loop, controllers) for loop in loops], axis=0)


def _linear_metrics(problem: Problem, case: PreparedCase, controllers: Controllers, wanted: Collection[str]) -> Metrics:
    check_in()
    metrics = case.loop.check_controllers(controllers, with_corner="integral_corner" in wanted, with_noise=True)
    other = case.other_loop.check_controllers(controllers) if case.other_loop else metrics
    metrics[problem.loop.other_peak] = other["max_sensitivity"]
    metrics["stable"] = np.minimum(metrics["stable"], other["stable"])
    if case.measured_loop:
        stays_stable, metrics["measured_sensitivity"] = case.measured_loop.check(controllers.candidates)
        metrics["stable"] = np.minimum(metrics["stable"], stays_stable)
    if "sensitivity_in_range" in wanted:
        metrics["sensitivity_in_range"] = _highest_peak(case.spot_loops, controllers)
    if case.torque_loops:
        metrics["torque_sensitivity"] = _highest_peak(case.torque_loops, controllers)
        metrics["stable"] = np.minimum(metrics["stable"], np.isfinite(metrics["torque_sensitivity"]))
    if ON_THE_WAY in wanted and case.loops_on_the_way:
        metrics[ON_THE_WAY] = _highest_peak(case.loops_on_the_way, controllers)
    if case.bare_loops and BARE_ROTOR in wanted:
        metrics[BARE_ROTOR] = _highest_peak(case.bare_loops, controllers)
    if (is_limited := any(name in problem.limits for name in MARGINS)) or MARGINS[0] in wanted:
        metrics |= margin_metrics(case.loop, controllers, _POINTS_FOR_A_LIMIT if is_limited else POINTS)
    noise = metrics.pop("command_noise")
    sensor = case.whole.chain[Sensor]
    if sensor.resolution and (sensor.has_flaws or not sensor.times_edges):
        metrics["current_ripple"] = np.where(metrics["stable"], 100 / case.max_command * noise, np.inf)
    return metrics


def margin_metrics(loop: LinearLoop, controllers: Controllers, points: int = _POINTS_FOR_A_LIMIT) -> Metrics:
    """Return each of `MARGINS` that applies to the loop. An unbounded margin is infinite."""
    by_cut = {cut: margins_on(loop, controllers, cut, points) for cut in loop.cuts}
    whole = by_cut[COMMAND]
    metrics = {name: getattr(whole, name) for name in MARGINS if name in whole._fields}
    metrics["bandwidth_hz"] = whole.bandwidth / units.HERTZ
    metrics["speed_bandwidth_hz"] = by_cut.get(SPEED, whole).bandwidth / units.HERTZ
    if OUTER in by_cut:
        metrics["position_bandwidth_hz"] = by_cut[OUTER].bandwidth / units.HERTZ
        for cut, owner in ((SPEED, "speed"), (OUTER, "position")):
            metrics |= {f"{owner}_{name}": np.abs(getattr(by_cut[cut], name)) for name in SIGNED_MARGINS}
    return {name: np.where(np.isnan(values), np.inf, values) for name, values in metrics.items()}


def current_ripple_of_steps(problem: Problem, case: PreparedCase, simulated: Floats) -> Metrics:
    """Return the current ripple metric, given the command's ripple (%) in a run with quantisation as the only error."""
    sensor = case.whole.chain[Sensor]
    if sensor.times_edges:  # Edge timing has no quantisation noise to predict, so only the run shows its ripple.
        return {"current_ripple": simulated}
    if sensor.has_flaws:  # With other sensor errors, this metric enforces the limit on the quantised run.
        return {"current_ripple": simulated * (simulated > problem.limits.get("current_ripple", np.inf))}
    return {}


def _ripple_metrics(problem: Problem, case: PreparedCase, run: Run, tuned: Tuned) -> Metrics:
    """Return the ripple metrics of `run`, which includes the sensor's quantisation.

    Other sensor errors and cogging need a second run, which is made only if speed ripple or hunting is limited.
    """
    metrics = run.ripple_metrics() if case.can_ripple else {}
    if metrics:
        metrics |= current_ripple_of_steps(problem, case, metrics["simulated_current_ripple"])
    if case.has_ripple and ("speed_ripple" in problem.limits or "hunting" in problem.limits):
        run = Run(over_whole_cycles(case.whole), tuned)
        metrics["speed_ripple"] = 100 * run.tail.ripple
    return metrics | {"hunting": run.hunting / case.move.ratio} if case.move else metrics


def _droop(case: PreparedCase, tuned: Tuned) -> Floats:
    """Return the load's droop at the worst pose, in rad at the motor.

    The droop is 0 if the controller has an integral term, or if there is no static torque to hold.
    """
    commands, given = case.poses
    of_the_motor = np.outer(commands, case.setup.chain[SpeedPid].droop(1.0, tuned))
    return np.abs(of_the_motor + given[:, None]).max(axis=0) * of_the_motor.any(axis=0)


def beyond_its_droop(case: PreparedCase, error: Floats, tuned: Tuned) -> Floats:
    """Return the part of an error (%) that exceeds the droop of a controller with no integral term by design."""
    if not case.allows_droop:
        return error
    if case.move:
        commands, given = case.poses
        droop = case.setup.chain[SpeedPid].droop(np.abs(commands).max() + case.command_for_stiction, tuned)
        droop = droop + np.abs(given).max() * (droop > 0)
    else:
        droop = np.where(tuned["ki"] == 0, case.held_command / np.maximum(tuned["kp"], 1e-100), 0.0)
    return np.maximum(error - 100 * droop / case.timeline.set_point, 0.0)


def _position_metrics(case: PreparedCase, run: Run, tuned: Tuned, wanted: Collection[str]) -> Metrics:
    """Return the position metrics at the load. If the move would hide the deflection, a separate load step gives it."""
    assert case.move
    ratio, metrics = case.move.ratio, {}
    if not case.move.is_step:  # The following error of a step would just be the step size.
        metrics["following_error"] = run.following_error / ratio
    if "droop" in wanted:
        metrics["droop"] = _droop(case, tuned) / ratio
    if case.has_load_step and ("deflection" in wanted or "stiffness" in wanted):
        deflection = run.deflection
        if not (is_shown := run.is_at_rest_for_the_load & (not case.has_early_load)).all():
            alone = (
                Run(case.small_load, tuned).deflection * case.timeline.set_point / case.small_load.timeline.set_point
            )
            # Once the load is in position, deflection due to quantisation counts too.
            if case.setup.chain[Sensor].resolution:
                alone = np.where(run.is_step_over(case.has_early_load), np.maximum(alone, deflection), alone)
            deflection = np.where(is_shown, deflection, alone)
        metrics |= {"deflection": deflection / ratio, "stiffness": case.stimulus.load_torque * ratio**2 / deflection}
    return metrics


def _has_details(wanted: Collection[str]) -> bool:
    return any(name not in _WITHOUT_DETAILS for name in wanted)


def _that_apply(case: PreparedCase, metrics: Metrics) -> Metrics:
    left_out = _OF_A_SPEED if case.move else () if case.has_step else _OF_A_STEP
    return {name: values for name, values in metrics.items() if name not in left_out}


def response_metrics(case: PreparedCase, run: Run, tuned: Tuned, wanted: Collection[str]) -> Metrics:
    """Return at least the wanted metrics of the step or move response and the load response in this run."""
    metrics = {"overshoot": run.overshoot(case.has_early_load)} if "overshoot" in wanted else {}
    if "recovery_time" in wanted and case.has_load_step:
        metrics |= _load_metrics(case, run, tuned)
    if _has_details(wanted):
        metrics |= run.detail_metrics(case.has_early_load)
        metrics["reach_time"] = run.reach_time(case.stimulus.duration)
    if case.move:
        metrics |= _position_metrics(case, run, tuned, wanted)
    return _that_apply(case, metrics)


def _whole_trace_metrics(case: PreparedCase, tuned: Tuned, run: Run) -> Metrics:
    """Return the metrics that detect an off-target run. `run` must have been made with `details=True`."""
    metrics = {"end_error": beyond_its_droop(case, run.final_error, tuned)}
    if not case.has_step:
        return metrics
    collapse, wrong_way = run.fall_without_load, run.reversal
    # A fall or a reversal under load is attributed to the load, unless it also occurs without the load.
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


def _run_metrics(problem: Problem, case: PreparedCase, tuned: Tuned, wanted: Collection[str]) -> Metrics:
    """Return at least the wanted time-domain metrics that apply to this case. A user's own cost is added later."""
    cost, run = problem.cost, Run(case.setup, tuned, details=_has_details(wanted))
    small_step = Run(case.short_small_step, tuned) if cost.is_relative else None
    metrics = {"final_error": run.final_error}
    if cost.own is None:
        terms = cost_terms(cost, case, run, small_step, tuned)
        metrics |= {f"cost.{name}": term for name, term in terms.items()}
        metrics["cost"] = terms["error"] + terms["effort"] + terms["rise_time"] + terms["overshoot"]
    # The other kinds of cost put a lower limit on Ki instead.
    if case.stimulus.release_time and cost.kind == "relative" and not case.move:
        metrics["final_error"] = np.maximum(run.final_error, error_had_the_load_stayed(case, tuned))
    if case.allows_droop:
        metrics[EXCESS_ERROR] = beyond_its_droop(case, metrics["final_error"], tuned)
    if "small_step_overshoot" in wanted:
        if small_step is None or case.small_step is not case.short_small_step:
            small_step = Run(case.small_step, tuned)
        metrics["small_step_overshoot"] = small_step.overshoot()
    metrics |= _that_apply(case, _ripple_metrics(problem, case, run, tuned))
    if "end_error" in wanted:
        metrics |= _whole_trace_metrics(case, tuned, run)
    if case.can_ripple and any(name in problem.limits for name in _DEFEATED_BY_RIPPLE):
        band = _PAST_A_SHORT_TAIL * run.tail.ripple_band(case.timeline)
        run = Run(case.setup, tuned, details=True, ripple_band=band)
    return metrics | response_metrics(case, run, tuned, wanted)


def runs_by_case(problem: Problem, candidates: Candidates, wanted: Collection[str]) -> list[Metrics]:
    """Return at least the wanted time-domain metrics for each case that is simulated."""
    tuned = problem.cases[0].setup.chain.tuned(candidates)
    return [_run_metrics(problem, case, tuned, wanted) for case in problem.run_cases]


def _linear_by_case(problem: Problem, candidates: Candidates, wanted: Collection[str]) -> list[Metrics]:
    controllers = problem.cases[0].loop.controllers(candidates)
    return [_linear_metrics(problem, case, controllers, wanted) for case in problem.cases]


@np.errstate(all="ignore")  # Extreme candidates are routine. They give inf or NaN, and rank last.
def metrics_by_case(problem: Problem, candidates: Candidates, wanted: Collection[str]) -> list[Metrics]:
    """Return the time-domain and linear metrics of each case."""
    found = runs_by_case(problem, candidates, wanted)
    for metrics, linear in zip(found, _linear_by_case(problem, candidates, wanted), strict=True):
        metrics |= worst_metrics([metrics, linear])
    if problem.cost.own is not None:
        are_stable = worst_metrics(found)["stable"] > 0
        for metrics, case in zip(found, problem.cases, strict=True):
            metrics["cost"] = own_costs(problem, case, candidates, are_stable)
    return found


def worst_metrics(by_case: list[Metrics]) -> Metrics:
    """Return the worst value of each metric over the cases that have it."""
    worst = dict(by_case[0])
    for metrics in by_case[1:]:
        for name, values in metrics.items():
            worse = np.minimum if name in METRICS and METRICS[name].low_is_bad else np.maximum
            worst[name] = worse(worst.get(name, values), values)
    for name in (name for name in SIGNED_MARGINS if name in worst):
        margins = np.array([metrics[name] for metrics in by_case if name in metrics])
        nearest = np.take_along_axis(margins, np.abs(margins).argmin(axis=0)[None], axis=0)[0]
        worst[name] = np.where(worst["stable"], nearest, worst[name])
    return worst


def _total_violation(worst: Metrics, limits: Mapping[str, float]) -> Floats:
    """Return the summed violation of the limits, counting only the metrics that are present in `worst`."""
    by_limit: dict[str | None, Floats] = {}
    for name in limits:
        if name in worst:  # Where one limit bounds two metrics, the worse counts.
            amount, key = violation(name, worst[name], limits[name]), METRICS[name].limit
            by_limit[key] = np.maximum(by_limit.get(key, 0.0), amount)
    return sum(by_limit.values(), 0 * worst["stable"])


def ranking_values(worst: Metrics, limits: Mapping[str, float]) -> Floats:
    """Return values that rank feasible candidates by cost, then the others by their violation, and unstable ones
    last.
    """
    missed = _total_violation(worst, limits)
    is_feasible = (missed == 0) & (worst["cost"] < INFEASIBLE)
    return np.where(
        worst["stable"], np.where(is_feasible, worst["cost"], INFEASIBLE * (1 + missed)), UNSTABLE * (1 + missed)
    )


def rank(problem: Problem, candidates: Candidates) -> Floats:
    """Return the ranking value of each candidate."""
    limits = problem.limits
    values = np.empty(len(candidates))
    for start in range(0, len(candidates), _CHUNK):
        by_case = metrics_by_case(problem, candidates[start : start + _CHUNK], limits)
        values[start : start + _CHUNK] = ranking_values(worst_metrics(by_case), limits)
    return values


def _screened_chunk(problem: Problem, candidates: Candidates, report: Callable[[float], None]) -> Floats:
    limits = problem.limits
    linear = worst_metrics(_linear_by_case(problem, candidates, limits))
    values = np.where(linear["stable"], RULED_OUT, UNSTABLE) * (1 + _total_violation(linear, limits))
    if len(left := np.flatnonzero(values == RULED_OUT)):
        steps_done, all_steps = 0, len(left) * problem.steps

        def count(steps: int) -> None:
            nonlocal steps_done
            steps_done += steps
            report(len(candidates) * min(steps_done / all_steps, 1.0))

        with watched_by(count):
            worst = worst_metrics(runs_by_case(problem, candidates[left], limits)) | {"stable": np.ones(len(left))}
        # A user's cost is slow, and a candidate that violates a limit is ranked without it.
        if problem.cost.own is not None:
            are_within = _total_violation(worst, limits) == 0
            costs = [own_costs(problem, case, candidates[left], are_within) for case in problem.cases]
            worst["cost"] = np.max(costs, axis=0)
        values[left] = ranking_values(worst, limits)
    return values


@np.errstate(all="ignore")
def screened_rank(problem: Problem, candidates: Candidates, report: Callable[[float], None] = lambda _: None) -> Floats:
    """Rank candidates as `rank` does, but without simulating those that the linear analysis rules out.

    Those candidates rank behind all simulated ones. `report` is called often with the work done, in candidates.
    """
    values, size = np.empty(len(candidates)), _CHUNK if problem.steps < _STEPS_OF_A_LARGE_JOB else _SMALL_CHUNK
    for start in range(0, len(candidates), size):
        chunk = slice(start, start + size)
        values[chunk] = _screened_chunk(problem, candidates[chunk], lambda done, before=start: report(before + done))  # type: ignore[misc]
    return values
