"""A P controller on position, whose output is the set point of the speed PID."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pidtune.controllers.block import Block
from pidtune.controllers.position_p import PositionP
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.design.loop import ShownGain, speed_gains
from pidtune.design.parts import Stimulus
from pidtune.errors import refuse
from pidtune.gains import PARAMETERS, Gains
from pidtune.loops.position import PositionLoop


@dataclass(frozen=True)
class Cascade(PositionLoop):
    """`speed_limit` is on that set point, in rad/s at the load."""

    structure = "cascade"
    title = "Speed and position"
    plot_title = "Both loops, cut at the command"
    has_outer_loop = True
    unused_metrics = ("sensitivity_at_rest",)
    law_name = "A position P in cascade with a speed loop of parallel gains"
    error_units = "errors in mechanical rad and rad/s at the motor"
    notable_overshoot = 5.0
    most_small_overshoot = 10.0

    speed_limit: float

    def controllers(self, pid: SpeedPid) -> tuple[Block, ...]:
        return PositionP(self.speed_feedforward, self.speed_limit * self.move.ratio), replace(pid, is_in_cascade=True)

    def law_details(self, of_the_speed_pid: Sequence[str]) -> list[str]:
        return [*of_the_speed_pid, self._feedforward_in_words()]

    def shown_gains(self, command_unit: str) -> list[ShownGain]:
        outer = next(parameter for parameter in PARAMETERS if parameter.name == "position_kp")
        return [ShownGain(outer.name, outer.label, outer.unit), *speed_gains(command_unit, "Speed ")]

    def check_gains(self, gains: Gains) -> None:
        super().check_gains(gains)
        if gains.position_ki:
            refuse("position_ki", gains.position_ki, "only a parallel PID on position has this")

    def unfed_lag(self, stimulus: Stimulus, step_lag: float) -> float:
        return abs(1 - self.speed_feedforward) * self.move.distance * step_lag

    def move_values(self) -> dict[str, str]:
        return super().move_values() | {"speed_limit": self.speed_unit.show(self.speed_limit * self.move.ratio)}
