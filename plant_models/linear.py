"""The motor with id = 0, which is linear: the model of Xu et al. (2014), in mechanical speed."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from plant_models.dq import dq_derivatives
from plant_models.parameters import MotorParameters

if TYPE_CHECKING:
    import control


def linear_matrices(motor: MotorParameters) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A and B for the states (iq, speed) and the inputs (vq, load torque), without Coulomb friction."""
    smooth = replace(motor, coulomb_friction=0.0)
    # The q axis and the rotor are linear in these four, so unit values give the columns exactly.
    columns = [dq_derivatives(smooth, (0, i_q, speed), 0, v_q, load)[1:] for i_q, speed, v_q, load in np.eye(4)]
    matrix = np.array(columns).T
    return matrix[:, :2], matrix[:, 2:]


def state_space(motor: MotorParameters) -> "control.StateSpace":
    """`motor` from `vq` (V) and `load_torque` (N·m) to `iq` (A) and `speed` (mechanical rad/s)."""
    import control  # Slow to load, and few callers need it.

    a, b = linear_matrices(motor)
    signals = ["iq", "speed"]
    return control.ss(a, b, np.eye(2), 0, inputs=["vq", "load_torque"], outputs=signals, states=signals)
