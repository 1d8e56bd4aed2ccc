"""From a job to its design. Below this point, nothing needs the job."""

from dataclasses import replace
from functools import lru_cache

from pidtune.controllers.sensor import Sensor
from pidtune.design import Design
from pidtune.design.parts import COST_TERMS, Cost, Drive
from pidtune.errors import InputError
from pidtune.firmware import FIRMWARES
from pidtune.job.cases import stimuli_of
from pidtune.job.chain import existing_current_pi, speed_corners
from pidtune.job.drive import job_hardware
from pidtune.job.goals import limits_of
from pidtune.job.job import Job
from pidtune.job.loop import loop_of
from pidtune.job.machine import drivetrain_of
from pidtune.job.plausibility import with_suspects_first
from pidtune.job.search import plan_of
from pidtune.simulation.problem import problem_of


def _drive_of(job: Job) -> Drive:
    drive, sensor = job.drive, job.sensor
    return Drive(
        **vars(job_hardware(job)),
        firmware=FIRMWARES.get(drive.firmware or ""),
        max_voltage=drive.max_voltage,
        max_command=drive.max_command,
        command_unit=drive.command_unit,
        least_speed_filter=drive.least_speed_filter,
        current_bandwidth=drive.current_bandwidth,
        current_ki=drive.current_ki,
        current_slew=drive.current_slew,
        advances_angle=drive.angle_advance,
        ignores_id=drive.ignore_id,
        counts_per_rev=sensor.counts_per_rev,
        least_observed_speed=sensor.min_speed,
        existing_current_pi=existing_current_pi(job),
    )


@lru_cache(maxsize=16)
def resolve(job: Job) -> Design:
    """Equal jobs share one design, and so all that is worked out from it."""
    drivetrain, drive, loop = drivetrain_of(job), _drive_of(job), loop_of(job)
    corners = tuple(replace(each, chain=loop.chain(each.chain, drivetrain.machine)) for each in speed_corners(job))
    return Design(
        drivetrain=drivetrain,
        drive=drive,
        loop=loop,
        corners=corners,
        stimuli=stimuli_of(job),
        cost=Cost(job.cost.kind, job.cost.focus, *(getattr(job.cost, term) for term in COST_TERMS)),
        limits=limits_of(job, loop, corners[0].chain[Sensor]),
        search=plan_of(job, loop),
    )


def runnable_design(job: Job) -> Design:
    """The same, once it is seen that the kernel can run it. If not, an unlikely constant is named as the cause."""
    design = resolve(job)
    try:
        problem_of(design)
    except InputError as error:
        raise with_suspects_first(error, job.motor, job.drive) from None
    return design
