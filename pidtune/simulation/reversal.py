"""A small out-and-back move, in which the motor crosses the gear's backlash."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.profile import Profile
from pidtune.controllers.sensor import Sensor
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.design import Design
from pidtune.design.parts import Path, Stimulus
from pidtune.gains import Candidates
from pidtune.simulation.problem import problem_of
from pidtune.simulation.runs import kernel_setup, without_ripple
from pidtune.simulation.trace import signals_of

_PLAYS, _COUNTS = 6, 12  # The move is this many backlash widths or sensor counts, whichever is longer.
_LAGS = 120  # The duration of the move. A rest of half that time follows.
_MOST_SAMPLES = 300_000


class Reversal(NamedTuple):
    """The signals of a reversal, with one value for each sample. Angles are in rad at the motor."""

    time: Floats
    target: Floats
    motor: Floats
    load: Floats
    current: Floats  # iq, A


def reversal(design: Design, candidate: Candidates) -> Reversal:
    """Simulate the reversal on the nominal plant, with no load or weight to keep the gear teeth in contact.

    A speed loop gets the move's speed as its set point.
    """
    case, period = problem_of(design).cases[0], design.drive.sample_time
    corner = without_ripple(case.corner)
    # The set point must be able to pass through zero.
    chain = corner.chain.with_block(replace(corner.chain[SpeedPid], least_setpoint=0.0))
    if design.move:
        chain = chain.with_block(replace(chain[Profile], gravity_command=0.0, arm_command=0.0))
    corner = replace(corner, plant=replace(corner.plant, motor=corner.plant.motor.weightless), chain=chain)
    distance = max(_PLAYS * design.machine.backlash, _COUNTS * chain[Sensor].resolution)
    samples = min(round(_LAGS * case.scales.lag / period), _MOST_SAMPLES)
    time = period * np.arange(samples + samples // 2, dtype=float)
    target = distance * np.sin(np.pi * np.minimum(time / (samples * period), 1)) ** 2
    speed = np.gradient(target, period)
    path = Path(speed)
    if design.move:
        path = Path(target, speed, chain[Profile].command_per_acceleration * np.gradient(speed, period))
    stimulus = Stimulus("reversal", len(time) * period, float(speed.max()), case.stimulus.usual_speed, path=path)
    run = signals_of(kernel_setup(corner, stimulus), candidate)
    motor = period * (np.cumsum(run["speed"]) - run["speed"] / 2)
    return Reversal(time, target, motor, motor - run["twist"], run["current_q"])
