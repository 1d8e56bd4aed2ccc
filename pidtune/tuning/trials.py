"""Findings that need a modified job: the benefit of a change, found by a quick search, and the risk of a guess."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pidtune.analysis.current_loop import spectral_radius
from pidtune.analysis.position_loop import linear_loop
from pidtune.constants import HERTZ
from pidtune.controllers.estimator import pll_damping
from pidtune.design import Design
from pidtune.design.parts import OwnCost
from pidtune.errors import InputError
from pidtune.findings.finding import Finding, Part, note, part, warning
from pidtune.findings.limits import is_held_by_the_play
from pidtune.findings.model import COMMON_COUNTS
from pidtune.gains import Gains
from pidtune.job import Job, resolve
from pidtune.job.chain import speed_chain
from pidtune.job.drive import job_hardware
from pidtune.job.job import doubts
from pidtune.job.paths import get_value, set_values
from pidtune.job.plausibility import estimated_constants, ranges_of_estimates
from pidtune.quantities.numbers import rounded
from pidtune.search.entries import NOTABLY_SLOWER, Entry, Proposal, assess, given_entry, recovery_time
from pidtune.search.searchers import planned_searchers
from pidtune.search.strategy import Aim, search_again
from pidtune.simulation.metrics import BARE_ROTOR, fragile_from
from pidtune.simulation.own_cost import OwnCostError, with_own_cost
from pidtune.simulation.scrutiny import BRIEF, FOR_A_VERDICT
from pidtune.simulation.speed_sweep import peaks_of, torque_spots

_TRIAL_POPULATION, _TRIAL_EVALUATIONS, _NOTCH_TRIAL_EVALUATIONS = 16, 320, 1280
_DOMINANT_FRACTION = 0.75  # A fraction of the drive's lag.
_DEEPEST_CUT = 10  # The largest factor by which a lag is cut. The rest of the model cannot support a larger change.
_RIPPLE_ACTIVE_FROM = 0.95  # A fraction of the ripple limit.
_FACTORS_ON_AN_ESTIMATE = (0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 7.0, 10.0)
_FINER = 4  # A factor on the counts.

_Change = tuple[Part, dict[str, Any]]  # A change, as a part of a finding and as values of job keys.


def _trial_job(job: Job, values: dict[str, Any]) -> Job:
    """Return a job with the same scenarios and limits on the changed drive, and with search ranges that suit it."""
    tables = job.to_dict()
    tables.pop("compare", None)
    if "sensor.counts_per_rev" in values:
        del tables["sensor"]
    tables["search"] = {
        "algorithms": ["de-eda"],
        "population": _TRIAL_POPULATION,
        "evaluations": _TRIAL_EVALUATIONS,
        "seed": job.search.seed,
        "thorough": job.search.thorough,
    }
    if job.search.ki == (0, 0):  # A PD controller stays a PD controller.
        tables["search"]["ki"] = [0, 0]
    if job.position.move:
        tables["search"] |= {name: [gain, gain] for name, gain in resolve(job).search.fixed_speed_gains.items()}
    set_values(tables, values)
    return Job.from_dict(tables)


def _cuts(design: Design, entry: Entry, trial_design: Design, trial: Entry) -> list[Part]:
    """Return how much the trial's gains improve the disturbance rejection, if the improvement is notable."""
    if design.loop.giving_way == "deflection":
        name = "deflection" if entry.metrics["deflection"] else "droop"
        before, after = entry.metrics[name], trial.metrics[name]
        is_stiffer = before and after and before / after >= NOTABLY_SLOWER
        return [part(f"of-the-{name}", before=before, after=after)] if is_stiffer else []
    before, after = recovery_time(design, entry), recovery_time(trial_design, trial)
    errors = entry.metrics["load_error"], trial.metrics["load_error"]
    if not before or not after or (errors[0] / errors[1] if all(errors) else before / after) < NOTABLY_SLOWER:
        return []
    cuts = [part("of-the-recovery", before=before, after=after)] if after < before else []
    if all(errors):
        dips = part("of-the-dip", before=entry.metrics["dip"], after=trial.metrics["dip"])
        cuts = [part("of-the-load-error", factor=errors[0] / errors[1]), dips, *cuts]
    return cuts


