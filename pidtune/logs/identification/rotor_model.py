"""The model of a rotor that is driven by a logged torque, and whose speed is measured through a lag.

Noise on the logged current is integrated into a random walk, so plain simulation errors are far from independent, and
least squares on them gives intervals that are several times too narrow. A Kalman filter's gains weight the errors
according to their noise instead. The filter restarts after each gap in the log.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pidtune.arrays import Floats
from pidtune.compiling import entry_point, inlined
from pidtune.simulation.kernel.mechanics import turn_rotor

# The parameters, in the units of the arrays. The speed is seen through (1 − shape·pole·s)/(1 + pole·s), where
# the lag is (1 + shape)·pole. A shape of 0 is a first-order filter, and 1 is Padé's form of a pure delay.
PARAMETERS = INERTIA, VISCOUS, COULOMB, STEADY_TORQUE, LAG, LAG_SHAPE = range(6)
_UNKNOWN, _UNKNOWN_LAG_ERROR = 1e6, 400.0  # Variances at a restart, relative to that of the speed's noise.


@inlined
def _lag_fractions(p: Floats, step: float) -> tuple[float, float]:
    """Return the fraction of the lag's error that survives a step, and how far the lag trails a ramp, in steps.

    A negative lag is a lead.
    """
    pole = p[LAG] / (1 + p[LAG_SHAPE])
    kept = math.exp(-step / pole) if pole > 0 else 0.0
    return kept, pole / step * (1 - kept)


@entry_point
def weigh_errors(p: Floats, steps: Floats, wander: Floats, restarts: NDArray[np.bool_]) -> Floats:
    """Return three rows: each error's weight, and its Kalman gains on the true and the lagged speed.

    `wander` is the variance that each step adds to the speed, relative to that of the speed's noise.
    """
    found, shape = np.empty((3, len(steps))), p[LAG_SHAPE]
    var_true = var_lagged = covariance = 0.0
    for k in range(len(steps)):
        if restarts[k]:
            var_true, var_lagged, covariance = _UNKNOWN + _UNKNOWN_LAG_ERROR, _UNKNOWN, _UNKNOWN
        else:
            kept, trailing = _lag_fractions(p, steps[k])
            decay, passed = 1 / (1 + steps[k] * p[VISCOUS] / p[INERTIA]), 1 - trailing
            cross = passed * decay + trailing - kept
            var_lagged = cross * cross * var_true + 2 * cross * kept * covariance + kept * kept * var_lagged
            var_lagged += passed * passed * wander[k]
            covariance = decay * (cross * var_true + kept * covariance) + passed * wander[k]
            var_true = decay * decay * var_true + wander[k]
        with_true = covariance + shape * (covariance - var_true)
        with_lagged = var_lagged + shape * (var_lagged - covariance)
        variance = with_lagged + shape * (with_lagged - with_true) + 1
        found[0, k], found[1, k], found[2, k] = 1 / math.sqrt(variance), with_true / variance, with_lagged / variance
        var_true -= with_true * with_true / variance
        var_lagged -= with_lagged * with_lagged / variance
        covariance -= with_true * with_lagged / variance
    return found


@entry_point
def simulation_errors(
    p: Floats, steps: Floats, torque: Floats, speed: Floats, restarts: NDArray[np.bool_], weights: Floats
) -> Floats:
    """Return the logged speed minus the simulated speed, weighted by the rows that `weigh_errors` gives."""
    errors, inertia, viscous, coulomb = np.empty(len(speed)), p[INERTIA], p[VISCOUS], p[COULOMB]
    true = lagged = 0.0
    for k in range(len(speed)):
        if restarts[k]:
            true = lagged = speed[k]
        else:
            before, net_torque = true, 0.5 * (torque[k - 1] + torque[k]) - p[STEADY_TORQUE]
            guess = turn_rotor(before, before, net_torque, steps[k], inertia, viscous, coulomb)
            true = turn_rotor(before, 0.5 * (before + guess), net_torque, steps[k], inertia, viscous, coulomb)
            kept, trailing = _lag_fractions(p, steps[k])
            lagged = true - trailing * (true - before) + kept * (lagged - before)
        error = speed[k] - lagged - p[LAG_SHAPE] * (lagged - true)
        errors[k], true, lagged = weights[0, k] * error, true + weights[1, k] * error, lagged + weights[2, k] * error
    return errors
