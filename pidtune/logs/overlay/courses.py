"""A log's set point run on the kernel, on a drive that may differ from the job's."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.block import Signals, limited
from pidtune.controllers.position_p import PositionP
from pidtune.controllers.profile import Profile
from pidtune.controllers.sensor import Sensor
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.controllers.torque_filter import TorqueFilter
from pidtune.design import Design
from pidtune.design.parts import Corner, Path, Stimulus
from pidtune.gains import Candidates, Gains
from pidtune.job.machine import with_a_gears_shaft
from pidtune.simulation.runs import kernel_setup, without_ripple
from pidtune.simulation.trace import signals_of
from plant_models.linear import AT_REST, OperatingPoint
from plant_models.mechanics import Machine

_FINE_COUNT = math.tau / 2000  # rad
_LEAST_LOAD = 0.05  # What is left of an elastic load's inertia, however light the whole is found to be.
_NO_INTEGRAL = 0.01  # Of the Ki. Any less is none, and so has never wound up to hold a load.
_A_TOUCH = 1e-6  # Of the drive's torque: enough to lay the teeth on one flank.


@dataclass(frozen=True)
class Guess:
    """What the real drive might be. With the defaults it is the job's."""

    gains: Gains  # Those that are said to be loaded.
    is_shaped: bool = True  # The set point goes through the job's ramp, or its profile.
    ramp: float = 0.0  # In place of the job's, rad/s².
    # Factors on the job's.
    inertia: float = 1.0
    gain: float = 1.0  # On all the gains that give the command.
    ki: float = 1.0  # On that gain alone.
    position_kp: float = 1.0
    limit: float = 1.0  # Of the command.
    speed_limit: float = 1.0  # Of a cascade.
    # Added to the job's.
    lag: float = 0.0  # Of the speed that the controller sees, s.
    torque_lag: float = 0.0  # Between the command and the torque, s.
    coulomb_friction: float = 0.0  # N·m
    friction: float = 0.0  # Viscous, N·m·s/rad.
    load: float = 0.0  # A steady one, against a positive speed, N·m.
    breakaway_excess: float = 0.0  # N·m
    breakaway_speed: float = 0.0  # In place of the job's, rad/s.
    backlash: float = 0.0  # The same, rad at the motor.
    flank: int = 0  # The way that the motor last pushed the load, if the teeth still touch.
    load_share: float = 0.5  # Of the inertia, beyond the play, where the job has no shaft.
    damping: float = 1.0  # A factor on the shaft's, which sets how teeth bounce.
    rubbing_share: float = 0.0  # Of the Coulomb friction, beyond the play.

    def machine(self, design: Design) -> Machine:
        """With no cogging, since that would not fall as the log's does."""
        machine = without_ripple(design.corners[0]).plant.motor
        more = (self.inertia - 1) * machine.inertia
        if machine.is_elastic:  # A rotor is better known than its load.
            more = max(more, (_LEAST_LOAD - 1) * machine.elastic_inertia)
        machine = replace(
            machine,
            inertia=machine.inertia + more,
            elastic_inertia=machine.elastic_inertia + more * machine.is_elastic,
            coulomb_friction=max(machine.coulomb_friction + self.coulomb_friction, 0.0),
            friction=machine.friction + self.friction,
            gravity=machine.gravity + self.load + _A_TOUCH * self.flank * design.plant.torque_at(0.0),
            breakaway_excess=max(machine.breakaway_excess + self.breakaway_excess, 0.0),
            breakaway_speed=self.breakaway_speed or machine.breakaway_speed,
            backlash=self.backlash or machine.backlash,
        )
        if self.backlash and not machine.is_elastic:
            machine = with_a_gears_shaft(machine, self.load_share * machine.inertia)
        return replace(machine, damping=self.damping * machine.damping)

    def corner(self, design: Design) -> Corner:
        corner = without_ripple(design.corners[0])
        pid = corner.chain[SpeedPid]
        pid = replace(pid, max_command=self.limit * pid.max_command)
        if corner.chain.ignores_estimate:
            pid = replace(pid, derivative_filter=pid.derivative_filter + self.lag)
        chain = corner.chain.with_block(pid)
        if self.torque_lag and TorqueFilter not in chain:
            after = chain.blocks.index(pid) + 1
            chain = replace(
                chain, blocks=(*chain.blocks[:after], TorqueFilter(chain.sample_time), *chain.blocks[after:])
            )
        if PositionP in chain:
            outer = chain[PositionP]
            chain = chain.with_block(replace(outer, speed_limit=self.speed_limit * outer.speed_limit))
        return replace(corner, plant=replace(corner.plant, motor=self.machine(design)), chain=chain)

    def loaded_gains(self, design: Design) -> Gains:
        gains = self.gains
        lag = design.chain.fixed["speed_filter"] if gains.speed_filter is None else gains.speed_filter
        return replace(
            gains,
            kp=self.gain * gains.kp,
            ki=self.gain * self.ki * gains.ki * (self.ki > _NO_INTEGRAL),
            kd=self.gain * gains.kd,
            position_kp=gains.position_kp and self.position_kp * gains.position_kp,
            speed_filter=max(lag + self.lag * (not design.chain.ignores_estimate), design.drive.least_speed_filter),
        )

    def candidate(self, design: Design) -> Candidates:
        candidate = design.candidate(self.loaded_gains(design))
        candidate["torque_filter"] += self.torque_lag
        return candidate


