"""What a user should know about a set of gains, in plain words."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pidtune.job import Job
from pidtune.job.sections import Sensor
from pidtune.simulation.gains import Gains, as_candidate
from pidtune.simulation.loop import Loop
from pidtune.simulation.metrics import METRICS, active_limits
from pidtune.tuning.hazards import hazards
from pidtune.tuning.misses import describe_miss, describe_misses, in_case, likely_causes, mend
from pidtune.tuning.result import Advice, Entry

_BINDS_WITHIN = 0.03
_KD_MUST_BUY = 0.02
_NOTABLE_OVERSHOOT = 2.0  # %
_USUAL_RIPPLE_LIMIT = 5.0  # %
_FINE_COUNTS = 2**32


def _limits(job: Job, entry: Entry, was_searched: bool) -> Iterator[Advice]:
    if entry.feasible:
        near = [
            f"the {METRICS[name].label}{in_case(entry, name)}, at {METRICS[name].limit} = {METRICS[name].show(bound)}"
            for name, bound in active_limits(job).items()
            if entry.metrics[name] is not None and abs(entry.metrics[name] - bound) <= _BINDS_WITHIN * bound
        ]
        if near:
            yield Advice("note", f"Limits that bind: {'; '.join(near)}. Relax one for a lower cost.")
        elif was_searched:
            yield Advice("note", "No limit binds: the cost's weights alone set these gains.")
        return
    if was_searched:
        opening = f"No gains were found that keep every limit. The nearest miss is {entry.label}."
        yield Advice("warning", " ".join([opening, *likely_causes(job, entry)]))
    for name in ["stable"] if "stable" in entry.missed else entry.missed:
        text = describe_miss(job, entry, name)
        yield Advice("warning", f"{text[0].upper()}{text[1:]}. {mend(job, entry, name)}")


def _inertia(job: Job, entry: Entry) -> Advice:
    motor, candidate = job.motor.parameters, as_candidate(job, entry.gains)[None]
    slowest = min(abs(scenario.speed) for scenario in job.scenarios)
    outcomes = []
    for factor in (0.5, 2.0):
        check = Loop(job, replace(motor, inertia=factor * motor.inertia), slowest).check(candidate)
        peak = f"makes the sensitivity peak {check['max_sensitivity'][0]:.2f}"
        outcomes.append(peak if check["stable"][0] else "makes the loop unstable")
    return Advice("note", f"Halving the inertia {outcomes[0]}; doubling it {outcomes[1]}.")


def ripple_with_encoder(job: Job, gains: Gains, counts_per_rev: int) -> float | None:
    """The nominal drive's current ripple, %, were it given this encoder; None if the loop would be unstable."""
    sensed = replace(job, sensor=Sensor(counts_per_rev=counts_per_rev))
    check = Loop(sensed, job.motor.parameters, job.scenario.speed).check(as_candidate(job, gains)[None])
    return float(100 * check["command_noise"][0] / job.drive.max_command) if check["stable"][0] else None


def _resolution(job: Job, entry: Entry) -> Iterator[Advice]:
    """Ripple is inversely proportional to the counts, so one fine encoder tells of them all."""
    if job.sensor.counts_per_rev:
        return
    ripple = ripple_with_encoder(job, entry.gains, _FINE_COUNTS)
    if ripple is None:
        yield Advice("warning", "These gains need an ideal sensor: any encoder's delay makes them unstable.")
    elif (counts := _FINE_COUNTS * ripple / _USUAL_RIPPLE_LIMIT) > 1:
        yield Advice(
            "note",
            f"The sensor was taken as ideal. To keep the current ripple under {_USUAL_RIPPLE_LIMIT:g}%, these gains "
            f"need an encoder of {math.ceil(counts):,} counts a turn or more ({math.ceil(math.log2(counts))} bits). "
            "Add a [sensor] to tune for yours.",
        )


def _overshoot(job: Job, entry: Entry) -> Iterator[Advice]:
    large, small = entry.metrics["overshoot"] or 0, entry.metrics["small_step_overshoot"] or 0
    if max(large, small) > _NOTABLE_OVERSHOOT and job.controller.setpoint_weight != "tune":
        remedy = 'setpoint_weight = "tune" can remove it, if your firmware has such a weight; most do not.'
        if job.drive.firmware:
            remedy = f"{job.drive.firmware} has no set-point weight to remove it with, but a ramp softens it."
        text = f"Overshoot is {large:.1f}%, and {small:.1f}% on a step too small to saturate. {remedy}"
        yield Advice("note", text)


def _rivals(job: Job, entry: Entry, others: Sequence[Entry]) -> Iterator[Advice]:
    for other in others:
        is_comparable = entry.feasible and entry.cost and other.cost and other is not entry
        excess = (other.cost or 0) / (entry.cost or 1) - 1
        if other.name == "pi" and is_comparable and entry.gains.kd:
            gains = f"Kp = {other.gains.kp:g}, Ki = {other.gains.ki:g}"
            if excess < _KD_MUST_BUY:
                text = f'A PI is as good: Kd buys under {_KD_MUST_BUY:.0%}. Use the alternative "pi": {gains}.'
            else:
                text = f"Kd is worth having: the best PI found ({gains}) costs {excess:.0%} more."
            yield Advice("note", text)
        elif other.name == "compare" and not other.feasible:
            yield Advice("warning", f"With the gains that you run today, {describe_misses(job, other)}.")
        elif other.name == "compare" and is_comparable:
            yield Advice("note", f"The gains that you run today keep every limit, and cost {excess:.0%} more.")


def _edges(edges: Sequence[tuple[str, int]]) -> Iterator[Advice]:
    for name, side in edges:
        edge = "upper" if side > 0 else "lower"
        yield Advice("note", f"The answer sits on the {edge} edge of search.{name}: a wider range may do better.")


def advise(
    job: Job, entry: Entry, others: Sequence[Entry] = (), edges: Sequence[tuple[str, int]] = ()
) -> tuple[Advice, ...]:
    """Advice on an entry. `others` are its rivals in a search, and `edges` the ends of ranges that it is near."""
    advice = [
        *_limits(job, entry, was_searched=bool(others)),
        *hazards(job, entry),
        *_rivals(job, entry, others),
    ]
    if job.drive.speed_filter == "tune" and entry.gains.speed_filter is not None:
        text = f"These figures hold with a speed filter of {1000 * entry.gains.speed_filter:g} ms."
        advice.append(Advice("note", f"{text} It is part of the design: set it together with the gains."))
    if entry.metrics["stable"]:
        advice += [_inertia(job, entry), *_overshoot(job, entry), *_resolution(job, entry)]
    return (*advice, *_edges(edges))
