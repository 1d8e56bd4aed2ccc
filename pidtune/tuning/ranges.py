"""Where gains hold: the speeds round the set one, and the moves round the job's own.

The linear loops give the range of speeds. A speed job is then run at speeds within that, since counts, friction and
limits can spoil a loop whose margins are sound. Each run is a job that the user could have written.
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
_NEARLY_ALL = 0.999  # Of a speed. The top speed is rounded down.
_NOTABLE_WINDOWS = 3  # A short move's overshoot is judged only past so many windows.

_End = tuple[float, Part | None]  # The last speed or move that holds; and what is wrong beyond it, if anything is.


def _with_move(job: Job, travel: float, fastest: float) -> dict[str, Any]:
    """A longer move goes as fast as a job of its own would, up to the speed to which the gains hold, in rad/s."""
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


@lru_cache(maxsize=64)  # An export asks again for what its result has had.
def _entry_on(design: Design, gains: Gains) -> Entry:
    proposal = Proposal("given", "given", design.candidate(gains))
    return assess(design, [proposal], wanted=FOR_ANOTHER_RUN, hold=1.0 if design.move else BRIEF)[0].entry


def _with_its_waits(job: Job, other: Job) -> Job:
    """The other job, with at least as much time before the load and after it as this one."""
    before = max(each.scenario.load_time for each in (job, other))
    after = max(each.scenario.duration - each.scenario.load_time for each in (job, other))
    return other.with_values({"scenario.load_time": before, "scenario.duration": before + after})


def _judged(job: Job, tables: dict[str, Any], gains: Gains) -> tuple[Design, Entry] | None:
    """None if the drive cannot make such a run at all. Soft gains get the time that the user gave them."""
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
    """With nothing to ripple, only the voltage can spoil a run, and so only the fastest is made."""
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
    """What ends the range on each."""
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
    """On one side. A fault that a run finds first does not hide the fragile loop beyond it."""
    highest = span_of(design).highest
    full = {"full": highest, "is_rated": highest == design.drivetrain.rated_speed} if is_high else {}
    low, high = design.asked_speeds or (None, None)
    for speed, end in (nearest,) if nearest is by_margins else (nearest, by_margins):
        if end and low is not None and high is not None:  # What lies outside the user's range is no risk.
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
    """The range is that of the nominal drive, and a corner is checked only as far as it can turn."""
    rated, asked = design.drivetrain.rated_speed, design.asked_speeds and design.asked_speeds[1]
    slowest = min(design.corners, key=lambda corner: corner.plant.top_speed)
    top = min(top_speed(design), slowest.plant.top_speed)
    if (full := asked or rated) and top < _NEARLY_ALL * full:
        case = slowest.name if slowest.plant.top_speed < top_speed(design) else None
        values = {"speed": top, "case": case, "full": full, "is_rated": not asked}
        could_weaken = design.drive.loop == "foc" and slowest.plant.could_weaken_at(full, design.drive.speed_cap)
        yield warning("out-of-reach", "drive.dc_voltage", **values, could_weaken=could_weaken)


def with_ranges(job: Job, entry: Entry, *, is_the_answer: bool = True) -> tuple[Entry, list[Finding]]:
    """The entry with where it holds, and findings that say so. Unsafe gains hold nowhere.

    Gains that are not the answer are the existing ones, of which there is nothing to warn.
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
