"""The order in which a job's sections are completed, each from those before it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pidtune.firmware import FIRMWARES
from pidtune.firmware.values import Hardware
from pidtune.job import sections as s
from pidtune.job.compare import resolve_compare
from pidtune.job.corners import Corner, as_simulated, corners
from pidtune.job.cost import resolve_cost
from pidtune.job.current_loop import check_at_rest, with_fastest_current_loop
from pidtune.job.drive import hardware_of, resolve_limits
from pidtune.job.filters import resolve_filters, tuned_notches
from pidtune.job.load import machine_of, resolve_load, with_stiffness_tolerance
from pidtune.job.measured import resolve_measured
from pidtune.job.move import fastest_on, move_scenarios, resolve_move
from pidtune.job.paths import written_scenarios
from pidtune.job.position import check_position, move_of, position_limits, top_speed_of, with_law
from pidtune.job.ranges import resolve_search
from pidtune.job.reading import refuse
from pidtune.job.scenario import ScenarioResolver, Setting
from pidtune.job.sections import Position
from pidtune.job.transcript import Transcript
from pidtune.quantities import units

MAX_SCENARIOS = 16
_OF_THE_WRAP = 0.9


def scenario_tables(written: Mapping[str, Any]) -> dict[str, Any]:
    """Each scenario's table, by the path that names it."""
    tables = written_scenarios(written)
    if len(tables) > MAX_SCENARIOS:
        refuse("scenario", None, f"{len(tables)} scenarios are over the limit of {MAX_SCENARIOS}")
    return {"scenario" if n == 1 else f"scenario.{n}": table for n, table in enumerate(tables, 1)}


def _check_limited_events(limits: s.Limits, written: Mapping[str, Any], scenarios: Sequence[s.Scenario]) -> None:
    """A limit on an event that no scenario has would hold in silence."""
    if limits.max_release_overshoot is not None and not any(each.load_release_time for each in scenarios):
        reason = "no load is released: set scenario.load_release_time"
        refuse("limits.max_release_overshoot", written["max_release_overshoot"], reason)
    for name in () if any(each.speed for each in scenarios) else ("max_overshoot", "max_settling_time"):
        if getattr(limits, name) is not None:
            refuse(f"limits.{name}", written[name], "there is no step: add a scenario whose speed is not 0")
    for name in ("max_recovery_time", "max_deflection", "min_stiffness"):
        if getattr(limits, name) is not None and not any(each.load_torque and each.load_time for each in scenarios):
            reason = "there is no load step: set scenario.load_torque and scenario.load_time above 0"
            refuse(f"limits.{name}", written[name], reason)


def _plants(read: Mapping[str, Any]) -> tuple[Corner, ...]:
    return corners(
        *(read[name] for name in ("motor", "load", "drive", "sensor", "controller", "tolerance", "position"))
    )


def _widest_errors(
    read: Mapping[str, Any], hardware: Hardware, position: Position, scenarios: Sequence[s.Scenario]
) -> dict[str, float]:
    """The limits that keep a search from where the firmware's error wraps round, which is not simulated."""
    if not (firmware := FIRMWARES.get(read["drive"].firmware or "")):
        return {}
    names = ["max_following_error"] * (position.profile != "step")
    names += ["max_deflection"] * any(run.load_torque and run.load_time for run in scenarios)
    return dict.fromkeys(names, _OF_THE_WRAP * firmware.ranges.widest_error(hardware) / read["load"].ratio)


def _resolve_moves(
    job: Transcript, read: Mapping[str, Any], setting: Setting, hardware: Hardware, runs: Mapping[str, s.Scenario]
) -> dict[str, Any]:
    """A position job's own sections. `setting` has the chains of its law, but not yet of its profile."""
    first, load = runs["scenario"], read["load"]
    given_speed = abs(first.speed) if "speed" in first.model_fields_set else 0.0
    position = resolve_move(job, read["position"], setting, load, given_speed)
    setting = replace(setting, corners=_plants({**read, "position": position}))
    move, speed = move_of(position, load, setting.corners[0].chain), top_speed_of(position, load)
    assert move
    # Elsewhere the limit on the final error is enough, and this one may take a second run.
    may_hunt = read["sensor"].edge_timing or setting.corners[0].plant.motor.breakaway_excess
    scenarios = tuple(move_scenarios(setting, move, speed, runs, scenario_tables(job.tables)))
    widest = _widest_errors(read, hardware, position, scenarios)
    return {
        "position": position,
        "scenarios": scenarios,
        "limits": position_limits(read["limits"], job.tables.get("limits", {}), position, bool(may_hunt), widest),
    }


