"""The linear speed and current loops at other speeds than the set one, with the load and without."""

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

LOWEST_SHARE = 1 / 20  # Of the slowest set speed.
_NEARLY_AT_REST = 1e-3  # Of a range's top. It stands for a speed of 0, at which no edges come.
_SPEEDS_IN_A_SEARCH = 5  # Evenly spaced, and as many again by their logarithm.
_TORQUE_SHARES = (0.35, 0.7, 1.0)  # Of the most at a speed.
_CLOSE = 1.03  # A factor between two speeds, to which an end is found.
# Between two speeds that are within such a factor, and whose peaks are alike, no fragile stretch can hide. The
# electrical frequency may sweep over a resonance, so an elastic load needs closer ones; as does field weakening.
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
    """Each candidate's sensitivity peak, the outer loop's included; infinite if it is unstable."""
    check = loop.check_controllers(controllers)
    return np.where(check["stable"], np.maximum(check["max_sensitivity"], check.get("position_sensitivity", 0)), np.inf)


def peak_on(loops: Iterable[LinearLoop], candidate: Candidates) -> float:
    """The highest of one candidate's `peaks_of` these loops; 0 if there are none."""
    return max((float(peaks_of(loop, loop.controllers(candidate))[0]) for loop in loops), default=0.0)


def _loaded(corner: Corner, speed: float, load: float) -> OperatingPoint:
    """With as much of the load as the drive can hold there. No load is taken as a quarter of that."""
    plant = corner.plant
    point = corner.loaded(speed, load or max(plant.torque_at(speed), 0.0) / 4)
    with suppress(ValueError):  # It is past the pull-out torque.
        corner.chain.steady_state(plant.motor, point)
        return point
    return OperatingPoint(speed)


def _over_the_torque(corner: Corner, speed: float, sensed_at: float) -> list[Spot]:
    """From no load to the most that the drive gives; none where the loop's gain does not depend on the torque.

    Only field weakening tells braking from driving.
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
    """At rest and at the set speed."""
    corner, stimulus = case.corner, case.stimulus
    speeds = dict.fromkeys((0.0, abs(stimulus.speed)))
    return tuple(spot for speed in speeds for spot in _over_the_torque(corner, speed, stimulus.usual_speed))


def spots_on_the_way(case: Case) -> tuple[Spot, ...]:
    """The same at the speeds between, from that at which the field is first weakened."""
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
    """The bare rotor inside a gear's play: at rest, at the set speed, and through any range that is asked for."""
    corner, stimulus = case.corner, case.stimulus
    if not corner.bare_rotor:
        return ()
    own = [_in_the_play(corner, at, stimulus.usual_speed) for at in dict.fromkeys((0.0, abs(stimulus.speed)))]
    return (*own, *(_in_the_play(corner, at, at) for at in _asked_of(design, case) if _can_reach(design, corner, at)))


def _spots(design: Design, corner: Corner, speed: float) -> Iterator[Spot]:
    """None if this plant cannot turn so fast."""
    if _can_reach(design, corner, speed):
        load = max(stimulus.load_torque for stimulus in design.stimuli)
        usual = (Spot(corner, point, speed) for point in (OperatingPoint(speed), _loaded(corner, speed, load)))
        yield from dict.fromkeys((*usual, *_over_the_torque(corner, speed, speed)))


def steepest_friction(design: Design) -> list[float]:
    """The speed at which breakaway friction falls fastest, and so takes most damping away, rad/s."""
    return [design.machine.breakaway_speed / math.sqrt(3)] if design.machine.breakaway_excess else []


def _asked(design: Design) -> tuple[float, float]:
    assert design.asked_speeds
    low, high = design.asked_speeds
    return max(low, _NEARLY_AT_REST * high), high


def _asked_of(design: Design, case: Case) -> list[float]:
    """The speeds that stand for the range that the user asks for. Only the first stimulus's cases have them."""
    if not design.asked_speeds or case.scenario_index:
        return []
    low, high = _asked(design)
    speeds = {*np.geomspace(low, high, _SPEEDS_IN_A_SEARCH), *np.linspace(low, high, _SPEEDS_IN_A_SEARCH)}
    speeds |= {speed for speed in steepest_friction(design) if low < speed < high}
    return sorted(map(float, speeds))


