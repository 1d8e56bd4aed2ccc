"""One parallel PID from the position error to the command.

Its gains are stored as the cascade with the same disturbance response, but are shown and entered as the PID's own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from pidtune.constants import LARGEST
from pidtune.controllers.block import Block
from pidtune.controllers.position_pid import PositionPid, cascade_gains, parallel_gains
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.design.loop import ShownGain, speed_gains
from pidtune.design.parts import Drive, Stimulus
from pidtune.errors import InputError, refuse
from pidtune.firmware import Firmware
from pidtune.firmware.values import Triple
from pidtune.gains import GAIN_NAMES, Candidates, Gains, values_of
from pidtune.loops.position import PositionLoop
from pidtune.quantities.numbers import rounded

PARALLEL_GAINS = tuple(f"parallel_{name}" for name in GAIN_NAMES)
_UNITS = ("{}/rad", "{}/(rad·s)", "{}·s/rad")
_DIGITS = 9  # Converting to a cascade and back disturbs the later digits.
_DERIVATIVE_ON = {"speed": "the speed's error", "angle": "the angle", "error": "the error"}


def with_parallel_gains(gains: Gains, kp: float, ki: float, kd: float) -> Gains:
    """Return the gains with their PID replaced by this parallel PID on position."""
    for name, value in zip(PARALLEL_GAINS, (kp, ki, kd), strict=True):
        if not 0 <= value <= LARGEST:
            refuse(name, value, f"give a number from 0 to {LARGEST:g}")
    if not kp and not kd:
        raise InputError("a parallel PID on position needs a Kp or a Kd above 0")
    values = cascade_gains(kp, ki, kd)
    kp, ki, position_kp, position_ki = (values[name] for name in ("kp", "ki", "position_kp", "position_ki"))
    return replace(gains, kp=kp, ki=ki, kd=0.0, position_kp=position_kp, position_ki=position_ki or None)


@dataclass(frozen=True)
class ParallelPid(PositionLoop):
    """A parallel PID on position. It overshoots a step whatever its gains, so that overshoot has no default limit."""

    structure = "parallel"
    title = "Position loop"
    plot_title = "Position loop, cut at the command"
    unused_metrics = ("sensitivity_at_rest", "position_sensitivity")
    law_name = "One parallel PID on position"
    error_units = "error in mechanical rad at the motor"
    notable_overshoot = 25.0
    most_small_overshoot = None

    derivative: str
    saturation: str

    def controllers(self, pid: SpeedPid) -> tuple[Block, ...]:
        law = {field.name: getattr(pid, field.name) for field in fields(SpeedPid)}
        parallel = PositionPid(
            **law | {"derivative_on_error": self.derivative == "error"},
            speed_feedforward=self.speed_feedforward,
            differences_angle=self.derivative != "speed",
            waits_for_change=self.derivative == "angle",
            integral_has_headroom=self.saturation == "headroom",
            clips_before_derivative=self.saturation == "before-derivative",
        )
        return (parallel,)

    def law_details(self, of_the_speed_pid: Sequence[str]) -> list[str]:
        # A derivative on the error sees the set point move, but no speed is fed forward.
        feedforward = self._feedforward_in_words(of_speed=self.derivative != "error")
        return [f"derivative on {_DERIVATIVE_ON[self.derivative]}", feedforward]

    def shown_gains(self, command_unit: str) -> list[ShownGain]:
        parts = zip(PARALLEL_GAINS, speed_gains(command_unit, "Parallel "), _UNITS, strict=True)
        return [ShownGain(name, gain.label, unit.format(command_unit)) for name, gain, unit in parts]

    def check_gains(self, gains: Gains) -> None:
        super().check_gains(gains)
        if gains.kd:
            refuse("kd", gains.kd, "a parallel PID on position has no term for this: its Kd is stored as kp")

    def gain(self, gains: Gains, name: str) -> float | None:
        if name not in PARALLEL_GAINS:
            return super().gain(gains, name)
        values = self.pid_gains({name: value or 0.0 for name, value in vars(gains).items()})
        return rounded(values[PARALLEL_GAINS.index(name)], _DIGITS)

    def with_gain(self, gains: Gains, name: str, value: float) -> Gains:
        if name not in PARALLEL_GAINS:
            return super().with_gain(gains, name, value)
        kept = (value if each == name else self.gain(gains, each) or 0.0 for each in PARALLEL_GAINS)
        return with_parallel_gains(gains, *kept)

    def pid_gains(self, values: Mapping[str, float]) -> Triple:
        return parallel_gains(values)

    def with_pid_gains(self, gains: Gains, kp: float, ki: float, kd: float) -> Gains:
        return replace(gains, **cascade_gains(kp, ki, kd))

    def hold(self, candidates: Candidates, firmware: Firmware, drive: Drive) -> None:
        """Round the gains to what the firmware can store.

        Two cascades give the same parallel gains, and each candidate stays with the cascade that it started as.
        """
        if not (firmware.units.parallel and firmware.ranges.parallel_gains):
            return
        factors = np.array(firmware.units.parallel(drive).factors)[:, None]
        native = factors * np.array(parallel_gains(values_of(candidates)))
        held = firmware.ranges.parallel_gains(drive, native) / factors
        is_slower = candidates["position_kp"] * candidates["kp"] < candidates["ki"]
        for index, gains in enumerate(held.T.tolist()):
            terms = cascade_gains(*gains)
            if is_slower[index] and terms["kp"]:
                terms |= {"ki": terms["position_kp"] * terms["kp"], "position_kp": terms["ki"] / terms["kp"]}
            for name, value in terms.items():
                candidates[name][index] = rounded(value, _DIGITS)

    def unfed_lag(self, stimulus: Stimulus, step_lag: float) -> float:
        if self.derivative == "error":
            return 0.0
        return abs(1 - self.speed_feedforward) * (2 * stimulus.usual_speed * step_lag) * step_lag
