"""The runs that a job asks for: each scenario at each corner."""

from dataclasses import dataclass
from functools import lru_cache

from pidtune.job import Job
from pidtune.job.corners import NOMINAL
from pidtune.job.job import job_corners
from pidtune.job.sections import Scenario
from pidtune.simulation.kernel.layout import Setup
from pidtune.simulation.loop import Loop
from pidtune.simulation.setup import kernel_setup, small_step_setup


@dataclass(frozen=True)
class Case:
    """One scenario on one plant."""

    name: str
    scenario_index: int
    scenario: Scenario
    setup: Setup
    small_step: Setup
    loop: Loop


def scenario_name(job: Job, index: int) -> str:
    """What tables and plots call a scenario."""
    return job.scenarios[index].name or f"scenario {index + 1}"


@lru_cache(maxsize=16)
def cases(job: Job) -> tuple[Case, ...]:
    """Every case. The first is the first scenario on the nominal plant; each scenario starts with that plant."""
    corners = job_corners(job)
    found = []
    for index, scenario in enumerate(job.scenarios):
        for corner in corners:
            name = corner.name
            if len(job.scenarios) > 1:
                name = scenario_name(job, index) + ("" if name == NOMINAL else f", {name}")
            setup = kernel_setup(job, corner.plant, scenario)
            loop = Loop(job, corner.plant.motor, scenario.speed)
            found.append(Case(name, index, scenario, setup, small_step_setup(job, setup), loop))
    return tuple(found)
