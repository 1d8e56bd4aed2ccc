"""Count the surprises on random jobs: gains called safe that fail on a longer run, or inside their stated range.

    python -m benchmarks.surprises [FIRST_SEED [JOBS]]

The longer run and the headline are judged from traces, independently of the metrics. Inside the range, the gains get
the verdict of `simulate` at speeds or on moves that are drawn at random, and so were never checked.
"""

import re
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

import pidtune
from benchmarks.random_jobs import random_tables
from benchmarks.timing import print_heading, print_machine, print_row
from pidtune.job import resolve
from pidtune.search.entries import UNSAFE, given_entry
from pidtune.simulation.problem import problem_of

_LONGER, _DRAWS = 3, 2
# Relative to the ripple limit (the first) and to the set speed.
_MOST_BUZZ, _MOST_SPEED_ERROR, _MOST_RIPPLE = 1.2, 0.02, 0.025
_MOST_SECONDS = 60.0  # The CPU time allowed for one tuning.
_KINDS = ("longer run", "in the range", "headline")


@dataclass(frozen=True)
class Outcome:
    """One job's outcome. `verdict` is that of the recommended gains, or the reason why there are none."""

    name: str
    verdict: str
    seconds: float = 0.0
    has_full_range: bool = False
    surprises: tuple[tuple[str, str], ...] = ()


def _changed(job: pidtune.Job, scenario: dict[str, Any], **position: Any) -> pidtune.Job:
    """Return the job with another scenario or move, keeping the drive and the limits that it was tuned for."""
    tables = job.to_dict() | {"scenario": scenario}
    if position:
        tables["position"] |= position
        tables["limits"] = {name: tables["limits"][name] for name in ("max_sensitivity", "max_current_ripple")}
    return pidtune.Job.from_dict(tables)


def _verdict(job: pidtune.Job, gains: pidtune.Gains) -> str:
    """Return the verdict that `simulate` would give, without computing its advice."""
    return given_entry(resolve(job), gains).verdict


def _on_a_longer_run(job: pidtune.Job, gains: pidtune.Gains) -> Iterator[str]:
    try:
        longer = _changed(job, job.to_dict()["scenario"] | {"duration": _LONGER * job.scenario.duration})
    except pidtune.InputError:  # The longer run exceeds the limit on a run's size.
        return
    if (verdict := _verdict(longer, gains)) != "safe":
        yield f"it is {verdict}"
    run, limit = pidtune.trace(longer, gains), job.limits.max_current_ripple
    late = run.time > job.scenario.duration
    if limit and (buzz := 100 * run.command[late].std() / job.drive.max_command) > _MOST_BUZZ * limit:
        yield f"it buzzes by {buzz:.2g}%"
    if run.position is not None:
        if (windows := np.ptp(run.position[late]) / job.load.ratio / (job.position.window or 0.0)) > 2:
            yield f"it hunts by {windows:.2g} windows"
        return
    speed = run.load_speed[late] / job.scenario.speed
    if abs(speed.mean() - 1) > _MOST_SPEED_ERROR or speed.std() > _MOST_RIPPLE:
        yield f"its speed is {speed.mean():.3f} ± {speed.std():.3f} of the set one"


def _in_the_range(job: pidtune.Job, entry: pidtune.Entry, seed: int) -> Iterator[str]:
    low, high = entry.move_range or entry.speed_range or (0.0, 0.0)
    for size in np.exp(np.random.default_rng(seed).uniform(np.log(low), np.log(high), _DRAWS)).tolist():
        try:
            if entry.move_range:
                other = _changed(job, {"load_torque": job.scenario.load_torque}, move=f"{size!r} rad")
            else:
                other = _changed(
                    job, {"speed": f"{size!r} rad/s", "load_torque": 0, "ramp": job.to_dict()["scenario"]["ramp"]}
                )
            verdict = _verdict(other, entry.gains)
        except pidtune.InputError:
            continue
        if verdict in UNSAFE or (entry.move_range and verdict == "uneven"):
            yield f"it is {verdict} at {size:.4g}, between {low:.4g} and {high:.4g}"


