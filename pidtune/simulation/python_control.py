"""The drive as a python-control system. This is the readable reference model, which the kernel accelerates."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import control
import numpy as np

from pidtune.controllers.block import Block, Signals, Tuned, limited
from pidtune.gains import Candidates
from pidtune.simulation.kernel.motor import MotorStep
from pidtune.simulation.kernel.setup import Setup
from pidtune.simulation.kernel.time_loop import DRIVE_SIGNALS
from pidtune.simulation.problem import PreparedCase
from pidtune.simulation.runs import with_machine
from pidtune.simulation.trace import Trace
from plant_models.integration import advance
from plant_models.linear import ELASTIC_STATES, INPUTS, STATES

_MOTOR_STATES = (*STATES, "angle")
_OF_A_PROFILE = ("target_angle", "target_speed")
_SAMPLES_AT_A_TIME = 250  # Samples between progress reports.


@dataclass(frozen=True)
class Ramp(Block):
    """A rate limiter for the set point. In the kernel, this is part of the timeline."""

    name = "ramp"
    inputs = ("setpoint",)
    outputs = ("setpoint",)

    most_per_sample: float  # rad/s

    @property
    def states(self) -> tuple[str, ...]:
        return ("setpoint",)

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        setpoint = states[0] + limited(inputs[0] - states[0], self.most_per_sample)
        return (setpoint,), (setpoint,)


def _block_system(block: Block, tuned: Mapping[str, float], sample_time: float) -> control.NonlinearIOSystem:
    @lru_cache(maxsize=8)  # python-control asks for the outputs many times in each sample, as it settles the signals.
    def step(states: tuple[float, ...], inputs: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        next_states, outputs = block.step(states, inputs, tuned)
        return np.array(next_states, dtype=float), np.array(outputs, dtype=float)

    def update(_time: float, states: np.ndarray, inputs: np.ndarray, _parameters: Any) -> np.ndarray:
        return step(tuple(states.tolist()), tuple(inputs.tolist()))[0]

    def output(_time: float, states: np.ndarray, inputs: np.ndarray, _parameters: Any) -> np.ndarray:
        return step(tuple(states.tolist()), tuple(inputs.tolist()))[1]

    return control.nlsys(
        update if block.states else None,
        output,
        states=list(block.states) or None,
        inputs=list(block.inputs),
        outputs=list(block.outputs),
        name=block.name,
        dt=sample_time,
    )


def _motor_system(motor: MotorStep, sample_time: float, holds_id: bool) -> control.NonlinearIOSystem:
    def update(_time: float, states: np.ndarray, inputs: np.ndarray, _parameters: Any) -> list[float]:
        return advance(motor, states.tolist(), inputs.tolist(), sample_time, holds_id=holds_id, is_brake=motor.is_brake)

    names = [*_MOTOR_STATES, *(ELASTIC_STATES if motor.is_elastic else ())]
    return control.nlsys(update, None, states=names, inputs=list(INPUTS), outputs=names, name="motor", dt=sample_time)


def _wired(systems: Sequence[control.NonlinearIOSystem], motor: control.NonlinearIOSystem) -> Any:
    """Connect each input to the last preceding block that outputs a signal of that name, or else to the motor."""
    sources = {signal: f"motor.{signal}" for signal in motor.output_labels}
    connections = []
    outside: dict[str, list[str]] = {"setpoint": [], "load_torque": []}
    for system in (*systems, motor):
        for signal in system.input_labels:
            if signal in sources:
                connections.append([f"{system.name}.{signal}", sources[signal]])
            else:
                outside[signal].append(f"{system.name}.{signal}")
        sources |= {signal: f"{system.name}.{signal}" for signal in system.output_labels}
    outputs = [
        *DRIVE_SIGNALS,
        *motor.output_labels[len(STATES) :],
        *(name for name in _OF_A_PROFILE if name in sources),
    ]
    return control.interconnect(
        [*systems, motor],
        connections=connections,
        inplist=list(outside.values()),
        inputs=list(outside),
        outlist=[sources[signal] for signal in outputs],
        outputs=outputs,
        name="drive",
        check_unused=False,
    )


def _unmirrored(case: PreparedCase) -> Setup:
    """Return the case's run in its true direction. Only the kernel mirrors a run with a negative speed."""
    return with_machine(case.whole, case.whole.motor.mirrored) if case.stimulus.speed < 0 else case.whole


