"""The linear speed and current loops at speeds other than the set speed, with and without the load."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pidtune.analysis.loop import Controllers, LinearLoop
from pidtune.analysis.position_loop import linear_loop
from pidtune.arrays import Floats
from pidtune.constants import RPM
from pidtune.design import Design
from pidtune.design.parts import NEARLY_FULL_TORQUE, NOMINAL, Case, Corner
from pidtune.gains import Candidates
from pidtune.progress import checking_in
from pidtune.quantities.numbers import rounded
from pidtune.simulation.current_response import worst_peak
from pidtune.simulation.metrics import ROOM_IN_THE_PLAY
from plant_models.linear import OperatingPoint

LOWEST_SHARE = 1 / 20  # A fraction of the lowest set speed.
# A fraction of the range's top speed. It replaces a speed of 0, at which a sensor gives no edges.
_NEARLY_AT_REST = 1e-3
_SPEEDS_IN_A_SEARCH = 5  # This many speeds are spaced linearly, and this many logarithmically.
_TORQUE_SHARES = (0.35, 0.7, 1.0)  # Fractions of the largest torque at a speed.
_CLOSE = 1.03  # The end of a speed range is found to within this factor.
# No fragile range can lie between two speeds that are within these factors and have similar peaks. The smaller factor
# is for field weakening, and for an elastic load, whose resonance the electrical frequency may sweep across.
_SMOOTH_OVER, _IN_CLOSE_STEPS, _ALIKE = 5.0, 1.3, 0.1


@dataclass(frozen=True)
class Spot:
    """One plant at one operating point."""

    corner: Corner
    point: OperatingPoint
    sensed_at: float  # The speed at which the sensor's lag is taken, rad/s.

    def loop(self) -> LinearLoop:
        return linear_loop(self.corner.chain, self.corner.plant.motor, self.sensed_at, self.point)


def peaks_of(loop: LinearLoop, controllers: Controllers) -> Floats:
    """Return each candidate's sensitivity peak, including that of the outer loop; infinite if it is unstable."""
    check = loop.check_controllers(controllers)
    return np.where(check["stable"], np.maximum(check["max_sensitivity"], check.get("position_sensitivity", 0)), np.inf)


def peak_on(loops: Iterable[LinearLoop], candidate: Candidates) -> float:
    """Return one candidate's highest sensitivity peak over these loops, or 0 if there are no loops."""
    return max((float(peaks_of(loop, loop.controllers(candidate))[0]) for loop in loops), default=0.0)


def _loaded(corner: Corner, speed: float, load: float) -> OperatingPoint:
    """Return the operating point with as much load as the drive can hold. A load of 0 means a quarter of that."""
    plant = corner.plant
    point = corner.loaded(speed, load or max(plant.torque_at(speed), 0.0) / 4)
    with suppress(ValueError):  # Raised if the load exceeds the pull-out torque.
        corner.chain.steady_state(plant.motor, point)
        return point
    return OperatingPoint(speed)


def _over_the_torque(corner: Corner, speed: float, sensed_at: float) -> list[Spot]:
    """Return operating points from no load to full torque, or none if the loop gain is independent of the torque.

    Braking torques are added only under field weakening, because braking and driving are otherwise symmetric.
    """
    if not (block := corner.chain.reference) or (most := NEARLY_FULL_TORQUE * corner.plant.most_torque(speed)) <= 0:
        return []
    ends = [most]
    if corner.plant.weakens_field and speed:
        ends.append(max(-most, NEARLY_FULL_TORQUE * block.torque_of(-block.full_command, speed)))
    torques = [0.0, *(share * end for end in ends for share in _TORQUE_SHARES)]
    torques += [torque for torque in block.awkward_torques(speed) if min(ends) < torque < most]
    return [Spot(corner, OperatingPoint(speed, torque), sensed_at) for torque in torques]


