"""The breakaway torque, estimated from the starts in a log where friction first holds the rotor at rest."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pidtune.arrays import Floats
from pidtune.logs.identification.estimates import Estimate
from pidtune.logs.identification.rotor_model import COULOMB, INERTIA, LAG, STEADY_TORQUE
from pidtune.logs.identification.screening import noise_level, runs_of
from pidtune.logs.recordings.log import Log

_LEAST_HELD = 4  # Samples.
_WOULD_HAVE_MOVED = 4  # As a multiple of the lowest speed that the log can resolve.
_OVER_THE_FIRST_SPEED = 2.5
_LEAST_EXCESS, _MOST = 1.15, 3.0  # As multiples of the Coulomb friction. A larger torque means a brake or an end stop.
_WIDEST_BRACKET = 1.4


class Breakaway(NamedTuple):
    """One start from rest."""

    torque: Estimate  # N·m
    samples: slice  # The samples in which the rotor stuck and broke away.


def _least_held(held: Floats, steps: Floats, impulse: float) -> float:
    """Return a lower bound on the torque that friction held.

    Had the rotor broken away at a lower torque, the rest of the torque's rise would have given it more than `impulse`.
    """
    since = np.cumsum((held * steps)[::-1])[::-1] - held * np.cumsum(steps[::-1])[::-1]
    return float(held[since > impulse].max(initial=0.0))


def breakaways(log: Log, values: Floats) -> Iterator[Breakaway]:
    """Yield the starts that took clearly more than the Coulomb friction. `values` are the fitted parameters in SI."""
    still = max(3 * noise_level(log.speed), 0.003 * float(np.abs(log.speed).max()))
    noise, steps, coulomb = noise_level(log.torque), np.diff(log.time), values[COULOMB]
    unseen = int(np.ceil(max(values[LAG], 0.0) / np.median(steps)))  # Samples before the log shows a motion.
    is_still = np.abs(log.speed) <= still
    is_still[1:-1] |= is_still[:-2] & is_still[2:]  # One noisy sample does not end a rest.
    for run in runs_of(is_still, _LEAST_HELD + unseen):
        after = log.speed[run.stop : run.stop + _LEAST_HELD]
        if len(after) < _LEAST_HELD or not (after * np.sign(after[0]) > still).all():
            continue
        torque = np.sign(after[0]) * (log.torque[run.start : run.stop + 1] - values[STEADY_TORQUE])
        held = torque[: -1 - unseen]
        own_steps, impulse = steps[run.start : run.start + len(held)], still * values[INERTIA]
        last, high = float(held[-2:].mean()), float(torque[-2 - unseen :].max()) + noise
        # A coarse sensor reads zero, and then jumps to the speed that the rotor has been gathering.
        shown = max(_WOULD_HAVE_MOVED * still, _OVER_THE_FIRST_SPEED * abs(after[0]))
        would_have_moved = np.cumsum(((held - coulomb) * own_steps)[::-1]).max() > shown * values[INERTIA]
        # Reject a stale current, which is constant, and a blocked rotor, which has borne more than its starting torque.
        has_risen = np.ptp(held) > 5 * noise + 0.1 * last and held.max() < 1.1 * high + 2 * noise
        is_stiction = _LEAST_EXCESS * coulomb < last < _MOST * coulomb
        if is_stiction and would_have_moved and has_risen and high < _WIDEST_BRACKET * last:
            low = min(max(_least_held(held, own_steps, impulse) - 2 * noise, coulomb), last)
            first = run.start + int(np.argmax(held > coulomb))
            yield Breakaway(Estimate(min(last, high), low, high), slice(first, run.stop + _LEAST_HELD))


def breakaway_friction(log: Log, values: Floats) -> Estimate | None:
    if not (found := [each.torque for each in breakaways(log, values)]):
        return None
    value = float(np.median([each.value for each in found]))
    return Estimate(value, float(min(each.low for each in found)), max(each.high for each in found))
