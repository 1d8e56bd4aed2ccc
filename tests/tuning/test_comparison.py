"""The statistics of `compare`, and its files."""

import csv
import json
import math

import numpy as np
import pytest

import pidtune
from pidtune.output.comparison import cautions, pair_rows
from pidtune.tuning.rank_tests import fewest_seeds, holm, rank_tests
from tests.jobs import REFERENCE, call_cli, reference_job

SMALL = ["--set", "search.evaluations=600"]


@pytest.fixture(scope="module")
def comparison():
    return pidtune.compare(reference_job(search__evaluations=600), 9)


def test_the_rank_test_has_the_exact_p_value_of_the_tables():
    """Mann and Whitney (1947), table I: with five in each sample, U ≤ 2 has a chance of 4 in 252."""
    (test,) = rank_tests({"a": np.array([4.0, 7, 8, 9, 10]), "b": np.array([1.0, 2, 3, 5, 6])})
    assert (test.better, test.worse, test.wins) == ("b", "a", pytest.approx(23 / 25))
    assert test.p_value == test.corrected_p_value == pytest.approx(2 * 4 / 252) and test.is_significant


def test_few_tied_runs_are_not_called_different():
    """The normal approximation gives 0.047 here, but one order in ten is as extreme."""
    (test,) = rank_tests({"a": np.ones(3), "b": np.full(3, 2.0)})
    assert test.p_value == pytest.approx(0.1) and not test.is_significant


@pytest.mark.parametrize("seeds", [1, 4, 20])
def test_runs_with_no_feasible_gains_rank_last(seeds):
    none = np.full(seeds, math.inf)
    beaten, _, alike = rank_tests({"some": np.arange(seeds) + 1e9, "none": none, "nor these": none})
    assert (beaten.better, beaten.wins, beaten.is_significant) == ("some", 1, seeds == 20)
    assert (alike.wins, alike.corrected_p_value) == (0.5, 1)


def test_holms_correction():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert holm([0.6, 0.7]) == [1, 1] and holm([]) == []
    assert [fewest_seeds(pairs) for pairs in (1, 6, 10)] == [4, 5, 6]


def test_algorithms_that_are_alike_are_seldom_called_different():
    rng = np.random.default_rng(0)
    trials = [rank_tests({name: rng.lognormal(size=12).round(1) for name in "abcd"}) for _ in range(200)]
    assert sum(any(test.is_significant for test in tests) for tests in trials) <= 0.05 * 200 + 4
    assert sum(any(test.p_value < 0.05 for test in tests) for tests in trials) > 0.12 * 200


def test_evaluations_to_the_target_are_the_least_budget_that_reaches_it(comparison):
    target = 1.01 * min(spread.quartiles[0] for spread in comparison.algorithms)
    fegeda = comparison.algorithms[0]
    seed, needed = next((seed, n) for seed, n in enumerate(fegeda.evaluations_to_target) if n)

    def cost_with(budget):
        job = reference_job(search__algorithms=["fegeda"], search__seed=seed, search__evaluations=budget)
        return pidtune.tune(job).entry("fegeda").cost

    assert cost_with(needed) <= target < cost_with(needed - 30)
    for spread in comparison.algorithms:
        assert [n is None for n in spread.evaluations_to_target] == [cost > target for cost in spread.costs]


def test_each_record_has_gains_that_give_its_cost(comparison):
    records = comparison.to_records()
    assert len(records) == 36 and all(record.keys() == records[0].keys() for record in records)
    for record in records[::11]:
        entry = pidtune.simulate(comparison.job, pidtune.Gains(record["kp"], record["ki"], record["kd"])).entry()
        assert (entry.cost, entry.verdict) == (record["cost"], record["verdict"])
        assert entry.metrics["overshoot"] == record["overshoot"]


def test_the_words_follow_the_tests(comparison):
    outcomes = {row[0]: row[-1] for row in pair_rows(comparison)[1:]}
    assert outcomes["FEGEDA against GA"].startswith("better by ") and not cautions(comparison)
    few = pidtune.compare(comparison.job, 4)
    assert {row[-1] for row in pair_rows(few)[1:]} == {"may be only noise"} and "fewer than 5" in cautions(few)[0]


def test_runs_that_end_on_unsafe_gains_are_told_of():
    job = pidtune.example_job("paper").with_values({"scenario.speed": "1000 rpm", "search.evaluations": 300})
    comparison = pidtune.compare(job, 5)
    assert "are unsafe" in cautions(comparison)[0]
    assert any(record["verdict"] != "safe" and record["cost"] for record in comparison.to_records())


def test_the_command_writes_every_run(comparison, tmp_path):
    done = call_cli("compare", REFERENCE, "--seeds", 9, *SMALL, "--out", tmp_path)
    assert done.returncode == 0 and "Holm" in done.stdout and "FEGEDA against GA" in done.stdout
    with (tmp_path / "comparison.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["cost"]) for row in rows] == [cost for each in comparison.algorithms for cost in each.costs]
    assert len(json.loads((tmp_path / "comparison.json").read_text(encoding="utf-8"))["tests"]) == 6


def test_a_run_with_no_feasible_gains_has_no_cost_in_its_record():
    job = reference_job(limits__max_settling_time="1 ms", search__evaluations=60, search__algorithms=["de"])
    comparison = pidtune.compare(job, 1)
    ((record,), tests) = comparison.to_records(), comparison.tests
    assert (record["cost"], record["feasible"], record["evaluations_to_target"], tests) == (None, False, None, ())
    assert "<img" in comparison._repr_html_()
