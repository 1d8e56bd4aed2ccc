"""A problem with quicker runs, in longer steps. It may steer a search, but nothing that it gives is reported.

Its linear loops are the job's own, so it judges stability, the sensitivity peaks and the noise exactly.
"""

from dataclasses import replace

from pidtune.controllers.speed_pid import SpeedPid
from pidtune.job import Job
from pidtune.job.job import job_machine
from pidtune.parameters import FILTERS
from pidtune.simulation.cases import Problem, problem_of
from pidtune.simulation.coarse_chain import coarse_chain
from pidtune.simulation.setup import coarse_setup, longest_coarse_step
from pidtune.simulation.supervision import checking_in

_STEPS_IN_A_LAG = 5
_HIGHEST_FILTER = 0.4  # Of the draft's rate.
_FEWEST_SAMPLES = 200
_FEWEST_COUNTS_IN_A_LAG = 20


def _longest_step(job: Job, problem: Problem) -> float:
    chain = problem.chain
    steps = [
        min(
            case.scenario.duration / _FEWEST_SAMPLES, case.scales.lag / _STEPS_IN_A_LAG, longest_coarse_step(case.setup)
        )
        for case in problem.cases
    ]
    if job.controller.terms == "pid":  # A derivative can cancel the estimator's lag, and leave only the others.
        lags = chain.lags(max(case.scenario.scale for case in problem.cases))
        steps.append(sum(lags.values()) - lags["estimator"])
    frequencies = [chain.fixed[frequency] for frequency, *_ in FILTERS.values()]
    frequencies += [ends[1] for ends in (job.search.notch_frequency, job.search.lowpass) if ends]
    if any(frequencies):
        steps.append(max(_HIGHEST_FILTER / max(frequencies), chain[SpeedPid].speed_sample_time))
    return min(steps)


def _stride(job: Job, problem: Problem) -> int:
    """How many of the drive's samples one of the draft's stands for: a divisor or a multiple of the speed PID's."""
    longest = max(int(_longest_step(job, problem) / problem.chain.sample_time + 1e-6), 1)
    samples = problem.chain[SpeedPid].samples_per_speed_sample
    if longest >= samples:
        return longest - longest % samples
    return max(stride for stride in range(1, longest + 1) if samples % stride == 0)


def can_be_drafted(job: Job) -> bool:
    """Where counts come rarely, each kicks the rotor against its dry friction, and longer steps miss how."""
    if not (job.sensor.resolution and (job.motor.coulomb_friction or job.motor.breakaway_friction)):
        return True
    turned = min(abs(case.scenario.speed) * case.scales.lag for case in problem_of(job).cases)
    return not job.position.move and turned > _FEWEST_COUNTS_IN_A_LAG * job.sensor.resolution


def draft_of(job: Job) -> Problem:
    """It has the same cases, in the same order."""
    problem, machine = problem_of(job), job_machine(job)
    stride, cases = _stride(job, problem), []
    speed = min(scenario.scale for scenario in job.scenarios)  # The cases share their candidates' coefficients.
    for case in checking_in(problem.cases):
        chain = coarse_chain(case.setup.chain, stride, machine, speed)
        setup = coarse_setup(case.setup, chain)
        whole = (
            coarse_setup(case.whole, coarse_chain(case.whole.chain, stride, machine, speed))
            if case.has_ripple
            else setup
        )
        cases.append(replace(case, setup=setup, whole=whole))
    return replace(problem, cases=tuple(cases))
