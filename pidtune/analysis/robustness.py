"""Stability, sensitivity peak, crossover and noise gain of many loops at once, compiled.

Each loop is a ratio of polynomials in w (see `loop.py`), and ν is tan(ω·h/2).
"""

import math

import numpy as np

from pidtune.arrays import Floats
from pidtune.compiling import entry_point, inlined

_Polynomials = tuple[Floats, Floats]  # Numerator and denominator.


@inlined
def _value_at(polynomial: Floats, nu: float) -> tuple[float, float]:
    """Return the polynomial's real and imaginary parts at w = j·ν."""
    real = imaginary = 0.0
    for power in range(len(polynomial) - 1, -1, -1):
        real, imaginary = polynomial[power] - nu * imaginary, nu * real
    return real, imaginary


@inlined
def _squared_ratio(ratio: _Polynomials, nu: float) -> float:
    a, b = _value_at(ratio[0], nu)
    c, d = _value_at(ratio[1], nu)
    return (a * a + b * b) / (c * c + d * d)


@inlined
def _parts_on(polynomial: Floats, grid: Floats, real: Floats, imaginary: Floats) -> None:
    """Store the polynomial's real part, and its imaginary part over ν, at each ν. The inner loop over ν vectorises."""
    for k in range(len(grid)):
        real[k] = imaginary[k] = 0.0
    for pair in range((len(polynomial) - 1) // 2, -1, -1):  # Horner's rule in w², on the even and the odd powers.
        even, odd = polynomial[2 * pair], polynomial[2 * pair + 1] if 2 * pair + 1 < len(polynomial) else 0.0
        for k in range(len(grid)):
            square = grid[k] * grid[k]
            real[k], imaginary[k] = even - square * real[k], odd - square * imaginary[k]


@inlined
def _squared_on(polynomial: Floats, grid: Floats, real: Floats, imaginary: Floats) -> None:
    """Store |polynomial|² at each ν in `real`."""
    _parts_on(polynomial, grid, real, imaginary)
    for k in range(len(grid)):
        real[k] = real[k] * real[k] + (grid[k] * imaginary[k]) * (grid[k] * imaginary[k])


@inlined
def _is_hurwitz(work: Floats) -> bool:
    """Return whether every root has a negative real part, by Routh's test. This overwrites `work`."""
    for top in range(len(work) - 1, 0, -1):
        ratio = work[top] / work[top - 1]
        if not 0 < ratio < math.inf:
            return False
        for power in range(top - 2, 0, -2):
            work[power] -= ratio * work[power - 1]
    return True


@inlined
def _least_between(ratio: _Polynomials, low: float, middle: float, high: float, least: float) -> float:
    """Refine a minimum of |ratio|² that is bracketed about `middle`, by parabolas on shrinking stencils."""
    width = 0.25 * (high - low)
    for _ in range(4):
        before, after = _squared_ratio(ratio, middle - width), _squared_ratio(ratio, middle + width)
        curvature = before - 2 * least + after
        step = 0.5 * (before - after) / curvature if curvature > 0 else (1.0 if after < before else -1.0)
        trial = min(max(middle + width * min(max(step, -2.0), 2.0), low), high)
        value = _squared_ratio(ratio, trial)
        if value < least:
            middle, least = trial, value
        width *= 0.2
    return least


@inlined
def _least_distance(ratio: _Polynomials, grid: Floats, distance: Floats) -> float:
    """Return the least |1 + L|². Every dip is refined, since an optimum often has two of nearly equal depth."""
    least = min(distance[0], distance[-1])
    before, here = distance[0], distance[1]
    for k in range(len(grid) - 2):  # Counting from zero spares Numba a test for negative indices.
        after = distance[k + 2]
        if here <= after and here < before:
            is_flat = before + after < here * (2 + 1e-9)
            least = min(least, here if is_flat else _least_between(ratio, grid[k], grid[k + 1], grid[k + 2], here))
        before, here = here, after
    return least


@inlined
def _crossover(ratio: _Polynomials, grid: Floats, gain: Floats) -> float:
    """Return the highest ν at which |L| = 1, given |L|² on the grid."""
    k = len(grid) - 1
    while k >= 0 and gain[k] < 1:
        k -= 1
    if k == len(grid) - 1:
        return math.inf
    if k < 0:
        return grid[0] * math.sqrt(gain[0])  # Below the grid, the integrator dominates.
    low, high, at_low, at_high = grid[k], grid[k + 1], gain[k] - 1, gain[k + 1] - 1
    nu = low
    for _ in range(4):
        nu = low + (high - low) * at_low / (at_low - at_high)
        excess = _squared_ratio(ratio, nu) - 1
        if excess >= 0:
            low, at_low = nu, excess
        else:
            high, at_high = nu, excess
    return nu


@entry_point
def product_of(first: Floats, second: Floats) -> Floats:
    """Multiply two arrays of polynomials row by row. An array with a single row is broadcast."""
    product = np.zeros((max(len(first), len(second)), first.shape[1] + second.shape[1] - 1))
    for n in range(len(product)):
        left, right = n % len(first), n % len(second)
        for i in range(first.shape[1]):
            for j in range(second.shape[1]):
                product[n, i + j] += first[left, i] * second[right, j]
    return product


@entry_point
def values_on(polynomials: Floats, grid: Floats) -> Floats:
    """Evaluate each row's polynomial at each ν. Real and imaginary parts are interleaved, as in a complex array."""
    found, work = np.zeros((len(polynomials), 2 * len(grid))), np.zeros((2, len(grid)))
    for n in range(len(polynomials)):
        _parts_on(polynomials[n], grid, work[0], work[1])
        for k in range(len(grid)):
            found[n, 2 * k], found[n, 2 * k + 1] = work[0, k], grid[k] * work[1, k]
    return found


@entry_point
def check_loops(
    numerators: Floats, denominators: Floats, grids: Floats, noise_gains: Floats, noises: Floats, with_crossover: bool
) -> Floats:
    """Return four rows: stable (1 or 0), sensitivity peak, crossover ν (if asked for) and command noise variance.

    `noises` is the noise power at each grid point, and has no rows if there is no noise. It reaches the command through
    the polynomial `noise_gains` divided by the closed-loop polynomial. `denominators`, `grids` and `noises` may each
    have a single row for all loops.
    """
    size, points = numerators.shape[1], grids.shape[1]
    found, work = np.zeros((4, len(numerators))), np.zeros((5, max(size, points)))
    closed, below, distance, squared, spare = work[0, :size], work[1], work[2], work[3], work[4]
    for n in range(len(numerators)):
        numerator, denominator, grid = numerators[n], denominators[n % len(denominators)], grids[n % len(grids)]
        for power in range(size):
            closed[power] = numerator[power] + denominator[power]
        _squared_on(closed, grid, distance, spare)
        if len(noises):
            _squared_on(noise_gains[n], grid, squared, spare)
            noise, variance = noises[n % len(noises)], 0.0
            for k in range(points):
                squared[k] *= noise[k] / distance[k]
            for k in range(points):
                variance += squared[k]
            found[3, n] = variance

        if n == 0 or len(denominators) > 1 or len(grids) > 1:
            _squared_on(denominator, grid, below, spare)
            for k in range(points):
                below[k] = 1 / below[k]
        if with_crossover:
            _squared_on(numerator, grid, squared, spare)
            for k in range(points):
                squared[k] *= below[k]
            found[2, n] = _crossover((numerator, denominator), grid, squared)
        for k in range(points):
            distance[k] *= below[k]
        found[1, n] = 1 / math.sqrt(_least_distance((closed, denominator), grid, distance[:points]))
        found[0, n] = _is_hurwitz(closed)
    return found
