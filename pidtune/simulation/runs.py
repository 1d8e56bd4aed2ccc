"""The kernel's runs for one stimulus on one tolerance corner."""

import math
from dataclasses import replace
from typing import Any

from pidtune.controllers.chain import Chain
from pidtune.controllers.profile import Profile
from pidtune.controllers.sensor import Sensor
from pidtune.design.error_measures import IAE
from pidtune.design.parts import MAX_SAMPLES, SETTLING_BAND, Corner, Cost, Move, Stimulus
from pidtune.errors import refuse
from pidtune.simulation.kernel.motor import motor_step
from pidtune.simulation.kernel.setup import Setup, Timeline
from plant_models.linear import AT_REST, OperatingPoint
from plant_models.mechanics import Machine

# How far, in radians, the fastest coupled motion may go in one integration step.
_MAX_ANGLE_PER_STEP = 0.06
_MAX_ANGLE_OF_A_SWING = 0.4  # The limit for a resonance or for cogging, whose phase is followed exactly.
_STEPS_FOR_IMPACTS = 2  # A factor on the steps per oscillation, since the step in which gear teeth meet is not exact.
_MAX_ANGLE_IN_A_DRAFT = 0.6
_MAX_SWING_IN_A_DRAFT = 1.0  # About six steps in each period of a resonance.
_MAX_SUBSTEPS, _MAX_SUBSTEPS_OF_COGGING = 200, 32
_NOTABLE_REST_ERROR = 0.25  # A fraction of the position tolerance.
MAX_STEPS = 50_000_000
_SMALL_STEP = 1e-9  # A fraction of the set speed, far from saturation whatever the gains.


def _exchange_rate(motor: Machine) -> float:
    """Return the rate at which current and speed exchange energy, or the lower rate to which the resistance damps
    it.
    """
    stiffness = motor.torque_constant * motor.back_emf_constant / motor.motor_inertia
    return min(math.sqrt(stiffness / min(motor.ld, motor.lq)), 3 * stiffness / motor.resistance)


def _drag_rate(motor: Machine, speed: float) -> float:
    return motor.friction / motor.motor_inertia + 2 * motor.fan * speed / (motor.elastic_inertia or motor.inertia)


def _ringing_rate(motor: Machine) -> float:
    return motor.resonance * (_STEPS_FOR_IMPACTS if motor.backlash else 1) if motor.is_elastic else 0.0


def _breakaway_rate(motor: Machine) -> float:
    return motor.breakaway_excess / motor.breakaway_speed / motor.motor_inertia


