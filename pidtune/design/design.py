"""The `Design`, which is the only input to the simulation, the search and the findings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pidtune.controllers.chain import Chain
from pidtune.controllers.command_filter import check_frequency
from pidtune.controllers.torque_filter import TorqueFilter
from pidtune.design.gain_forms import GainForm
from pidtune.design.loop import Loop
from pidtune.design.parts import NOMINAL, Case, Corner, Cost, Drive, Drivetrain, Move, SearchPlan, Stimulus
from pidtune.errors import missing, refuse
from pidtune.gains import FILTERS, PARAMETERS, POSITION_GAINS, Candidates, Gains, candidates_from, values_of
from plant_models.capability import Capability
from plant_models.linear import OperatingPoint
from plant_models.mechanics import Machine


def _own_point(corner: Corner, stimulus: Stimulus) -> OperatingPoint:
    """Return a case's operating point. It includes the load if MTPA or field weakening makes the gain depend on it."""
    speed = stimulus.final_speed
    return corner.loaded(speed, stimulus.load_torque) if corner.chain.reference else OperatingPoint(speed)


@dataclass(frozen=True, eq=False)
class Design:
    """One drive on one machine, the runs that gains are judged on, and what they must achieve."""

    drivetrain: Drivetrain
    drive: Drive
    loop: Loop
    corners: tuple[Corner, ...]  # The nominal plant, then each tolerance corner.
    stimuli: tuple[Stimulus, ...]  # One for each scenario.
    cost: Cost
    limits: Mapping[str, float]  # The active limits, by the metric that each bounds.
    search: SearchPlan
    asked_speeds: tuple[float, float] | None  # The range over which gains must hold, rad/s, if the user gave one.
    # Speeds within that range, rad/s, each with the design at that speed. Gains must be safe on all of them.
    checks: tuple[tuple[float, "Design"], ...] = ()
    form: GainForm = field(default_factory=GainForm)  # How its gains are shown.

    @property
    def machine(self) -> Machine:
        """The nominal motor with all that it drives."""
        return self.drivetrain.machine

    @property
    def plant(self) -> Capability:
        """The nominal machine on its nominal supply."""
        return self.corners[0].plant

    @property
    def chain(self) -> Chain:
        """The nominal drive's blocks."""
        return self.corners[0].chain

    @property
    def move(self) -> Move | None:
        """The move that all the stimuli share; None for a speed loop."""
        return self.stimuli[0].move

    @property
    def usual_speeds(self) -> list[float]:
        """The `usual_speed` of each stimulus, rad/s."""
        return [stimulus.usual_speed for stimulus in self.stimuli]

    @property
    def set_speeds(self) -> list[float]:
        """The magnitude of each stimulus's speed, rad/s."""
        return [abs(stimulus.speed) for stimulus in self.stimuli]

    @property
    def without_bare_rotor(self) -> "Design":
        """The design without its limit on the sensitivity peak inside the backlash."""
        limits = {name: bound for name, bound in self.limits.items() if name != "bare_rotor_sensitivity"}
        return replace(self, corners=tuple(replace(each, bare_rotor=None) for each in self.corners), limits=limits)

    @cached_property
    def cases(self) -> tuple[Case, ...]:
        """Every stimulus at every corner, with the nominal plant first for each stimulus."""
        return tuple(
            Case(self._name_of(stimulus, corner), index, corner, _own_point(corner, stimulus), stimulus)
            for index, stimulus in enumerate(self.stimuli)
            for corner in self.corners
        )

    def _name_of(self, stimulus: Stimulus, corner: Corner) -> str:
        if len(self.stimuli) == 1:
            return corner.name
        return stimulus.name if corner.name == NOMINAL else f"{stimulus.name}, {corner.name}"

    def candidate(self, gains: Gains) -> Candidates:
        """Convert gains to one candidate, with the design's values for those that are None.

        Unsuitable gains are refused.
        """
        values = {**self.chain.fixed, **{name: value for name, value in vars(gains).items() if value is not None}}
        self.loop.check_gains(gains)
        if values["speed_filter"] < (least := self.drive.least_speed_filter):
            refuse("speed_filter", values["speed_filter"], f"a pll estimator needs a lag of {least:.3g} s or more")
        if values["torque_filter"] and TorqueFilter not in self.chain:
            refuse(
                "torque_filter", values["torque_filter"], "the job has no torque filter: set controller.torque_filter"
            )
        for first, *others in FILTERS.values():
            check_frequency(first, values[first], self.drive.speed_sample_time)
            given = [getattr(gains, name) for name in (first, *others)]
            if any(given) and 0 not in given and (lacking := [name for name in (first, *others) if not values[name]]):
                refuse(lacking[0], None, missing("a notch needs its frequency, width and depth"))
        return candidates_from(values)

    def gains_of(self, candidate: Candidates) -> Gains:
        """Convert a candidate to gains, with its command filters and any speed filter other than the design's."""
        values: dict[str, Any] = {name: float(column[0]) for name, column in values_of(candidate).items()}
        for name in (parameter.name for parameter in PARAMETERS if parameter.shapes_plant):
            if not self.search.varies(name) and values[name] == self.chain.fixed[name]:
                del values[name]
        for parameters in FILTERS.values():
            if not all(values[parameter] for parameter in parameters):
                values |= dict.fromkeys(parameters, 0.0 if self.chain.fixed[parameters[0]] else None)
        for name in POSITION_GAINS:
            if name not in self.loop.searched:
                values[name] = values[name] or None
        return Gains(**values)
