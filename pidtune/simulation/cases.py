"""A job as a problem to evaluate candidates on: each scenario at each corner, the cost and the limits."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pidtune.analysis.loop import Loop
from pidtune.analysis.measured import MeasuredLoop
from pidtune.analysis.noise import quiet_lags
from pidtune.analysis.position_loop import loop_of
from pidtune.analysis.resonance import slowdown
from pidtune.controllers.chain import Chain
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.errors import InputError
from pidtune.job import Job
from pidtune.job.corners import NOMINAL
from pidtune.job.filters import tuned_notches
from pidtune.job.job import job_chain, job_corners, job_machine, job_move
from pidtune.job.measured import points_of
from pidtune.job.plausibility import with_suspects_first
from pidtune.job.position import Move
from pidtune.job.sections import Cost, Scenario
from pidtune.simulation.kernel.constants import Setup
from pidtune.simulation.kernel.timeline import Timeline
from pidtune.simulation.metrics import active_limits
from pidtune.simulation.scales import Scales, attainable_lag, scales_of, scales_of_a_move
from pidtune.simulation.setup import kernel_setup, small_load_setup, small_step_setup, without_ripple
from pidtune.simulation.supervision import checking_in

_FILTERS_TRIED = 12


@dataclass(frozen=True)
class Case:
    """One scenario on one plant.

    Attributes:
        name: What tables call it.
        scenario_index: Counted from 0.
        scenario: The scenario.
        whole: Its run.
        setup: The same without cogging and the sensor's flaws. The response beneath their ripple is judged on this.
        loop: The linear loop, at the set speed.
        loop_at_rest: The same as the motor starts, with its axes apart; None if that is no different.
        loop_at_speed: In a position job, whose `loop` is at rest, the same at the move's top speed; else None.
        measured_loop: The same on the job's measured response; None if it has none, or this is not the nominal plant.
        scales: What the drive can do here.
        stalls: Whether the load is more than the drive can hold.
        move: A position job's; else None.
    """

    name: str
    scenario_index: int
    scenario: Scenario
    whole: Setup
    setup: Setup
    loop: Loop
    loop_at_rest: Loop | None
    loop_at_speed: Loop | None
    measured_loop: MeasuredLoop | None
    scales: Scales
    stalls: bool
    move: Move | None

    @cached_property
    def short_small_step(self) -> Setup:
        """A step too small to saturate, for as long as the cost needs."""
        return small_step_setup(self.setup, self.scales.small_run_time)

    @cached_property
    def small_step(self) -> Setup:
        """The same for as long as the run's own step, if that is longer."""
        duration = self.timeline.step_end * self.timeline.sample_time
        is_longer = duration > self.scales.small_run_time and not self.move
        return small_step_setup(self.setup, duration) if is_longer else self.short_small_step

    @cached_property
    def short_small_load(self) -> Setup:
        """The load step alone on the linear loop, for as long as the cost needs."""
        return small_load_setup(self.setup, self.scales.small_run_time, self.scales.load_torque)

    @cached_property
    def small_load(self) -> Setup:
        """The same for as long as the load lasts in the run, if that is longer."""
        duration = (self.timeline.load_end - self.timeline.load_start) * self.timeline.sample_time
        is_longer = duration > self.scales.small_run_time
        return small_load_setup(self.setup, duration, self.scales.load_torque) if is_longer else self.short_small_load

    @property
    def loops(self) -> tuple[Loop, ...]:
        return tuple(filter(None, (self.loop, self.loop_at_speed, self.loop_at_rest)))

    @property
    def timeline(self) -> Timeline:
        return self.setup.timeline

    @property
    def max_command(self) -> float:
        return self.setup.chain[SpeedPid].max_command

    @property
    def has_ripple(self) -> bool:
        """Whether cogging or the sensor's flaws set `whole` apart from `setup`."""
        return self.whole is not self.setup

    @property
    def has_step(self) -> bool:
        return self.scenario.speed != 0

    @property
    def has_load_step(self) -> bool:
        return 0 < self.timeline.load_start < self.timeline.samples

    @property
    def has_early_load(self) -> bool:
        """Whether the load steps on before any gains could have finished the step."""
        return self.has_step and self.has_load_step and self.scenario.load_time < self.scales.step_time


