"""Typical jobs, each timed against the reference job in the same run. Every run tunes a new job."""

from collections.abc import Callable
from itertools import count
from typing import Any

import pidtune
from benchmarks.timing import EXAMPLES, duration, paired, print_heading, print_machine, print_row
from pidtune.job.template import catalogue_tables
from pidtune.progress import on_one_core
from plant_models import find_motor

_PAIRS, _PAIRS_OF_AN_EXAMPLE = 7, 3
_FOURTEEN_BITS, _MOVE = {"sensor.bits": 14}, {"position.move": "2 rev"}
_seeds = count()


def tuning_anew(job: pidtune.Job, runs: int) -> Callable[[], object]:
    """Return a function that tunes the job with a new seed on each call, to defeat caching. It allows one warm-up
    call.
    """
    jobs = iter([job.with_values({"search.seed": next(_seeds)}) for _ in range(runs + 1)])
    return lambda: pidtune.tune(next(jobs))


def _motor(key: str, values: dict[str, Any]) -> pidtune.Job:
    return pidtune.Job.from_dict(catalogue_tables(find_motor(key))).with_values(values)


def _jobs(reference: pidtune.Job) -> list[tuple[str, pidtune.Job, int]]:
    presets = (("ODrive", "odrive", "odrive"), ("SimpleFOC", "simplefoc", "mj5208"), ("moteus", "moteus", "mj5208"))
    jobs = {
        f"{name}, 14 bits, on `{motor}`": _motor(motor, {"drive.firmware": firmware} | _FOURTEEN_BITS)
        for name, firmware, motor in presets
    }
    jobs["VESC, Halls, on `odrive`"] = _motor("odrive", {"drive.firmware": "vesc", "sensor.hall": True})
    jobs["An elastic load with a tuned notch: `belt-axis`"] = pidtune.load_job(EXAMPLES / "belt-axis.toml")
    jobs["A move of two turns, on `paper`"] = _motor("paper", _MOVE)
    jobs["The reference job with `search.thorough`"] = reference.with_values({"search.thorough": True})
    examples = {f"`{name}`": pidtune.load_job(EXAMPLES / f"{name}.toml") for name in ("robot-joint", "screw-axis")}
    return [*((*each, _PAIRS) for each in jobs.items()), *((*each, _PAIRS_OF_AN_EXAMPLE) for each in examples.items())]


def main() -> None:
    reference = pidtune.load_job(EXAMPLES / "reference.toml")
    print_machine()
    print_heading("Job", "Time", "The reference job", "Median pair", "Time on one core")
    for name, job, pairs in _jobs(reference):
        pair = paired(tuning_anew(job, pairs), tuning_anew(reference, pairs), pairs)
        with on_one_core():
            alone = paired(tuning_anew(job, _PAIRS_OF_AN_EXAMPLE), lambda: None, _PAIRS_OF_AN_EXAMPLE).first
        print_row(name, duration(pair.first), duration(pair.second), f"{pair.ratio:.2g}× as long", duration(alone))


if __name__ == "__main__":
    main()