def torque_spots(case: Case) -> tuple[Spot, ...]:
    """Return operating points over the torque range, at rest and at the set speed."""
    corner, stimulus = case.corner, case.stimulus
    speeds = dict.fromkeys((0.0, abs(stimulus.speed)))
    return tuple(spot for speed in speeds for spot in _over_the_torque(corner, speed, stimulus.usual_speed))


def spots_on_the_way(case: Case) -> tuple[Spot, ...]:
    """Return operating points over the torque range, from the onset of field weakening up to the set speed."""
    corner, stimulus = case.corner, case.stimulus
    highest = abs(stimulus.speed)
    if not corner.plant.weakens_field or (lowest := max(corner.plant.base_speed, LOWEST_SHARE * highest)) >= highest:
        return ()
    speeds = np.geomspace(lowest, highest, math.ceil(math.log(highest / lowest, _IN_CLOSE_STEPS)), endpoint=False)
    return tuple(spot for at in speeds.tolist() for spot in _over_the_torque(corner, at, stimulus.usual_speed))


def _can_reach(design: Design, corner: Corner, speed: float) -> bool:
    return speed <= max(design.usual_speeds) or corner.plant.torque_at(speed) > 0


def _in_the_play(corner: Corner, speed: float, sensed_at: float) -> Spot:
    assert corner.bare_rotor
    return Spot(replace(corner, plant=replace(corner.plant, motor=corner.bare_rotor)), OperatingPoint(speed), sensed_at)


def bare_spots(design: Design, case: Case) -> tuple[Spot, ...]:
    """Return the bare rotor's operating points within the backlash: at rest, at the set speed and over any range."""
    corner, stimulus = case.corner, case.stimulus
    if not corner.bare_rotor:
        return ()
    own = [_in_the_play(corner, at, stimulus.usual_speed) for at in dict.fromkeys((0.0, abs(stimulus.speed)))]
    return (*own, *(_in_the_play(corner, at, at) for at in _asked_of(design, case) if _can_reach(design, corner, at)))


def _spots(design: Design, corner: Corner, speed: float) -> Iterator[Spot]:
    """Yield the operating points at this speed, or nothing if this plant cannot reach it."""
    if _can_reach(design, corner, speed):
        load = max(stimulus.load_torque for stimulus in design.stimuli)
        usual = (Spot(corner, point, speed) for point in (OperatingPoint(speed), _loaded(corner, speed, load)))
        yield from dict.fromkeys((*usual, *_over_the_torque(corner, speed, speed)))


def steepest_friction(design: Design) -> list[float]:
    """Return the speed (rad/s), if any, at which breakaway friction falls fastest and so removes the most damping."""
    return [design.machine.breakaway_speed / math.sqrt(3)] if design.machine.breakaway_excess else []


def _asked(design: Design) -> tuple[float, float]:
    assert design.asked_speeds
    low, high = design.asked_speeds
    return max(low, _NEARLY_AT_REST * high), high


def _asked_of(design: Design, case: Case) -> list[float]:
    """Return the speeds that sample the user's speed range. Only the cases of the first scenario have any."""
    if not design.asked_speeds or case.scenario_index:
        return []
    low, high = _asked(design)
    speeds = {*np.geomspace(low, high, _SPEEDS_IN_A_SEARCH), *np.linspace(low, high, _SPEEDS_IN_A_SEARCH)}
    speeds |= {speed for speed in steepest_friction(design) if low < speed < high}
    return sorted(map(float, speeds))


def required_spots(design: Design, case: Case) -> tuple[Spot, ...]:
    """Return the case's operating point under load, and the points over the user's speed range."""
    stimulus = case.stimulus
    own = Spot(case.corner, _loaded(case.corner, abs(stimulus.speed), stimulus.load_torque), stimulus.usual_speed)
    return (own, *(spot for speed in _asked_of(design, case) for spot in _spots(design, case.corner, speed)))


