"""What a job's measured response says of some gains, and of the model that they were tuned on."""

from collections.abc import Iterator

import numpy as np

from pidtune.analysis.margins import bode
from pidtune.constants import HERTZ
from pidtune.job import Job, resolve
from pidtune.job.measured import points_of
from pidtune.search.entries import Entry
from pidtune.simulation.problem import problem_of
from pidtune.tuning.result import Advice

_MOST_MISMATCH = 1.4  # Of the gain, in the median.
_LOUD_AT_THE_EDGE = 0.5  # |L| at the top of the band, from which a mode just above it could matter.


def is_stable_only_on_the_model(job: Job, entry: Entry) -> bool:
    if not job.measured.points or entry.metrics["stable"]:
        return False
    candidate = resolve(job).candidate(entry.gains)
    return all(loop.check(candidate)["stable"][0] for case in problem_of(resolve(job)).cases for loop in case.loops)


def on_the_measurement(job: Job, entry: Entry) -> Iterator[Advice]:
    """Where the model is far from it, and where it does not reach."""
    case = problem_of(resolve(job)).cases[0]
    if not (measured := case.measured_loop):
        return
    ratio = measured.gain_ratio
    if not 1 / _MOST_MISMATCH < ratio < _MOST_MISMATCH:
        yield Advice(
            "warning",
            f"The measured response has {ratio:.2g} times the model's gain, so the step responses shown are not the "
            "machine's. Check the inertia, kt and the response's unit; `pidtune identify` fits the model to it.",
        )
    if not entry.metrics["stable"]:
        return
    candidate, (low, high) = resolve(job).candidate(entry.gains), points_of(job.measured).frequency[[0, -1]]
    band, plot = f"The measured response covers {low / HERTZ:.4g} to {high / HERTZ:.4g} Hz", bode(case.loop, candidate)
    beyond = plot.gain_db[plot.frequency >= high]
    if beyond.size and beyond.max() > 20 * np.log10(_LOUD_AT_THE_EDGE):
        text = f"{band}, and these gains still act strongly above that, where only the model vouches for them"
        yield Advice("warning", f"{text}. Measure further up, or lower the gains.")
    elif plot.gain_crossover < low:
        text = f"{band}. The loop crosses over below that, at {plot.gain_crossover / HERTZ:.3g} Hz"
        yield Advice("note", f"{text}, so its margins there are the model's.")