def _tuned_drive(
    job: Transcript, read: Mapping[str, Any], position: Position, runs: Mapping[str, s.Scenario]
) -> s.Drive:
    """The scenarios depend on the current loop, so that is tuned for the speeds that the job itself names."""
    speeds, attainable = [abs(run.speed) for run in runs.values() if "speed" in run.model_fields_set], math.inf
    if position.move:
        ratio, plants, named = read["load"].ratio, _plants(read), position.speed
        attainable = min(fastest_on(position.move * ratio, plants), max(each.plant.top_speed for each in plants))
        if position.profile == "step":
            named = math.inf if position.is_parallel else position.speed_limit or named
        speeds = [named * ratio] if named else speeds
    return with_fastest_current_loop(job, read, _plants, speeds, attainable)


def _note_a_small_ilimit(job: Transcript, read: Mapping[str, Any], hardware: Hardware) -> None:
    """Today's integral is run without that limit, which is at the output that the gains are for."""
    today, load = read["compare"], read["load"]
    firmware = FIRMWARES.get(today.units or "")
    output_ratio = firmware.units.output_ratio if firmware else None
    held = (today.ilimit or 0.0) * (output_ratio(hardware) if output_ratio else 1.0)
    needed = max(run.load_torque for run in read["scenarios"])
    if read["position"].move and (today.ki or today.position_ki) and 0 < held < needed:
        job.note(
            f"Today's ilimit holds only {units.show(held * load.ratio, units.TORQUE)} of the load step's "
            f"{units.show(needed * load.ratio, units.TORQUE)}. Today's gains are run without that limit, so they are "
            "shown to recover, but the drive stays off its target.",
            True,
        )


def resolve_loop(job: Transcript, read: Mapping[str, Any], runs: Mapping[str, s.Scenario]) -> dict[str, Any]:
    """The sections that follow from the motor, the drive and the sensor."""
    read, tables = dict(read), job.tables
    cost = read["cost"] = resolve_cost(read["cost"], tables.get("cost", {}))
    check_position(position := read["position"], tables, read["sensor"], cost)
    if position.move:
        position, read["controller"], read["drive"] = with_law(position, read["controller"], read["drive"])
    # Until its profile is known, any speed will do for a position loop's blocks.
    read["position"] = position.model_copy(update={"speed": 1.0}) if position.move else Position()
    if job.value("drive.current_bandwidth") == "tune":
        read["drive"] = _tuned_drive(job, read, position, runs)
    motor, drive, sensor, plants = read["motor"], read["drive"], read["sensor"], _plants(read)
    hardware = hardware_of(motor, drive, sensor, read["board"], read["saved"])
    check_at_rest(drive, plants)
    limits = read["limits"] = resolve_limits(read["limits"], drive, read["controller"], sensor, cost)
    machine = plants[0].plant.motor
    if limits.max_speed_ripple is not None and not (
        sensor.counts_per_rev or machine.cogging or machine.breakaway_excess
    ):
        reason = "nothing in the job makes ripple: add a [sensor], motor.cogging or motor.breakaway_friction"
        refuse("limits.max_speed_ripple", tables["limits"]["max_speed_ripple"], reason)
    stock_ramp = FIRMWARES[drive.firmware].law.stock_ramp(hardware) if drive.firmware else None
    setting = Setting(
        motor, drive, sensor, plants, limits.max_current_ripple, stock_ramp, bool(tuned_notches(read["controller"]))
    )
    if position.move:
        read |= _resolve_moves(job, read | {"position": position}, setting, hardware, runs)
    else:
        written = scenario_tables(tables).items()
        read["scenarios"] = tuple(ScenarioResolver(setting, path, table).resolve(runs[path]) for path, table in written)
    scenarios = read["scenarios"]
    if cost.kind != "relative" and not all(scenario.speed for scenario in scenarios):
        refuse("cost.kind", cost.kind, 'a scenario at a speed of 0 needs the "relative" cost')
    _check_limited_events(limits, tables.get("limits", {}), scenarios)
    _note_a_small_ilimit(job, read, hardware)
    return read | {
        "search": resolve_search(read["search"], hardware, drive, read["controller"], plants, scenarios),
        "compare": resolve_compare(read["compare"], drive, hardware, read["position"]),
    }


def resolve_load_sections(job: Transcript, read: Mapping[str, Any]) -> dict[str, Any]:
    """The load, and the sections that depend on it."""
    load = resolve_load(read["load"], read["motor"], job.table("load"))
    machine = as_simulated(machine_of(read["motor"], load), read["drive"])
    if load.stiffness and not machine.is_elastic:
        job.note("The shaft is too stiff for this drive to feel, so the load was taken as rigid.")
    if load.ratio != 1 and not load.inertia and not load.fan_torque:
        text = "load.gear_ratio acts only on [load], which has no inertia or mass."
        if read["position"].move:
            text = "Behind load.gear_ratio there is no inertia or mass."
        job.note(f"{text} [motor] is all at the rotor.", True)
    return {
        "load": load,
        "tolerance": with_stiffness_tolerance(read["tolerance"], load),
        "measured": resolve_measured(job, read["measured"], read["motor"], load, read["drive"]),
        "controller": resolve_filters(job, read["controller"], read["drive"], load, machine),
    }
