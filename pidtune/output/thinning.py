"""The choice of a few thousand samples that stand for a long run, with its peaks, its ripple and its shape."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pidtune.arrays import Floats
from pidtune.simulation.trace import Trace

MOST_ROWS = 5000
_ROUNDS = 8  # Each can halve an interval between kept samples.


def _signals(run: Trace) -> list[Floats]:
    """Return the columns, and the quantities that a reader derives from them, such as the following error."""
    signals = [values for name, values in vars(run).items() if name != "time" and values is not None]
    signals += [np.hypot(run.current_d, run.current_q), np.hypot(run.voltage_d, run.voltage_q)]
    pairs = [(run.setpoint, run.load_speed), (run.position_setpoint, run.position), (run.motor_position, run.position)]
    signals += [first - second for first, second in pairs if first is not None and second is not None]
    return list({id(signal): signal for signal in signals}.values())  # A rigid load's speed is the rotor's.


def _extremes(signal: Floats, intervals: int) -> NDArray[np.intp]:
    """Return the indices of the lowest and the highest sample in each of about so many equal intervals."""
    width = -(-len(signal) // intervals)
    table = np.pad(signal, (0, -len(signal) % width), "edge").reshape(-1, width)
    starts = np.arange(0, len(signal), width)
    return np.concatenate([starts + table.argmin(1), starts + table.argmax(1)])


def _worst_fitted(signal: Floats, kept: NDArray[np.intp], count: int) -> list[int]:
    """Return the indices of the samples farthest from the straight lines between the kept ones, one for each line."""
    error = np.abs(signal - np.interp(np.arange(len(signal)), kept, signal[kept]))
    worst = np.maximum.reduceat(error, kept[:-1])
    lines = [line for line in np.argsort(-worst, kind="stable")[:count] if worst[line] > 0]
    return [int(kept[line] + error[kept[line] : kept[line + 1]].argmax()) for line in lines]


def thin_rows(runs: Sequence[Trace]) -> NDArray[np.intp]:
    """Return the indices of at most `MOST_ROWS` samples to keep, in order, for runs that share their sample times.

    Keeping every nth sample would alias ripple and miss the overshoot. Instead, up to two thirds of the rows are the
    extremes of every signal in equal intervals. The rest go where straight lines between those fit worst.
    """
    samples = len(runs[0].time)
    if samples <= MOST_ROWS:
        return np.arange(samples)
    with np.errstate(all="ignore"):  # An unstable run may overflow.
        signals = [signal for run in runs for signal in _signals(run)]
        signals += [run.speed - runs[0].speed for run in runs[1:]]
        signals = [np.nan_to_num(signal) for signal in signals]
        intervals = MOST_ROWS // (3 * len(signals))
        kept = np.unique(np.concatenate([[0, samples - 1], *(_extremes(signal, intervals) for signal in signals)]))
        count = (MOST_ROWS - len(kept)) // (_ROUNDS * len(signals))
        for _ in range(_ROUNDS):
            added = [index for signal in signals for index in _worst_fitted(signal, kept, count)]
            kept = np.union1d(kept, np.array(added, np.intp))
    return kept
