"""A PID on speed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pidtune.constants import RPM
from pidtune.controllers.chain import Chain
from pidtune.design.error_measures import Pulse
from pidtune.design.loop import Loop, Scales, ShownGain, Unit, speed_gains
from pidtune.design.parts import Case, Stimulus
from pidtune.errors import refuse
from pidtune.gains import GAIN_NAMES, Gains
from pidtune.quantities import units
from plant_models.capability import Capability
from plant_models.linear import AT_REST, OperatingPoint
from plant_models.mechanics import Machine

_LAGS_OF_A_STEP = 4  # A good loop's integrated error beyond that of full acceleration, in units of r·τ.
_LAGS_SQUARED_OF_A_LOAD = 20  # A good loop's integrated load error, in units of τ²·T_L/J.
_LAGS_OF_A_LOAD = 14  # How long that error lasts, in units of τ.
_LAGS_TO_SETTLE = 10
_LAGS_OF_A_SMALL_RUN = 40
_NOTABLE_OVERSHOOT = 25.0  # %
_TEXTBOOK_SPACING, _LEAST_SPACING = 2.0, 1.05


def _stall_error(plant: Capability, stimulus: Stimulus) -> tuple[Pulse, ...]:
    """Return the unavoidable error while a load exceeds the drive's torque, and while the speed recovers."""
    most = plant.torque_at(abs(stimulus.speed))
    if stimulus.release_time is None or stimulus.load_torque <= most:
        return ()
    held_for = stimulus.release_time - stimulus.load_time
    lost_speed = (stimulus.load_torque - most) / plant.motor.inertia * held_for
    falling = Pulse(lost_speed * held_for / 2, held_for, start=held_for / 2)
    if stimulus.is_brake and lost_speed > (speed := abs(stimulus.speed)):  # The rotor stalls.
        falling = Pulse(speed * held_for * (1 - speed / lost_speed / 2), held_for, start=held_for / 3)
        lost_speed = speed
    regaining_time = lost_speed * plant.motor.inertia / most
    return falling, Pulse(lost_speed * regaining_time / 2, regaining_time)


@dataclass(frozen=True)
class SpeedLoop(Loop):
    """The drive's own speed loop, with no outer loop."""

    controls = "speed"
    structure = None
    title = "Speed loop"
    plot_title = "Open loop on the nominal plant"
    searched = GAIN_NAMES
    textbook = "symmetric-optimum"
    has_ziegler_nichols = True
    leading_metrics = (
        *("overshoot", "small_step_overshoot", "settling_time", "dip", "recovery_time", "load_error"),
        *("max_sensitivity", "torque_sensitivity", "bare_rotor_sensitivity", "current_ripple", "chatter"),
    )
    compared_metrics = ("overshoot", "small_step_overshoot", "settling_time", "dip", "recovery_time", "max_sensitivity")
    giving_way = "dip"
    unrest_metric = "speed_ripple"
    other_peak = "sensitivity_at_rest"
    unused_metrics = ("sensitivity_at_speed", "position_sensitivity")
    per_error = "·s/rad"
    shaper = "ramp"
    law_name = "Parallel gains"
    error_units = "error in mechanical rad/s"

    def chain(self, speed_loop: Chain, machine: Machine) -> Chain:
        return speed_loop

    def other_point(self, case: Case, machine: Machine) -> OperatingPoint | None:
        """Return the point at rest if the loop varies with speed, through the axes' coupling, a fan or stiction."""
        changes_with_speed = not case.corner.chain.holds_id or machine.fan or machine.breakaway_excess
        return AT_REST if case.point.speed and changes_with_speed else None

    def law_details(self, of_the_speed_pid: Sequence[str]) -> list[str]:
        return list(of_the_speed_pid)

    def shown_gains(self, command_unit: str) -> list[ShownGain]:
        return speed_gains(command_unit)

    def check_gains(self, gains: Gains) -> None:
        if gains.position_kp:
            refuse("position_kp", gains.position_kp, "the job has no position loop: give position.move")
        if gains.position_ki:
            refuse("position_ki", gains.position_ki, "only a parallel PID on position has this")

    def textbook_spacings(self, is_held_back: bool, has_limit: bool) -> tuple[float, float]:
        if not has_limit:
            return _TEXTBOOK_SPACING, _TEXTBOOK_SPACING
        return _LEAST_SPACING, 1000.0 if is_held_back else 100.0

    def scales(self, case: Case, lag: float, least_inertia: float) -> Scales:
        plant, stimulus = case.corner.plant, case.stimulus
        motor, speed = plant.motor, abs(stimulus.speed)
        acceleration_time = motor.inertia * speed / (motor.torque_constant * plant.max_current)
        if case.corner.chain.reference or motor.most_weight:
            acceleration_time = plant.acceleration_time(speed)
        ramp_time = speed / stimulus.ramp if stimulus.ramp else 0.0
        if case.corner.chain.commands_voltage:
            # Only low gains keep the current within its limit, so the back-EMF does much of the work.
            mechanical = motor.resistance * motor.inertia / (motor.torque_constant * motor.back_emf_constant)
            held_back = max(acceleration_time - ramp_time, 0.0)
            lag = math.sqrt(lag**2 + held_back * min(mechanical, 5 * held_back) / _LAGS_SQUARED_OF_A_LOAD)
        load_torque = stimulus.load_torque or least_inertia * stimulus.usual_speed / lag
        error_per_acceleration = _LAGS_SQUARED_OF_A_LOAD * lag**2
        linear_load_error = (Pulse(error_per_acceleration * load_torque / least_inertia, _LAGS_OF_A_LOAD * lag),)
        load_events = 2 if stimulus.release_time else 1
        # A ramp's start and end each act like a load step, unless it is so short that they merge into a step.
        step_lag = _LAGS_OF_A_STEP * lag
        following_time = 1 / (1 / step_lag + ramp_time / (2 * error_per_acceleration))
        step_area = stimulus.usual_speed * (max(acceleration_time - ramp_time, 0.0) / 2 + following_time)
        step_length = 2 * following_time + 2 * _LAGS_OF_A_LOAD * lag * (1 - following_time / step_lag)
        step_length += acceleration_time if acceleration_time > ramp_time else 0.0
        return Scales(
            step_error=(Pulse(step_area, step_length, start=ramp_time / 2),),
            load_error=load_events * linear_load_error + _stall_error(plant, stimulus),
            linear_load_error=linear_load_error,
            reach_time=max(acceleration_time, ramp_time) + step_lag,
            load_torque=load_torque,
            step_time=max(plant.acceleration_time(speed), ramp_time) + _LAGS_TO_SETTLE * lag,
            small_run_time=_LAGS_OF_A_SMALL_RUN * lag,
            lag=lag,
            small_step_error=(Pulse(step_lag, 2 * step_lag),),
            overshoot=_NOTABLE_OVERSHOOT,
            small_step_overshoot=_NOTABLE_OVERSHOOT,
        )

    def unrest(self, metrics: Mapping[str, Any]) -> float:
        return metrics.get("speed_ripple") or 0.0

    @property
    def output_unit(self) -> Unit:
        return Unit("rpm", RPM)

    def show_load(self, torque: float) -> str:
        return units.show(torque, units.TORQUE)

    def metric_unit(self, name: str) -> Unit | None:
        return Unit("°", math.pi / 180) if name == "lost_motion" else None
