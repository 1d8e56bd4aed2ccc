"""How quick and how smooth the job's own runs say that the drive is. It sizes what is looked at in a log."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.profile import Profile
from pidtune.design import Design
from pidtune.gains import Gains
from pidtune.simulation.kernel.tallies import SETTLING_BAND
from pidtune.simulation.problem import scenario_cases
from pidtune.simulation.trace import Trace, trace_case


@dataclass(frozen=True)
class Expectation:
    """Of the closed loop.

    Attributes:
        design: The job's.
        reach_time: To 90% of a small step, s.
        settling_time: Of the same, s.
        ripple: The most that cogging and the sensor's flaws move the speed, rad/s; or the position, rad.
    """

    design: Design
    reach_time: float
    settling_time: float
    ripple: float

    def travel_time(self, size: float) -> float:
        """The least that the ramp, the profile or the current limit lets a step of so many rad/s, or rad, take, s."""
        design, plant = self.design, self.design.plant
        acceleration = plant.torque_at(0.0) / plant.motor.inertia
        if not design.move:
            return size / min(design.stimuli[0].ramp or math.inf, acceleration)
        flat_out = 2 * math.sqrt(size / acceleration) + size / design.stimuli[0].usual_speed
        return design.chain[Profile].duration(size) or flat_out


def _output(run: Trace) -> Floats:
    return next(each for each in (run.motor_position, run.position, run.speed) if each is not None)


def expectation_of(design: Design, gains: Gains) -> Expectation:
    case, candidate = scenario_cases(design, 0)[0], design.candidate(gains)
    small = trace_case(case, candidate, small_step=True)
    error = np.nan_to_num(1 - _output(small), nan=1.0)
    reached, unsettled = np.flatnonzero(error < 0.1), np.flatnonzero(np.abs(error) > SETTLING_BAND)
    reach_time = float(small.time[reached[0] if len(reached) else -1])
    ripple = 0.0
    if case.has_ripple:
        whole, smooth = (_output(trace_case(each, candidate)) for each in (case, replace(case, whole=case.setup)))
        ripple = float(np.nan_to_num(np.abs(whole - smooth)[: case.timeline.step_end].max(initial=0.0), posinf=0.0))
    return Expectation(design, reach_time, max(float(small.time[unsettled[-1]]), 3 * reach_time), ripple)
