"""Building a drive's blocks from a job's keys, and the plants at its tolerance corners."""

import math
from dataclasses import replace
from itertools import product

from pidtune.controllers.block import Block, smoothing
from pidtune.controllers.chain import Chain
from pidtune.controllers.current_pi import CurrentPi, axis_gains, given_gains
from pidtune.controllers.current_reference import CurrentReference
from pidtune.controllers.estimated_current import EstimatedCurrent
from pidtune.controllers.estimator import Estimator
from pidtune.controllers.inverter import Inverter
from pidtune.controllers.sensor import Sensor as SensorBlock
from pidtune.controllers.speed_pid import INTEGRAL_NOW, SpeedPid
from pidtune.controllers.torque_filter import TorqueFilter
from pidtune.controllers.voltage_mode import VoltageMode
from pidtune.design.envelope import ReferenceCapability
from pidtune.design.parts import NOMINAL, Corner
from pidtune.gains import PARAMETERS
from pidtune.job.drive import job_hardware, version_of
from pidtune.job.drive_files import firmware_of
from pidtune.job.machine import as_simulated, machine_of
from pidtune.job.pace import imposed_lag
from pidtune.job.sections import Controller, Drive, Motor, Sections, Sensor
from plant_models import MotorParameters
from plant_models.capability import Capability
from plant_models.mechanics import Machine

_WEAKENING_IS_SLOWER = 25  # The default ratio of the current bandwidth to the weakening bandwidth.
# Without these settings, the loop would depend on the placeholder values of an unknown winding.
_IDEAL_CURRENT_LOOP = {
    "decoupling": True,
    "back_emf_feedforward": True,
    "resistance_feedforward": False,
    "angle_advance": True,
}


def _sensor(drive: Drive, sensor: Sensor, pole_pairs: int) -> SensorBlock:
    return SensorBlock(
        sample_time=drive.sample_time,
        resolution=sensor.resolution,
        times_edges=bool(sensor.edge_timing),
        edge_average=sensor.edge_average or 1,
        angle_noise=sensor.noise or 0.0,
        noise_seed=sensor.noise_seed or 0,
        eccentricity=sensor.eccentricity or 0.0,
        eccentricity_twice=sensor.eccentricity_twice or 0.0,
        # One Hall sensor is early and one is late by this error. Their edges lie 30° from the crests of the error wave.
        hall_wave=(sensor.hall_error or 0.0) / pole_pairs / math.cos(math.pi / 6),
    )


def _estimator(drive: Drive, sensor: Sensor) -> Estimator:
    firmware = firmware_of(drive)
    waits = firmware and not sensor.edge_timing and firmware.law.waits_for_count(version_of(drive))
    return Estimator(
        sample_time=drive.sample_time,
        pll_damping=drive.estimator_damping if drive.speed_estimator == "pll" else 0.0,
        is_backward_euler=drive.speed_estimator == "euler",
        least_pll_kp=drive.estimator_kp or 0.0,
        samples_per_estimate=drive.samples_per_speed_sample if drive.estimates_at_speed_rate else 1,
        takes_mean=not sensor.edge_timing,
        awaited_count=sensor.resolution if waits else 0.0,
    )


def _speed_pid(drive: Drive, controller: Controller, max_voltage: float) -> SpeedPid:
    is_back_calculated = controller.anti_windup == "back-calculation" and controller.has_integral
    return SpeedPid(
        speed_sample_time=drive.speed_sample_time,
        samples_per_speed_sample=drive.samples_per_speed_sample,
        max_command=max_voltage if drive.loop == "voltage" else drive.max_current,
        is_velocity_form=controller.form == "velocity",
        derivative_on_error=controller.derivative_on == "error",
        derivative_filter=controller.derivative_filter,
        integral_now=INTEGRAL_NOW[controller.integral_rule],
        integral_on_angle=controller.integral_on == "angle",
        clamps_integral=controller.anti_windup == "clamp",
        decays_integral=controller.anti_windup == "decay",
        back_calculation=(controller.back_calculation or 1.0) * is_back_calculated,
    )


