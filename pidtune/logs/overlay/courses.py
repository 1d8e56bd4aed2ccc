"""Simulation of a log's set point on a drive that may differ from the job's."""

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
_LEAST_LOAD = 0.05  # The least fraction of an elastic load's inertia that is kept, however light the fitted total.
_NO_INTEGRAL = 0.01  # As a fraction of Ki. A smaller Ki counts as none, so the integral holds no load at the start.
_A_TOUCH = 1e-6  # As a fraction of the drive's torque: just enough to rest the teeth on one flank.


@dataclass(frozen=True)
class Guess:
    """A hypothesis about the real drive. The defaults describe the job's drive."""

    gains: Gains  # The gains that the drive is supposed to have loaded.
    is_shaped: bool = True  # Whether the set point goes through the job's ramp or profile.
    ramp: float = 0.0  # Replaces the job's ramp, rad/s².
    # These multiply the job's values.
    inertia: float = 1.0
    gain: float = 1.0  # Scales Kp, Ki and Kd together.
    ki: float = 1.0  # Scales Ki alone.
    position_kp: float = 1.0
    limit: float = 1.0  # Scales the command's limit.
    speed_limit: float = 1.0  # Scales a cascade's speed limit.
    # These are added to the job's values, unless their comments say otherwise.
    lag: float = 0.0  # The lag of the speed feedback, s.
    torque_lag: float = 0.0  # The lag between the command and the torque, s.
    coulomb_friction: float = 0.0  # N·m
    friction: float = 0.0  # Viscous, N·m·s/rad.
    load: float = 0.0  # A steady load that opposes a positive speed, N·m.
    breakaway_excess: float = 0.0  # N·m
    breakaway_speed: float = 0.0  # Replaces the job's value, rad/s.
    backlash: float = 0.0  # Replaces the job's value, rad at the motor.
    flank: int = 0  # The direction in which the motor last pushed the load; 0 if the teeth are apart.
    load_share: float = 0.5  # The fraction of the inertia beyond the backlash, if the job has no shaft.
    damping: float = 1.0  # Scales the shaft's damping, which sets how the teeth bounce.
    rubbing_share: float = 0.0  # The fraction of the Coulomb friction beyond the backlash.

    def machine(self, design: Design) -> Machine:
        """Return the hypothesised machine. Cogging is left out, since its phase would not match the log's."""
        machine = without_ripple(design.corners[0]).plant.motor
        more = (self.inertia - 1) * machine.inertia
        if machine.is_elastic:  # The load takes the change, since a rotor's inertia is better known.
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
    """Simulated signals in SI, with one value for each sample of the current loop.

    The first three are speeds or positions, whichever the loop controls.
    """

    rotor: Floats
    estimate: Floats
    setpoint: Floats  # After the ramp or the profile.
    current: Floats
    command: Floats


class Course(ABC):
    """A set point to simulate, with a value for each sample, which starts from a steady state at `start`.

    `settling_time` is that of the closed loop, s.
    """

    def __init__(self, design: Design, start: float, setpoint: Floats, settling_time: float) -> None:
        self._design, self._start, self._setpoint, self._settling_time = design, start, setpoint, settling_time
        self._path = cache(self._shaped)

    @abstractmethod
    def _shaped(self, is_shaped: bool, ramp: float) -> Path:
        """Return the set point as the controller receives it, after any ramp or profile."""

    @abstractmethod
    def run(self, guess: Guess) -> Run: ...

    def _corner(self, guess: Guess) -> Corner:
        corner = guess.corner(self._design)
        # Fine counts are noise.
        if (sensor := corner.chain[Sensor]).resolution < _FINE_COUNT and not sensor.times_edges:
            return replace(corner, chain=corner.chain.with_ideal_sensor(sensor.for_small_signals(math.inf)))
        return corner

    def _signals(
        self, guess: Guess, corner: Corner, path: Path, top_speed: float, start: OperatingPoint
    ) -> dict[str, Floats]:
        design = self._design
        duration = len(path.setpoint) * design.drive.sample_time
        machine = corner.plant.motor
        beyond = guess.rubbing_share * machine.coulomb_friction  # Dry friction on the load is simulated as a brake.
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
            # The log holds a speed below the firmware's stock minimum, so that minimum must have been lowered.
            corner = replace(corner, chain=corner.chain.with_block(replace(pid, least_setpoint=0.0)))
        machine, spare = corner.plant.motor, corner.plant.torque_at(abs(speed))
        drag = float(np.sign(speed)) * machine.drag(abs(speed))
        start = OperatingPoint(speed, drag if spare > 0 else 0.0)
        # With no Ki, or at its limit, the drive cannot hold the starting speed. Waiting lets the speed settle first.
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
            is_a_jump = (np.roll(moves, 1) == 0) & (np.roll(moves, -1) == 0)  # A jump has no speed, however small.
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


COURSES: dict[str, type[Course]] = {"speed": SpeedCourse, "position": MoveCourse}  # Keyed by what the loop controls.