def control_system(case: PreparedCase, candidate: Candidates) -> control.NonlinearIOSystem:
    """Return the case's drive, with one candidate's gains, as a python-control system."""
    derived = case.whole.chain.tuned(candidate)
    chain, tuned = (
        case.whole.chain.for_candidates(derived),
        {name: float(values[0]) for name, values in derived.items()},
    )
    ramp = case.timeline.ramp_per_sample
    blocks = [Ramp(ramp), *chain.blocks] if 0 < ramp < math.inf else chain.blocks
    systems = [_block_system(block, tuned, chain.sample_time) for block in blocks]
    return _wired(systems, _motor_system(_unmirrored(case).motor, chain.sample_time, chain.holds_id))


def _first_state(system: control.NonlinearIOSystem, setup: Setup, tuned: Tuned) -> tuple[np.ndarray, float]:
    """Return the steady state of a drive that holds its weight at rest, and its droop in rad."""
    if not (held := setup.holding(tuned)):
        return np.zeros(system.nstates), 0.0
    states: dict[str, Any] = {"motor_current_d": held.current_d, "motor_current_q": held.current_q}
    states["motor_twist"] = setup.motor.first_twist
    for block in setup.chain.for_candidates(tuned).blocks:
        states |= {f"{block.name}_{name}": value for name, value in block.states_at(held, tuned).items()}
    return np.hstack([states.get(label, 0.0) for label in system.state_labels]), float(np.ravel(held.droop)[0])


def reference_trace(case: PreparedCase, candidate: Candidates, report: Callable[[int], None]) -> Trace:
    """Simulate the case with python-control. `report` is called often with the samples done, and may raise to stop."""
    system, timeline, stimulus = control_system(case, candidate), case.timeline, case.stimulus
    samples, direction = np.arange(timeline.samples), math.copysign(1, stimulus.speed)
    time = samples * timeline.sample_time
    is_loaded = (samples >= timeline.load_start) & (samples < timeline.load_end)
    inputs = np.array(
        [
            np.full(len(time), case.move.distance if case.move else stimulus.speed),
            direction * stimulus.load_torque * is_loaded,
        ]
    )
    outputs = np.empty((system.noutputs, len(time)))
    state, droop = _first_state(system, _unmirrored(case), case.whole.chain.tuned(candidate))
    for start in range(0, len(time) - 1, _SAMPLES_AT_A_TIME):
        part = slice(start, start + _SAMPLES_AT_A_TIME + 1)  # Consecutive parts overlap by one sample.
        response = control.input_output_response(system, time[: len(time[part])], inputs[:, part], state)
        outputs[:, part], state = response.outputs, response.states[:, -1]
        report(min(part.stop, len(time)))
    setpoint = direction * np.minimum(timeline.set_point, (samples + 1) * timeline.ramp_per_sample)
    signals = dict(zip(system.output_labels, outputs, strict=True))
    traced = {name: values for name, values in signals.items() if name in (*DRIVE_SIGNALS, "load_speed")}
    if case.move:
        setpoint, angle = signals["target_speed"], signals["angle"] - droop
        traced |= {
            "position": angle - signals.get("twist", 0.0) + case.whole.motor.first_twist,
            "position_setpoint": signals["target_angle"],
            "motor_position": angle if "twist" in signals else None,
        }
    return Trace(time=time.astype(float), setpoint=setpoint, **traced)
