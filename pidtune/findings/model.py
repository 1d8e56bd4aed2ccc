"""Findings on how the model may differ from the machine, in its inertia, its sensor and its measured response."""

import math
from collections.abc import Iterator

import numpy as np

from pidtune.analysis.margins import bode
from pidtune.analysis.position_loop import linear_loop
from pidtune.analysis.resonance import FRAGILE_PEAK
from pidtune.constants import HERTZ, TURN
from pidtune.controllers.sensor import OPTICAL_ECCENTRICITY, Sensor
from pidtune.design import Design
from pidtune.findings.axis import unmodelled_mtpa
from pidtune.findings.finding import Finding, note, part, warning
from pidtune.gains import Gains
from pidtune.search.entries import Entry
from pidtune.simulation.problem import problem_of
from pidtune.simulation.speed_sweep import torque_spots
from plant_models.linear import AT_REST

_USUAL_RIPPLE_LIMIT = 5.0  # %
_FINE_COUNTS, COMMON_COUNTS = 2**32, 4096
_COARSE_COUNTS = 64  # With fewer counts, the wait for a count matters more than the ripple.
_NOTABLE_BIAS = 0.5  # %
_CRAWL = 0.03  # As a fraction of the top speed.
_MOST_MISMATCH = 1.4  # The median ratio between the measured gain and the model's gain.
_LOUD_AT_THE_EDGE = 0.5  # With a larger |L| above the measured band, an unmeasured resonance could matter.


def _inertia(design: Design, gains: Gains) -> Finding:
    """Report the sensitivity peaks with half and with twice the inertia. An unstable loop's peak is None."""
    peaks, candidate = [], design.candidate(gains)
    points = [AT_REST if design.move else None, *(spot.point for spot in torque_spots(design.cases[0]))]
    for factor in (0.5, 2.0):
        machine = design.machine.heavier(factor)
        checks = [linear_loop(design.chain, machine, min(design.usual_speeds), at).check(candidate) for at in points]
        is_stable = all(check["stable"][0] for check in checks)
        peaks.append(max(float(check["max_sensitivity"][0]) for check in checks) if is_stable else None)
    is_sensitive = any(peak is None or peak > design.limits.get("max_sensitivity", FRAGILE_PEAK) for peak in peaks)
    code = "inertia-may-be-wrong" if is_sensitive and not design.drivetrain.is_inertia_bounded else "inertia-margin"
    return note(code, "tolerance.inertia", halved=peaks[0], doubled=peaks[1])


def ripple_with_encoder(
    design: Design, gains: Gains, counts_per_rev: int, eccentricity: float = OPTICAL_ECCENTRICITY
) -> float | None:
    """Return the nominal current ripple, in %, with this optical encoder, or None if the loop would be unstable."""
    sensed = design.chain.with_block(Sensor(design.drive.sample_time, TURN / counts_per_rev, eccentricity=eccentricity))
    check = linear_loop(sensed, design.machine, design.usual_speeds[0]).check(design.candidate(gains))
    return float(100 * check["command_noise"][0] / design.drive.max_command) if check["stable"][0] else None


def _ideal_sensor(design: Design, gains: Gains) -> Finding:
    """Report which encoder the gains need. Quantisation ripple scales as 1/counts, so one evaluation is enough."""
    ripple, wobble = (ripple_with_encoder(design, gains, _FINE_COUNTS, size) for size in (0, OPTICAL_ECCENTRICITY))
    if ripple is None or wobble is None:
        return warning("needs-ideal-sensor")
    if wobble >= _USUAL_RIPPLE_LIMIT:
        return note("eccentricity-would-ripple", ripple=wobble)
    if (counts := _FINE_COUNTS * ripple / math.sqrt(_USUAL_RIPPLE_LIMIT**2 - wobble**2)) < _COARSE_COUNTS:
        return note("ideal-sensor")
    code = "needs-fine-encoder" if counts > COMMON_COUNTS else "needs-encoder"
    return note(code, limit=_USUAL_RIPPLE_LIMIT, counts=math.ceil(counts), bits=math.ceil(math.log2(counts)))


def on_the_measurement(design: Design, entry: Entry) -> Iterator[Finding]:
    """Report if the model is far from the measured response, or if the loop acts outside the measured band."""
    case, points = problem_of(design).cases[0], design.drivetrain.measured
    if not case.measured_loop or not points:
        return
    if not 1 / _MOST_MISMATCH < (ratio := case.measured_loop.gain_ratio) < _MOST_MISMATCH:
        yield warning("measured-gain-differs", ratio=ratio)
    if not entry.metrics["stable"]:
        return
    (low, high), plot = points.frequency[[0, -1]].tolist(), bode(case.loop, design.candidate(entry.gains))
    beyond, band = plot.gain_db[plot.frequency >= high], part("measured-band", low_hz=low / HERTZ, high_hz=high / HERTZ)
    if beyond.size and beyond.max() > 20 * np.log10(_LOUD_AT_THE_EDGE):
        yield warning("acts-above-measurement", band=band)
    elif plot.gain_crossover < low:
        yield note("crosses-below-measurement", band=band, crossover_hz=plot.gain_crossover / HERTZ)


def on_the_model(design: Design, entry: Entry) -> Iterator[Finding]:
    """Report the assumptions that the entry's metrics depend on."""
    yield from on_the_measurement(design, entry)
    if design.search.varies("speed_filter") and entry.gains.speed_filter is not None:
        yield note("filter-is-part-of-gains", "drive.speed_filter", lag=entry.gains.speed_filter)
    if not entry.metrics["stable"]:
        return
    if design.form.has_gain_in_hertz and (bandwidth := entry.metrics["speed_bandwidth_hz"]):
        yield note("gain-in-hertz", "controller.show_in", bandwidth_hz=bandwidth)
    if design.drive.sensor == "ideal":
        yield _ideal_sensor(design, entry.gains)
    yield _inertia(design, entry.gains)
    yield from (finding for finding in unmodelled_mtpa(design, entry.gains) if finding.level == "note")
    if not design.move and (error := -100 * design.chain[Sensor].speed_error) > _NOTABLE_BIAS:
        yield note("halls-bias-speed", "sensor.hall_error", error=error)
    if any(case.has_early_load for case in problem_of(design).cases):
        yield note("early-load", "scenario.load_time")
    slowest = min((each.final_speed for each in design.stimuli if each.final_speed), default=math.inf)
    if not design.machine.cogging and slowest < _CRAWL * design.plant.back_emf_speed:
        yield note("cogging-left-out", "motor.cogging")
