"""Findings on where a firmware differs from the simulation: its ramp, its filters, its ranges and its trips."""

import math
from collections.abc import Iterator

import numpy as np

from pidtune.controllers.command_filter import filters_in
from pidtune.controllers.current_reference import MTPA_COMMANDS
from pidtune.controllers.profile import Profile
from pidtune.controllers.sensor import Sensor
from pidtune.design import Design
from pidtune.design.parts import Move
from pidtune.findings.finding import Finding, Part, note, warning
from pidtune.firmware import Firmware
from pidtune.firmware.cautions import is_another_gear
from pidtune.firmware.conversion import GAIN_PARTS
from pidtune.firmware.described import gain_parts
from pidtune.firmware.values import SpeedTrip
from pidtune.gains import Gains, values_of
from pidtune.loops import Cascade
from pidtune.progress import checking_in
from pidtune.search.entries import Entry
from pidtune.simulation.problem import problem_of
from pidtune.simulation.trace import trace_case

# One count raises the model's speed estimate by 1/e counts per time constant. In a PLL that compares whole counts, the
# rise is √6 − 2.
_WHOLE_COUNT_EXCESS = math.sqrt(6) - 2 - 1 / math.e
_NEARLY = 0.999  # An import rounds what it reads.
_NOTABLY_ROUGH = 1.1  # The peak of the speed estimate, divided by the peak of the true speed.


def ramp_left_out(design: Design, firmware: Firmware) -> Iterator[Finding]:
    stock, setting = firmware.law.stock_ramp(design.drive), firmware.law.ramp_setting or ""
    if stock and any(stimulus.final_speed and not stimulus.ramp for stimulus in design.stimuli):
        yield note(
            "ramp-left-out", "scenario.ramp", setting=setting, ramp=stock, origin=design.drive.origin_of(setting)
        )


def runs_not_held(design: Design, firmware: Firmware) -> Iterator[Finding]:
    """Warn if the firmware will not follow a set speed as it was simulated."""
    if design.move:
        return
    (lowest, setting), slowest = firmware.ranges.lowest_speed(design.drive), min(design.set_speeds)
    if (slowest := min(slowest, *design.asked_speeds or (slowest,))) < lowest:
        values = {"firmware": firmware.name, "setting": setting}
        yield warning("below-lowest-speed", "scenario.speed", speed=slowest, lowest=lowest, **values)
    if firmware.law.ramp_setting and (ramps := [stimulus.ramp for stimulus in design.stimuli if stimulus.ramp]):
        held = min(*ramps, firmware.ranges.steepest_ramp(design.drive))
        if max(ramps) > 1.001 * held:
            yield warning(
                "ramp-not-held", "scenario.ramp", ramp=max(ramps), held=held, setting=firmware.law.ramp_setting
            )


def _settings_not_held(design: Design, gains: Gains, firmware: Firmware) -> Iterator[Finding]:
    drive, lag = design.drive, design.chain.fixed["speed_filter"]
    if not (firmware.law.command_filters or firmware.file) and filters_in(values_of(design.candidate(gains))):
        yield warning("no-command-filters", firmware=firmware.name)
    held = firmware.ranges.nearest_speed_filter(drive, lag)
    if not design.search.varies("speed_filter") and not math.isclose(held, lag, rel_tol=0.02):
        yield warning("speed-filter-not-held", "drive.speed_filter", firmware=firmware.title, lag=lag, held=held)
    if drive.current_ki and not firmware.law.takes_current_gains(drive):
        ki = drive.current_bandwidth * drive.motor.resistance
        if not math.isclose(ki, drive.current_ki, rel_tol=0.01):
            yield warning("current-ki-not-held", "drive.current_ki", firmware=firmware.name, ki=ki)


def _at_their_ends(design: Design, gains: Gains, firmware: Firmware) -> Iterator[Finding]:
    """Report the gains of a described drive that are at the top of their range, or outside it."""
    if not (file := firmware.file):
        return
    parts = gain_parts(file, design.loop.structure, firmware.is_in_speed_mode)
    for setting in file.settings(design.drive.scaling, *(part for part in parts if part in GAIN_PARTS)):
        value, (low, high) = design.form.value(setting, gains), setting.grid.ends
        if not setting.fits(value):
            yield warning("beyond-its-range", firmware=firmware.name, name=setting.name, low=low, high=high)
        elif value >= _NEARLY * high:
            yield note("at-top-of-range", firmware=firmware.name, name=setting.name)


def on_its_references(design: Design, firmware: Firmware) -> Iterator[Finding]:
    """Report if the firmware lacks the job's MTPA or field weakening, or weakens the field by another law."""
    law, mtpa = firmware.law, design.drive.mtpa
    if mtpa in MTPA_COMMANDS and mtpa not in law.mtpa_commands:
        yield warning("other-mtpa", "drive.mtpa", firmware=firmware.name, own=next(iter(law.mtpa_commands), None))
    if design.plant.weakens_field and not law.weakening_setting:
        yield warning("no-field-weakening", "drive.field_weakening", firmware=firmware.name)
    elif design.plant.weakens_field and law.weakening_law:
        yield note("other-weakening", "drive.field_weakening", law=law.weakening_law)


