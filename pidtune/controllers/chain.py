"""A drive as a chain of blocks. Each input comes from the last earlier block that outputs it, or from the motor."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

from pidtune.controllers import (
    angle_feedback,
    command_filter,
    current_pi,
    current_reference,
    estimated_current,
    estimator,
    inverter,
    position_p,
    position_pid,
    profile,
    sensor,
    speed_pid,
    torque_filter,
    voltage_mode,
)
from pidtune.controllers.block import Block, Holding, Tuned, limited
from pidtune.controllers.command_filter import CommandFilter
from pidtune.controllers.current_reference import CurrentReference
from pidtune.gains import Candidates, values_of
from plant_models import MotorParameters
from plant_models.linear import AT_REST, OperatingPoint, SteadyState, with_currents, with_id_free, with_id_held

B = TypeVar("B", bound=Block)


class Stage(NamedTuple):
    """A kind of block with its compiled steps: one for all lanes, and optionally one for a lane of a plain block."""

    block: type[Block]
    step_lanes: Callable[..., None]
    step_plain_lane: Callable[..., None] | None = None


# In the order that they run in each sample.
STAGES = (
    Stage(sensor.Sensor, sensor.step_lanes, sensor.step_plain_lane),
    Stage(estimator.Estimator, estimator.step_lanes, estimator.step_plain_lane),
    Stage(angle_feedback.AngleFeedback, angle_feedback.step_lanes),
    Stage(profile.Profile, profile.step_lanes),
    Stage(position_p.PositionP, position_p.step_lanes),
    Stage(position_pid.PositionPid, position_pid.step_lanes),
    Stage(speed_pid.SpeedPid, speed_pid.step_lanes, speed_pid.step_plain_lane),
    Stage(command_filter.CommandFilter, command_filter.step_lanes),
    Stage(torque_filter.TorqueFilter, torque_filter.step_lanes),
    Stage(current_reference.CurrentReference, current_reference.step_lanes),
    Stage(current_pi.CurrentPi, current_pi.step_lanes, current_pi.step_plain_lane),
    Stage(estimated_current.EstimatedCurrent, estimated_current.step_lanes),
    Stage(voltage_mode.VoltageMode, voltage_mode.step_lanes),
    Stage(inverter.Inverter, inverter.step_lanes, inverter.step_plain_lane),
)


@dataclass(frozen=True, eq=False)
class Chain:
    """One drive's blocks."""

    blocks: tuple[Block, ...]  # In the order of `STAGES`.
    sample_time: float  # The current loop's sample time, at which every block is stepped, s.
    fixed: Mapping[str, float]  # The value of each parameter that a candidate does not set.
    holds_id: bool = False  # Whether the motor is taken to have no d-axis current, as in Xu et al. (2014).
    # The equivalent lag of a loop that is slowed by given gains, by a cap on gains or bandwidth, or by a host, s.
    imposed_lag: float = 0.0

    def __getitem__(self, kind: type[B]) -> B:
        return next(block for block in self.blocks if isinstance(block, kind))

    def __contains__(self, kind: type[Block]) -> bool:
        return any(isinstance(block, kind) for block in self.blocks)

    @property
    def commands_voltage(self) -> bool:
        return voltage_mode.VoltageMode in self

    @cached_property
    def reference(self) -> CurrentReference | None:
        """The block for MTPA and field weakening, or None if the drive has neither."""
        return next((block for block in self.blocks if isinstance(block, CurrentReference)), None)

    @cached_property
    def controls_position(self) -> bool:
        return angle_feedback.AngleFeedback in self

    @cached_property
    def ignores_estimate(self) -> bool:
        """Whether the controller is a parallel PID that differences the angle instead of using the speed estimate."""
        return position_pid.PositionPid in self and self[position_pid.PositionPid].differences_angle

    @cached_property
    def speed_loop(self) -> "Chain":
        """The same drive under speed control, with the lag and noise of the position loop's speed feedback."""
        if not self.controls_position:
            return self
        pid, outer = self[speed_pid.SpeedPid], (angle_feedback.AngleFeedback, profile.Profile, position_p.PositionP)
        law = {field.name: getattr(pid, field.name) for field in fields(speed_pid.SpeedPid)} | {"is_in_cascade": False}
        blocks = (speed_pid.SpeedPid(**law) if b is pid else b for b in self.blocks if not isinstance(b, outer))
        chain = replace(self, blocks=tuple(blocks))
        return chain.differencing_the_angle() if self.ignores_estimate else chain

    def differencing_the_angle(self) -> "Chain":
        """Return this speed loop with the feedback of a position PID: the differenced and filtered angle."""
        pid = self[speed_pid.SpeedPid]
        raw = estimator.Estimator(
            self.sample_time, is_backward_euler=True, samples_per_estimate=pid.samples_per_speed_sample
        )
        chain = self.with_block(raw).with_block(replace(self[sensor.Sensor], times_edges=False, edge_average=1))
        return replace(chain, fixed={**self.fixed, "speed_filter": pid.derivative_filter})

    @property
    def is_plain(self) -> bool:
        """Whether the chain has exactly the blocks that the kernel fuses into one loop, with none of their options."""
        fused = [stage.block for stage in STAGES if stage.step_plain_lane]
        return [type(block) for block in self.blocks] == fused and all(block.is_plain for block in self.blocks)

    def steady_state(self, motor: MotorParameters, point: OperatingPoint) -> SteadyState:
        """Return the motor's steady currents and voltages at this operating point."""
        if self.reference:
            currents = self.reference.settled(self.reference.command_for(point.torque, point.speed), point.speed)
            return with_currents(motor, *currents, point.speed)
        if current_pi.CurrentPi in self or self.holds_id:
            return with_id_held(motor, point)
        estimated = estimated_current.EstimatedCurrent
        is_decoupled = estimated in self and self[estimated].assumed_reactance > 0
        return with_id_free(motor, point, self[inverter.Inverter].angle_lag * point.speed, is_decoupled)

    def holding(self, motor: MotorParameters, point: OperatingPoint) -> Holding:
        """Return the drive's steady signals at this operating point."""
        steady = self.steady_state(motor, point)
        v_d, v_q = self[inverter.Inverter].computed_voltages(steady)
        command = v_q if self.commands_voltage else steady.current_q
        if self.reference:
            command = self.reference.command_for(point.torque, point.speed)
        elif estimated_current.EstimatedCurrent in self:
            law = self[estimated_current.EstimatedCurrent]
            command = (v_q - law.assumed_back_emf * point.speed) / law.assumed_resistance
        command = limited(command, self[speed_pid.SpeedPid].max_command)
        return Holding(point.speed, point.angle, command, steady.current_d, steady.current_q, v_d, v_q)

    def command_per_torque(self, motor: MotorParameters, point: OperatingPoint = AT_REST) -> float:
        """Return the steady command per N·m, averaged from zero torque up to this operating point."""
        if self.reference and point.torque:
            return self.reference.command_for(point.torque, point.speed) / point.torque
        return (motor.resistance if self.commands_voltage else 1.0) / motor.torque_constant

    def lags(self, speed: float, **tuned: float) -> dict[str, float]:
        """Return each block's lag in seconds, by name, at a speed in rad/s. `tuned` overrides fixed parameters."""
        chain, tuned = self.speed_loop, {} if self.ignores_estimate else tuned
        return {block.name: block.lag(speed, {**chain.fixed, **tuned}) for block in chain.blocks}

    def lag(self, speed: float, **tuned: float) -> float:
        """Return the drive's total lag τ in responding to a change of speed, s. It limits the loop's bandwidth."""
        return sum(self.lags(speed, **tuned).values())

    def unfiltered(self, candidates: Candidates) -> Tuned:
        """Return the values of `tuned` without the command filters' biquad coefficients, which only a run needs."""
        values = values_of(candidates)
        for block in self.blocks:
            values |= block.derive(values)
        return values

    def tuned(self, candidates: Candidates) -> Tuned:
        """Return the candidates' parameters and every value that the blocks derive from them."""
        values = self.unfiltered(candidates)
        return {**values, **self.command_filter.derive(values)} if command_filter.filters_in(values) else values

    @cached_property
    def command_filter(self) -> CommandFilter:
        pid = self[speed_pid.SpeedPid]
        return CommandFilter(pid.speed_sample_time, pid.samples_per_speed_sample, pid.max_command)

    @cached_property
    def _filtered(self) -> "Chain":
        after = self.blocks.index(self[speed_pid.SpeedPid]) + 1
        return replace(self, blocks=(*self.blocks[:after], self.command_filter, *self.blocks[after:]))

    def for_candidates(self, tuned: Tuned) -> "Chain":
        """Return the chain with the command filters if any candidate has one. Given gains may include filters."""
        return self._filtered if command_filter.filters_in(tuned) else self

    def for_small_signals(self, speed: float) -> "Chain":
        return replace(self, blocks=tuple(block.for_small_signals(speed) for block in self.blocks))

    def without(self, kind: type[Block]) -> "Chain":
        return replace(self, blocks=tuple(block for block in self.blocks if not isinstance(block, kind)))

    def with_reference(self, reference: CurrentReference) -> "Chain":
        """Return the chain with MTPA or field weakening before the current loop. That block applies any power cap."""
        pid, pi = self[speed_pid.SpeedPid], self[current_pi.CurrentPi]
        place, following = self.blocks.index(pi), replace(pi, follows_references=True, max_power=math.inf)
        chain = replace(self, blocks=(*self.blocks[:place], reference, following, *self.blocks[place + 1 :]))
        return chain.with_block(replace(pid, max_command=reference.full_command))

    def with_ideal_sensor(self, new: sensor.Sensor) -> "Chain":
        """Return the chain with a sensor that has no counts, and an estimator that does not wait for any."""
        return self.with_block(new).with_block(replace(self[estimator.Estimator], awaited_count=0.0))

    def with_block(self, new: Block) -> "Chain":
        """Return the chain with `new` in place of the block of the same kind."""
        return replace(self, blocks=tuple(new if block.name == new.name else block for block in self.blocks))
