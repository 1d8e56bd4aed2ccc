"""The ranges in which gains hold: speeds around the set speed, and moves around the job's own move.

The linear loops give the range of speeds. A speed job is then simulated at speeds within that range, since
quantisation, friction and saturation can spoil a loop with good margins. Each run is a job that the user could have
written.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

from pidtune.design import Design
from pidtune.errors import InputError
from pidtune.findings.finding import Finding, Part, note, part, warning
from pidtune.findings.firmware import wrapped_error
from pidtune.findings.limits import fault
from pidtune.gains import Gains
from pidtune.job import Job, resolve
from pidtune.job.job import runnable_design
from pidtune.job.other_runs import at_speed, speeds_to_run, with_no_pace
from pidtune.job.paths import written_scenarios
from pidtune.search.entries import UNSAFE, WILD_OVERSHOOT, Entry, Proposal, assess, hunts
from pidtune.simulation.metrics import fragile_from
from pidtune.simulation.problem import problem_of
from pidtune.simulation.scrutiny import BRIEF, FOR_ANOTHER_RUN
from pidtune.simulation.speed_sweep import Fragility, between, fragilities, ratio_of, span_of, top_speed

_SHORTER, _LONGER = (0.3, 0.1), (2.0, 10.0)  # Factors on the move.
_CLOSE_ENOUGH = 1.25  # A factor between a speed that holds and one that does not.
_NEARLY_ALL = 0.999  # A factor on a speed, which allows for the top speed being rounded down.
_NOTABLE_WINDOWS = 3  # A short move's overshoot counts only if it exceeds this many position tolerances.

_End = tuple[float, Part | None]  # The last speed or move at which the gains hold, and the fault beyond it, if any.


def _with_move(job: Job, travel: float, fastest: float) -> dict[str, Any]:
    """Return the job's tables for another move. A longer move gets its default speed if that is within `fastest`."""
    tables, written = with_no_pace(job.to_dict()), job.to_dict(defaults=False)["position"]
    position = tables["position"] = tables["position"] | {"move": f"{travel!r} rad"}
    tables["scenario"] = {"load_torque": min(job.scenario.load_torque, resolve(job).plant.torque_at(0) / 2)}
    if travel > (job.position.move or 0.0):
        free = {name: None for name in ("speed", "acceleration", "speed_limit") if name not in written}
        quicker = tables | {"position": position | free}
        with suppress(InputError):
            if max(resolve(Job.from_dict(quicker)).set_speeds) <= fastest:
                return quicker
    return tables


@lru_cache(maxsize=64)  # An export repeats the checks that were made for its result.
def _entry_on(design: Design, gains: Gains) -> Entry:
    proposal = Proposal("given", "given", design.candidate(gains))
    return assess(design, [proposal], wanted=FOR_ANOTHER_RUN, hold=1.0 if design.move else BRIEF)[0].entry


def _with_its_waits(job: Job, other: Job) -> Job:
    """Return `other` with at least as much time before and after the load step as `job` has."""
    before = max(each.scenario.load_time for each in (job, other))
    after = max(each.scenario.duration - each.scenario.load_time for each in (job, other))
    return other.with_values({"scenario.load_time": before, "scenario.duration": before + after})


def _judged(job: Job, tables: dict[str, Any], gains: Gains) -> tuple[Design, Entry] | None:
    """Assess the gains on the job in `tables`, or return None if the drive cannot make that run.

    Slow gains that end off-target are run again with the duration that the user gave.
    """
    found = None
    with suppress(InputError):
        design = runnable_design(other := Job.from_dict(tables))
        found = design, _entry_on(design, gains)
        if found[1].verdict == "off-target" and "duration" in written_scenarios(job.to_dict(defaults=False))[0]:
            design = runnable_design(_with_its_waits(job, other))
            found = design, _entry_on(design, gains)
    return found


def _fault_at_speed(job: Job, gains: Gains, speed: float) -> Part | None:
    found = _judged(job, at_speed(job.to_dict(), job.scenario, resolve(job), speed), gains)
    if not found or found[1].verdict not in UNSAFE:
        return None
    return part("fails-in-a-run", verdict=found[1].verdict, speed=speed, fault=fault(*found))


def _first_fault(fault_at: Callable[[float], Part | None], good: float, speeds: Sequence[float]) -> _End:
    for speed in speeds:
        if found := fault_at(speed):
            while ratio_of(good, speed) > _CLOSE_ENOUGH:
                if nearer := fault_at(middle := between(good, speed)):
                    speed, found = middle, nearer
                else:
                    good = middle
            return good, found
        good = speed
    return good, None


def _linear_end(fragility: Fragility | None, last_checked: float) -> _End:
    if not fragility:
        return last_checked, None
    return fragility.last_good, part("turns-fragile", cause=fragility.cause, case=fragility.case)


def _end_of_speeds(job: Job, gains: Gains, linear: _End) -> _End:
    """Return one end of the speed range. Without ripple only the voltage can spoil a run, so only the fastest is
    made.
    """
    design = resolve(job)
    set_speed, can_ripple = span_of(design).set_speed, problem_of(design).cases[0].can_ripple
    if design.move or (linear[0] < set_speed and not can_ripple):
        return linear
    speeds = speeds_to_run(design, linear[0], on_the_way=can_ripple)
    end = _first_fault(lambda speed: _fault_at_speed(job, gains, speed), set_speed, speeds)
    return end if end[1] else linear


