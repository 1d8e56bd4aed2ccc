"""Every key of a job, with its label, kind, default and help. Job files, the window and the docs all use these."""

from dataclasses import dataclass

from pidtune.job.keys import Section
from pidtune.job.sections.drive import Controller, Drive, Sensor
from pidtune.job.sections.existing import Board, Compare, Saved
from pidtune.job.sections.goals import Cost, Limits, Search, Tolerance
from pidtune.job.sections.machine import Load, Measured, Motor
from pidtune.job.sections.runs import Position, Scenario

SECTIONS: dict[str, type[Section]] = {
    "motor": Motor,
    "load": Load,
    "drive": Drive,
    "sensor": Sensor,
    "controller": Controller,
    "scenario": Scenario,
    "position": Position,
    "cost": Cost,
    "limits": Limits,
    "tolerance": Tolerance,
    "measured": Measured,
    "search": Search,
    "compare": Compare,
    "board": Board,
    "saved": Saved,
}


@dataclass(frozen=True)
class Sections:
    """A job's name and sections, which are first read and then completed stage by stage."""

    name: str | None
    motor: Motor
    load: Load
    drive: Drive
    sensor: Sensor
    controller: Controller
    scenarios: tuple[Scenario, ...]
    position: Position
    cost: Cost
    limits: Limits
    tolerance: Tolerance
    measured: Measured
    search: Search
    compare: Compare
    board: Board
    saved: Saved
