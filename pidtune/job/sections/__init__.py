"""Every key of a job, with its label, kind, default and help. The file, the window and the docs all read this."""

from pidtune.job.keys import Section
from pidtune.job.sections.controller import Controller
from pidtune.job.sections.drive import CURRENT_LOOP_KEYS, DEFAULT_SPEED_FILTER, Drive
from pidtune.job.sections.goals import COST_TERMS, OVERSHOOT_WEIGHTS, Cost, Limits, Tolerance
from pidtune.job.sections.load import Load, Measured
from pidtune.job.sections.motor import Motor
from pidtune.job.sections.position import Position
from pidtune.job.sections.scenario import Scenario
from pidtune.job.sections.search import Search
from pidtune.job.sections.sensor import Sensor
from pidtune.job.sections.today import Board, Compare, Saved

__all__ = [
    "COST_TERMS",
    "CURRENT_LOOP_KEYS",
    "DEFAULT_SPEED_FILTER",
    "OVERSHOOT_WEIGHTS",
    "SECTIONS",
    "Board",
    "Compare",
    "Controller",
    "Cost",
    "Drive",
    "Limits",
    "Load",
    "Measured",
    "Motor",
    "Position",
    "Saved",
    "Scenario",
    "Search",
    "Sensor",
    "Tolerance",
]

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
