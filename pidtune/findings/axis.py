"""Findings on backlash, on a salient rotor, and on the motor's rated current."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pidtune.analysis.position_loop import linear_loop
from pidtune.constants import TURN
from pidtune.controllers.current_reference import CurrentReference
from pidtune.design import Design
from pidtune.design.parts import NEARLY_FULL_TORQUE, NOMINAL
from pidtune.findings.finding import Finding, Level, warning
from pidtune.gains import Gains
from pidtune.search.entries import Entry
from pidtune.simulation.metrics import fragile_from
from pidtune.simulation.problem import PreparedCase, problem_of
from pidtune.simulation.speed_sweep import peak_on
from pidtune.simulation.trace import trace_case
from plant_models.linear import OperatingPoint

_NOTABLE_SLOPE = 1.1  # The slope of torque against current under MTPA, divided by Kt.
_POSES_IN_A_TURN = 12


def chatters(design: Design, entry: Entry, allowance: float = 1.0) -> bool:
    """Return whether the current ripple within the backlash exceeds `allowance` times the limit on ripple."""
    return bool((entry.metrics["chatter"] or 0) > allowance * design.limits.get("current_ripple", math.inf))


def peak_in_the_play(design: Design, gains: Gains) -> float:
    """Return the worst sensitivity peak on the bare rotor, which is infinite if that loop is unstable."""
    return peak_on((loop for case in problem_of(design).cases for loop in case.bare_loops), design.candidate(gains))


def unmodelled_mtpa(design: Design, gains: Gains) -> Iterator[Finding]:
    """Report what MTPA would do at full current, if the job does not say whether its salient motor uses MTPA."""
    drive, machine, firmware = design.drive, design.machine, design.drive.firmware
    if drive.mtpa or not drive.has_current_loop or (firmware and not firmware.law.mtpa_commands):
        return
    command = firmware.law.mtpa_commands[0] if firmware else "current"
    block = CurrentReference.of(machine, machine, command, drive.max_current, math.inf)
    if block.torque_slope < _NOTABLE_SLOPE:
        return
    chain = design.chain.without(CurrentReference).with_reference(block)
    point = OperatingPoint(torque=NEARLY_FULL_TORQUE * block.torque_of(block.full_command, 0.0))
    peak = peak_on([linear_loop(chain, machine, design.usual_speeds[0], point)], design.candidate(gains))
    level: Level = "warning" if peak > fragile_from(design.limits.get("max_sensitivity")) else "note"
    values = {"slope": block.torque_slope, "peak": peak if math.isfinite(peak) else None, "command": command}
    yield Finding("mtpa-would-raise-gain", level, "drive.mtpa", values)


def _rms_current(case: PreparedCase, load: float, angles: Sequence[float]) -> float:
    """Return the rms current, in peak amps, that balances drag, load and weight over these motor angles."""
    plant, speed = case.corner.plant, case.stimulus.final_speed
    machine, most = case.whole.motor, NEARLY_FULL_TORQUE * plant.most_torque(speed)
    torques = np.clip([machine.drag(speed) + load + machine.weight_at(angle) for angle in angles], -most, most)
    held = (case.corner.chain.steady_state(plant.motor, OperatingPoint(speed, each)) for each in torques.tolist())
    return float(np.sqrt(np.mean([each.current**2 for each in held])))


def _holding_current(case: PreparedCase) -> float:
    """Return the largest sustained current: at either end of a move or over an arm's turn, loaded or not."""
    stimulus, machine = case.stimulus, case.whole.motor
    loads = {0.0 if stimulus.release_time else stimulus.load_torque, *[0.0] * bool(stimulus.load_time)}
    poses = [[0.0], [case.move.distance]] if case.move else [[0.0]]
    if machine.arm and stimulus.final_speed:
        poses = [np.linspace(0, TURN / machine.arm_per_radian, _POSES_IN_A_TURN, endpoint=False).tolist()]
    return max(_rms_current(case, load, angles) for load in loads for angles in poses)


def _ripple_current(design: Design, entry: Entry) -> float:
    """Return the rms current ripple, in peak amps. A voltage command needs a simulation to find its current."""
    if design.drive.loop == "voltage":
        case = problem_of(design).cases[0]
        return float(np.std(trace_case(case, design.candidate(entry.gains)).current_q[case.timeline.tail_start :]))
    share = max(entry.metrics[name] or 0.0 for name in ("current_ripple", "simulated_current_ripple", "chatter"))
    return float(share / 100 * design.drive.max_command)


def against_the_rating(design: Design, entry: Entry) -> Iterator[Finding]:
    """Warn if the holding current or the ripple exceeds the rating. A brief acceleration is allowed to exceed it."""
    if not (rated := design.drivetrain.rated_current):
        return
    case = max(problem_of(design).cases, key=_holding_current)
    holding, ripple, key = _holding_current(case), _ripple_current(design, entry), "motor.rated_current"
    if holding > rated:
        where = None if case.name == NOMINAL else case.name
        yield warning("holding-overheats", key, current=holding, rated=rated, case=where)
    if ripple > rated:
        yield warning("ripple-overheats", key, current=ripple, rated=rated)
    if max(holding, ripple) <= rated < math.hypot(holding, ripple):
        yield warning("both-overheat", key, holding=holding, ripple=ripple, rated=rated)
