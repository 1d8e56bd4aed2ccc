"""Which of everything found to recommend."""

from collections.abc import Sequence
from dataclasses import replace

from pidtune.job import Job
from pidtune.job.sections import OVERSHOOT_WEIGHTS
from pidtune.simulation.metrics import active_limits
from pidtune.tuning.result import Entry
from pidtune.tuning.verdicts import UNSAFE

MOST_OVERSHOOT = 35.0  # %. More is recommended only if the job asks for it, or nothing calmer is found.
_NEAR_EQUAL = 1.005  # A factor on the cost. It leaves the search its own half percent of the best known.
REFINED = "refined"  # The entry of a search round the best that a draft led to. It is shown only if it leads.

Ranked = tuple[Entry, float]


def _capped_overshoots(job: Job) -> list[str]:
    """The overshoots on which the job gives no word of its own, by a limit, a focus, a weight or a kind of cost."""
    if job.cost.kind != "relative" or job.cost.overshoot < OVERSHOOT_WEIGHTS["balanced"]:
        return []
    return [name for name in ("overshoot", "small_step_overshoot") if getattr(job.limits, f"max_{name}") is None]


def overshoots_too_much(job: Job, entry: Entry) -> bool:
    return any((entry.metrics[name] or 0) > MOST_OVERSHOOT for name in _capped_overshoots(job))


def with_overshoot_capped(job: Job) -> Job:
    """For a second search, where the cheapest gains overshoot too much."""
    caps = {f"max_{name}": MOST_OVERSHOOT for name in _capped_overshoots(job)}
    return replace(job, limits=job.limits.model_copy(update=caps))


def _is_from_a_side_search(entry: Entry) -> bool:
    return entry.kind == "alternative" and entry.name != REFINED


def is_unsafe_within_limits(job: Job, entry: Entry) -> bool:
    """As gains can be where the job has turned limits off. A search ranks them by their cost, like any others."""
    return entry.verdict in UNSAFE and not any(name in ("stable", *active_limits(job)) for name in entry.missed)


def leader_of(job: Job, ranked: Sequence[Ranked]) -> Entry:
    """The feasible entry of least cost, or a PI that is as good; failing that, the nearest miss.

    Gains that fail the check of their whole trace give way to dearer ones, but not to others that are unsafe.
    """
    if not job.search.ki[1]:  # It asks for no integral, which a baseline has all the same.
        ranked = [(entry, rank) for entry, rank in ranked if not entry.gains.ki]
    feasible = [(entry, rank) for entry, rank in ranked if entry.feasible]
    first = min(ranked, key=lambda pair: pair[1])[0]
    if not first.feasible:
        feasible = [(entry, rank) for entry, rank in feasible if entry.verdict not in UNSAFE]
    if not feasible:
        return first
    calm = [(entry, rank) for entry, rank in feasible if not overshoots_too_much(job, entry)]
    pool = calm if any(entry.name == "calm" for entry, _ in calm) else feasible
    least = min(rank for _, rank in pool)
    near_equals = [(entry, rank) for entry, rank in pool if rank <= _NEAR_EQUAL * least]
    return min(near_equals, key=lambda pair: (pair[0].gains.kd > 0, _is_from_a_side_search(pair[0]), pair[1]))[0]
