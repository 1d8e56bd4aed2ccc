"""A scenario's defaults, and the checks that the drive can perform it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from pidtune.analysis.noise import quiet_lags
from pidtune.analysis.resonance import FRAGILE_PEAK
from pidtune.controllers.chain import Chain
from pidtune.controllers.inverter import Inverter
from pidtune.design.parts import MAX_SAMPLES, Corner, slowdown_of
from pidtune.errors import refuse
from pidtune.job.paths import written_scenarios
from pidtune.job.sections import Drive, Motor, Scenario, Sensor
from pidtune.messages import listed
from pidtune.quantities import units
from pidtune.quantities.numbers import rounded
from pidtune.simulation.current_response import sound_up_to, stable_up_to, unstable_corner
from plant_models.capability import Capability

MIN_SAMPLES, MAX_SCENARIOS = 20, 16
_LAGS_PER_RUN, _ACCELERATIONS_PER_RUN = 130, 8
_INERTIA_SPREAD_COVERED = 3  # The ratio of inertias that a run of _LAGS_PER_RUN lags already covers.
_CURRENT_LOOP_ROOM = 1.5  # The default speed stays below the speed at which the current loop fails by this factor.
_SAMPLES_OF_A_SLOW_ACCELERATION = 200_000
_LONGEST_STOCK_RAMP = 10.0  # s. A slower ramp reveals nothing about the gains, and takes long to simulate.
_STRAY_CURRENT = 0.3  # A fraction of max_current.
_LARGEST_DIP = 0.25  # The dip under the default load, as a fraction of the set speed.
_LAGS_OF_A_DIP = 2  # A well-tuned loop lets a load slow the rotor unopposed for about this many lags.


def rounded_up(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return rounded(math.ceil(value / step - 1e-9) * step, 3)


def _at_its_utmost(plant: Capability) -> Capability:
    """Remove the current limit if id is uncontrolled. The run then shows the current, and `limits` judges it."""
    return replace(plant, max_current=math.inf) if plant.id_flows_freely else plant


@dataclass(frozen=True)
class Setting:
    """The drive and the plants on which a job's scenarios run."""

    motor: Motor
    drive: Drive
    sensor: Sensor
    corners: Sequence[Corner]  # The tolerance corners, under speed control.
    chain: Chain  # The nominal speed loop. A position loop's damping term has the same lag and noise.
    ripple_limit: float | None  # Percent.
    stock_ramp: float | None  # The firmware's default ramp, rad/s².
    tunes_notch: bool


