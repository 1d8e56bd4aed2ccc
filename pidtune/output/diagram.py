"""The titles and values of the blocks in the block diagram of a job's drive."""

from collections.abc import Iterator
from dataclasses import dataclass

from pidtune.controllers.angle_feedback import AngleFeedback
from pidtune.controllers.block import Block
from pidtune.controllers.command_filter import filters_in
from pidtune.gains import FILTERS, Gains, values_of
from pidtune.job import Job, resolve
from pidtune.loops import PositionLoop
from pidtune.output.job_values import engineering
from pidtune.quantities import units
from pidtune.quantities.numbers import rounded

_FILTER_NAMES = {"notch": "Notch", "notch2": "Notch", "lowpass": "Low-pass"}


@dataclass(frozen=True)
class ShownBlock:
    """One box of the diagram."""

    topic: str  # The name of the group of settings that the box stands for.
    title: str
    lines: tuple[str, ...] = ()  # Its values, in two short lines at most.
    fed_back_from: tuple[str, ...] = ()  # The topics of the blocks whose measurements it takes.


def _rate(period: float) -> str:
    return engineering(1 / period, units.RATE, 3)


def _gains(job: Job, gains: Gains | None, names: tuple[str, ...]) -> list[str]:
    """Return the PID's non-zero gains with these names, as text."""
    loop = resolve(job).loop
    shown = (gain for gain in loop.shown_gains("") if gain.name.endswith(names) and gain.name != "position_kp")
    return [
        f"{gain.label[-2:]} {rounded(value, 3):g}" for gain in shown if gains and (value := loop.gain(gains, gain.name))
    ]


def _pid(job: Job, gains: Gains | None, block: Block) -> tuple[str, tuple[str, ...]]:
    on_position = "Position PID" if job.controller.has_integral else "Position PD"
    title = on_position if block.name == "position_pid" else f"Speed {job.controller.terms.upper()}"
    first = ", ".join(_gains(job, gains, ("kp", "ki"))) or "not tuned yet"
    second = ", ".join([*_gains(job, gains, ("kd",)), _rate(job.drive.speed_sample_time)])
    return title + ", in SI" * bool(gains and (job.drive.firmware or job.controller.show_in)), (first, second)


def _filters(job: Job, gains: Gains | None) -> tuple[str, ...]:
    """Describe the notch and low-pass filters, if there are any."""
    if not gains:
        return tuple(f"{_FILTER_NAMES[name]}, not tuned yet" for name in FILTERS if getattr(job.controller, name))[:2]
    values = values_of(resolve(job).candidate(gains))
    hertz: dict[str, list[str]] = {}
    for name in filters_in(values):
        hertz.setdefault(_FILTER_NAMES[name], []).append(f"{values[FILTERS[name][0]][0]:.4g}")
    return tuple(f"{kind} {', '.join(each)} Hz" for kind, each in hertz.items())


def _torque_filter(job: Job, gains: Gains | None) -> list[str]:
    lag = gains.torque_filter if gains and gains.torque_filter is not None else job.controller.torque_filter
    return [f"Torque, {'not tuned yet' if lag == 'tune' else engineering(lag, units.TIME, 3)}"] if lag else []


def _sensor(job: Job) -> str:
    sensor = job.sensor
    return "Halls" if sensor.hall else f"{sensor.counts_per_rev} counts" if sensor.counts_per_rev else sensor.kind


def _estimate(job: Job, gains: Gains | None) -> str:
    if resolve(job).chain.ignores_estimate:
        return "not in this loop"
    lag = gains.speed_filter if gains and gains.speed_filter is not None else job.drive.speed_filter
    if not lag:
        return "no filter"
    kind = "PLL" if job.drive.speed_estimator == "pll" else "low-pass"
    return f"{kind}, {'not tuned yet' if lag == 'tune' else engineering(lag, units.TIME, 3)}"


def _move_values(job: Job) -> dict[str, str]:
    loop = resolve(job).loop
    assert isinstance(loop, PositionLoop)
    return loop.move_values()


def _move(job: Job) -> tuple[str, ...]:
    move = _move_values(job)
    return move["move"], "step" if job.position.profile == "step" else f"up to {move['speed']}"


def _step(job: Job) -> tuple[str, ...]:
    run, more = job.scenario, len(job.scenarios) - 1
    how = "ramp" if run.ramp else "step"
    return f"{how} to {units.show(run.speed, units.SPEED)}", (
        f"and {more} more" if more else f"load step {engineering(run.load_torque, units.TORQUE, 3)}"
    )


