"""The job's drive on any set point, from a steady start. The kernel knows only one step from rest."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.block import Block, Signals, limited
from pidtune.controllers.chain import Chain
from pidtune.controllers.estimator import Estimator
from pidtune.controllers.profile import Profile
from pidtune.controllers.sensor import Sensor
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.gains import Gains
from pidtune.job import Job, resolve
from pidtune.overlaying.motor import Motor
from plant_models.mechanics import Machine

_SAMPLES_AT_A_TIME = 5000  # Between chances to stop.
_LAGS_TO_SETTLE = 8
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


@dataclass(frozen=True)
class _FineSensor(Sensor):
    """Counts so fine that their steps are only noise. A run is quicker without those."""

    @property
    def states(self) -> tuple[str, ...]:
        return ("angle",)

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        return inputs[1:], ((inputs[1] - states[0]) / self.sample_time,)


def _sensor(chain: Chain) -> Sensor:
    """Its flaws would not fall as the log's do."""
    sensor = chain[Sensor]
    is_fine = 0 < sensor.resolution < _FINE_COUNT and not sensor.times_edges and not chain.controls_position
    return _FineSensor(sensor.sample_time) if is_fine else sensor.flawless


def _getter(names: Sequence[str]) -> Callable[[Mapping[str, float]], Any]:
    return itemgetter(*names) if len(names) > 1 else lambda signals: (signals[names[0]],)


class _Stage:
    def __init__(self, block: Block) -> None:
        self.block, self.step, self.inputs, self.outputs = block, block.step, _getter(block.inputs), block.outputs
        self.states: Sequence[float] = [0.0] * len(block.states)

    def start_from(self, **values: float) -> None:
        self.states = [values.get(name, state) for name, state in zip(self.block.states, self.states, strict=True)]


def _machine(job: Job, guess: Guess) -> Machine:
    machine = resolve(job).machine.heavier(guess.inertia_factor)
    return replace(machine, coulomb_friction=max(machine.coulomb_friction + guess.load * guess.is_friction, 0.0))


def _tuned(job: Job, guess: Guess) -> Mapping[str, Floats]:
    scaled = {name: guess.gain_factor * getattr(guess.gains, name) for name in ("kp", "ki", "kd")}
    return resolve(job).chain.tuned(resolve(job).candidate(replace(guess.gains, **scaled)))


class _Drive:
    def __init__(self, job: Job, guess: Guess, top_speed: float) -> None:
        tuned = _tuned(job, guess)
        self._chain = chain = resolve(job).chain.for_candidates(tuned)
        self._tuned = {name: float(values[0]) for name, values in tuned.items()}
        self._machine, self._load = _machine(job, guess), 0.0 if guess.is_friction else guess.load
        self._motor = Motor(self._machine, chain.sample_time, top_speed, chain.holds_id, self._load)
        blocks = chain.with_block(_sensor(chain)).blocks
        self._stages = [_Stage(block) for block in blocks if guess.is_shaped or not isinstance(block, Profile)]
        self._signals: dict[str, float] = {}

    def _stage(self, kind: type[Block]) -> _Stage:
        return next(stage for stage in self._stages if isinstance(stage.block, kind))

    def sample(self, given: Mapping[str, float], stages: Sequence[_Stage] = ()) -> Mapping[str, float]:
        signals, motor, tuned = self._signals, self._motor, self._tuned
        signals.update(given)
        signals["speed"], signals["angle"] = motor.speed, motor.angle
        signals["current_d"], signals["current_q"] = motor.current_d, motor.current_q
        for stage in stages or self._stages:
            stage.states, outputs = stage.step(stage.states, stage.inputs(signals), tuned)
            signals.update(zip(stage.outputs, outputs))  # noqa: B905  # The check would cost a tenth of the run.
        motor.advance(signals["voltage_d"], signals["voltage_q"])
        return signals

    def settle_at(self, speed: float, settling_time: float) -> None:
        """A speed loop, as if it had run there for long. `settling_time` is the closed loop's, s."""
        if not speed and not self._load:
            return
        chain, machine, tuned, pid = self._chain, self._machine, self._tuned, self._stage(SpeedPid)
        torque = self._load + (math.copysign(machine.drag(abs(speed)), speed) if speed else 0.0)
        command = torque / machine.torque_constant
        if chain.commands_voltage:
            command = machine.resistance * command + machine.back_emf_constant * speed
        command = limited(command, chain[SpeedPid].max_command)
        self._motor.hold_at(speed)
        self._stage(Sensor).start_from(held_speed=speed)
        others = [stage for stage in self._stages if stage is not pid]
        quick = chain.lag(abs(speed) or math.inf, speed_filter=0.0) + machine.lq / machine.resistance
        for _ in range(math.ceil(_LAGS_TO_SETTLE * quick / chain.sample_time)):
            self._stage(Estimator).start_from(estimate=speed, remembered_error=0.0)
            self.sample({"command": command}, others)
        self._motor.is_held = False
        integral = command + tuned["kp"] * (1 - tuned["setpoint_weight"]) * speed
        is_integrated = tuned["ki"] and not chain[SpeedPid].is_velocity_form
        pid.start_from(command=command, integral=integral if is_integrated else 0.0)
        pid.start_from(last_setpoint=speed, last_estimate=speed)
        if not tuned["ki"] or abs(self._motor.current_q * machine.torque_constant - torque) > 1e-3 * abs(torque) + 1e-4:
            for _ in range(math.ceil(2 * settling_time / chain.sample_time)):  # That command was not the steady one.
                self.sample({"setpoint": speed})