class ScenarioDefaults:
    """The defaults and checks of one scenario. `path` names the scenario in messages."""

    def __init__(self, setting: Setting, path: str, written: Mapping[str, Any]) -> None:
        self._setting, self._path, self._written = setting, path, written
        self._motor, self._drive, self._corners = setting.motor, setting.drive, setting.corners
        self._chain = setting.chain
        self._check_start()

    def completed(self, scenario: Scenario) -> Scenario:
        given = scenario.model_fields_set
        speed = scenario.speed if "speed" in given else self.default_speed()
        if speed and scenario.reference_speed:
            self._refuse("reference_speed", "this applies only when the speed is 0: remove it")
        if not speed:
            self.check_speed(0.0)
            reference = scenario.reference_speed or self.default_speed()
            scenario = scenario.model_copy(update={"reference_speed": reference, "ramp": None})
        self.check_speed(abs(speed) or scenario.scale)
        ramp = scenario.ramp
        if ramp is not None and ramp < 0:
            ramp = abs(speed) / -ramp  # A negative value is a ramp that was given as a time.
        stock_ramp = None if "ramp" in given or not speed else self._stock_ramp_if_it_fits(scenario, abs(speed))
        scenario = scenario.model_copy(update={"speed": speed, "ramp": ramp or stock_ramp})
        duration = scenario.duration if "duration" in given else self._default_duration(scenario)
        values = {"duration": duration}
        if "load_time" not in given:
            end = scenario.load_release_time or duration
            values["load_time"] = rounded((abs(speed) / stock_ramp + end) / 2, 3) if stock_ramp else end / 2
        if "load_torque" not in given:
            values["load_torque"] = self.default_load(scenario.scale)
        return self.checked(scenario.model_copy(update=values))

    def checked(self, scenario: Scenario, *, holds_still: bool = False) -> Scenario:
        """Check a complete scenario and return it. With `holds_still`, the load is applied at rest."""
        self._check_times(scenario)
        self._check_load(scenario.model_copy(update={"speed": 0.0}) if holds_still else scenario)
        return scenario

    @property
    def inertia_spread(self) -> float:
        """The approximate factor by which gains that are safe on the lightest plant are slow on the heaviest."""
        inertias = [corner.plant.motor.inertia for corner in self._corners]
        return max(1.0, max(inertias) / min(inertias) / _INERTIA_SPREAD_COVERED)

    def _refuse(self, name: str, reason: str, derived: Any = None) -> NoReturn:
        refuse(f"{self._path}.{name}", self._written.get(name, derived), reason)

    def _stock_ramp_if_it_fits(self, scenario: Scenario, speed: float) -> float | None:
        """Return the firmware's default ramp, or None if the run has no room for it. The advice then mentions the
        step.
        """
        if not (ramp := self._setting.stock_ramp):
            return None
        ends = [_LONGEST_STOCK_RAMP, MAX_SAMPLES * self._drive.sample_time / 2]
        ends.append((scenario.load_release_time or math.inf) / 2)
        if "duration" in self._written:
            ends.append(scenario.duration / 2)
        if "load_time" in self._written and scenario.load_time:
            ends.append(scenario.load_time)
        return ramp if speed / ramp < min(ends) else None

    def pace(self, speed: float, with_notch: bool = False) -> float:
        """Return the drive's lag (s), or the longer one imposed by a coarse sensor's ripple, a shaft, a gear or
        MTPA.
        """
        drive, lightest = self._drive, min((corner.plant.motor for corner in self._corners), key=lambda m: m.inertia)
        filters = np.array([self._chain.fixed["speed_filter"]])
        if drive.speed_filter == "tune":
            filters = drive.fixed_speed_filter * np.geomspace(1, 30, 8)
        per_acceleration = lightest.inertia / lightest.torque_constant
        if drive.loop == "voltage":
            per_acceleration *= lightest.resistance
        quiet = quiet_lags(self._chain, speed, filters, per_acceleration, self._setting.ripple_limit)
        pace = float(np.maximum(quiet, [self._chain.lag(speed, speed_filter=each) for each in filters]).min())
        factor = slowdown_of(self._chain, self._corners, speed, with_notch=with_notch)
        return max(pace, factor * self._chain.lag(speed)) if factor > 1 else pace

    def default_speed(self) -> float:
        plants = [corner.plant for corner in self._corners]
        speed = min(self._motor.rated_speed or math.inf, *(plant.back_emf_speed for plant in plants)) / 2
        top_speed = min(plant.top_speed for plant in plants)
        if speed > 0.8 * top_speed:  # Friction limits the speed long before the back-EMF does.
            speed = top_speed / 2
        if self._drive.loop != "foc" and (angle_lag := self._chain[Inverter].angle_lag):
            # The voltage lags the rotor, which drives an uncontrolled id of about Ke·ω·(angle_lag·ω)/R.
            motor, spare_current = plants[0].motor, _STRAY_CURRENT * self._drive.max_current
            speed = min(speed, math.sqrt(spare_current * motor.resistance / (motor.back_emf_constant * angle_lag)))
        if (limit := stable_up_to(self._corners, _CURRENT_LOOP_ROOM * speed)) < _CURRENT_LOOP_ROOM * speed:
            speed = limit / _CURRENT_LOOP_ROOM
        has_current_loop = self._drive.loop == "foc" and self._motor.has_winding
        if has_current_loop and (limit := sound_up_to(self._corners, speed, FRAGILE_PEAK)) < speed:
            speed = limit / _CURRENT_LOOP_ROOM
        samples = (
            _ACCELERATIONS_PER_RUN * max(plant.acceleration_time(speed) for plant in plants) / self._drive.sample_time
        )
        if samples > 0.9 * MAX_SAMPLES and "duration" not in self._written:  # A flywheel gets a smaller step.
            speed *= _SAMPLES_OF_A_SLOW_ACCELERATION / samples
        speed = max(speed, 1.5 * (self._setting.sensor.min_speed or 0.0))
        return rounded(speed / units.RPM, 4) * units.RPM

    def default_load(self, speed: float) -> float:
        plants = [corner.plant for corner in self._corners]
        spare_torque = min(plant.torque_at(speed) for plant in plants)
        # A tuned notch is left out here, so that a job has the same load with one and without.
        deceleration = _LARGEST_DIP * speed / (_LAGS_OF_A_DIP * self.pace(speed))
        return rounded(min(spare_torque / 4, deceleration * min(plant.motor.inertia for plant in plants)), 3)

    def _default_duration(self, scenario: Scenario) -> float:
        speed = abs(scenario.speed)
        response = max(
            _LAGS_PER_RUN * self.inertia_spread * self.pace(scenario.scale, self._setting.tunes_notch),
            _ACCELERATIONS_PER_RUN * max(corner.plant.acceleration_time(speed) for corner in self._corners),
        )
        ramp_time = speed / scenario.ramp if scenario.ramp else 0.0
        load_time = scenario.load_time if "load_time" in self._written else 0.0
        last_event = max(load_time, scenario.load_release_time or 0.0)
        ramps = 2 if "ramp" in self._written else 1  # After a stock ramp, the load comes midway through the rest.
        return rounded_up(max(response + ramps * ramp_time, last_event + response / 2))

    def _check_start(self) -> None:
        for corner in self._corners:
            plant = corner.plant
            if plant.torque_at(0) <= 0:
                most = units.show(plant.most_torque(0), units.TORQUE)
                if (weight := plant.motor.most_weight) > plant.motor.drag(0):
                    held = units.show(weight, units.TORQUE)
                    reason = f"the motor must hold {held}{corner.where}, and gives only {most}"
                    name = "arm_torque" if plant.motor.arm > abs(plant.motor.gravity) else "gravity_torque"
                    refuse(f"load.{name}", None, f"{reason}: raise drive.max_current, or load.gear_ratio")
                reason = f"the drive gives only {most}{corner.where}, so it cannot start: raise drive.max_current"
                name = "breakaway_friction" if self._motor.breakaway_friction else "coulomb_friction"
                refuse(f"motor.{name}", getattr(self._motor, name), reason)

    def check_reach(self, speed: float, key: str) -> None:
        if speed < (least := self._setting.sensor.min_speed or 0.0):
            reason = f"the observer works only above sensor.min_speed, {units.show(least, units.SPEED)}"
            self._refuse(key, f"{reason}: raise the speed, or lower sensor.min_speed if your observer allows")
        for corner in self._corners:
            plant = _at_its_utmost(corner.plant)
            if self._drive.speed_cap and speed > (cap := self._drive.speed_cap * plant.back_emf_speed):
                self._refuse(
                    key,
                    f"{self._drive.firmware or 'the drive'} caps the set speed at {units.show(cap, units.SPEED)}"
                    f"{corner.where}, because of its voltage. Lower the speed, or raise drive.dc_voltage"
                    + self._other_cure(corner, speed),
                )
            if plant.torque_at(speed) <= 0:
                self._refuse(
                    key,
                    f"the drive reaches only {units.show(plant.top_speed, units.SPEED)}{corner.where}, "
                    f"since {self._bottleneck(corner, plant.top_speed)}. Lower the speed, or raise that limit"
                    + self._other_cure(corner, speed),
                )
            if speed > plant.speed_bound:
                most = units.show(plant.speed_bound, units.SPEED)
                self._refuse(key, f"field weakening is modelled only up to {most}{corner.where}: lower the speed")

    def check_speed(self, speed: float, key: str = "speed") -> None:
        self.check_reach(speed, key)
        if unstable := unstable_corner(self._corners, speed):
            most = units.show(stable_up_to(self._corners, speed), units.SPEED)
            unadvanced = "" if self._drive.angle_advance else ", with no angle advance to compensate"
            turn = math.degrees(self._motor.pole_pairs * speed * self._drive.sample_time)
            self._refuse(
                key,
                f"the current loop is unstable above {most}{unstable.where}: here the rotor turns {turn:.0f} "
                f"electrical degrees per sample{unadvanced}. Lower the speed, or shorten drive.sample_time",
            )

    def _bottleneck(self, corner: Corner, speed: float) -> str:
        drive, plant = self._drive, corner.plant
        if plant.id_flows_freely:
            cause = "uncontrolled id reduces the torque in the voltage loop"
            return f"{cause}, and drive.dc_voltage is {drive.dc_voltage:g} V"
        losses = ["friction", *["the fan"] * bool(plant.motor.fan), *["the weight"] * bool(plant.motor.most_weight)]
        per_amp = f"at {plant.most_torque(speed) / drive.max_current:.3g} Nm/A, less {listed(losses)}"
        return {
            "current": f"drive.max_current is {drive.max_current:g} A ({per_amp})",
            "power": f"drive.max_power is {plant.max_power:g} W",
            "weakening": f"drive.max_weakening_current is {drive.max_weakening_current or 0:g} A",
            "voltage": f"drive.dc_voltage is {drive.dc_voltage:g} V (against a flux of {plant.motor.flux:.4g} Wb)",
        }[plant.limit_at(speed)]

    def _other_cure(self, corner: Corner, speed: float) -> str:
        """Return a suggestion to enable field weakening if that would reach the speed, or else an empty string."""
        if self._drive.loop != "foc" or not corner.plant.could_weaken_at(speed, self._drive.speed_cap):
            return ""
        return "; or, if the drive has field weakening, set drive.field_weakening = true"

    def _check_times(self, scenario: Scenario) -> None:
        period, duration = self._drive.sample_time, scenario.duration
        samples = round(duration / period)
        if samples > MAX_SAMPLES:
            reason = (
                f"{duration:g} s is {samples:,} samples of {period:g} s, and the limit is {MAX_SAMPLES:,}. "
                f"Shorten the run to {MAX_SAMPLES * period:g} s, or raise drive.sample_time"
            )
            self._refuse("duration", reason, duration)
        least = MIN_SAMPLES * self._drive.speed_sample_time
        if duration < least:
            self._refuse("duration", f"run for at least {MIN_SAMPLES} speed samples, {least:g} s", duration)
        if scenario.ramp and abs(scenario.speed) / scenario.ramp >= duration:
            ramp_time = abs(scenario.speed) / scenario.ramp
            self._refuse("ramp", f"it takes {ramp_time:.3g} s, but the run ends at {duration:g} s: lengthen the run")
        load_sample = round(scenario.load_time / period)
        if scenario.load_torque and load_sample >= samples:
            self._refuse("load_time", f"the run ends at {duration:g} s: apply the load earlier, or set load_torque = 0")
        release = scenario.load_release_time
        if release is not None and not scenario.load_torque:
            self._refuse("load_release_time", "there is no load to release: set load_torque above 0")
        if release is not None and not load_sample < round(release / period) < samples:
            reason = f"this must lie between load_time, {scenario.load_time:g} s, and the end, {duration:g} s"
            self._refuse("load_release_time", reason)

    def _check_load(self, scenario: Scenario) -> None:
        speed = abs(scenario.speed)
        if scenario.brake and scenario.load_release_time is not None:
            return  # At worst it stalls the rotor for a while.
        for corner in self._corners:
            plant = _at_its_utmost(corner.plant)
            most, at = plant.torque_at(speed), f"at {units.show(speed, units.SPEED)}"
            if scenario.load_release_time is not None:
                # A load that is released may stall the rotor, provided that it does not spin it backwards too fast.
                held_for = scenario.load_release_time - scenario.load_time
                most = plant.torque_at(0) + plant.motor.inertia * (speed + plant.top_speed / 2) / held_for
                at = f"for {held_for:g} s without being spun backwards"
            if scenario.load_torque >= most:
                self._refuse(
                    "load_torque",
                    f"the drive holds only {units.show(most, units.TORQUE)} {at}{corner.where}, "
                    f"since {self._bottleneck(corner, speed)}. Lower the load, or raise that limit"
                    f"{self._other_cure(corner, speed)}. "
                    "If the load only opposes motion, as a brake or a hand does, "
                    "set brake = true and a load_release_time",
                )


def scenario_tables(written: Mapping[str, Any]) -> dict[str, Any]:
    """Return each scenario's table, keyed by the path that names it."""
    tables = written_scenarios(written)
    if len(tables) > MAX_SCENARIOS:
        refuse("scenario", None, f"{len(tables)} scenarios are over the limit of {MAX_SCENARIOS}")
    return {"scenario" if n == 1 else f"scenario.{n}": table for n, table in enumerate(tables, 1)}
