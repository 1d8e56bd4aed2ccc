"""A quick search on a changed job, to tell what the change would buy."""

from typing import Any

from pidtune.errors import InputError
from pidtune.job import Job, resolve
from pidtune.job.paths import set_values
from pidtune.search.entries import NOTABLY_SLOWER, Entry, Proposal, assess, recovery_time
from pidtune.search.searchers import planned_searchers
from pidtune.search.strategy import run_searchers
from pidtune.simulation.metrics import METRICS, shown

_TRIAL_POPULATION, _TRIAL_EVALUATIONS = 16, 320

_time = METRICS["recovery_time"].show


def is_worth_a_trial(job: Job, entry: Entry) -> bool:
    return job.search.evaluations >= _TRIAL_EVALUATIONS and job.cost.kind != "paper" and bool(entry.metrics["stable"])


def _trial_job(job: Job, values: dict[str, Any]) -> Job:
    """The same scenarios and limits on the changed drive, with ranges that suit it."""
    tables = job.to_dict()
    tables.pop("compare", None)
    if "sensor.counts_per_rev" in values:
        del tables["sensor"]
    tables["search"] = {
        "algorithms": ["de-eda"],
        "population": _TRIAL_POPULATION,
        "evaluations": _TRIAL_EVALUATIONS,
        "seed": job.search.seed,
        "thorough": job.search.thorough,
    }
    set_values(tables, values)
    return Job.from_dict(tables)


def _stiffer(job: Job, entry: Entry, trial: Entry) -> str | None:
    before, after = entry.metrics["deflection"], trial.metrics["deflection"]
    if not before or not after or before / after < NOTABLY_SLOWER:
        return None
    return f"cut the deflection from {shown(resolve(job).loop, 'deflection', before)} to {shown(resolve(job).loop, 'deflection', after)}"


def _gain(job: Job, entry: Entry, trial_job: Job, trial: Entry) -> str | None:
    """What the trial's gains do better, if that is worth telling."""
    if not trial.feasible:
        return None
    if not entry.feasible:
        return "found gains that meet every limit"
    if job.position.move:
        return _stiffer(job, entry, trial)
    before, after = recovery_time(resolve(job), entry), recovery_time(resolve(trial_job), trial)
    if not before or not after:
        return None
    errors = entry.metrics["load_error"], trial.metrics["load_error"]
    if (errors[0] / errors[1] if all(errors) else before / after) < NOTABLY_SLOWER:
        return None
    cuts = [f"the recovery from {_time(before)} to {_time(after)}"] if after < before else []
    if all(errors):
        dips = (METRICS["dip"].show(each.metrics["dip"]) for each in (entry, trial))
        cuts = [f"the load error {errors[0] / errors[1]:.1f} times", "the dip from {} to {}".format(*dips), *cuts]
    return f"cut {', '.join(cuts)}"


def what_it_buys(job: Job, entry: Entry, values: dict[str, Any]) -> str | None:
    """With these keys changed, in words that follow "a quick trial"; None if it is little or nothing."""
    try:
        trial_job = _trial_job(job, values)
        searchers = planned_searchers(resolve(trial_job), [job.search.seed])
        run_searchers(resolve(trial_job), searchers, refines=False)
    except InputError:  # The changed drive cannot run the scenario, so the change is no way out.
        return None
    ((trial, _),) = assess(resolve(trial_job), [Proposal("trial", "given", searchers[0].best)])
    return _gain(job, entry, trial_job, trial)
