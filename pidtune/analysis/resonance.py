"""The effect of an elastic shaft: how much it slows the best PI, and the lowest resonance that gains tolerate."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from pidtune.analysis.loop import LinearLoop
from pidtune.analysis.position_loop import linear_loop
from pidtune.constants import HERTZ
from pidtune.controllers.chain import Chain
from pidtune.controllers.command_filter import HIGHEST_FREQUENCY
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.gains import FILTERS, Candidates, candidates_from
from plant_models.linear import AT_REST
from plant_models.mechanics import Machine

USUAL_DAMPING_RATIO = 0.02
USUAL_PEAK = 1.6
FRAGILE_PEAK = 2.0  # Above this, the gain margin may be under 6 dB and the phase margin under 29°.
_SLOWDOWNS = np.geomspace(1, 300, 41)
# The least lag times the antiresonance. A faster loop only holds the rotor still while the load oscillates.
_LAG_OF_A_SWING = 0.7
_USUAL_PLACES, _USUAL_WIDTHS = (0.9, 1.0, 1.5), (0.5, 1.0, 2.0)  # Factors on the resonance.
_USUAL_DEPTHS = (10.0, 20.0, 30.0)  # dB
_SWEEP = 1.2  # The ratio between successive trial resonances.


def resonance_as_sampled(machine: Machine, chain: Chain) -> float:
    """Return the nearest valid notch frequency, in Hz, to the resonance or its alias at the speed loop's rate."""
    rate = 1 / chain[SpeedPid].speed_sample_time
    alias = abs(math.remainder(machine.resonance / HERTZ, rate))
    return float(f"{min(max(alias, 1e-3 * rate), 0.98 * HIGHEST_FREQUENCY * rate):.3g}")


def usual_notches(machine: Machine, chain: Chain, places: Sequence[float] = (1.0,)) -> list[tuple[float, float, float]]:
    """Return typical notch frequencies, widths and depths, centred at the factors `places` on the resonance."""
    centre, highest = resonance_as_sampled(machine, chain), HIGHEST_FREQUENCY / chain[SpeedPid].speed_sample_time
    shapes = product(places, _USUAL_WIDTHS, _USUAL_DEPTHS)
    return [(min(place * centre, highest), width * centre, depth) for place, width, depth in shapes]


@lru_cache(maxsize=64)  # Completing a job and preparing its cases repeat the same calls.
def slowdown(
    chain: Chain,
    machines: tuple[Machine, ...],
    speed: float,
    *,
    with_notch: bool = False,
    bare_rotors: tuple[Machine, ...] = (),
) -> float:
    """Return the factor by which the shafts lengthen the drive's effective lag for a textbook PI.

    With `with_notch`, the best of several notches is assumed. The PI must not be fragile on the bare rotors either.
    """
    antiresonances = [machine.antiresonance for machine in machines if machine.is_elastic]
    if not (antiresonances or bare_rotors):
        return 1.0
    chain = chain.speed_loop
    loops = [LinearLoop(chain, machine, speed) for machine in machines]
    notches = [tuple(chain.fixed[name] for name in FILTERS["notch"])]
    notches += usual_notches(machines[0], chain, _USUAL_PLACES) if with_notch else []
    factors, shapes = np.tile(_SLOWDOWNS, len(notches)), np.repeat(notches, len(_SLOWDOWNS), axis=0)
    lags = loops[0].lag * factors
    kp = min(loop.command_per_acceleration for loop in loops) / (2.5 * lags)
    values = {"kp": kp, "ki": kp / (8 * lags), **dict(zip(FILTERS["notch"], shapes.T, strict=True))}
    candidates = candidates_from({**chain.fixed, **values}, len(lags))
    bounded = [(loop, USUAL_PEAK) for loop in loops if antiresonances]
    for loop, most in [*bounded, *((LinearLoop(chain, rotor, speed), FRAGILE_PEAK) for rotor in bare_rotors)]:
        check = loop.check(candidates)
        is_sound = (check["stable"] > 0) & (check["max_sensitivity"] <= most)
        if is_sound.any():
            candidates, factors = candidates[is_sound], factors[is_sound]
    swing = _LAG_OF_A_SWING / min(antiresonances, default=math.inf)
    return max(float(factors.min()), swing / loops[0].lag)


def lowest_resonance(chain: Chain, rigid: Machine, load_inertia: float, speed: float, candidate: Candidates) -> float:
    """Return the lowest resonance (rad/s) above which the loop is stable, with `load_inertia` behind a shaft.

    The result is 0 if no resonance was found that makes the loop unstable.
    """

    def is_stable(resonance: float) -> bool:
        machine = rigid.with_shaft(load_inertia, resonance, USUAL_DAMPING_RATIO)
        return bool(linear_loop(chain, machine, speed, AT_REST).check(candidate)["stable"][0])

    high, lowest = HERTZ / chain.sample_time, 0.5 / chain.lag(speed)
    while is_stable(high / _SWEEP):
        high /= _SWEEP
        if high < lowest:
            return 0.0
    low = high / _SWEEP
    for _ in range(4):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_stable(middle) else (middle, high)
    return high
