"""From the rotor's speed to the controller's estimate of it."""

import numpy as np

from pidtune.arrays import Floats
from pidtune.simulation.compiling import clip, inlined, larger
from pidtune.simulation.kernel import layout as at
from pidtune.simulation.kernel.layout import LANES, Setup


@inlined
def _turn(s: Floats, i: int, p: Setup) -> tuple[float, float]:
    """Advance the angle by a sample. Gives how far it went, and the count that it is now in."""
    advance = (s[at.SPEED + i] + s[at.LAST_SPEED + i]) * (0.5 * p.sample_time / p.sensor_resolution)
    s[at.LAST_SPEED + i] = s[at.SPEED + i]
    s[at.ANGLE + i] += advance
    return advance, np.floor(s[at.ANGLE + i] + 0.5)  # The rotor starts midway between two edges.


@inlined
def difference_counts(s: Floats, p: Setup) -> None:
    for i in range(LANES):
        _, count = _turn(s, i, p)
        s[at.SENSED + i] = (count - s[at.COUNT + i]) * (p.sensor_resolution / p.sample_time)
        s[at.COUNT + i] = count


@inlined
def time_edges(s: Floats, p: Setup) -> None:
    """Speed is the angle between the last two edges over their interval. It decays when one is overdue."""
    count_a_sample = p.sensor_resolution / p.sample_time
    for i in range(LANES):
        advance, count = _turn(s, i, p)
        crossed = count != s[at.COUNT + i]
        last_edge, age, held = s[at.EDGE + i], s[at.EDGE_AGE + i] + 1.0, s[at.SENSED + i]
        edge = count - 0.5 if advance > 0 else count + 0.5
        since_edge = (s[at.ANGLE + i] - edge) / advance
        timed = (edge - last_edge) * count_a_sample / larger(age - since_edge, 1e-9)
        overdue = clip(held, count_a_sample / age)
        s[at.SENSED + i] = timed if crossed else overdue
        s[at.EDGE + i] = edge if crossed else last_edge
        s[at.EDGE_AGE + i] = since_edge if crossed else age
        s[at.COUNT + i] = count


@inlined
def delay_speed(s: Floats, history: Floats, sample: int, p: Setup) -> None:
    """The sensor as the linear model has it: a pure delay, interpolated between samples."""
    whole = int(p.sensor_delay)
    fraction = p.sensor_delay - whole
    slots = whole + 2
    newest = history[sample % slots * LANES :]
    later, earlier = history[(sample + 2) % slots * LANES :], history[(sample + 1) % slots * LANES :]
    for i in range(LANES):
        newest[i] = s[at.SPEED + i]
    for i in range(LANES):
        s[at.SENSED + i] = later[i] + fraction * (earlier[i] - later[i])


@inlined
def estimate_speed(s: Floats, i: int, source: int, has_memory: bool) -> None:
    """A tracking loop on the row `source`. With no memory it is the first-order low-pass filter."""
    error = s[source + i] - s[at.ESTIMATE + i]
    if has_memory:
        error += s[at.ESTIMATOR_ERROR + i]
        s[at.ESTIMATOR_ERROR + i] = s[at.ESTIMATOR_MEMORY + i] * error
    s[at.ESTIMATE + i] += s[at.ESTIMATOR_GAIN + i] * error
