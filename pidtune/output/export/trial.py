"""An export for a first try, under a lower current limit: the design that it runs, and how that does."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from pidtune.errors import InputError, refuse
from pidtune.findings.firmware import trips
from pidtune.findings.review import describe_violation, sentences
from pidtune.firmware.description import Firmware
from pidtune.job import Job, resolve
from pidtune.job.keys import Quantity
from pidtune.job.paths import set_values, written_scenarios
from pidtune.loops import PositionLoop
from pidtune.output.export.target import Deployment
from pidtune.quantities import units
from pidtune.search.entries import Entry, given_entry
from pidtune.simulation.metrics import OFF_TARGET
from pidtune.simulation.problem import problem_of
from pidtune.simulation.trace import trace_case

_MORE_OVERSHOOT = 5.0  # Percentage points over the full current's, from which a trial's overshoot is warned of.
_HALVINGS = 8
_OF_THE_TRACE = (*OFF_TARGET, "peak_current")


def _gentler_move(tables: dict[str, Any], job: Job, share: float, sets_speed_limit: bool) -> Job:
    """A profile that the trial's current could not follow would wind the loop up.

    After a step, a cascade brakes at position_kp times its speed. So that speed falls with the current.
    """
    tables["scenario"], position = {"load_torque": 0}, tables["position"]
    if job.position.acceleration:
        position["acceleration"] = f"{share * job.position.acceleration!r} rad/s^2"
    elif job.position.speed_limit and sets_speed_limit:
        position["speed_limit"] = f"{share * job.position.speed_limit!r} rad/s"
        position["speed"] = f"{share * (job.position.speed or 0.0)!r} rad/s"
    with suppress(InputError):
        return Job.from_dict(tables)
    del position["speed"]
    return Job.from_dict(tables)


def for_a_trial(deployment: Deployment, current: float | str, firmware: Firmware | None) -> Deployment:
    """The same loop under a lower current limit, with no load torque, and as fast as it can then run."""
    job = deployment.job
    try:
        amps = Quantity(units.CURRENT, most=job.drive.max_current).read(current)
    except ValueError as error:
        refuse("trial current", current, str(error))
    tables = job.to_dict()
    set_values(tables, {"drive.max_current": amps})
    # Limits on pace and ripple were set for the full current. Stability and the sensitivity limit still hold.
    tables["limits"] = {"max_sensitivity": tables["limits"]["max_sensitivity"], "max_final_error": False}
    tables["limits"] |= {"min_integral_corner": False, "max_current_ripple": False, "max_peak_current": False}
    if job.drive.loop == "voltage":  # Only the voltage limit bounds the current there.
        stall = job.drive.max_voltage / job.motor.resistance
        tables["drive"]["voltage_use"] = job.drive.voltage_use * min(amps / stall, 1)
    tables["limits"]["max_speed_ripple"] = False
    if job.position.move:
        sets_speed_limit = not (firmware and firmware.writer) or firmware.writer.sets_speed_limit
        return Deployment(
            _gentler_move(tables, job, amps / job.drive.max_current, sets_speed_limit), deployment.gains, job
        )
    runs = [{"ramp": run["ramp"], "load_torque": 0, "speed": run["speed"]} for run in written_scenarios(tables)]
    try:
        return Deployment(Job.from_dict(tables | {"scenario": runs}), deployment.gains, job)
    except InputError:
        slower = [{"ramp": run["ramp"], "load_torque": 0} for run in runs]
        return Deployment(Job.from_dict(tables | {"scenario": slower}), deployment.gains, job)


def _overshoot(job: Job, entry: Entry) -> float:
    """Percent. A move's is taken with the sensor's noise, which can use up much of a low current limit."""
    peaks = [entry.metrics["overshoot"] or 0.0]
    for case in problem_of(resolve(job)).cases if job.position.move else ():
        run = trace_case(case, resolve(job).candidate(entry.gains))
        assert run.position is not None and run.position_setpoint is not None
        peaks.append(100 * float((run.position / run.position_setpoint[-1]).max() - 1))
    return max(peaks)


def _calm_move(trial: Deployment, most_overshoot: float) -> str:
    """The longest of a half, a quarter and so on of the move that overshoots no more than this; else empty."""
    tables = trial.job.to_dict()
    tables["scenario"] = {"load_torque": 0}
    tables["position"].pop("speed", None)
    for halvings in range(1, _HALVINGS + 1):
        tables["position"]["move"] = f"{(trial.job.position.move or 0.0) / 2**halvings!r} rad"
        try:
            job = Job.from_dict(tables)
        except InputError:  # It has come down to the sensor's steps.
            break
        entry, loop = given_entry(resolve(job), trial.gains), resolve(job).loop
        assert isinstance(loop, PositionLoop)
        if _overshoot(job, entry) <= most_overshoot and not set(entry.missed) & set(OFF_TARGET):
            return loop.output_unit.show(loop.move.distance)
    return ""


def _faults(trial: Deployment, entry: Entry, in_full: Entry, firmware: Firmware | None) -> Iterator[str]:
    design, overshoot, before = trial.design, _overshoot(trial.job, entry), in_full.metrics["overshoot"] or 0
    if overshoot > before + _MORE_OVERSHOOT:
        controlled = design.loop.controls
        text = f"The {controlled} overshoots by {overshoot:.0f}%, against {before:.0f}% at the full current."
        move = _calm_move(trial, before + _MORE_OVERSHOOT) if design.move else ""
        yield f"{text} {f'Move by {move} at most' if move else 'Leave room for that'}, or allow more current."
    yield from (f"The {describe_violation(design, entry, name)}." for name in entry.missed if name in _OF_THE_TRACE)
    yield from sentences(trips(design, entry, firmware), design.loop) if firmware else ()


def trial_warnings(trial: Deployment, entry: Entry, in_full: Entry, firmware: Firmware | None) -> list[str]:
    """What the lower limit brings on. The entries are of the same gains, in the trial and at the full current."""
    return [f"At the trial current: {text}" for text in _faults(trial, entry, in_full, firmware)]
