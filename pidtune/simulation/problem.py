"""A design prepared for evaluating candidates: each case with its runs, its linear loops and its cost scales."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np

from pidtune.analysis.loop import LinearLoop
from pidtune.analysis.measured import MeasuredLoop
from pidtune.analysis.noise import quiet_lags
from pidtune.analysis.position_loop import linear_loop
from pidtune.arrays import Floats
from pidtune.controllers.chain import Chain
from pidtune.controllers.current_pi import CurrentPi
from pidtune.controllers.profile import Profile
from pidtune.controllers.sensor import Sensor
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.design import Design
from pidtune.design.loop import Loop, Scales
from pidtune.design.parts import Case, Cost, Move, slowdown_of
from pidtune.errors import InputError
from pidtune.progress import checking_in
from pidtune.simulation.kernel.setup import Setup, Timeline
from pidtune.simulation.metrics import EXCESS_ERROR
from pidtune.simulation.runs import kernel_setup, small_load_setup, small_step_setup, without_ripple
from pidtune.simulation.speed_sweep import Spot, bare_spots, required_spots, spots_on_the_way, torque_spots
from plant_models.linear import OperatingPoint

_FILTERS_TRIED = 12
_POSES = 91  # The number of arm positions that are checked along a move.


@dataclass(frozen=True)
class PreparedCase(Case):
    """A case with everything precomputed that does not depend on the gains."""

    whole: Setup  # The run, with cogging and all sensor errors.
    # The run without cogging or sensor errors other than quantisation. It shows the response beneath their ripple.
    setup: Setup
    loop: LinearLoop  # The linear loop, at the case's operating point.
    other_loop: LinearLoop | None  # The linear loop at a second operating point, if this kind of loop needs one.
    # The loop on the measured response; None if there is no measurement, or if this is not the nominal plant.
    measured_loop: MeasuredLoop | None
    scales: Scales  # The performance that the drive can attain in this case.
    spots: tuple[Spot, ...]  # Other operating points at which the loop must not be fragile.
    torque_loops: tuple[LinearLoop, ...]  # The loops from no load to full torque, under MTPA or field weakening.
    bare_loops: tuple[LinearLoop, ...]  # The loops around the bare rotor, if there may be backlash.
    gear_ratio: float
    allows_droop: bool  # Whether the controller has no integral term by design.

    @cached_property
    def spot_loops(self) -> tuple[LinearLoop, ...]:
        return tuple(spot.loop() for spot in self.spots)

    @cached_property
    def loops_on_the_way(self) -> tuple[LinearLoop, ...]:
        """Under field weakening, the loops over all torques at speeds between the base speed and the set speed."""
        return tuple(spot.loop() for spot in checking_in(spots_on_the_way(self)))

    @property
    def move(self) -> Move | None:
        return self.stimulus.move

    @cached_property
    def stalls(self) -> bool:
        """Whether the load is more than the drive can hold."""
        return self.stimulus.load_torque > self.corner.plant.torque_at(self.stimulus.final_speed)

    @cached_property
    def poses(self) -> tuple[Floats, Floats]:
        """The static command that feedback must supply at each pose along the move, with and without the load.

        The second array is the change in shaft twist and backlash since the start, in rad at the motor.
        """
        assert self.move
        machine, chain = self.corner.plant.motor, self.corner.chain
        load = 0.0 if self.stimulus.release_time else self.stimulus.load_torque
        angles = np.linspace(0, self.move.distance, _POSES if machine.arm else 1).tolist()
        held = [(at, OperatingPoint(torque=machine.weight_at(at) + each)) for at in angles for each in {0.0, load}]
        unfed = [chain.holding(machine, point).command - chain[Profile].command_for_gravity(at) for at, point in held]
        given = [machine.twist_under(point.torque) - machine.first_twist for _, point in held]
        return np.round(unfed, 12), np.array(given)  # An exact feed-forward leaves only rounding.

    @cached_property
    def command_for_stiction(self) -> float:
        """The largest command that friction and cogging can resist at rest."""
        return self.corner.plant.motor.sticking_torque * self.loop.command_per_torque

    @cached_property
    def held_command(self) -> float:
        """The command that holds the set speed under the load."""
        point = self.corner.loaded(self.stimulus.final_speed, self.stimulus.load_torque)
        return abs(self.corner.chain.holding(self.corner.plant.motor, point).command)

    @cached_property
    def short_small_step(self) -> Setup:
        """A step too small to saturate the drive, simulated for as long as the cost needs."""
        return small_step_setup(self.setup, self.scales.small_run_time)

    @cached_property
    def small_step(self) -> Setup:
        """`short_small_step`, extended to the duration of the run's own step if that is longer."""
        duration = self.timeline.step_end * self.timeline.sample_time
        is_longer = duration > self.scales.small_run_time and not self.move
        return small_step_setup(self.setup, duration) if is_longer else self.short_small_step

    @cached_property
    def short_small_load(self) -> Setup:
        """The load step alone on the linear loop, simulated for as long as the cost needs."""
        return small_load_setup(self.setup, self.scales.small_run_time, self.scales.load_torque)

    @cached_property
    def small_load(self) -> Setup:
        """`short_small_load`, extended to the duration of the run's own load if that is longer."""
        duration = (self.timeline.load_end - self.timeline.load_start) * self.timeline.sample_time
        is_longer = duration > self.scales.small_run_time
        return small_load_setup(self.setup, duration, self.scales.load_torque) if is_longer else self.short_small_load

    @property
    def loops(self) -> tuple[LinearLoop, ...]:
        return tuple(filter(None, (self.loop, self.other_loop)))

    @property
    def timeline(self) -> Timeline:
        return self.setup.timeline

    @property
    def max_command(self) -> float:
        return self.setup.chain[SpeedPid].max_command

    @property
    def has_ripple(self) -> bool:
        """Whether `whole` differs from `setup`, because of cogging or sensor errors."""
        return self.whole is not self.setup

    @property
    def can_ripple(self) -> bool:
        """Whether quantisation, cogging, breakaway friction or backlash may keep the loop from settling exactly."""
        machine = self.setup.motor
        return bool(
            self.setup.chain[Sensor].resolution or self.has_ripple or machine.breakaway_excess or machine.backlash
        )

    @property
    def has_step(self) -> bool:
        return self.stimulus.speed != 0

    @property
    def has_load_step(self) -> bool:
        return 0 < self.timeline.load_start < self.timeline.samples

    @property
    def has_early_load(self) -> bool:
        """Whether the load steps on before any gains could have finished the step."""
        return self.has_step and self.has_load_step and self.stimulus.load_time < self.scales.step_time


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that is needed to evaluate a candidate."""

    chain: Chain  # The nominal drive's blocks.
    loop: Loop  # The kind of loop.
    # The cases, grouped by scenario. Each scenario starts with the nominal plant.
    cases: tuple[PreparedCase, ...]
    cost: Cost  # The kind of cost and its weights.
    limits: Mapping[str, float]  # The active limits, keyed by the metric that each bounds.
    # The cases that a draft simulates, if it leaves some out. The others have only their linear loops checked.
    only_run: tuple[PreparedCase, ...] = ()
    checks: tuple[tuple[float, "Problem"], ...] = ()  # The design's checks at other speeds. Only a verdict uses them.

    @property
    def run_cases(self) -> tuple[PreparedCase, ...]:
        return self.only_run or self.cases

    @cached_property
    def steps(self) -> int:
        """The approximate number of integration steps that one candidate takes in a search."""
        return sum(case.setup.steps + case.short_small_step.steps for case in self.run_cases)


def _attainable_lag(design: Design, cases: Sequence[Case], loops: Sequence[LinearLoop]) -> float:
    """Return the attainable lag τ, in seconds.

    This is the drive's lag, or a longer one imposed by a ripple limit, a shaft, a gear, MTPA or the job. The best speed
    filter is assumed, so that a slower filter cannot lower a candidate's cost.
    """
    chain, speed = design.chain, cases[0].stimulus.usual_speed
    tuned = design.search.range_of("speed_filter")
    filters = np.geomspace(tuned[0], tuned[1], _FILTERS_TRIED) if tuned else np.array([chain.fixed["speed_filter"]])
    lags = np.array([chain.lag(speed, speed_filter=speed_filter) for speed_filter in filters])
    if CurrentPi in chain and (pi := chain[CurrentPi]).feedforward_resistance:
        # With R·i fed forward, the winding's own rate adds to the bandwidth of the current loop.
        lags += 1 / (pi.current_bandwidth + pi.winding_rate) - 1 / pi.current_bandwidth
    lightest = min(loop.command_per_acceleration for loop in loops)
    quiet = quiet_lags(chain, cases[0].point.speed, filters, lightest, design.limits.get("current_ripple"))
    lag = float(np.maximum(lags, quiet).min())
    factor = slowdown_of(chain, design.corners, speed, with_notch=bool(design.search.tuned_notches))
    return max(lag, factor * chain.lag(speed)) if factor > 1 else lag


def _linear_loop(case: Case, point: OperatingPoint) -> LinearLoop:
    return linear_loop(case.corner.chain, case.corner.plant.motor, case.stimulus.usual_speed, point)


def _measured_loop(design: Design, case: Case, loop: LinearLoop) -> MeasuredLoop | None:
    points, includes = design.drivetrain.measured, design.drivetrain.measured_includes
    if points is None or case.corner is not design.corners[0]:
        return None
    return MeasuredLoop(loop, design.chain, design.machine, case.point.speed, points, includes)


def _prepared(design: Design, cases: Sequence[Case]) -> Iterator[PreparedCase]:
    """Prepare the cases that share one stimulus."""
    loops = [_linear_loop(case, case.point) for case in checking_in(cases)]
    lag = _attainable_lag(design, cases, loops)
    least_inertia = min(case.corner.plant.motor.inertia for case in cases)
    for case, loop in zip(checking_in(cases), loops, strict=True):
        whole, smooth = kernel_setup(case.corner, case.stimulus, cost=design.cost), without_ripple(case.corner)
        other_point = design.loop.other_point(case, design.machine)
        yield PreparedCase(
            **vars(case),
            whole=whole,
            setup=whole if smooth is case.corner else kernel_setup(smooth, case.stimulus, cost=design.cost),
            loop=loop,
            other_loop=None if other_point is None else _linear_loop(case, other_point),
            measured_loop=_measured_loop(design, case, loop),
            scales=design.loop.scales(case, lag, least_inertia),
            spots=required_spots(design, case),
            torque_loops=tuple(spot.loop() for spot in checking_in(torque_spots(case))),
            bare_loops=tuple(spot.loop() for spot in bare_spots(design, case)),
            gear_ratio=design.drivetrain.gear_ratio,
            allows_droop=EXCESS_ERROR in design.limits,
        )


@lru_cache(maxsize=32)
def problem_of(design: Design) -> Problem:
    """Return the design's problem. Raise `InputError` if the drive cannot be simulated."""
    by_stimulus = groupby(design.cases, key=lambda case: case.scenario_index)
    cases = tuple(case for _, own in by_stimulus for case in _prepared(design, list(own)))
    checks = tuple((speed, problem_of(other)) for speed, other in design.checks)
    return Problem(design.chain, design.loop, cases, design.cost, design.limits, checks=checks)


def scenario_cases(design: Design, scenario: int) -> list[PreparedCase]:
    """Return the cases of one scenario, starting with the nominal plant."""
    if not 0 <= scenario < len(design.stimuli):
        raise InputError(f"scenario = {scenario}: the job has {len(design.stimuli)}, counted from 0")
    return [case for case in problem_of(design).cases if case.scenario_index == scenario]