def _current_pi(drive: Drive, nominal: MotorParameters, max_voltage: float) -> CurrentPi:
    is_matched = drive.current_integral == "matched"
    ld = nominal.lq if drive.shared_current_gains else nominal.ld
    d = axis_gains(drive.current_bandwidth, nominal.resistance, ld, drive.sample_time, is_matched)
    q = axis_gains(drive.current_bandwidth, nominal.resistance, nominal.lq, drive.sample_time, is_matched)
    if drive.current_kp and drive.current_ki:
        d = q = given_gains(drive.current_kp, drive.current_ki, drive.sample_time)
    return CurrentPi(
        current_bandwidth=drive.current_bandwidth,
        winding_rate=nominal.resistance / nominal.lq,
        max_voltage=max_voltage,
        max_power=drive.max_power or math.inf,
        slew_per_sample=(drive.current_slew or math.inf) * drive.sample_time,
        current_smoothing=smoothing(drive.sample_time, drive.current_filter),
        current_integral_now=INTEGRAL_NOW["forward" if is_matched else drive.current_integral],
        kp_d=d.kp,
        kp_q=q.kp,
        integral_rate_d=d.integral_rate,
        integral_rate_q=q.integral_rate,
        back_calculation_d=d.back_calculation,
        back_calculation_q=q.back_calculation,
        feedforward_resistance=nominal.resistance if drive.resistance_feedforward else 0.0,
        feedforward_ld=nominal.ld if drive.decoupling else 0.0,
        feedforward_lq=nominal.lq if drive.decoupling else 0.0,
        feedforward_flux=nominal.flux if drive.back_emf_feedforward else 0.0,
        pole_pairs=nominal.pole_pairs,
    )


def _torque_control(drive: Drive, nominal: MotorParameters, max_voltage: float) -> Block:
    if drive.loop == "foc":
        return _current_pi(drive, nominal, max_voltage)
    if drive.loop == "voltage":
        return VoltageMode()
    return EstimatedCurrent(
        max_voltage=max_voltage,
        reference_smoothing=smoothing(drive.sample_time, drive.current_filter),
        settling_lag=drive.current_filter + nominal.lq / nominal.resistance,
        assumed_resistance=nominal.resistance,
        assumed_back_emf=nominal.back_emf_constant,
        assumed_reactance=nominal.pole_pairs * nominal.lq if drive.decoupling else 0.0,
    )


def _reference(drive: Drive, nominal: MotorParameters, real: MotorParameters, volts: float) -> CurrentReference | None:
    """Return the block for MTPA and field weakening, if either is on. `volts` is the voltage limit on the real bus."""
    if not (drive.has_mtpa or drive.weakening_voltage):
        return None
    block = CurrentReference.of(nominal, real, drive.mtpa, drive.max_current, drive.max_power or math.inf)
    if not drive.weakening_voltage:
        return block
    bandwidth = drive.weakening_bandwidth or drive.current_bandwidth / _WEAKENING_IS_SLOWER
    return replace(
        block,
        weakening_voltage=drive.weakening_voltage * volts,
        guard_voltage=(1 + drive.weakening_voltage) / 2 * volts,
        weakening_rate=smoothing(drive.sample_time, 1 / bandwidth),
        max_weakening_current=min(drive.max_weakening_current or math.inf, drive.max_current),
    )


def speed_chain(
    motor: Motor,
    drive: Drive,
    sensor: Sensor,
    controller: Controller,
    bus_factor: float = 1.0,
    real: MotorParameters | None = None,
) -> Chain:
    """Return the drive's blocks under speed control.

    The controllers know only the nominal motor. `bus_factor` is the real bus voltage over the nominal one. Field
    weakening measures the voltage, so it depends on the `real` motor.
    """
    nominal = motor.parameters
    if not motor.has_winding:
        drive = drive.model_copy(update=_IDEAL_CURRENT_LOOP)
    max_voltage = drive.max_voltage * (bus_factor if drive.bus_compensation else 1.0)
    holds_id = drive.loop == "voltage" and drive.ignore_id
    angle_lag = 0.0 if drive.angle_advance or holds_id else nominal.pole_pairs * (drive.delay + 0.5) * drive.sample_time
    blocks: list[Block] = [
        _sensor(drive, sensor, motor.pole_pairs),
        _estimator(drive, sensor),
        _speed_pid(drive, controller, max_voltage),
        *([] if controller.torque_filter is None else [TorqueFilter(drive.sample_time)]),
        _torque_control(drive, nominal, max_voltage),
        Inverter(drive.sample_time, drive.delay, angle_lag, 1.0 if drive.bus_compensation else bus_factor),
    ]
    homes = {"drive": drive, "controller": controller}
    settings = [parameter for parameter in PARAMETERS if not parameter.filter]
    fixed = {p.name: getattr(homes[p.section], f"fixed_{p.name}") if p.section in homes else 0.0 for p in settings}
    chain = Chain(tuple(blocks), drive.sample_time, fixed | controller.fixed_filters, holds_id)
    reference = _reference(drive, nominal, real or nominal, drive.max_voltage * bus_factor)
    return chain.with_reference(reference) if reference else chain


