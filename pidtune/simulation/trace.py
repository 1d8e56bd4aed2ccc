"""One candidate's run, sample by sample."""

from dataclasses import dataclass

import numpy as np

from pidtune.arrays import Floats
from pidtune.gains import Candidates
from pidtune.simulation.kernel.run import run
from pidtune.simulation.kernel.setup import Setup
from pidtune.simulation.kernel.time_loop import TRACED
from pidtune.simulation.problem import PreparedCase


@dataclass(frozen=True, eq=False)
class Trace:
    """A run, as arrays with one value per sample. Speeds are mechanical, and currents and voltages are peak values.

    Attributes:
        time: The time of each sample, s.
        speed: The rotor's speed, rad/s.
        command: The speed PID's output: A, or V in the voltage loop.
        speed_estimate: The speed feedback that the PID receives, rad/s.
        current_d: The d-axis current, A.
        current_q: The q-axis current, A.
        voltage_d: The d-axis voltage on the motor, V.
        voltage_q: The q-axis voltage on the motor, V.
        setpoint: The speed set point after any ramp, rad/s. In a position job it is the profile's speed.
        load_speed: An elastic load's speed times the gear ratio, rad/s. For a rigid load it is `speed` itself.
        position: The load's position times the gear ratio, rad. It is None in a speed job.
        position_setpoint: The profile's position times the gear ratio, rad. It is None in a speed job.
        motor_position: The rotor's position, rad. It is None except in a position job with an elastic load.

    Example:
        >>> round(float(pidtune.trace(job, gains).command.max()))
        10
    """

    time: Floats
    speed: Floats
    command: Floats
    speed_estimate: Floats
    current_d: Floats
    current_q: Floats
    voltage_d: Floats
    voltage_q: Floats
    setpoint: Floats
    load_speed: Floats = None  # type: ignore[assignment]
    position: Floats | None = None
    position_setpoint: Floats | None = None
    motor_position: Floats | None = None

    def __post_init__(self) -> None:
        if self.load_speed is None:
            object.__setattr__(self, "load_speed", self.speed)


def signals_of(setup: Setup, candidate: Candidates) -> dict[str, Floats]:
    """Simulate one candidate, and return each of the kernel's `TRACED` signals at every sample."""
    values = np.empty((len(TRACED), setup.timeline.samples))
    run(setup, setup.chain.tuned(candidate), details=False, trace=values)
    return dict(zip(TRACED, values, strict=True))


def trace_case(case: PreparedCase, candidate: Candidates, *, small_step: bool = False) -> Trace:
    """Return the case's run or, with `small_step`, its response to an unsaturated step, scaled to 1 rad/s or 1 rad."""
    setup = case.small_step if small_step else case.whole
    timeline, signals = setup.timeline, signals_of(setup, candidate)
    if small_step:
        signals = {name: signal / timeline.set_point for name, signal in signals.items()}
    elif case.stimulus.speed < 0:
        # The kernel runs forwards. In the mirror image every signal but the d axis's changes sign.
        signals = {name: signal if name.endswith("_d") else 0.0 - signal for name, signal in signals.items()}
    slip, twist, target_speed, angle, _ = map(signals.pop, ("slip", "twist", "target_speed", "angle", "sensed_angle"))
    if case.move:
        load_angle = angle - twist + setup.motor.first_twist
        signals |= {"position": load_angle, "position_setpoint": signals["setpoint"], "setpoint": target_speed}
        signals |= {"motor_position": angle} if setup.motor.is_elastic else {}
    if setup.motor.is_elastic:
        signals["load_speed"] = signals["speed"] - slip
    return Trace(time=np.arange(timeline.samples, dtype=np.float64) * timeline.sample_time, **signals)
