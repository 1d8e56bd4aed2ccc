"""The current loop by itself. At speed its axes couple, and the currents may oscillate while the speed looks calm."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pidtune.analysis.connection import Sampled, connect, sampled_motor
from pidtune.arrays import Floats
from pidtune.controllers.block import Linear
from pidtune.controllers.chain import Chain
from pidtune.controllers.current_pi import CurrentPi
from pidtune.controllers.inverter import Inverter
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.controllers.torque_filter import TorqueFilter
from pidtune.gains import candidates_from
from plant_models import MotorParameters
from plant_models.linear import SteadyState
from plant_models.mechanics import Machine

_AXES = ("d", "q")


def _held_motor(chain: Chain, motor: MotorParameters, speed: float) -> tuple[Linear, SteadyState]:
    point = SteadyState(speed=speed)
    return sampled_motor(Machine.of(motor).rigid, point, chain.sample_time, held=["speed"]), point


def _closed(chain: Chain, motor: MotorParameters, speed: float) -> Sampled:
    """Return the closed loop from the iq reference to iq, with the rotor held at this speed."""
    (plant, point), tuned = _held_motor(chain, motor, speed), chain.tuned(candidates_from(chain.fixed))
    blocks = chain.without(TorqueFilter).blocks
    inner = blocks[blocks.index(chain.reference or chain[SpeedPid]) + 1 :]
    a, b, c = connect(plant, [block.linear(point, tuned) for block in inner], inner[0].inputs[0], "current_q")
    moving = np.arange(a.shape[1]) != plant.outputs.index("speed")
    return Sampled(a[:, moving][:, :, moving], b[:, moving], c[:, moving])


@lru_cache(maxsize=32)  # Every check at a speed also needs the value at rest.
def spectral_radius(chain: Chain, motor: MotorParameters, speed: float) -> float:
    """Return the closed current loop's spectral radius at a speed in rad/s. The loop is unstable above 1."""
    if CurrentPi not in chain:
        return 0.0
    step = _closed(chain, motor, speed).a[0]
    return float(np.abs(np.linalg.eigvals(step)).max()) if np.isfinite(step).all() else np.inf


def step_response(chain: Chain, motor: MotorParameters, speed: float, samples: int) -> Floats:
    """Return iq at each sample of an unsaturated step of the command, scaled to a step of 1."""
    (a,), (b,), (c,) = _closed(chain, motor, speed)
    state, found = np.zeros(len(a)), np.empty(samples)
    for sample in range(samples):
        found[sample], state = c @ state, a @ state + b
    return found


def _between_axes(model: Linear, z: np.ndarray, source: str, target: str) -> np.ndarray:
    """Return the 2×2 transfer matrix at each z, from the d and q axes of `source` to those of `target`."""
    n, matrix = model.order, model.matrix
    inputs = [n + model.inputs.index(f"{source}_{axis}") for axis in _AXES]
    outputs = matrix[[n + model.outputs.index(f"{target}_{axis}") for axis in _AXES]]
    states = np.linalg.solve(z[:, None, None] * np.eye(n) - matrix[:n, :n], matrix[:n, inputs])
    return outputs[:, :n] @ states + outputs[:, inputs]


def open_loop(chain: Chain, motor: MotorParameters, speed: float, points: int = 300) -> tuple[Floats, np.ndarray]:
    """Return frequencies in rad/s and the 2×2 matrix L at each, broken at the PI outputs with feed-forward closed."""
    (plant, point), pi, period = _held_motor(chain, motor, speed), chain[CurrentPi], chain.sample_time
    frequency = np.geomspace(min(pi.current_bandwidth / 100, 0.01 / period), 0.9999 * np.pi / period, points)
    z = np.exp(1j * frequency * period)
    winding = _between_axes(plant, z, "voltage", "current")
    winding = winding @ _between_axes(chain[Inverter].linear(point, {}), z, "voltage", "voltage")
    whole, forward = (
        _between_axes(each.linear(point, {}), z, "current", "voltage") for each in (pi, replace(pi, kp_d=0.0, kp_q=0.0))
    )
    return frequency, (forward - whole) @ np.linalg.solve(np.eye(2) - winding @ forward, winding)


def sensitivity(loop: np.ndarray) -> Floats:
    """Return the largest singular value of 1/(1 + L) at each frequency."""
    (a, b), (c, d) = np.moveaxis(np.eye(2) + loop, 0, -1)
    # The eigenvalues of M·Mᴴ, where M is 1 + L. A call to LAPACK for each frequency takes far longer.
    first, second, cross = abs(a) ** 2 + abs(b) ** 2, abs(c) ** 2 + abs(d) ** 2, abs(a * c.conj() + b * d.conj())
    return np.sqrt((first + second) / 2 + np.hypot((first - second) / 2, cross)) / abs(a * d - b * c)


@lru_cache(maxsize=32)  # Both the advice and the output need this value.
def sensitivity_peak(chain: Chain, motor: MotorParameters, speed: float) -> float:
    return float(sensitivity(open_loop(chain, motor, speed)[1]).max())
