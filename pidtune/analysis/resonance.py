"""What an elastic shaft does to a loop: how much it slows the best PI, and how low a resonance some gains can stand."""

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
FRAGILE_PEAK = 2.0  # Past it, the gain margin may be under 6 dB and the phase margin under 29°.
_SLOWDOWNS = np.geomspace(1, 300, 41)
_LAG_OF_A_SWING = 0.7  # Over the antiresonance. A quicker loop only holds the rotor still, and the load swings on.
_USUAL_PLACES, _USUAL_WIDTHS = (0.9, 1.0, 1.5), (0.5, 1.0, 2.0)  # Factors on the resonance.
_USUAL_DEPTHS = (10.0, 20.0, 30.0)  # dB
_SWEEP = 1.2  # From one trial resonance to the next.


def resonance_as_sampled(machine: Machine, chain: Chain) -> float:
    """Hz: the resonance, or its alias at the speed loop's rate, as near as a notch can be to it."""
    rate = 1 / chain[SpeedPid].speed_sample_time
    alias = abs(math.remainder(machine.resonance / HERTZ, rate))
    return float(f"{min(max(alias, 1e-3 * rate), 0.98 * HIGHEST_FREQUENCY * rate):.3g}")


def usual_notches(machine: Machine, chain: Chain, places: Sequence[float] = (1.0,)) -> list[tuple[float, float, float]]:
    """Frequencies, widths and depths that an engineer might try, at these factors on the resonance."""
    centre, highest = resonance_as_sampled(machine, chain), HIGHEST_FREQUENCY / chain[SpeedPid].speed_sample_time
    shapes = product(places, _USUAL_WIDTHS, _USUAL_DEPTHS)
    return [(min(place * centre, highest), width * centre, depth) for place, width, depth in shapes]


@lru_cache(maxsize=64)  # Completing a job and preparing its cases ask several times.
def slowdown(
    chain: Chain,
    machines: tuple[Machine, ...],
    speed: float,
    *,
    with_notch: bool = False,
    bare_rotors: tuple[Machine, ...] = (),
) -> float:
    """By what factor the shafts lengthen the drive's lag, as a textbook PI finds it; with the best of some notches.

    That PI must not be fragile on the bare rotors either.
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
    """Rad/s. Were this much of the inertia beyond a shaft, every higher resonance would leave the loop stable.

    It is 0 if none was found that does not.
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