def wrapped_error(design: Design, entry: Entry) -> Finding | None:
    """Return a warning if a move's position error is large enough to wrap round in the firmware."""
    if not (move := design.move) or not (firmware := design.drive.firmware):
        return None
    in_the_move = move.travel if move.is_step else entry.metrics["following_error"]
    largest = max(in_the_move or 0.0, entry.metrics["deflection"] or 0.0)
    if largest < (widest := firmware.ranges.widest_error(design.drive) / move.ratio):
        return None
    return warning("error-wraps", "position.move", firmware=firmware.name, widest=widest, error=largest)


def profile_jump(design: Design) -> Iterator[Finding]:
    if (move := design.move) and abs(jump := move.drift * move.travel) > move.tolerance:
        yield warning("profile-jumps", "position.move", jump=abs(jump), is_past=jump > 0)


def _in_position(design: Design, move: Move, entry: Entry, firmware: Firmware) -> Iterator[Finding]:
    if (output_ratio := firmware.units.output_ratio) and is_another_gear(move.ratio, output_ratio(design.drive)):
        yield warning("other-gear", "board.rotor_to_output_ratio", gear=move.ratio, ratio=output_ratio(design.drive))
    if design.chain[Profile].feeds_gravity and not firmware.law.takes_feedforward:
        yield warning("no-gravity-feedforward", "position.gravity_feedforward", firmware=firmware.name)
    if firmware.is_in_speed_mode and not firmware.file and firmware.law.ramp_setting:
        yield warning("ramp-under-a-host", "position.sample_time", setting=firmware.law.ramp_setting)
    if wrapped := wrapped_error(design, entry):
        yield wrapped
    yield from profile_jump(design)


def speed_peaks(design: Design, gains: Gains) -> tuple[float, float]:
    """Return the peaks of the true and the estimated speed, in rad/s, over all cases and with all sensor errors."""
    true, estimated, candidate = 0.0, 0.0, design.candidate(gains)
    for case in checking_in(problem_of(design).cases):
        run = trace_case(case, candidate)
        true, estimated = max(true, np.abs(run.speed).max()), max(estimated, np.abs(run.speed_estimate).max())
    of_a_count = _WHOLE_COUNT_EXCESS * design.chain[Sensor].resolution * 2 / candidate["speed_filter"][0]
    return float(true), float(estimated + of_a_count)


def _rounded_up(value: float) -> float:
    return math.ceil(100 * value) / 100


def _overspeed(design: Design, gains: Gains, trip: SpeedTrip, is_exported: bool) -> Iterator[Finding]:
    """Warn if the speed estimate would trip the drive. The speeds are in the drive's own unit.

    A speed limit that is too low for the run is assumed to be raised. For a cascade, the export gives the new limit.
    """
    loop = design.loop
    clamp = trip.per_radian * loop.speed_limit * loop.move.ratio if isinstance(loop, Cascade) else 0.0
    needed = clamp or trip.per_radian * max(design.usual_speeds)
    limit = trip.limit if trip.limit and trip.limit >= _NEARLY * needed else clamp
    if not limit and not is_exported:
        return
    true, estimated = (trip.per_radian * peak for peak in speed_peaks(design, gains))
    values: Part = {"estimate": estimated, "unit": trip.unit, "setting": trip.setting, "tolerance": trip.tolerance}
    if not limit:
        yield warning("speed-limit-unknown", least=_rounded_up(max(needed, estimated / trip.tolerance)), **values)
    elif estimated > trip.tolerance * limit:
        values |= {"level": trip.tolerance * limit, "true": true if estimated > _NOTABLY_ROUGH * true else None}
        values |= {"tolerance_setting": trip.tolerance_setting, "least": _rounded_up(estimated / limit)}
        yield warning("trips-on-overspeed", **values)


def trips(design: Design, entry: Entry, firmware: Firmware, *, is_exported: bool = False) -> Iterator[Finding]:
    """Check each trip on the signal that the firmware tests. An unknown limit is reported only in an export."""
    if trip := firmware.ranges.speed_trip(design.drive):
        yield from _overspeed(design, entry.gains, trip, is_exported)
    (most, setting), peak = firmware.ranges.current_trip(design.drive), entry.metrics["peak_current"] or 0.0
    if peak > most:
        yield warning("trips-on-overcurrent", peak=peak, setting=setting, level=most)


def on_the_firmware(design: Design, entry: Entry) -> list[Finding]:
    """Return the findings on the design's own firmware. An export makes the same checks on its target."""
    if not (firmware := design.drive.firmware) or not entry.metrics["stable"]:
        return []
    return [
        *_settings_not_held(design, entry.gains, firmware),
        *_at_their_ends(design, entry.gains, firmware),
        *on_its_references(design, firmware),
        *runs_not_held(design, firmware),
        *(_in_position(design, design.move, entry, firmware) if design.move else ()),
        *trips(design, entry, firmware),
        *ramp_left_out(design, firmware),
    ]