def _number_after(words: str, text: str) -> float | None:
    """Return the number that follows `words` in the text. A time is converted to seconds."""
    found = re.search(rf"{words}([\d.e+-]+?)( ms| s\b|%|°)", text)
    return float(found[1]) / (1000 if found[2] == " ms" else 1) if found else None


def _in_the_headline(result: pidtune.Result) -> Iterator[str]:
    job, text, run = result.job, pidtune.headline(result)[1], pidtune.trace(result.job, result.entry().gains)
    before = run.time < job.scenario.load_time
    if run.position is not None:
        error = np.degrees(run.position - run.position_setpoint[-1]) / job.load.ratio  # type: ignore[index]
        band, after = _number_after("stays within ±", text), _number_after("after ", text)
    else:
        error = 100 * (run.load_speed / job.scenario.speed - 1)
        band, after = _number_after("settled to within ±", text) or 2.0, _number_after(r"settled[^,]*? in ", text)
        if error[before].max() > (_number_after("Expect (?:at worst )?", text) or 0) + 0.51:
            yield f"it overshoots by {error[before].max():.3g}%"
    if band and after and np.abs(error[before & (run.time > 1.005 * after)]).max(initial=0) > 1.001 * band:
        yield f"it leaves ±{band:g} after {after:g} s"
    if "has not recovered" in text and not any(case.stalls for case in problem_of(resolve(job)).cases):
        shortfall = np.abs(error[~before] - error[-len(error) // 20 :].mean())
        if shortfall[len(shortfall) // 2 :].max() < 0.05 * shortfall.max() and abs(error[-1]) < 0.05 * shortfall.max():
            yield "it has recovered"


def outcome_of(seed: int) -> Outcome:
    tables = random_tables(seed)
    try:
        job, start = pidtune.Job.from_dict(tables), time.process_time()
        result = pidtune.tune(job, cancelled=lambda: time.process_time() - start > _MOST_SECONDS)
    except pidtune.Cancelled:
        return Outcome(tables["name"], "took too long", _MOST_SECONDS)
    except pidtune.InputError:
        return Outcome(tables["name"], "refused")
    seconds, entry = time.process_time() - start, result.entry(result.nearest_miss)
    if entry.verdict != "safe":
        return Outcome(tables["name"], entry.verdict if result.best else "none feasible", seconds)
    found = _on_a_longer_run(job, entry.gains), _in_the_range(job, entry, seed), _in_the_headline(result)
    surprises = tuple((kind, text) for kind, texts in zip(_KINDS, found, strict=True) for text in texts)
    is_full = not any(re.search("-when-|fails-on-", remark.code) for remark in result.advice)
    return Outcome(tables["name"], "safe", seconds, is_full, surprises)


def main(first: int = 0, count: int = 200) -> None:
    print_machine()
    outcomes = []
    with ProcessPoolExecutor() as pool:
        for outcome in pool.map(outcome_of, range(first, first + count)):
            outcomes.append(outcome)
            for kind, text in outcome.surprises:
                print(f"Surprise, {kind}. {outcome.name}: {text}", flush=True)
            if outcome.verdict != "safe":
                print(f"{outcome.name}: {outcome.verdict}", flush=True)
    verdicts = Counter(outcome.verdict for outcome in outcomes)
    surprised = [sum(any(kind == each for each, _ in outcome.surprises) for outcome in outcomes) for kind in _KINDS]
    print_heading("Jobs", *verdicts, "Safe over the full range", *(f"Surprises: {kind}" for kind in _KINDS))
    print_row(count, *verdicts.values(), sum(outcome.has_full_range for outcome in outcomes), *surprised)
    median, most = np.percentile([outcome.seconds for outcome in outcomes if outcome.seconds], [50, 90])
    print(f"\nCPU time of a tuning: {median:.2g} s in the median, and under {most:.2g} s in nine jobs of ten.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
