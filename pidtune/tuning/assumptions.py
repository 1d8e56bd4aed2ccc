"""Where a job's drive may not be the one that its firmware runs: a guessed loop rate, a ramp, an estimator."""

import math
from collections.abc import Iterator

from pidtune.analysis.current_loop import spectral_radius
from pidtune.analysis.position_loop import linear_loop
from pidtune.controllers.command_filter import filters_in
from pidtune.firmware import FIRMWARES
from pidtune.firmware.description import Firmware
from pidtune.firmware.settings import is_another_gear, other_gear
from pidtune.gains import Gains, values_of
from pidtune.job import Job, resolve
from pidtune.job.chain import speed_chain
from pidtune.job.drive import job_hardware
from pidtune.job.paths import get_value
from pidtune.quantities import units
from pidtune.search.entries import Entry
from pidtune.simulation.metrics import shown
from pidtune.tuning.result import Advice
from pidtune.tuning.trips import trips


def _is_stable_at(job: Job, gains: Gains, rate: float) -> bool:
    """With the same gains and filters on a board whose loop runs at this rate, Hz."""
    periods = {"sample_time": 1 / rate, "speed_sample_time": job.drive.samples_per_speed_sample / rate}
    motor = resolve(job).machine
    chain = speed_chain(job.motor, job.drive.model_copy(update=periods), job.sensor, job.controller)
    chain = resolve(job).loop.chain(chain, motor)
    return all(
        spectral_radius(chain, motor, scenario.scale) < 1 + 1e-9
        and linear_loop(chain, motor, scenario.scale).check(resolve(job).candidate(gains))["stable"][0]
        for scenario in job.scenarios
    )


def guessed_rate(as_written: Job, as_run: Job, gains: Gains, firmware: Firmware) -> list[Advice]:
    """It asks for the loop rate, where that is the board's to choose and the job does not give it."""
    if not firmware.law.usual_rates or get_value(as_written.to_dict(defaults=False), "drive.sample_time") is not None:
        return []
    opening = f"What is your board's loop rate? {1 / as_run.drive.sample_time:.6g} Hz is a guess"
    ask = "Time loop(), give it as drive.sample_time, and tune again"
    failing = next((rate for rate in firmware.law.usual_rates if not _is_stable_at(as_run, gains, rate)), None)
    if failing is None:
        return [
            Advice(
                "note", f"{opening}, but these gains stay stable down to {min(firmware.law.usual_rates):g} Hz. {ask}."
            )
        ]
    reason = f"boards run from {min(firmware.law.usual_rates):g} Hz up. At {failing:g} Hz this drive is unstable"
    return [Advice("warning", f"{opening}, and {reason}. {ask} before you load these gains.")]


def ramp_left_out(job: Job, firmware: Firmware) -> Iterator[str]:
    hardware = job_hardware(job)
    stock, origin = firmware.law.stock_ramp(hardware), hardware.origin_of(firmware.law.ramp_setting or "")
    if stock and not job.position.move and any(scenario.speed and not scenario.ramp for scenario in job.scenarios):
        yield (
            f"A step was simulated, but {firmware.law.ramp_setting} ramps the set point, at "
            f"{units.show(stock, units.ACCELERATION)} {origin}. The run has that ramp if it has the time for it, "
            "and scenario.ramp is left out."
        )


def runs_not_held(job: Job, firmware: Firmware) -> Iterator[str]:
    """Where the firmware will not follow a scenario's set point as it was simulated."""
    if job.position.move:
        return
    hardware, ramps = job_hardware(job), [scenario.ramp for scenario in job.scenarios if scenario.ramp]
    (lowest, setting), slowest = firmware.ranges.lowest_speed(hardware), min(abs(run.speed) for run in job.scenarios)
    if slowest < lowest:
        yield (
            f"At {units.show(slowest, units.SPEED)} the motor will not turn: {firmware.name} switches its speed loop "
            f"off below {units.show(lowest, units.SPEED)}, unless you lower {setting}."
        )
    if firmware.law.ramp_setting and ramps:
        held = min(*ramps, firmware.ranges.steepest_ramp(hardware))
        if max(ramps) > 1.001 * held:
            yield (
                f"A ramp of {units.show(max(ramps), units.ACCELERATION)} was simulated, but "
                f"{firmware.law.ramp_setting} will be {units.show(held, units.ACCELERATION)}: the gentlest of the job's, "
                "within what it can hold."
            )


def _filter_not_held(job: Job, firmware: Firmware) -> Iterator[str]:
    if job.drive.speed_filter == "tune":
        return
    held = firmware.ranges.nearest_speed_filter(job_hardware(job), job.drive.speed_filter)
    if not math.isclose(held, job.drive.speed_filter, rel_tol=0.02):
        yield (
            f"{firmware.title} cannot hold a speed_filter of {1000 * job.drive.speed_filter:.3g} ms, and will run "
            f'{1000 * held:.3g} ms. Tune with that, or with speed_filter = "tune".'
        )


def _filters_lacking(job: Job, gains: Gains, firmware: Firmware) -> Iterator[str]:
    if not firmware.law.has_command_filters and filters_in(values_of(resolve(job).candidate(gains))):
        yield f"{firmware.name} has no notch or low-pass on its command, so it cannot run what is shown."


def _in_position(job: Job, entry: Entry, firmware: Firmware) -> Iterator[str]:
    hardware = job_hardware(job)
    if (output_ratio := firmware.units.output_ratio) and is_another_gear(job.load.ratio, output_ratio(hardware)):
        yield other_gear(job.load.ratio, output_ratio(hardware))
    in_the_move = job.position.move if job.position.profile == "step" else entry.metrics["following_error"]
    largest = max(in_the_move or 0.0, entry.metrics["deflection"] or 0.0)
    if largest >= (widest := firmware.ranges.widest_error(hardware) / job.load.ratio):
        yield (
            f"{firmware.name} cannot run what is shown: its error wraps round at {shown(resolve(job).loop, 'deflection', widest)} of "
            f"the load, and this run's reaches {shown(resolve(job).loop, 'deflection', largest)}. Ease the move or the load."
        )


def _current_gains_not_held(job: Job, firmware: Firmware) -> Iterator[str]:
    if not job.drive.current_ki or firmware.law.takes_current_gains(job_hardware(job)):
        return
    held = job.drive.current_bandwidth * job.motor.resistance
    if not math.isclose(held, job.drive.current_ki, rel_tol=0.01):
        yield f"{firmware.name} takes only a current bandwidth, so its Ki will be {held:.4g} and not current_ki."


def assumptions(job: Job, entry: Entry) -> list[Advice]:
    """For a job's own firmware. An export checks the same on its target."""
    if not job.drive.firmware or not entry.metrics["stable"]:
        return []
    firmware = FIRMWARES[job.drive.firmware]
    warnings = [*_filters_lacking(job, entry.gains, firmware), *runs_not_held(job, firmware)]
    warnings += [*_filter_not_held(job, firmware), *_current_gains_not_held(job, firmware)]
    warnings += _in_position(job, entry, firmware) if job.position.move else ()
    warnings += trips(job, entry, firmware)
    return [
        *(Advice("warning", text) for text in warnings),
        *guessed_rate(job, job, entry.gains, firmware),
        *(Advice("note", text) for text in ramp_left_out(job, firmware)),
    ]
