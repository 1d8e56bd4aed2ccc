"""The plants that a `[tolerance]` section stands for."""

import math
from dataclasses import dataclass, replace
from itertools import product

from pidtune.controllers.chain import Chain
from pidtune.job.chain import drive_chain
from pidtune.job.load import machine_of
from pidtune.job.position import with_position_loop
from pidtune.job.sections import Controller, Drive, Load, Motor, Position, Sensor, Tolerance
from plant_models.capability import Capability
from plant_models.mechanics import Machine

NOMINAL = "nominal"


@dataclass(frozen=True)
class Corner:
    """One real motor on its real supply, and the chain of blocks that drives it."""

    name: str
    plant: Capability
    chain: Chain

    @property
    def where(self) -> str:
        """To follow a statement in a message; empty for the nominal plant."""
        return "" if self.name == NOMINAL else f" at the corner {self.name}"


def capability(motor: Machine, drive: Drive, bus_factor: float = 1.0) -> Capability:
    max_power = drive.max_power if drive.loop == "foc" else None
    is_id_free = drive.loop == "voltage" and not drive.ignore_id
    return Capability(motor, drive.max_voltage * bus_factor, drive.max_current, max_power or math.inf, is_id_free)


def as_simulated(machine: Machine, drive: Drive) -> Machine:
    """A shaft is rigid if even its antiresonance is past what the current loop's samples can show."""
    return machine.rigid if machine.is_elastic and machine.antiresonance * drive.sample_time > math.pi else machine


def corners(
    motor: Motor,
    load: Load,
    drive: Drive,
    sensor: Sensor,
    controller: Controller,
    tolerance: Tolerance,
    position: Position,
) -> tuple[Corner, ...]:
    """The nominal plant, then one for each combination of the tolerances' ends."""
    nominal = as_simulated(machine_of(motor, load), drive)
    ends = {name: sorted(set(factors or (1.0,))) for name, factors in tolerance}
    combinations = [
        dict.fromkeys(ends, 1.0),
        *(dict(zip(ends, c, strict=True)) for c in product(*ends.values())),
    ]
    found: dict[Capability, Corner] = {}
    for factor in combinations:
        varied = replace(
            nominal,
            inertia=(nominal.inertia + (factor["load"] - 1) * load.inertia_at_motor) * factor["inertia"],
            elastic_inertia=nominal.elastic_inertia * factor["load"] * factor["inertia"],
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
        plant = capability(varied, drive, factor["dc_voltage"])
        if plant not in found:
            chain = drive_chain(motor, drive, sensor, controller, factor["dc_voltage"])
            found[plant] = Corner(name, plant, with_position_loop(chain, position, load, nominal))
    return tuple(found.values())
