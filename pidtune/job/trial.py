"""A job under a lower current limit, as a trial export sets it."""

from contextlib import suppress
from typing import Any

from pidtune.design import Design
from pidtune.errors import InputError, refuse
from pidtune.firmware import Firmware
from pidtune.job.job import Job, resolve
from pidtune.job.keys import Quantity
from pidtune.job.paths import set_values, written_scenarios
from pidtune.quantities import units
from plant_models.linear import OperatingPoint

_ROOM_OVER_THE_WEIGHT = 1.25  # A factor on the current that holds the weight, so that a trial can also move it.


def _gentler_move(tables: dict[str, Any], job: Job, share: float, sets_speed_limit: bool) -> Job:
    """Return the job with its move slowed to suit the trial's current, since a faster profile would cause wind-up.

    After a step, a cascade decelerates at position_kp times its speed, so the speed is scaled with the current.
    """
    tables["scenario"], position = {"load_torque": 0}, tables["position"]
    if job.position.acceleration:
        position["acceleration"] = f"{share * job.position.acceleration!r} rad/s^2"
    elif job.position.speed_limit and sets_speed_limit:
        position["speed_limit"] = f"{share * job.position.speed_limit!r} rad/s"
        position["speed"] = f"{share * (job.position.speed or 0.0)!r} rad/s"
    with suppress(InputError):
        return Job.from_dict(tables)
    del position["speed"]
    return Job.from_dict(tables)


def _current_for_the_weight(design: Design) -> float:
    """Return the current (A) that holds the weight at the worst tolerance corner and angle."""
    plants = ((corner.chain, corner.plant.motor) for corner in design.corners)
    return max(
        chain.steady_state(machine, OperatingPoint(torque=machine.most_weight)).current for chain, machine in plants
    )


def trial_job(job: Job, current: float | str, firmware: Firmware | None) -> Job:
    """Return the job under a lower current limit, with no load torque, and slowed down if that limit requires it."""
    try:
        amps = Quantity(units.CURRENT, most=job.drive.max_current).read(current)
    except ValueError as error:
        refuse("trial current", current, str(error))
    tables = job.to_dict()
    set_values(tables, {"drive.max_current": amps})
    if (needed := _current_for_the_weight(resolve(job))) * _ROOM_OVER_THE_WEIGHT > amps:
        reason = f"holding the weight takes {needed:.3g} A, so the load could fall"
        refuse("trial current", current, f"{reason}: allow over {_ROOM_OVER_THE_WEIGHT * needed:.3g} A")
    # The response and ripple limits were set for the full current. Stability and the sensitivity limit still apply.
    tables["limits"] = {"max_sensitivity": tables["limits"]["max_sensitivity"], "max_final_error": False}
    tables["limits"] |= {"min_integral_corner": False, "max_current_ripple": False, "max_peak_current": False}
    if job.drive.loop == "voltage":  # In a voltage loop, only the voltage limit bounds the current.
        stall = job.drive.max_voltage / job.motor.resistance
        tables["drive"]["voltage_use"] = job.drive.voltage_use * min(amps / stall, 1)
    tables["limits"]["max_speed_ripple"] = False
    if job.position.move:
        sets_speed_limit = not (firmware and firmware.writer) or firmware.writer.sets_speed_limit
        share = (amps - needed) / (job.drive.max_current - needed)
        return _gentler_move(tables, job, share, sets_speed_limit)
    runs = [{"ramp": run["ramp"], "load_torque": 0, "speed": run["speed"]} for run in written_scenarios(tables)]
    try:
        return Job.from_dict(tables | {"scenario": runs})
    except InputError:
        slower = [{"ramp": run["ramp"], "load_torque": 0} for run in runs]
        return Job.from_dict(tables | {"scenario": slower})
