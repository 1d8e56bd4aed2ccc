"""The type of our arrays, and the exponential of a small matrix."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_TAYLOR_TERMS = 14  # They leave 2e-17 at a norm of a half.


def expm(matrix: Floats) -> Floats:
    """By scaling and squaring. SciPy's wakes OpenBLAS's threads, which then spin on every core for 0.1 s."""
    halvings = max(0, math.frexp(np.abs(matrix).sum(axis=0).max())[1] + 1)
    small, identity = matrix / 2.0**halvings, np.eye(len(matrix))
    excess = np.zeros_like(identity)  # Over the identity, so that a slow pole keeps its digits.
    for term in range(_TAYLOR_TERMS, 0, -1):
        excess = small @ (identity + excess) / term
    for _ in range(halvings):
        excess = 2 * excess + excess @ excess
    return identity + excess
