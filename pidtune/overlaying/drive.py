"""A log's set point as a stimulus for the kernel, on a drive that may differ from the job's."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pidtune.arrays import Floats
from pidtune.controllers.block import limited
from pidtune.controllers.profile import Profile
from pidtune.controllers.sensor import Sensor
from pidtune.design import Design
from pidtune.design.parts import Corner, Path, Stimulus
from pidtune.gains import Gains
from pidtune.simulation.runs import kernel_setup, without_ripple
from pidtune.simulation.trace import signals_of
from plant_models.linear import OperatingPoint

_FINE_COUNT = math.tau / 2000  # rad


@dataclass(frozen=True)
class Guess:
    """What the real drive might be, against the job's.

    Attributes:
        gains: Those that are loaded.
        gain_factor: On all of them that give the command.
        inertia_factor: On the job's.
        load: A steady one that the job lacks, N·m.
        is_friction: That load opposes the motion, and is nothing at rest. Otherwise it is there throughout.
        ramp_time: Of a ramp in place of the job's, for each rad/s, s.
        is_shaped: The set point goes through the job's ramp, or its profile.
    """

    gains: Gains
    gain_factor: float = 1.0
    inertia_factor: float = 1.0
    load: float = 0.0
    is_friction: bool = True
    ramp_time: float = 0.0
    is_shaped: bool = True


class Run(NamedTuple):
    """One value for each sample of the current loop, in SI. A position job's estimate is of the angle."""

    speed: Floats
    angle: Floats
    estimate: Floats
    current: Floats
    command: Floats
    setpoint: Floats  # After the ramp or the profile.


def _guessed_corner(design: Design, guess: Guess) -> Corner:
    """It has no cogging, no flaws in the sensor and no steps in a fine one, since none would fall as the log's do."""
    corner = without_ripple(design.corners[0])
    machine, chain, sensor = corner.plant.motor.heavier(guess.inertia_factor), corner.chain, corner.chain[Sensor]
    machine = replace(machine, coulomb_friction=max(machine.coulomb_friction + guess.load * guess.is_friction, 0.0))
    if sensor.resolution < _FINE_COUNT and not sensor.times_edges and not design.move:
        chain = chain.with_block(sensor.for_small_signals(math.inf))
    return replace(corner, plant=replace(corner.plant, motor=machine), chain=chain)


def _ramped(setpoint: Floats, start: float, most_per_sample: float) -> Floats:
    ramped = []
    for value in setpoint.tolist():
        start += limited(value - start, most_per_sample)
        ramped.append(start)
    return np.array(ramped)


def _profiled(profile: Profile, targets: Floats) -> Path:
    states, outputs = profile.step([0.0] * len(profile.states), [0.0], {})[0], []
    for target in targets.tolist():
        states, output = profile.step(states, [target], {})
        outputs.append(output)
    return Path(*np.array(outputs).T)


class Course:
    """A set point for each sample, after the drive has held `start`, which is a speed or a position.

    `settling_time` is the closed loop's, s.
    """

    def __init__(self, design: Design, start: float, setpoint: Floats, settling_time: float) -> None:
        self._design, self._start, self._setpoint = design, start, setpoint
        self._samples_to_settle = math.ceil(2 * settling_time / design.drive.speed_sample_time)
        self._samples_to_settle *= design.drive.samples_per_speed_sample
        self._paths: dict[tuple[bool, float], Path] = {}

    def _path(self, is_shaped: bool, ramp_time: float) -> Path:
        design, setpoint, period = self._design, self._setpoint, self._design.drive.sample_time
        if not design.move:
            ramp = 1 / ramp_time if ramp_time else design.stimuli[0].ramp if is_shaped else None
            return Path(_ramped(setpoint, self._start, ramp * period) if ramp else setpoint)
        profile = design.chain[Profile]
        if is_shaped:
            return _profiled(profile, setpoint - self._start)
        speed = np.gradient(setpoint, period)
        speed[np.abs(speed) > 2 * design.plant.back_emf_speed] = 0.0  # A jump has none.
        return Path(setpoint - self._start, speed, profile.command_per_acceleration * np.gradient(speed, period))

    def run(self, guess: Guess) -> Run:
        design, corner, shaping = self._design, _guessed_corner(self._design, guess), (guess.is_shaped, guess.ramp_time)
        if shaping not in self._paths:
            self._paths[shaping] = self._path(*shaping)
        path, load = self._paths[shaping], 0.0 if guess.is_friction else guess.load
        speed, origin = (0.0, self._start) if design.move else (self._start, 0.0)
        # Gains with no Ki, or a drive at its limit, cannot hold the start. The wait lets them find their own level.
        wait = self._samples_to_settle if speed or load else 0
        if wait:
            path = Path(np.concatenate([np.full(wait, speed), path.setpoint]))
        scale, period = design.stimuli[0].usual_speed, design.drive.sample_time
        top_speed = scale if design.move else float(np.abs(path.setpoint).max())
        stimulus = Stimulus("log", len(path.setpoint) * period, top_speed, scale, load_torque=load, path=path)
        is_held = corner.plant.torque_at(abs(speed)) > abs(load)
        torque = load + float(np.sign(speed)) * corner.plant.motor.drag(abs(speed))
        start = OperatingPoint(speed, torque if is_held else 0.0)
        scaled = {name: guess.gain_factor * getattr(guess.gains, name) for name in ("kp", "ki", "kd")}
        candidate = design.candidate(replace(guess.gains, **scaled))
        signals = {n: each[wait:] for n, each in signals_of(kernel_setup(corner, stimulus, start), candidate).items()}
        return Run(
            speed=signals["speed"],
            angle=origin + cumulative_trapezoid(signals["speed"], dx=period, initial=0),
            estimate=origin + signals["sensed_angle" if design.move else "speed_estimate"],
            current=signals["current_q"],
            command=signals["command"],
            setpoint=origin + signals["setpoint"],
        )