def _ramped(setpoint: Floats, start: float, most_per_sample: float) -> Floats:
    ramped = []
    for value in setpoint.tolist():
        start += limited(value - start, most_per_sample)
        ramped.append(start)
    return np.array(ramped)


def _inputs(job: Job, guess: Guess, start: float, setpoint: Floats) -> dict[str, Floats]:
    chain = resolve(job).chain
    if not chain.controls_position:
        ramp = 1 / guess.ramp_time if guess.ramp_time else job.scenario.ramp if guess.is_shaped else None
        return {"setpoint": _ramped(setpoint, start, ramp * chain.sample_time) if ramp else setpoint}
    if guess.is_shaped:
        return {"setpoint": setpoint - start}
    speed = np.gradient(setpoint, chain.sample_time)
    speed[np.abs(speed) > 2 * job.drive.max_voltage / resolve(job).machine.back_emf_constant] = 0.0  # A jump has none.
    feedforward = chain[Profile].command_per_acceleration * np.gradient(speed, chain.sample_time)
    return {"target_angle": setpoint - start, "target_speed": speed, "feedforward": feedforward}


def follow(
    job: Job, guess: Guess, start: float, setpoint: Floats, settling_time: float, checkpoint: Callable[[], None]
) -> Run:
    """The drive has held the speed or the position `start`, and is then given a set point for each sample."""
    holds_position, inputs = resolve(job).chain.controls_position, _inputs(job, guess, start, setpoint)
    top_speed = job.scenario.scale if holds_position else max(abs(start), float(np.abs(setpoint).max()))
    drive = _Drive(job, guess, top_speed)
    if not holds_position:
        drive.settle_at(start, settling_time)
    estimate, shaped = ("sensed_angle", "target_angle") if holds_position else ("speed_estimate", "setpoint")
    kept, parts = itemgetter("speed", "angle", estimate, "current_q", "command", shaped), []
    for first in range(0, len(setpoint), _SAMPLES_AT_A_TIME):
        checkpoint()
        given = zip(*(values[first : first + _SAMPLES_AT_A_TIME].tolist() for values in inputs.values()), strict=True)
        parts.append(np.array([kept(drive.sample(dict(zip(inputs, each)))) for each in given]))  # noqa: B905
    run = Run(*np.concatenate(parts).T)
    if holds_position:
        return run._replace(angle=run.angle + start, estimate=run.estimate + start, setpoint=run.setpoint + start)
    return run