def current_peak(design: Design, speed: float) -> float:
    """Return the current loop's sensitivity peak from rest up to this speed, or 0 if there is no current loop."""
    return worst_peak(design.corners, speed) if design.drive.has_current_loop else 0.0


def required_current_peak(design: Design) -> float:
    return current_peak(design, max(*design.set_speeds, *design.asked_speeds or (0.0,)))


def _to_digits(speed: float, digits: int) -> float:
    return rounded(speed / RPM, digits) * RPM


def top_speed(design: Design) -> float:
    """Return the nominal drive's highest set speed in rad/s, rounded down to whole rpm or to four digits."""
    top = design.plant.fastest(design.drive.speed_cap) / RPM
    step = 10.0 ** min(math.floor(math.log10(top)) - 3, 0)
    return math.floor(top / step) * step * RPM


class Span(NamedTuple):
    """The speeds that are checked, in rad/s."""

    lowest: float
    set_speed: float  # The gains' speed range extends outwards from this speed.
    highest: float


def span_of(design: Design) -> Span:
    """Return the speeds to check: from a twentieth of the set speed up to the rated speed, or else the top speed.

    If field weakening leaves no top speed, the speed at which the back-EMF uses all the voltage replaces it.
    """
    moving = [speed for speed in design.set_speeds if speed] or [LOWEST_SHARE * design.usual_speeds[0]]
    lowest = LOWEST_SHARE * min(filter(None, design.set_speeds), default=design.usual_speeds[0])
    highest = min(design.drivetrain.rated_speed or math.inf, top_speed(design))
    if design.plant.is_speed_unbounded and not design.drivetrain.rated_speed:
        highest = _to_digits(design.plant.back_emf_speed, 3)
    if design.asked_speeds:
        lowest, highest = min(lowest, _asked(design)[0]), max(highest, _asked(design)[1])
    lowest = max(lowest, design.drive.least_observed_speed or 0.0)
    return Span(lowest, max(moving[0], lowest), max(highest, *moving))


def between(first: float, second: float) -> float:
    """Return a round speed near the geometric mean of two speeds."""
    middle = math.sqrt(first * second)
    is_inside = min(first, second) * 1.005 < _to_digits(middle, 2) < max(first, second) / 1.005
    return _to_digits(middle, 2 if is_inside else 3)


def ratio_of(first: float, second: float) -> float:
    return max(first / second, second / first)


def _peaks_by_spot(design: Design, candidates: Candidates, speed: float) -> dict[Spot, Floats]:
    loops = {spot: spot.loop() for corner in checking_in(design.corners) for spot in _spots(design, corner, speed)}
    controllers = next(iter(loops.values())).controllers(candidates) if loops else None
    return {spot: peaks_of(loop, controllers) for spot, loop in loops.items() if controllers}


def _peak_in_the_play(design: Design, candidate: Candidates, speed: float) -> float:
    """Return the bare rotor's sensitivity peak within the backlash, or 0 if there can be no backlash."""
    corners = (each for each in checking_in(design.corners) if each.bare_rotor and _can_reach(design, each, speed))
    return peak_on((_in_the_play(corner, speed, speed).loop() for corner in corners), candidate)


@np.errstate(all="ignore")
def peaks_over(design: Design, candidates: Candidates, speeds: Sequence[float]) -> Floats:
    """Return the worst peaks over the corners and loads, with a row for each speed and a column for each candidate."""
    unreached = [np.zeros(len(candidates))]
    return np.array([np.max([*_peaks_by_spot(design, candidates, at).values()] or unreached, axis=0) for at in speeds])


def _first_failure(
    peak_at: Callable[[float], float], bound: float, smooth_over: float, good: float, other: float
) -> tuple[float, float] | None:
    """Search from the speed `good` towards `other`. Return the last good speed and the first bad one, or None."""
    has_failed, ratio = peak_at(other) > bound, ratio_of(good, other)
    if ratio < _CLOSE:
        return (good, other) if has_failed else None
    if not has_failed and ratio < smooth_over and abs(peak_at(other) - peak_at(good)) < _ALIKE:
        return None
    middle = between(good, other)
    before = _first_failure(peak_at, bound, smooth_over, good, middle)
    return before or _first_failure(peak_at, bound, smooth_over, middle, other)