def required_spots(design: Design, case: Case) -> tuple[Spot, ...]:
    """The case under its load, and through any range that is asked for."""
    stimulus = case.stimulus
    own = Spot(case.corner, _loaded(case.corner, abs(stimulus.speed), stimulus.load_torque), stimulus.usual_speed)
    return (own, *(spot for speed in _asked_of(design, case) for spot in _spots(design, case.corner, speed)))


def current_peak(design: Design, speed: float) -> float:
    """The current loop's sensitivity peak, from rest up to this speed; 0 if there is no such loop."""
    return worst_peak(design.corners, speed) if design.drive.has_current_loop else 0.0


def required_current_peak(design: Design) -> float:
    return current_peak(design, max(*design.set_speeds, *design.asked_speeds or (0.0,)))


def _to_digits(speed: float, digits: int) -> float:
    return rounded(speed / RPM, digits) * RPM


def top_speed(design: Design) -> float:
    """The most that the nominal drive can be asked for, rounded down to whole rpm or four digits; rad/s."""
    top = design.plant.fastest(design.drive.speed_cap) / RPM
    step = 10.0 ** min(math.floor(math.log10(top)) - 3, 0)
    return math.floor(top / step) * step * RPM


class Span(NamedTuple):
    """Speeds in rad/s."""

    lowest: float
    set_speed: float  # A range lies round this.
    highest: float


def span_of(design: Design) -> Span:
    """What is checked: from a twentieth of the set speed up to the rated speed, or else the top speed.

    Where field weakening leaves no top speed, that at which the back-EMF takes all the voltage stands in.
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
    """A round speed near the middle of two."""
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
    """0 if there can be none."""
    corners = (each for each in checking_in(design.corners) if each.bare_rotor and _can_reach(design, each, speed))
    return peak_on((_in_the_play(corner, speed, speed).loop() for corner in corners), candidate)


@np.errstate(all="ignore")
def peaks_over(design: Design, candidates: Candidates, speeds: Sequence[float]) -> Floats:
    """The worst over the corners and the loads, with a row for each speed and a column for each candidate."""
    unreached = [np.zeros(len(candidates))]
    return np.array([np.max([*_peaks_by_spot(design, candidates, at).values()] or unreached, axis=0) for at in speeds])


def _first_failure(
    peak_at: Callable[[float], float], bound: float, smooth_over: float, good: float, other: float
) -> tuple[float, float] | None:
    """Going from a good speed to another: the last that is good, and the first that is not."""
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
    """Where a loop first turns fragile, on the way from the set speed."""

    last_good: float  # rad/s
    cause: str  # "current-loop", "breakaway", "edges", "load", "weakening", "play", "coupling" or "damping".
    case: str | None  # The corner on which it does, unless that is the nominal plant.


def _cause(design: Design, candidate: Candidates, spot: Spot, bound: float) -> str:
    """The first thing without which the loop would hold there."""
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
    """Below the set speed, and above it. There is no such pair if a peak is past the bound at the set speed itself."""
    by_spot, (lowest, set_speed, highest) = cache(lambda at: _peaks_by_spot(design, candidate, at)), span_of(design)
    smooth_over = _IN_CLOSE_STEPS if design.machine.is_elastic or design.plant.weakens_field else _SMOOTH_OVER
    in_play = cache(lambda at: _peak_in_the_play(design, candidate, at) / ROOM_IN_THE_PLAY)
    counts_play = in_play(set_speed) <= bound  # Gains that need a tight gear have that as their risk, at any speed.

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
    # The current loop only gets worse with the speed, so one look at the top clears it.
    of_the_current = cache(lambda at: math.inf if current_peak(design, at) > bound else 0.0)
    if failure := _first_failure(of_the_current, bound, math.inf, set_speed, highest):
        return towards(lowest), towards(failure[0]) or Fragility(failure[0], "current-loop", None)
    return towards(lowest), towards(highest)
