"""Comparing algorithms over seeds, the trade-off across sensitivity limits, and the search's options."""

import json

import numpy as np
import pytest

import pidtune
from pidtune.optimizers import ALGORITHMS
from tests.jobs import REFERENCE, call_cli, fleet, reference_job


def test_compare_gives_what_tune_gives_for_each_seed():
    job = reference_job(search__algorithms=list(ALGORITHMS), search__evaluations=300, search__seed=5)
    seen = []
    comparison = pidtune.compare(job, 10, progress=lambda done, total: seen.append((done, total)))
    assert comparison.seeds == tuple(range(5, 15)) and seen == sorted(seen) and seen[-1] == (15_000, 15_000)
    last = pidtune.tune(job.with_values({"search.seed": 14}))
    for spread in comparison.algorithms:
        assert spread.costs[-1] == last.entry(spread.name).cost and spread.feasible_share == 1
        assert spread.quartiles == pytest.approx(np.quantile(spread.costs, [0, 0.25, 0.5, 0.75, 1]))
        assert [band[-1] for band in spread.bands] == list(spread.quartiles[1:4])


def test_compare_with_nothing_feasible(tmp_path):
    settings = ["--set", "limits.max_settling_time=1 ms", "--set", "search.evaluations=60"]
    done = call_cli("compare", REFERENCE, "--seeds", 3, *settings, "--json", "--out", tmp_path)
    spread = json.loads(done.stdout)["algorithms"][0]
    assert done.returncode == 1 and spread["feasible_share"] == 0 and spread["costs"] == [None] * 3
    assert (tmp_path / "comparison.png").stat().st_size > 5000


@pytest.mark.parametrize("seeds", [0, 1001, 2.5])
def test_seeds_are_limited(seeds):
    with pytest.raises(pidtune.InputError, match="seeds"):
        pidtune.compare(reference_job(), seeds)


def test_trade_off(reference_result):
    gentle, usual, aggressive = pidtune.trade_off(reference_job(), [2.0, 1.3, 1.6])
    assert usual.result.results == reference_result.results
    assert gentle.cost > usual.cost > aggressive.cost and gentle.dip > usual.dip > aggressive.dip
    sensed = pidtune.simulate(reference_job(sensor__counts_per_rev=4096), usual.result.entry().gains).entry()
    assert gentle.ripple < usual.ripple == pytest.approx(sensed.metrics["current_ripple"])


def test_the_tradeoff_command(tmp_path):
    done = call_cli("tradeoff", REFERENCE, "--limit", 1.02, "--limit", 1.6, "--out", tmp_path)
    impossible, usual = json.loads((tmp_path / "tradeoff.json").read_text())["points"]
    assert done.returncode == 0 and impossible["gains"] is None and f"{usual['cost']:.4f}" in done.stdout


def test_glide_tunes_the_reference_job():
    entry = pidtune.tune(reference_job(search__algorithms=["glide"])).entry("glide")
    assert entry.feasible and entry.cost < 1.05 * 0.697 and entry.evaluations <= 1500


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_ranges_may_be_for_the_start_only(algorithm):
    job = reference_job(search__algorithms=[algorithm], search__kp=[0.1, 0.2])
    kept, free = (
        pidtune.tune(job.with_values({f"search.{algorithm}.bounded": b})).entry(algorithm) for b in (True, False)
    )
    assert kept.gains.kp <= 0.2 < free.gains.kp


def test_crowding_offers_other_minima():
    job = fleet()["Kollmorgen AKM21G"][0].with_values({"search.algorithms": ["ga"], "search.evaluations": 600})
    job = job.with_values({"cost.kind": "per-unit"})  # It has several minima on this motor.
    results = [pidtune.tune(job.with_values({"search.seed": seed})) for seed in range(10)]
    offered = [(r.entry("ga"), other) for r in results for other in r.alternatives if other.name.startswith("ga-")]
    assert offered
    for best, other in offered:
        assert other.feasible and best.cost <= other.cost <= 1.25 * best.cost
        ends = np.array([[entry.gains.kp, entry.gains.ki, entry.gains.kd] for entry in (best, other)])
        assert np.abs(np.log(ends[0, :2] / ends[1, :2])).max() > np.log(1.3)
        assert pidtune.evaluate(job, np.geomspace(*ends, 50)).max() > other.cost