@dataclass(frozen=True)
class Fragility:
    """The point at which a loop first becomes fragile as the speed moves away from the set speed."""

    last_good: float  # rad/s
    cause: str  # "current-loop", "breakaway", "edges", "load", "weakening", "play", "coupling" or "damping".
    case: str | None  # The tolerance corner that is fragile, or None for the nominal plant.


def _cause(design: Design, candidate: Candidates, spot: Spot, bound: float) -> str:
    """Return the first effect whose removal would keep the loop within the bound at this operating point."""
    corner, set_speed = spot.corner, span_of(design).set_speed
    freed = replace(corner.plant, motor=replace(corner.plant.motor, breakaway_excess=0.0))
    without = {
        "breakaway": replace(spot, corner=replace(corner, plant=freed)),
        "edges": replace(spot, sensed_at=max(set_speed, spot.sensed_at)),
        "load": replace(spot, point=OperatingPoint(spot.point.speed)),
    }
    for cause, other in without.items():
        if other != spot and peak_on([other.loop()], candidate) <= bound:
            is_weakening = corner.plant.weakens_field and spot.point.speed > corner.plant.base_speed
            return "weakening" if cause == "load" and is_weakening else cause
    return "coupling" if spot.point.speed > set_speed else "damping"


@np.errstate(all="ignore")
def fragilities(
    design: Design, candidate: Candidates, bound: float
) -> tuple[Fragility | None, Fragility | None] | None:
    """Return the fragility below and above the set speed, or None if a peak exceeds the bound at the set speed."""
    by_spot, (lowest, set_speed, highest) = cache(lambda at: _peaks_by_spot(design, candidate, at)), span_of(design)
    smooth_over = _IN_CLOSE_STEPS if design.machine.is_elastic or design.plant.weakens_field else _SMOOTH_OVER
    in_play = cache(lambda at: _peak_in_the_play(design, candidate, at) / ROOM_IN_THE_PLAY)
    counts_play = in_play(set_speed) <= bound  # Gains that need a tight gear get a separate warning, at any speed.

    def when_whole(speed: float) -> float:
        return max((float(peaks[0]) for peaks in by_spot(speed).values()), default=0.0)

    def peak_at(speed: float) -> float:
        return max(when_whole(speed), in_play(speed) if counts_play else 0.0)

    def towards(end: float) -> Fragility | None:
        stops = [speed for speed in steepest_friction(design) if min(set_speed, end) < speed < max(set_speed, end)]
        may_be_narrow = end > set_speed or design.plant.weakens_field
        for good, other in pairwise([set_speed, *stops, end]):
            if failure := _first_failure(peak_at, bound, smooth_over if may_be_narrow else _SMOOTH_OVER, good, other):
                if when_whole(failure[1]) <= bound:
                    return Fragility(failure[0], "play", None)
                spot = max(peaks := by_spot(failure[1]), key=lambda each: peaks[each][0])
                case = None if spot.corner.name == NOMINAL else spot.corner.name
                return Fragility(failure[0], _cause(design, candidate, spot, bound), case)
        return None

    if max(peak_at(set_speed), current_peak(design, set_speed)) > bound:
        return None
    # The current loop only gets worse with speed, so one check at the top speed can clear it.
    of_the_current = cache(lambda at: math.inf if current_peak(design, at) > bound else 0.0)
    if failure := _first_failure(of_the_current, bound, math.inf, set_speed, highest):
        return towards(lowest), towards(failure[0]) or Fragility(failure[0], "current-loop", None)
    return towards(lowest), towards(highest)