def _substeps(corner: Corner, stimulus: Stimulus) -> int:
    plant, chain = corner.plant, corner.chain
    motor, period = plant.motor, chain.sample_time
    # At a low set speed, the load can throw the rotor faster than the set point ever does.
    thrown = 3 * chain.lag(stimulus.usual_speed) * abs(stimulus.load_torque) * (not stimulus.is_brake) / motor.inertia
    fastest = max(abs(stimulus.speed), min(thrown, plant.back_emf_speed))
    rotation = 0.0 if chain.holds_id else motor.pole_pairs * fastest
    exchange, drag = _exchange_rate(motor), _drag_rate(motor, fastest)
    swing = max(_ringing_rate(motor), _breakaway_rate(motor))
    substeps = math.ceil(max(exchange, rotation, drag) * period / _MAX_ANGLE_PER_STEP)
    substeps = max(substeps, min(math.ceil(swing * period / _MAX_ANGLE_OF_A_SWING), _MAX_SUBSTEPS))
    if stimulus.path:  # A log is never refused. It is followed as closely as the limits on the steps allow.
        return max(1, min(substeps, _MAX_SUBSTEPS, MAX_STEPS // len(stimulus.path.setpoint)))
    if substeps > _MAX_SUBSTEPS:
        cause = "motor.pole_pairs and scenario.speed" if rotation > exchange else "the unit of motor.inertia"
        refuse("drive.sample_time", period, f"this is far too slow for the motor: shorten it, or check {cause}")
    if substeps * stimulus.duration / period > MAX_STEPS:
        reason = f"this motor needs {substeps} integration steps per sample, and the limit is {MAX_STEPS:,} per run"
        refuse("scenario.duration", stimulus.duration, f"{reason}: shorten it to {MAX_STEPS * period / substeps:.3g} s")
    return max(1, substeps)


def _events(samples: int, load_start: int, load_end: int) -> dict[str, Any]:
    step_end = load_start or load_end  # A load that is present from the start is not a step.
    return {
        "samples": samples,
        "load_start": load_start,
        "load_end": load_end,
        "approach_start": step_end - max(step_end // 10, 1),
        "step_end": step_end,
        "tail_start": samples - samples // 10,
        "tail_length": max(samples // 10, 1),
    }


def _rest_error(sensor: Sensor, stimulus: Stimulus) -> float:
    """Return the sensor's steady error relative to the set point. With edge timing, a position loop sees no error."""
    if not stimulus.move:
        return sensor.speed_error if stimulus.speed else 0.0
    return 0.0 if sensor.times_edges else sensor.error_at(stimulus.scale) / stimulus.scale


def beyond_the_window(move: Move, rest_error: float, machine: Machine) -> tuple[float, float]:
    """Return the sensor's error at the target and the backlash, which no gains can remove, in rad at the motor.

    They widen the position tolerance. Each is 0 if the tolerance already has room for it.
    """
    error, play = abs(rest_error) * move.distance, machine.play_at(move.distance)
    return error * (error > _NOTABLE_REST_ERROR * move.window), play * (play > (1 + 1e-9) * move.window / 2)


def _reachable_band(stimulus: Stimulus, rest_error: float, machine: Machine) -> float:
    """Return the settling band for the kernel's output y, which excludes the backlash."""
    if not (move := stimulus.move):
        return stimulus.settling_band
    error, play = beyond_the_window(move, rest_error, machine)
    return stimulus.settling_band + (error + play - machine.play_at(move.distance)) / move.distance


def _first_feedforward(chain: Chain) -> float:
    return chain[Profile].command_for_gravity(0.0) if Profile in chain else 0.0


def kernel_setup(
    corner: Corner, stimulus: Stimulus, start: OperatingPoint = AT_REST, cost: Cost | None = None
) -> Setup:
    """Return the run of a stimulus from the steady state `start`. A negative set speed is run as its mirror image.

    The run keeps the tallies that the `cost` needs.
    """
    measure = cost.measure if cost else IAE
    period = corner.chain.sample_time
    samples = round(stimulus.duration / period)
    load_start = round(stimulus.load_time / period) if stimulus.load_torque else samples
    load_end = round(stimulus.release_time / period) if stimulus.release_time else samples
    rest_error = _rest_error(corner.chain[Sensor], stimulus)
    timeline = Timeline(
        sample_time=period,
        set_point=stimulus.scale,
        usual_speed=stimulus.usual_speed,
        held_speed=stimulus.final_speed,
        settling_band=_reachable_band(stimulus, rest_error, corner.plant.motor),
        ramp_per_sample=stimulus.ramp * period if stimulus.ramp else math.inf if stimulus.speed else 0.0,
        load_torque=stimulus.load_torque,
        paper_cost=bool(cost and cost.kind == "paper"),
        squares_error=measure.power == 2,
        times_error=measure.is_timed,
        is_move=corner.chain.controls_position,
        rest_error=rest_error,
        **_events(samples, load_start, load_end),
    )
    machine, substeps = corner.plant.motor, _substeps(corner, stimulus)
    cogging = max((order for order, _ in machine.cogging), default=0) * abs(stimulus.speed) * period
    substeps = max(
        substeps, min(math.ceil(cogging / _MAX_ANGLE_OF_A_SWING), _MAX_SUBSTEPS_OF_COGGING, MAX_STEPS // samples)
    )
    if stimulus.speed < 0 and not stimulus.path:
        machine, start = machine.mirrored, OperatingPoint(*(-value for value in start))
    motor = motor_step(machine, period, substeps, corner.chain.holds_id, stimulus.is_brake)
    setup = Setup(timeline, corner.chain, motor, start, feedforward=_first_feedforward(corner.chain))
    return replace(setup, chain=corner.chain.without(Profile), path=stimulus.path.rows) if stimulus.path else setup


def longest_coarse_step(setup: Setup) -> float:
    """Return the longest step, in seconds, that still follows the machine approximately."""
    machine = setup.motor
    fastest = max(_exchange_rate(machine), _drag_rate(machine, setup.timeline.usual_speed))
    ringing, breakaway = _ringing_rate(machine), _breakaway_rate(machine)
    return 1 / max(fastest / _MAX_ANGLE_IN_A_DRAFT, ringing / _MAX_SWING_IN_A_DRAFT, breakaway / _MAX_ANGLE_OF_A_SWING)


def coarse_setup(setup: Setup, chain: Chain) -> Setup:
    """Return the same run on a chain with a longer sample time, and with longer integration steps."""
    timeline, machine, period = setup.timeline, setup.motor, chain.sample_time
    stride = period / timeline.sample_time
    events = (math.ceil(at / stride - 1e-9) for at in (timeline.samples, timeline.load_start, timeline.load_end))
    timeline = replace(
        timeline, sample_time=period, ramp_per_sample=timeline.ramp_per_sample * stride, **_events(*events)
    )
    rotation = 0.0 if chain.holds_id else machine.pole_pairs * timeline.usual_speed
    cogging = max((order for order, _ in machine.cogging), default=0) * timeline.usual_speed
    steps = period * max(1 / longest_coarse_step(setup), max(rotation, cogging) / _MAX_ANGLE_IN_A_DRAFT)
    substeps = max(min(math.ceil(steps - 1e-6), round(stride * machine.substeps)), 1)
    motor = motor_step(machine, period, substeps, chain.holds_id, machine.is_brake)
    return replace(setup, timeline=timeline, chain=chain, motor=motor)


def with_machine(setup: Setup, machine: Machine, *, is_brake: bool | None = None) -> Setup:
    """Return the same run, with the same number of steps, on another machine."""
    brakes = setup.motor.is_brake if is_brake is None else is_brake
    chain = setup.chain
    return replace(setup, motor=motor_step(machine, chain.sample_time, setup.motor.substeps, chain.holds_id, brakes))


def without_arm(setup: Setup) -> Setup:
    """Return the same run without the arm's weight or its feed-forward."""
    if not setup.motor.arm:
        return setup
    if Profile in (chain := setup.chain):
        chain = chain.with_block(replace(chain[Profile], arm_command=0.0))
    unarmed = replace(setup, chain=chain, feedforward=_first_feedforward(chain))
    return with_machine(unarmed, replace(setup.motor, arm=0.0))


def without_ripple(corner: Corner) -> Corner:
    """Return the corner without cogging or sensor errors other than quantisation.

    Under speed control an arm causes ripple too, so it is also removed.
    """
    machine, sensor = corner.plant.motor, corner.chain[Sensor]
    smooth = replace(machine, cogging=(), arm=machine.arm * corner.chain.controls_position)
    if smooth == machine and not sensor.has_flaws:
        return corner
    plant = replace(corner.plant, motor=smooth)
    return replace(corner, plant=plant, chain=corner.chain.with_block(sensor.flawless))


def _small_signal(setup: Setup, duration: float, **changes: Any) -> Setup:
    """Return a run of `duration` seconds on the same drive, with signals too small to reach any nonlinearity."""
    timeline = setup.timeline
    samples = min(round(duration / timeline.sample_time), MAX_STEPS // setup.motor.substeps, MAX_SAMPLES)
    changes = _events(samples, samples, samples) | changes
    changes |= {"set_point": timeline.set_point * _SMALL_STEP, "settling_band": SETTLING_BAND}
    chain = setup.chain.for_small_signals(timeline.usual_speed)
    sensor = replace(chain[Sensor], sensor_delay=min(chain[Sensor].sensor_delay, samples))  # It bounds the history.
    small = Setup(replace(timeline, **changes), chain.with_block(sensor), setup.motor)
    return with_machine(small, setup.motor.linearised(timeline.held_speed), is_brake=False)


def small_step_setup(setup: Setup, duration: float) -> Setup:
    """Return the run of a set point step that is too small to saturate the drive, with no load."""
    return _small_signal(setup, duration, ramp_per_sample=math.inf, load_torque=0.0)


def small_load_setup(setup: Setup, duration: float, load_torque: float) -> Setup:
    """Return the run of a load step alone on the linear loop. Its errors are fractions of the set speed of `setup`."""
    return _small_signal(
        setup, duration, ramp_per_sample=0.0, load_torque=load_torque * _SMALL_STEP, load_start=0, step_end=0
    )
