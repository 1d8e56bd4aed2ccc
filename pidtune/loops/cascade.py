"""A P controller on position, whose output is the set point of the speed PID."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from pidtune.arrays import Floats
from pidtune.controllers.block import Block
from pidtune.controllers.position_p import PositionP
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.design.loop import ShownGain, speed_gains
from pidtune.design.parts import Stimulus
from pidtune.errors import refuse
from pidtune.gains import PARAMETERS, Gains
from pidtune.loops.position import PositionLoop


def host_lag(period: float | None, delay: float | None) -> float:
    """Return the lag that a host's zero-order hold and delay add to the position loop, s."""
    return (period or 0.0) / 2 + (delay or 0.0)


@dataclass(frozen=True)
class Cascade(PositionLoop):
    """A cascade of a position P controller and the speed PID.

    `speed_limit` limits the speed set point, in rad/s at the load. `sample_time` and `delay` describe a host that
    closes the position loop, in seconds.
    """

    structure = "cascade"
    title = "Speed and position"
    plot_title = "Both loops, cut at the command"
    has_outer_loop = True
    unused_metrics = ("sensitivity_at_rest",)
    law_name = "A position P in cascade with a speed loop of parallel gains"
    error_units = "errors in mechanical rad and rad/s at the motor"
    notable_overshoot = 5.0
    most_small_overshoot = 10.0

    metric_labels: ClassVar = {**PositionLoop.metric_labels, "speed_bandwidth_hz": "speed loop's bandwidth"}

    speed_limit: float
    sample_time: float | None = None
    delay: float | None = None

    def controllers(self, pid: SpeedPid) -> tuple[Block, ...]:
        per_second = pid.samples_per_speed_sample / pid.speed_sample_time
        host = (round((seconds or 0.0) * per_second) for seconds in (self.sample_time, self.delay))
        outer = PositionP(self.speed_feedforward, self.speed_limit * self.move.ratio, *host)
        return outer, replace(pid, is_in_cascade=True)

    def law_details(self, of_the_speed_pid: Sequence[str]) -> list[str]:
        host = []
        if self.sample_time:
            host = [
                f"the P in a host every {1000 * self.sample_time:.4g} ms and {1000 * (self.delay or 0):.4g} ms late"
            ]
        return [*of_the_speed_pid, self._feedforward_in_words(), *host]

    def textbook_outer_gains(self, spacings: Floats, lag: float) -> dict[str, Floats]:
        """Return the textbook's position gain, with any host's lag added to that of the closed speed loop."""
        return super().textbook_outer_gains(spacings + host_lag(self.sample_time, self.delay) / lag, lag)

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