def _what_it_buys(job: Job, own_cost: OwnCost | None, entry: Entry, values: dict[str, Any]) -> Part | None:
    """Return the benefit of changing these keys, or None if there is little or none."""
    try:
        design = with_own_cost(resolve(_trial_job(job, values)), own_cost)
        best = search_again(Aim(design, planned_searchers(design, [job.search.seed]), refines=False)).best
    except OwnCostError:
        raise
    except InputError:  # The changed drive cannot run the scenario, so the change does not help.
        return None
    ((trial, _),) = assess(design, [Proposal("trial", "given", best)], wanted=FOR_A_VERDICT, hold=BRIEF)
    if not trial.feasible:
        return None
    if not entry.feasible:
        return part("found-feasible")
    return part("cut", cuts=cuts) if (cuts := _cuts(resolve(job), entry, design, trial)) else None


def _quicker_estimator(job: Job, lag: float) -> _Change:
    drive, firmware = job.drive, resolve(job).drive.firmware
    values: dict[str, Any] = {}
    if drive.estimator_kp:  # The estimator's damping depends on its lag.
        values["drive.estimator_damping"] = None
        drive = drive.model_copy(update={"estimator_damping": 1.0})
    lag, settings = max(rounded(lag, 2), rounded(1.05 * drive.least_speed_filter, 2)), {}
    if firmware:
        hardware = replace(job_hardware(job), estimator_damping=drive.estimator_damping)
        lag = firmware.ranges.nearest_speed_filter(hardware, lag)
    if firmware and firmware.units.estimator_settings:
        damping = float(pll_damping(drive.estimator_damping, drive.estimator_kp or 0.0, lag))
        settings = {name: rounded(value, 2) for name, value in firmware.units.estimator_settings(damping, lag).items()}
    return part("quicker-estimator", lag=lag, settings=settings), values | {"drive.speed_filter": lag}


def _finer_sensor(job: Job) -> _Change:
    counts = min(max(_FINER * (job.sensor.counts_per_rev or 0), COMMON_COUNTS), 2**32)
    return part("finer-sensor", counts=counts, is_optical=bool(job.sensor.noise)), {"sensor.counts_per_rev": counts}


def _quicker(job: Job, block: str, lag: float) -> _Change | None:
    """Return the change that cuts this block's lag to `lag` seconds, or None if the user cannot change it."""
    period = job.drive.sample_time
    if block == "estimator" and job.drive.speed_filter != "tune":
        return _quicker_estimator(job, lag)
    if block == "speed_pid":
        period *= max(round(2 * lag / period), 1)
        return part("quicker-speed-loop", period=period), {"drive.speed_sample_time": period}
    if block == "current_pi":
        hertz = rounded(min(1 / lag / HERTZ, 1 / (20 * period)), 2)
        return part("quicker-current-loop", bandwidth_hz=hertz), {"drive.current_bandwidth": f"{hertz} Hz"}
    if block == "torque_filter" and job.controller.torque_filter != "tune":
        return part("quicker-torque-filter", lag=rounded(lag, 2)), {"controller.torque_filter": rounded(lag, 2)}
    return _finer_sensor(job) if block == "sensor" else None