def with_lowest_speed(chain: Chain, sections: Sections) -> Chain:
    """Add the set speed below which the firmware releases the motor.

    A job that runs slower than this is simulated without the threshold, and gets a warning.
    """
    if not (firmware := firmware_of(sections.drive)) or sections.position.move:
        return chain
    lowest, _ = firmware.ranges.lowest_speed(job_hardware(sections))
    if not 0 < lowest <= min(abs(run.speed) for run in sections.scenarios):
        return chain
    return chain.with_block(replace(chain[SpeedPid], least_setpoint=lowest))


def capability(motor: Machine, drive: Drive, bus_factor: float = 1.0, nominal: Machine | None = None) -> Capability:
    """Return the drive's steady-state capability. `nominal` is the motor that the drive assumes, if it differs."""
    max_power = drive.max_power if drive.loop == "foc" else None
    is_id_free = drive.loop == "voltage" and not drive.ignore_id
    limits = drive.max_voltage * bus_factor, drive.max_current, max_power or math.inf
    if reference := _reference(drive, nominal or motor, motor, limits[0]):
        return ReferenceCapability(motor, *limits, reference=reference)
    return Capability(motor, *limits, is_id_free)


def existing_current_pi(sections: Sections) -> CurrentPi | None:
    """Return the existing current loop from `[compare]`, or None if it is not given."""
    existing, motor = sections.compare, sections.motor.parameters
    if not existing.current_kp:
        return None
    gains = {"current_kp": existing.current_kp, "current_ki": existing.current_ki}
    drive = sections.drive.model_copy(update=gains | {"current_bandwidth": existing.current_kp / motor.lq})
    return speed_chain(sections.motor, drive, sections.sensor, sections.controller)[CurrentPi]


def speed_corners(sections: Sections) -> tuple[Corner, ...]:
    """Return the nominal plant and then each tolerance corner, all under speed control."""
    motor, load, drive = sections.motor, sections.load, sections.drive
    nominal = as_simulated(machine_of(motor, load, sections.position.move), drive)
    directions = {-1 if run.speed < 0 and not sections.position.move else 1 for run in sections.scenarios}
    ends = {name: sorted(set(factors or (1.0,))) for name, factors in sections.tolerance}
    combinations = [dict.fromkeys(ends, 1.0), *(dict(zip(ends, c, strict=True)) for c in product(*ends.values()))]
    found: dict[Capability, Corner] = {}
    for factor in combinations:
        varied = replace(
            nominal,
            inertia=(nominal.inertia + (factor["load"] - 1) * load.inertia_at_motor) * factor["inertia"],
            elastic_inertia=nominal.elastic_inertia * factor["load"] * factor["inertia"],
            gravity=nominal.gravity * factor["load"],
            arm=nominal.arm * factor["load"],
            stiffness=nominal.stiffness * factor["stiffness"],
            breakaway_excess=nominal.breakaway_excess * factor["friction"],
            resistance=nominal.resistance * factor["resistance"],
            ld=nominal.ld * factor["inductance"],
            lq=nominal.lq * factor["inductance"],
            flux=nominal.flux * factor["flux"],
            friction=nominal.friction * factor["friction"],
            coulomb_friction=nominal.coulomb_friction * factor["friction"],
        )
        name = ", ".join(f"{key} ×{value:g}" for key, value in factor.items() if value != 1) or NOMINAL
        plant = replace(capability(varied, drive, factor["dc_voltage"], nominal), directions=tuple(sorted(directions)))
        if plant not in found:
            chain = speed_chain(motor, drive, sections.sensor, sections.controller, factor["dc_voltage"], varied)
            chain = replace(chain, imposed_lag=imposed_lag(sections, chain, nominal))
            bare = varied.bare(motor.parameters.inertia * factor["inertia"]) if load.may_have_play else None
            found[plant] = Corner(name, plant, chain, bare)
    return tuple(found.values())
