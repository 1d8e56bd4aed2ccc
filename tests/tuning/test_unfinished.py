"""The best gains of a running search, and the result that they make when it is stopped."""

import json
from dataclasses import replace

import pytest

import pidtune
from pidtune.job import resolve
from pidtune.output.answer import answer
from pidtune.output.export import TARGETS
from pidtune.output.report import report_page
from pidtune.output.table import key_columns
from pidtune.search.choice import followed_by, standings_followed_by
from pidtune.search.entries import Proposal
from pidtune.tuning.result import unfinished_warning
from pidtune.tuning.unfinished import Tracker, unfinished_result
from tests.jobs import ROOT, reference_job
from tests.tuning.test_formats import assert_holds

SAMPLE = ROOT / "tests" / "samples" / "result-1-unfinished.json"


def first_gains(job):
    tracker = Tracker(job)
    assert tracker.best_so_far() is None
    with followed_by(tracker.follow_search), pytest.raises(pidtune.Cancelled):
        pidtune.tune(job, cancelled=lambda: tracker.best_so_far() is not None)
    return tracker.best_so_far()


def warnings_of(result):
    return {each.code for each in result.advice if each.level == "warning"}


def test_the_gains_so_far_get_the_checks_and_the_warnings_of_given_gains():
    job = reference_job(motor__load_inertia="30 kg cm^2", compare__kp=0.5, compare__ki=2)
    result = unfinished_result(first_gains(job))
    kept = result.entry()
    given = pidtune.simulate(job, kept.gains)
    assert dict(kept.metrics) == pytest.approx(dict(given.entry().metrics))
    assert (kept.verdict, kept.speed_range) == (given.entry().verdict, given.entry().speed_range)
    assert warnings_of(given) and warnings_of(result) >= {"unfinished-search", *warnings_of(given)}
    assert unfinished_warning(result, kept) and not unfinished_warning(result, result.entry("compare"))


def test_gains_that_fail_the_full_check_do_not_lead():
    job = reference_job()
    so_far = first_gains(job)
    unstable = Proposal("de", "algorithm", resolve(job).candidate(pidtune.Gains(5, 13)), 40, ((40, 0.1),))
    result = unfinished_result(replace(so_far, proposals=(unstable,)))
    assert result.entry("de").verdict == "unstable" and result.best == "symmetric-optimum"
    assert unfinished_warning(result, result.entry())


def test_gains_that_a_finished_search_would_pass_over_for_their_overshoot_are_warned_of():
    job = reference_job()
    brisk = Proposal("de", "algorithm", resolve(job).candidate(pidtune.Gains(0.23, 38)), 40, ((40, 0.1),))
    job = job.with_values({"limits.max_sensitivity": 1.8})
    result = unfinished_result(replace(first_gains(job), proposals=(brisk,)))
    kept = result.entry()
    assert kept.name == "de" and 35 < kept.metrics["small_step_overshoot"] < 50
    assert "large-small-step-overshoot" in warnings_of(result)
    assert "small_step_overshoot" in [column.name for column in key_columns(resolve(job), result.results)]


def test_the_tracker_ends_on_the_finished_searchs_gains():
    job = reference_job()
    tracker = Tracker(job)
    with followed_by(tracker.follow_search), standings_followed_by(tracker.follow_standings):
        finished = pidtune.tune(job)
    assert tracker.best_so_far().leader.gains == finished.entry().gains
    assert unfinished_result(tracker.best_so_far()).results == finished.results


def test_a_saved_result_stays_unfinished():
    result = pidtune.load_result(SAMPLE)
    assert_holds(result.to_dict(), json.loads(SAMPLE.read_text(encoding="utf-8")))
    assert pidtune.headline(result)[0].startswith("Best so far (unfinished)")
    assert not any(record["recommended"] for record in result.to_records())
    assert "search was stopped" in report_page(result, {})


@pytest.mark.parametrize("target", ["c", "matlab", "python-control", "json", "csv", "vesc", "odrive"])
def test_every_export_is_marked(target):
    result = pidtune.load_result(SAMPLE)
    leader = result.entry()
    result = replace(result, results=(replace(leader, gains=pidtune.Gains(0.1, 2)),))  # Every drive can run these.
    exported = pidtune.export(result, target)
    assert exported.warnings[0] == unfinished_warning(result, leader)
    if TARGETS[target].comment:
        assert "UNFINISHED" in "".join(exported.text.splitlines()[:5])
    elif not TARGETS[target].firmware:
        assert "unfinished" in exported.text
    assert "unfinished" not in pidtune.export(replace(result, advice=()), target).text.lower()


@pytest.mark.parametrize("name", ["drive", "imported", "moteus", "position", "axis"])
def test_unchecked_gains_are_shown_in_the_same_units_as_checked_ones(name):
    saved = pidtune.load_result(SAMPLE.with_name(f"result-1-{name}.json"))
    leader, tracker = saved.entry(saved.nearest_miss), Tracker(saved.job)
    candidate = resolve(saved.job).candidate(leader.gains)
    tracker.follow_search(lambda: [Proposal("de", "algorithm", candidate, 40, ((40, 1.0),))])
    so_far = tracker.best_so_far()
    shown, expected = answer(so_far.as_unchecked_result(), so_far.leader), answer(saved, leader)
    assert [(row.name, row.value) for row in shown.gains] == [(row.name, row.value) for row in expected.gains]