def _load(job: Job) -> tuple[str, ...]:
    machine, ratio = resolve(job).machine, job.load.ratio
    times = (job.motor.load_inertia + job.load.inertia_at_motor) / job.motor.inertia
    parts = [f"{times:.3g} × the rotor's J" if times else "no inertia"]
    parts += [f"backlash {units.show(job.load.backlash, units.PLAY)}"] if job.load.backlash else []
    parts += [f"rings at {machine.resonance / units.HERTZ:.3g} Hz"] if machine.is_elastic and job.load.stiffness else []
    parts += [f"gear {ratio:.4g} : 1"] if ratio != 1 else []
    return (*parts, "fan" if job.load.fan_torque else "rigid")[:2]


def _references(job: Job) -> tuple[str, ...]:
    drive = job.drive
    weakening = f"weakens at {drive.weakening_voltage:.0%}" if drive.weakening_voltage else "no weakening"
    return f"MTPA by {drive.mtpa}" if drive.has_mtpa else "no MTPA", weakening


def _fed_back_from(job: Job, block: Block) -> tuple[str, ...]:
    """Return the topics of the blocks whose measurements are inputs of this block."""
    chain, sources = resolve(job).chain, {"current_q": "inverter"}
    if not (chain.ignores_estimate and block.name == "position_pid"):
        sources["speed_estimate"] = "estimator"
    if AngleFeedback in chain:
        sources["sensed_angle"] = "estimator" if chain[AngleFeedback].from_estimate else "sensor"
    return tuple(dict.fromkeys(sources[signal] for signal in block.inputs if signal in sources))


def _shown(job: Job, gains: Gains | None, block: Block) -> Iterator[ShownBlock]:
    drive, fed = job.drive, _fed_back_from(job, block)
    limit = f"limit {drive.max_current:.3g} A"
    match block.name:
        case "sensor":
            yield ShownBlock("sensor", "Sensor", (_sensor(job),))
        case "estimator":
            yield ShownBlock("estimator", "Speed estimate", (_estimate(job, gains),))
        case "angle_feedback":
            pass  # This block is drawn as the wire that carries the angle.
        case "profile":
            yield ShownBlock("setpoint", "Move", _move(job))
        case "position_p":
            gain = f"Kp {gains.position_kp:.3g} 1/s" if gains and gains.position_kp else "not tuned yet"
            if period := job.position.sample_time:
                timing = f"{_rate(period)}, {engineering(job.position.delay or 0.0, units.TIME, 3)} late"
                yield ShownBlock("position", "Host's P", (gain, timing), fed)
            else:
                yield ShownBlock("position", "Position P", (gain, f"limit {_move_values(job)['speed_limit']}"), fed)
        case "speed_pid" | "position_pid":
            yield ShownBlock("controller", *_pid(job, gains, block), fed)
            if filters := (*_torque_filter(job, gains), *_filters(job, gains))[:2]:
                yield ShownBlock("filters", "Filters", filters)
        case "torque_filter":
            pass  # This block is drawn with the other filters.
        case "current_reference":
            yield ShownBlock("references", "id and iq", _references(job), fed)
        case "current_pi":
            yield ShownBlock("torque", "Current PI", (units.show(drive.current_bandwidth, units.BANDWIDTH), limit), fed)
        case "estimated_current":
            yield ShownBlock("torque", "Estimated current", ("no sensing", limit), fed)
        case "voltage_mode":
            yield ShownBlock("torque", "Voltage mode", ("no current loop", f"limit {drive.max_voltage:.3g} V"))
        case "inverter":
            yield ShownBlock("inverter", "Inverter", (f"{drive.dc_voltage:.4g} V bus", _rate(drive.sample_time)))
        case name:
            yield ShownBlock(name, name.replace("_", " ").capitalize(), (), fed)


def drive_blocks(job: Job, gains: Gains | None = None) -> list[ShownBlock]:
    """Return the diagram's blocks: the sensor, the estimator, and the path from the set point to the load."""
    chain, motor = resolve(job).chain, job.motor
    constants = f"Kt {motor.parameters.torque_constant:.3g} Nm/Apk", f"J {engineering(motor.inertia, units.INERTIA, 3)}"
    return [
        *([] if chain.controls_position else [ShownBlock("setpoint", "Set point", _step(job))]),
        *(shown for block in chain.blocks for shown in _shown(job, gains, block)),
        ShownBlock("motor", "Motor", constants),
        ShownBlock("load", "Load", _load(job)),
    ]