@dataclass(frozen=True, eq=False)
class Problem:
    """All that judges a candidate.

    Attributes:
        chain: The nominal drive's blocks.
        cases: The first is the first scenario on the nominal plant; each scenario starts with that plant.
        cost: Its kind and weights.
        limits: Those that are on, by the metric that each bounds.
        only_run: In a draft, the cases that are run, if not all are. The others have only their linear loops checked.
    """

    chain: Chain
    cases: tuple[Case, ...]
    cost: Cost
    limits: dict[str, float]
    only_run: tuple[Case, ...] = ()

    @property
    def run_cases(self) -> tuple[Case, ...]:
        return self.only_run or self.cases

    @cached_property
    def steps(self) -> int:
        """About how many steps of integration a candidate takes in a search."""
        return sum(case.setup.steps + case.short_small_step.steps for case in self.run_cases)


def scenario_name(job: Job, index: int) -> str:
    """What tables and plots call a scenario."""
    return job.scenarios[index].name or f"scenario {index + 1}"


def _measured_loop(job: Job, loop: Loop, speed: float) -> MeasuredLoop | None:
    if not job.measured.points:
        return None
    points, includes = points_of(job.measured), job.measured.includes or ()
    return MeasuredLoop(loop, job_chain(job), job_machine(job), speed, points, includes)


def _scenario_cases(job: Job, index: int) -> list[Case]:
    scenario, corners = job.scenarios[index], job_corners(job)
    speed, move, is_paper = scenario.scale, job_move(job), job.cost.kind == "paper"
    holds = not scenario.speed or move is not None
    loops = [loop_of(corner.chain, corner.plant.motor, speed, at_rest=holds) for corner in checking_in(corners)]
    chain, filters = job_chain(job), np.array([job.drive.fixed_speed_filter])
    if job.search.speed_filter:
        filters = np.geomspace(*job.search.speed_filter, _FILTERS_TRIED)
    lightest = min(loop.command_per_acceleration for loop in loops)
    quiet = quiet_lags(chain, 0.0 if move else abs(scenario.speed), filters, lightest, job.limits.max_current_ripple)
    lag = attainable_lag(chain, quiet, speed, filters)
    machines = [corner.plant.motor for corner in corners]
    if (factor := slowdown(chain, machines, speed, with_notch=bool(tuned_notches(job.controller)))) > 1:
        lag = max(lag, factor * chain.lag(speed))
    least_inertia = min(corner.plant.motor.inertia for corner in corners)
    found = []
    for corner, loop in zip(checking_in(corners), loops, strict=True):
        whole, smooth = kernel_setup(corner, scenario, is_paper, move), without_ripple(corner)
        setup = whole if smooth is corner else kernel_setup(smooth, scenario, is_paper, move)
        name = corner.name
        if len(job.scenarios) > 1:
            name = scenario_name(job, index) + ("" if name == NOMINAL else f", {name}")
        if move:
            scales = scales_of_a_move(corner, scenario, move, job.position, lag, least_inertia)
        else:
            scales = scales_of(corner.plant, scenario, lag, least_inertia, corner.chain.commands_voltage)
        case = Case(
            name=name,
            scenario_index=index,
            scenario=scenario,
            whole=whole,
            setup=setup,
            loop=loop,
            loop_at_rest=Loop(corner.chain, corner.plant.motor, speed, at_rest=True)
            if not holds and (not chain.holds_id or machines[0].fan or machines[0].breakaway_excess)
            else None,
            loop_at_speed=loop_of(corner.chain, corner.plant.motor, speed) if move else None,
            measured_loop=_measured_loop(job, loop, speed * (not holds)) if corner is corners[0] else None,
            scales=scales,
            stalls=scenario.load_torque > corner.plant.torque_at(0.0 if move else abs(scenario.speed)),
            move=move,
        )
        found.append(case)
    return found


@lru_cache(maxsize=16)
def problem_of(job: Job) -> Problem:
    """Below this point, nothing needs the job."""
    try:
        found = tuple(case for index in range(len(job.scenarios)) for case in _scenario_cases(job, index))
    except InputError as error:
        raise with_suspects_first(error, job.motor, job.drive) from None
    return Problem(job_chain(job), found, job.cost, active_limits(job))