def _fault_of_move(design: Design, entry: Entry) -> Part | None:
    assert design.move
    overshoot = entry.metrics["overshoot"] or 0.0
    is_wild = overshoot > max(WILD_OVERSHOOT, 100 * _NOTABLE_WINDOWS * design.move.tolerance / design.move.travel)
    if entry.verdict in UNSAFE or is_wild:
        return fault(design, entry)
    if hunts(design, entry.metrics) or entry.verdict == "uneven":
        return fault(design, replace(entry, verdict="uneven"))
    return part("would-wrap") if wrapped_error(design, entry) else None


def _end_of_moves(job: Job, gains: Gains, factors: Sequence[float], fastest: float) -> _End:
    own = good = job.position.move or 0.0
    for travel in (factor * own for factor in factors):
        if not (found := _judged(job, _with_move(job, travel, fastest), gains)):
            break
        if wrong := _fault_of_move(*found):
            return good, part("on-a-move", travel=travel, fault=wrong)
        good = travel
    return good, None


def _sides(design: Design, low: _End, high: _End) -> dict[str, Part]:
    """Return the reason why the speed range ends, on each side."""
    span, rated = span_of(design), design.drivetrain.rated_speed or math.inf
    is_unobserved = span.lowest == design.drive.least_observed_speed
    top = "rated-for-no-more" if span.highest >= rated and not design.plant.weakens_field else "no-faster-checked"
    top = "no-faster" if span.highest >= top_speed(design) else top
    bottom = "unobserved" if is_unobserved else "no-slower" if min(design.set_speeds) or design.move else "only-at-rest"
    return {
        "below": part("below-that", end=low[1]) if low[1] else part(bottom),
        "above": part("above-that", end=high[1]) if high[1] else part(top),
    }


def _switched_off(design: Design, low: float) -> Part | None:
    if design.move or not (firmware := design.drive.firmware):
        return None
    lowest, setting = firmware.ranges.lowest_speed(design.drive)
    return part("switched-off", speed=lowest, setting=setting) if lowest > low else None


def _speed_warnings(design: Design, nearest: _End, by_margins: _End, *, is_high: bool) -> Iterator[Finding]:
    """Yield the warnings for one side of the range. A fault in a run does not hide a fragile loop beyond it."""
    highest = span_of(design).highest
    full = {"full": highest, "is_rated": highest == design.drivetrain.rated_speed} if is_high else {}
    low, high = design.asked_speeds or (None, None)
    for speed, end in (nearest,) if nearest is by_margins else (nearest, by_margins):
        if end and low is not None and high is not None:  # A fault outside the user's speed range is not a risk.
            if speed < high if is_high else speed > max(low, span_of(design).lowest):
                yield warning("short-of-asked-range", "limits.speed_range", speeds=(low, high), speed=speed, end=end)
            elif is_high and full["is_rated"]:
                yield warning("short-of-rated-speed", "limits.speed_range", speed=speed, end=end, **full)
        elif end:
            kind = "fragile" if end["code"] == "turns-fragile" else "noisy" if end["verdict"] == "noisy" else "fails"
            yield warning(
                f"{kind}-when-{'fast' if is_high else 'slow'}", "limits.speed_range", speed=speed, end=end, **full
            )


def _out_of_reach(design: Design) -> Iterator[Finding]:
    """Warn if the nominal drive or a tolerance corner cannot reach the full speed, which is then left unchecked."""
    rated, asked = design.drivetrain.rated_speed, design.asked_speeds and design.asked_speeds[1]
    slowest = min(design.corners, key=lambda corner: corner.plant.top_speed)
    top = min(top_speed(design), slowest.plant.top_speed)
    if (full := asked or rated) and top < _NEARLY_ALL * full:
        case = slowest.name if slowest.plant.top_speed < top_speed(design) else None
        values = {"speed": top, "case": case, "full": full, "is_rated": not asked}
        could_weaken = design.drive.loop == "foc" and slowest.plant.could_weaken_at(full, design.drive.speed_cap)
        yield warning("out-of-reach", "drive.dc_voltage", **values, could_weaken=could_weaken)


def with_ranges(job: Job, entry: Entry, *, is_the_answer: bool = True) -> tuple[Entry, list[Finding]]:
    """Return the entry with the ranges in which it holds, and the findings about them. Unsafe gains get no ranges.

    `is_the_answer` is false for the existing gains, which get a note but no warnings.
    """
    design = resolve(job)
    bound, span = fragile_from(design.limits.get("max_sensitivity")), span_of(design)
    if entry.verdict in UNSAFE or not (linear := fragilities(design, design.candidate(entry.gains), bound)):
        return entry, []
    by_margins = [_linear_end(*pair) for pair in zip(linear, (span.lowest, span.highest), strict=True)]
    low, high = (_end_of_speeds(job, entry.gains, end) for end in by_margins)
    entry, moves = replace(entry, speed_range=(low[0], high[0])), []
    if design.move and not _fault_of_move(design, entry):
        moves = [_end_of_moves(job, entry.gains, factors, high[0]) for factors in (_SHORTER, _LONGER)]
        entry = replace(entry, move_range=(moves[0][0], moves[1][0]))
    values: dict[str, Any] = {"speeds": entry.speed_range, "moves": entry.move_range, **_sides(design, low, high)}
    values |= {"firmware": _switched_off(design, low[0]), "settles": entry.metrics["settling_time"] is not None}
    if not is_the_answer:
        return entry, [note("existing-range", **values)]
    findings = [note("range", "limits.speed_range", **values), *_out_of_reach(design)]
    findings += _speed_warnings(design, low, by_margins[0], is_high=False)
    findings += _speed_warnings(design, high, by_margins[1], is_high=True)
    for code, (_, failure) in zip(("fails-on-a-shorter-move", "fails-on-a-longer-move"), moves, strict=False):
        findings += [warning(code, "position.move", failure=failure)] if failure else []
    return entry, findings