def _bottleneck(job: Job, own_cost: OwnCost | None, entry: Entry) -> Iterator[Finding]:
    """Yield a note if one part of the drive limits the best gains, and changing that part would help."""
    design, change = resolve(job), None
    # A job with backlash but no sensor has a ripple limit too.
    ripple_limit = job.sensor.counts_per_rev and design.limits.get("current_ripple")
    if ripple_limit and (entry.metrics["current_ripple"] or 0) >= _RIPPLE_ACTIVE_FROM * ripple_limit:
        cause, change = part("noise-holds-back"), _finer_sensor(job)
    else:
        speed_filter = entry.gains.speed_filter or job.drive.fixed_speed_filter
        lags = design.chain.lags(min(design.usual_speeds), speed_filter=speed_filter)
        block, whole = max(lags, key=lags.__getitem__), sum(lags.values())
        cause = part("lag-holds-back", block=block, share=lags[block] / whole, lag=whole)
        if lags[block] >= _DOMINANT_FRACTION * whole:
            change = _quicker(job, block, max(lags[block] / _DEEPEST_CUT, whole - lags[block]))
    if change and (outcome := _what_it_buys(job, own_cost, entry, change[1])):
        key, has_counts = list(change[1])[-1], bool(job.sensor.counts_per_rev)
        yield note("bottleneck", key, cause=cause, change=change[0], outcome=outcome, has_counts=has_counts)


def cost_of_the_play(job: Job, own_cost: OwnCost | None, leader: Entry) -> Iterator[Finding]:
    """Yield a note on the performance that is lost by keeping the loop robust within the backlash."""
    design, key = resolve(job), "load.backlash"
    if not (limit := design.limits.get(BARE_ROTOR)) or not (peak := leader.metrics[BARE_ROTOR]):
        return
    if not is_held_by_the_play(design, leader):
        yield note("play-costs-nothing", key, peak=peak, limit=limit)
        return
    values: dict[str, Any] = {key: 0} | ({} if job.sensor.counts_per_rev else {"limits.max_current_ripple": None})
    outcome = _what_it_buys(job, own_cost, leader, values) if _has_trials(job, leader) else None
    yield note("play-holds-back", key, limit=limit, outcome=outcome, is_given=bool(job.load.backlash))


def _has_trials(job: Job, leader: Entry) -> bool:
    return job.search.evaluations >= _TRIAL_EVALUATIONS and job.cost.kind != "paper" and leader.metrics["stable"]


def _notch(job: Job, own_cost: OwnCost | None, entry: Entry) -> Finding:
    firmware = resolve(job).drive.firmware
    values: dict[str, Any] = {"controller.notch": "tune", "search.evaluations": _NOTCH_TRIAL_EVALUATIONS}
    is_lacking = firmware and "notch" not in firmware.law.command_filters
    # The job's keys preserve the firmware's control law when its name is removed.
    if is_lacking or not (firmware and firmware.file):
        values |= {"drive.firmware": None, "drive.firmware_version": None, "saved": None}
    outcome = _what_it_buys(job, own_cost, entry, values)
    lacking_in = "The file of " * bool(firmware.file) + firmware.name if firmware and is_lacking else None
    code = "notch-would-help" if outcome else "notch-would-not-help"
    return note(code, "controller.notch", outcome=outcome, lacking_in=lacking_in)


def trials(job: Job, own_cost: OwnCost | None, leader: Entry) -> Iterator[Finding]:
    """Yield the benefit of measuring each estimated constant, of removing the bottleneck, and of adding a notch."""
    if not _has_trials(job, leader):
        return
    for name in ranges_of_estimates(job):
        key = f"tolerance.{name}"
        yield note("worth-measuring", key, name=name, outcome=_what_it_buys(job, own_cost, leader, {key: None}))
    yield from _bottleneck(job, own_cost, leader)
    is_ringing = job.load.stiffness and resolve(job).machine.is_elastic
    if is_ringing and not job.controller.notch and not job.controller.notch2:
        yield _notch(job, own_cost, leader)


