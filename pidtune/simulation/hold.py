"""The long hold: a run extended at the set point to several times its length, or until it becomes periodic.

A search can favour gains that misbehave only after its short run ends. The hold is divided into stretches of equal
length, and the worst stretch counts.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from pidtune.arrays import Floats
from pidtune.constants import TURN
from pidtune.controllers.block import Tuned
from pidtune.controllers.sensor import Sensor
from pidtune.design.parts import MAX_SAMPLES
from pidtune.gains import Candidates
from pidtune.simulation.kernel.run import run_by_tails
from pidtune.simulation.kernel.setup import Setup
from pidtune.simulation.problem import PreparedCase
from pidtune.simulation.readout import Tail
from pidtune.simulation.runs import MAX_STEPS, without_arm

_RUNS_OF_A_HOLD = 4  # The length of the hold after the run ends, in run lengths.
_WAITS_OF_A_HOLD = 9  # Hunting is slow, so a move's hold lasts at least this many times the run's time at rest.
_TAILS_IN_A_STRETCH = 3
_LONGEST_CYCLE = 1_000_000  # Samples.
_SAME, _NOTHING = 1e-4, 1e-7  # The relative and absolute tolerances within which two stretches count as equal.
_PARTS_OF_A_HOLD = 3
_DIED_AWAY = 0.2  # A swing has decayed once it falls to this fraction.


def _most_samples(setup: Setup) -> int:
    return min(MAX_SAMPLES, MAX_STEPS // setup.motor.substeps)


def _in_whole_cycles(setup: Setup, samples: int) -> int:
    """Round `samples` up to whole cycles of an arm's rotation, or of the cogging and the periodic sensor errors."""
    timeline, orders = setup.timeline, [*setup.chain[Sensor].waves, *(order for order, _ in setup.motor.cogging)]
    if not (orders or setup.motor.arm) or not timeline.held_speed:
        return samples
    order = setup.motor.arm_per_radian if setup.motor.arm else math.gcd(*map(round, orders))
    cycle = TURN / (order * timeline.set_point * timeline.sample_time)
    return max(samples, min(round(cycle * math.ceil(samples / cycle)), _LONGEST_CYCLE, _most_samples(setup) // 2))


def in_stretches(setup: Setup, length: int, count: int) -> Setup:
    """Return the run with its tail replaced by `count` stretches of `length` samples. An active load stays on."""
    timeline = setup.timeline
    samples = timeline.tail_start + count * length
    start, end = (samples if at == timeline.samples else at for at in (timeline.load_start, timeline.load_end))
    return replace(
        setup, timeline=replace(timeline, samples=samples, tail_length=length, load_start=start, load_end=end)
    )


def over_whole_cycles(setup: Setup) -> Setup:
    """Return the run, extended until its tail contains whole cycles of the ripple."""
    return in_stretches(setup, _in_whole_cycles(setup, setup.timeline.tail_length), 1)


def without_load(setup: Setup) -> Setup:
    """Return the run without its load step or its arm, as if the arm hung down. A constant weight is kept."""
    samples, setup = setup.timeline.samples, without_arm(setup)
    return replace(setup, timeline=replace(setup.timeline, load_torque=0.0, load_start=samples, load_end=samples))


def held(case: PreparedCase, setup: Setup, longer: float = 1.0) -> Setup:
    """Return one of the case's runs, extended by its long hold. `longer` multiplies the length of the hold."""
    timeline = setup.timeline
    samples = _RUNS_OF_A_HOLD * timeline.samples
    if case.move:
        samples = max(samples, round(_WAITS_OF_A_HOLD * (timeline.samples - case.move.duration / timeline.sample_time)))
    length = _in_whole_cycles(setup, _TAILS_IN_A_STRETCH * timeline.tail_length)
    return in_stretches(setup, length, max(math.ceil(min(longer * samples, _most_samples(setup)) / length), 2))


def can_stick(setup: Setup) -> bool:
    return bool(setup.motor.coulomb_friction or setup.motor.breakaway_excess or setup.motor.cogging)


def turns_an_arm(setup: Setup) -> bool:
    return bool(setup.motor.arm and setup.timeline.held_speed)


def real_runs(case: PreparedCase) -> list[Setup]:
    """Return the runs to hold, with cogging and all sensor errors.

    A load can hide hunting and keeps gear teeth in contact, so a loaded run is repeated without it where that matters.
    The current that carries a rotating arm hides any noise, so such a run is repeated without the arm.
    """
    timeline, machine = case.timeline, case.whole.motor
    may_hunt = machine.backlash or (case.move and (case.can_ripple or machine.coulomb_friction))
    is_loaded = (timeline.load_torque and timeline.load_end == timeline.samples) or (machine.backlash and machine.arm)
    if may_hunt and is_loaded:
        return [case.whole, without_load(case.whole)]
    return [case.whole, without_arm(case.whole)] if turns_an_arm(case.whole) else [case.whole]


def stretches(setup: Setup, tuned: Tuned) -> Iterator[Tail]:
    return (Tail.of(setup, state) for state in run_by_tails(setup, tuned))


@dataclass(frozen=True)
class Hold:
    """Candidates' behaviour in the long hold. Errors are relative to the set point, and the command to its limit."""

    _stretches: Tail  # One row for each stretch.
    _counts: np.ndarray  # The number of stretches until each candidate became periodic, or else the total.

    def of(self, candidates: slice) -> "Hold":
        """Return the hold of only these candidates."""
        return Hold(Tail(*(rows[:, candidates] for rows in vars(self._stretches).values())), self._counts[candidates])

    def _over(self, start: float, end: float) -> Tail:
        """Merge the stretches between the fractions `start` and `end` of each candidate's hold."""
        place, tails = np.arange(len(self._stretches.error))[:, None], self._stretches
        inside = (place >= np.floor(start * self._counts)) & (place < np.ceil(end * self._counts))
        sums = (tails.error, tails.error_size, tails.error_squared, tails.command, tails.command_squared)
        error, size, squared, command, command_squared = (np.mean(each, axis=0, where=inside) for each in sums)
        highest, looseness, lost_motion = (
            np.max(each, axis=0, where=inside, initial=-np.inf)
            for each in (tails.highest, tails.looseness, tails.lost_motion)
        )
        lowest = np.min(tails.lowest, axis=0, where=inside, initial=np.inf)
        return Tail(error, size, squared, command, command_squared, highest, lowest, looseness, lost_motion)

    def _worst(self, values: Floats) -> Floats:
        return np.max(values, axis=0, where=np.arange(len(values))[:, None] < self._counts, initial=0.0)

    @cached_property
    def whole(self) -> Tail:
        return self._over(0, 1)

    @cached_property
    def later(self) -> Tail:
        """The hold without its first third, in which the step and load transients may still be decaying."""
        return self._over(1 / _PARTS_OF_A_HOLD, 1)

    @property
    def error_size(self) -> Floats:
        """The mean absolute error in the worst stretch."""
        return self._worst(self._stretches.error_size)

    @property
    def offset(self) -> Floats:
        """The magnitude of the mean error, in which ripple cancels out."""
        return np.maximum(np.abs(self.whole.error), np.abs(self.later.error))

    @property
    def ripple(self) -> Floats:
        """The rms ripple in the worst stretch, or over the whole hold if a cycle is longer than a stretch."""
        return np.maximum(self._worst(self._stretches.ripple), self.whole.ripple)

    def hunting(self, *, can_stick: bool) -> Floats:
        """Return the distance that the load travels in both directions, which excludes a one-way creep to the target.

        A decaying oscillation is excluded too, unless friction or cogging could restart it at any time.
        """
        tails = self._stretches
        whole = self._to_and_fro(tails.highest, tails.lowest)
        return whole if can_stick else np.where(self.later.swing < _DIED_AWAY * whole, self.later.swing, whole)

    def _to_and_fro(self, highest: Floats, lowest: Floats) -> Floats:
        fall = np.maximum.accumulate(highest)[:-1] - lowest[1:]
        rise = highest[1:] - np.minimum.accumulate(lowest)[:-1]
        return np.minimum(*(self._worst(np.vstack([np.zeros_like(each[:1]), each])) for each in (fall, rise)))

    @property
    def command_ripple(self) -> Floats:
        """The command's rms ripple in the worst stretch."""
        return self._worst(self._stretches.command_ripple)

    @property
    def lasting_command_ripple(self) -> Floats:
        """The command's rms ripple in the worst third of the hold, which is long enough to measure noise reliably."""
        edges = np.linspace(0, 1, _PARTS_OF_A_HOLD + 1)
        return np.max([self._over(*ends).command_ripple for ends in pairwise(edges)], axis=0)

    @property
    def chatter(self) -> Floats:
        """`lasting_command_ripple` if the gear teeth still separate after the start of the hold, and otherwise 0."""
        return np.where(self.later.looseness > 0, self.lasting_command_ripple, 0.0)


def _repeats(before: Tail, after: Tail) -> np.ndarray:
    """Return whether two stretches are equal. The command is compared too, to detect wind-up against friction."""
    first, second = (
        np.array([each.error, each.error_size, each.command, each.command_ripple, each.highest, each.lowest])
        for each in (before, after)
    )
    return np.isclose(first, second, rtol=_SAME, atol=_NOTHING).all(axis=0) | ~np.isfinite(second).all(axis=0)


def hold(setup: Setup, tuned: Tuned) -> Hold:
    """Simulate a `setup` from `held`. Each candidate's hold ends when it becomes periodic, whatever the others do."""
    found: list[Tail] = []
    counts, has_repeated = np.zeros(len(tuned["kp"]), dtype=int), np.zeros(len(tuned["kp"]), dtype=bool)
    for stretch in stretches(setup, tuned):
        found.append(stretch)
        counts += ~has_repeated
        if len(found) > 2:
            has_repeated |= _repeats(found[-3], found[-2]) & _repeats(found[-2], stretch)
        if has_repeated.all():
            break
    return Hold(stacked(found), counts)


def real_holds(case: PreparedCase, tuned: Tuned, longer: float) -> dict[Setup, Hold]:
    """Return the hold of each of the case's `real_runs`, made `longer` by a factor."""
    setups, count = real_runs(case), len(tuned["kp"])
    if len(setups) == 1 or case.whole.motor.arm:
        return {setup: hold(held(case, setup, longer), tuned) for setup in setups}
    # The two runs differ only in the load. They share the kernel's vectors, which a few candidates leave half empty.
    twice = {name: np.tile(np.broadcast_to(values, count), 2) for name, values in tuned.items()}
    both = hold(held(case, setups[0], longer), twice | {"is_unloaded": np.repeat([0.0, 1.0], count)})
    return {setups[0]: both.of(slice(count)), setups[1]: both.of(slice(count, None))}


def unrest_in(case: PreparedCase, setup: Setup, candidate: Candidates) -> float:
    """Return the hunting (rad at the load) or the speed ripple (%) in the long hold of one of the case's runs."""
    found = hold(held(case, setup), setup.chain.tuned(candidate))
    if case.move:
        return float(found.hunting(can_stick=can_stick(setup))[0] * case.move.travel)
    return float(100 * found.ripple[0])


def stacked(tails: Sequence[Tail]) -> Tail:
    return Tail(*np.stack([list(vars(each).values()) for each in tails], axis=1))
