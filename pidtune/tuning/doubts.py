"""What is doubtful about a job's own constants: those that are unlikely, estimated or unknown."""

from collections.abc import Iterator

from pidtune.job import Job
from pidtune.job.job import job_notes
from pidtune.job.plausibility import suspects
from pidtune.quantities import units
from pidtune.search.entries import Entry
from pidtune.tuning.result import Advice
from pidtune.tuning.trials import is_worth_a_trial, what_it_buys

# By a word of `motor.estimated`: the motor's key, its dimension, and the key of `[tolerance]` that covers it.
_ESTIMATES = {
    "inertia": ("inertia", units.INERTIA, "inertia"),
    "load-inertia": ("load_inertia", units.INERTIA, "inertia"),
    "inductance": ("lq", units.INDUCTANCE, "inductance"),
}
_HOW_TO_MEASURE = {"inertia": "`pidtune identify` and a log", "inductance": "an LCR meter"}


def _listed(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def _covering(job: Job) -> dict[str, tuple[float, float]]:
    names = dict.fromkeys(_ESTIMATES[word][2] for word in job.motor.estimated or ())
    return {name: ends for name in names if (ends := getattr(job.tolerance, name))}


def _estimates(job: Job) -> Iterator[str]:
    if not job.motor.estimated:
        return
    values = [
        f"the {word.replace('-', ' ')}, {units.show(getattr(job.motor, _ESTIMATES[word][0]), _ESTIMATES[word][1])}"
        for word in job.motor.estimated
    ]
    ranges = [f"{low:g} to {high:g} times the {name}" for name, (low, high) in _covering(job).items()]
    covered = f" The gains were checked over {_listed(ranges)}." if ranges else ""
    yield f"Estimated, not measured: {'; '.join(values)}.{covered}"


def _unknowns(job: Job) -> Iterator[str]:
    if not job.motor.unknown:
        return
    opening = f"The job has no {_listed([word.replace('-', ' ') for word in job.motor.unknown])}"
    unchecked = ["the rotor's turning between samples"] if job.motor.lacks("pole-pairs") else []
    if not job.motor.has_winding:
        bandwidth = units.show(job.drive.current_bandwidth, units.BANDWIDTH)
        opening += f", so the current loop is taken as ideal at {bandwidth}: see that yours is as fast"
        unchecked = ["the voltage that the current needs", "the back-EMF's pull on it", *unchecked]
    yield f"{opening}. Not checked: {_listed([*unchecked, 'the coupling of the axes at speed'])}."


def doubts(job: Job) -> list[Advice]:
    """The warnings among them go with the gains into every export."""
    unlikely = [f"{key}: {reason}." for key, reason in suspects(job.motor, job.drive).items()]
    return [
        *(Advice("warning", text) for text in unlikely),
        *(Advice("warning" if note.is_warning else "note", note.text) for note in job_notes(job)),
        *(Advice("warning", text) for text in (*_estimates(job), *_unknowns(job))),
    ]


def worth_measuring(job: Job, entry: Entry) -> Iterator[Advice]:
    """For each estimate, what a search does without its tolerance."""
    for name in _covering(job) if is_worth_a_trial(job, entry) else ():
        gain = what_it_buys(job, entry, {f"tolerance.{name}": None})
        outcome = f"pays: if it is as estimated, a quick trial {gain}" if gain else "alone would gain little"
        yield Advice("note", f"Measuring the {name}, with {_HOW_TO_MEASURE[name]}, {outcome}.", "bottleneck")