def existing_without_feedforward(job: Job, existing: Entry | None) -> Iterator[Finding]:
    """Yield a note if the existing gains rely on the job's torque feed-forward, which real drives seldom have set."""
    if not existing or not job.position.torque_feedforward or not (fed := existing.metrics["following_error"]):
        return
    key = "position.torque_feedforward"
    unfed = given_entry(resolve(job.with_values({key: 0})), existing.gains).metrics["following_error"]
    if unfed and unfed > NOTABLY_SLOWER * fed:
        yield note("existing-without-feedforward", key, fed=fed, without=unfed)


def _holds_with(design: Design, gains: Gains, name: str, factor: float) -> bool:
    """Return whether the gains avoid fragility at the set speeds, with the inertia or inductance times `factor`."""
    machine = design.machine
    machine = (
        machine.heavier(factor)
        if name == "inertia"
        else replace(machine, ld=factor * machine.ld, lq=factor * machine.lq)
    )
    loops = [
        linear_loop(design.chain, machine, case.stimulus.usual_speed, point)
        for case in design.cases[:: len(design.corners)]
        for point in (case.point, *(spot.point for spot in torque_spots(case)))
    ]
    controllers, bound = (
        loops[0].controllers(design.candidate(gains)),
        fragile_from(design.limits.get("max_sensitivity")),
    )
    return all(peaks_of(loop, controllers)[0] <= bound for loop in loops)


def estimates_in_doubt(job: Job, existing: Entry | None) -> Iterator[Finding]:
    """Warn that an unmeasured constant is suspect if the existing gains are fragile or unstable in the model."""
    if not existing or existing.verdict not in ("fragile", "unstable"):
        return
    design, estimated, doubted = resolve(job), estimated_constants(job), []
    for name in estimated:
        holding = [factor for factor in _FACTORS_ON_AN_ESTIMATE if _holds_with(design, existing.gains, name, factor)]
        low, high = getattr(job.tolerance, name) or (1.0, 1.0)
        if holding and not (holding[0] <= low and high <= holding[-1]):
            doubted.append(part("holds-with", name=name, low=holding[0], high=holding[-1]))
    unconfirmed = [path for path, _ in job.saved.unconfirmed or () if path.startswith("motor.")]
    if estimated or unconfirmed:
        key = f"motor.{doubted[0]['name']}" if doubted else ""
        yield warning("estimate-in-doubt", key, doubted=doubted, names=[*estimated, *unconfirmed])


def _is_stable_at(job: Job, gains: Gains, rate: float) -> bool:
    """Return whether the same gains and filters are stable on a board whose loop runs at `rate`, in Hz."""
    design = resolve(job)
    periods = {"sample_time": 1 / rate, "speed_sample_time": job.drive.samples_per_speed_sample / rate}
    chain = speed_chain(job.motor, job.drive.model_copy(update=periods), job.sensor, job.controller)
    chain = design.loop.chain(chain, design.machine)
    return all(
        spectral_radius(chain, design.machine, speed) < 1 + 1e-9
        and linear_loop(chain, design.machine, speed).check(design.candidate(gains))["stable"][0]
        for speed in design.usual_speeds
    )


def guessed_rate(as_written: Job, as_run: Job, gains: Gains) -> Iterator[Finding]:
    """Yield a request for the loop rate, if it depends on the board and the job does not give it."""
    firmware, key = resolve(as_run).drive.firmware, "drive.sample_time"
    if not firmware or not firmware.law.usual_rates or get_value(as_written.to_dict(defaults=False), key) is not None:
        return
    rates = {"rate_hz": 1 / as_run.drive.sample_time, "lowest_hz": min(firmware.law.usual_rates)}
    if failing := next((rate for rate in firmware.law.usual_rates if not _is_stable_at(as_run, gains, rate)), None):
        yield warning("guessed-rate-may-fail", key, failing_hz=failing, **rates)
    else:
        yield note("guessed-rate", key, **rates)


def assumptions(job: Job, entry: Entry) -> list[Finding]:
    """Return the findings about values that the job left uncertain or that had to be guessed."""
    return [*doubts(job), *(guessed_rate(job, job, entry.gains) if entry.metrics["stable"] else ())]