class Run(NamedTuple):
    """One value for each sample of the current loop, in SI. The first three are of what the loop controls."""

    rotor: Floats
    estimate: Floats
    setpoint: Floats  # After the ramp or the profile.
    current: Floats
    command: Floats


class Course(ABC):
    """A set point for each sample, after the drive has held `start`. `settling_time` is the closed loop's, s."""

    def __init__(self, design: Design, start: float, setpoint: Floats, settling_time: float) -> None:
        self._design, self._start, self._setpoint, self._settling_time = design, start, setpoint, settling_time
        self._path = cache(self._shaped)

    @abstractmethod
    def _shaped(self, is_shaped: bool, ramp: float) -> Path:
        """The set point as the drive gets it."""

    @abstractmethod
    def run(self, guess: Guess) -> Run: ...

    def _corner(self, guess: Guess) -> Corner:
        corner = guess.corner(self._design)
        if (sensor := corner.chain[Sensor]).resolution < _FINE_COUNT and not sensor.times_edges:  # Its steps are noise.
            return replace(corner, chain=corner.chain.with_ideal_sensor(sensor.for_small_signals(math.inf)))
        return corner

    def _signals(
        self, guess: Guess, corner: Corner, path: Path, top_speed: float, start: OperatingPoint
    ) -> dict[str, Floats]:
        design = self._design
        duration = len(path.setpoint) * design.drive.sample_time
        machine = corner.plant.motor
        beyond = guess.rubbing_share * machine.coulomb_friction  # On the load, dry friction is a brake.
        machine = replace(machine, coulomb_friction=machine.coulomb_friction - beyond)
        corner = replace(corner, plant=replace(corner.plant, motor=machine))
        stimulus = Stimulus("log", duration, top_speed, design.usual_speeds[0], path=path)
        stimulus = replace(stimulus, load_torque=beyond, is_brake=beyond > 0)
        return signals_of(kernel_setup(corner, stimulus, start), guess.candidate(design))


class SpeedCourse(Course):
    def _shaped(self, is_shaped: bool, ramp: float) -> Path:
        if not (rate := ramp or (self._design.stimuli[0].ramp if is_shaped else None)):
            return Path(self._setpoint)
        most = rate * self._design.drive.sample_time
        ramped = accumulate(self._setpoint.tolist(), lambda at, to: at + limited(to - at, most), initial=self._start)
        return Path(np.array(list(ramped)[1:]))

    def run(self, guess: Guess) -> Run:
        corner, speed, drive = self._corner(guess), self._start, self._design.drive
        pid, held = corner.chain[SpeedPid], np.abs(self._setpoint[1:][np.diff(self._setpoint) == 0])
        if pid.least_setpoint and ((held > 0) & (held < pid.least_setpoint)).any():
            corner = replace(corner, chain=corner.chain.with_block(replace(pid, least_setpoint=0.0)))  # It was lowered.
        machine, spare = corner.plant.motor, corner.plant.torque_at(abs(speed))
        drag = float(np.sign(speed)) * machine.drag(abs(speed))
        start = OperatingPoint(speed, drag if spare > 0 else 0.0)
        # Gains with no Ki, or a drive at its limit, cannot hold the start. The wait lets them find their own level.
        can_hold = guess.loaded_gains(self._design).ki and min(guess.limit, 1) * spare > abs(drag) + machine.most_weight
        wait = 0 if can_hold or not (speed or machine.gravity) else 2 * self._settling_time / drive.speed_sample_time
        wait = math.ceil(wait) * drive.samples_per_speed_sample
        setpoint = np.concatenate([np.full(wait, speed), self._path(guess.is_shaped, guess.ramp).setpoint])
        run = self._signals(guess, corner, Path(setpoint), float(np.abs(setpoint).max()), start)
        return Run(*(run[name][wait:] for name in ("speed", "speed_estimate", "setpoint", "current_q", "command")))


class MoveCourse(Course):
    def _shaped(self, is_shaped: bool, ramp: float) -> Path:
        profile, targets = self._design.chain[Profile], self._setpoint - self._start
        if not is_shaped:
            moves = np.diff(self._setpoint, prepend=self._start)
            is_a_jump = (np.roll(moves, 1) == 0) & (np.roll(moves, -1) == 0)  # It has no speed, however small it is.
            speed = np.gradient(np.cumsum(np.where(is_a_jump, 0.0, moves)), profile.sample_time)
            speed[np.abs(speed) > 2 * self._design.plant.speed_bound] = 0.0
            feedforward = profile.command_per_acceleration * np.gradient(speed, profile.sample_time)
            if profile.feeds_gravity:
                feedforward += [profile.command_for_gravity(target) for target in targets.tolist()]
            return Path(targets, speed, feedforward)
        states: Signals = [0.0] * len(profile.states)
        outputs = []
        for target in targets.tolist():
            states, output = profile.step(states, [target], {})
            outputs.append(output)
        return Path(*np.array(outputs).T)

    def run(self, guess: Guess) -> Run:
        path = self._path(guess.is_shaped, 0.0)
        run = self._signals(guess, self._corner(guess), path, self._design.usual_speeds[0], AT_REST)
        angle, estimate, setpoint = (self._start + run[name] for name in ("angle", "sensed_angle", "setpoint"))
        return Run(angle, estimate, setpoint, run["current_q"], run["command"])


COURSES: dict[str, type[Course]] = {"speed": SpeedCourse, "position": MoveCourse}  # By what the loop controls.
