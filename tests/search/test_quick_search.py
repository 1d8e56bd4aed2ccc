"""The quick search against the thorough one and the full simulation; and long runs on several cores, or stopped."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import pidtune
from pidtune import progress
from pidtune.analysis.position_loop import linear_loop
from pidtune.cli import terminal
from pidtune.gains import candidates_from
from pidtune.job import resolve
from pidtune.job.paths import get_value, set_values
from pidtune.progress import on_one_core
from pidtune.search import strategy
from pidtune.search.baselines import symmetric_optimum
from pidtune.search.searchers import planned_searchers, run_together
from pidtune.simulation.assessment import metrics_by_case, rank, worst_metrics
from pidtune.simulation.draft import draft_of, is_only_rough
from pidtune.simulation.kernel import run as kernel
from pidtune.simulation.kernel.run import cores
from pidtune.simulation.problem import problem_of
from pidtune.tuning.attempts import best_attempt
from tests.jobs import GOOD_GAINS, catalogue_job, dotted, fleet, reference_job

ONE = {"search__algorithms": ["de-eda"]}
BITS = {"sensor__bits": 14}


def test_only_a_given_budget_is_spent_in_full(reference_result):
    used = {entry.name: entry.evaluations for entry in reference_result.results}
    assert used["fegeda"] < 1000 and used["ga"] == 1500
    assert all(entry.history[-1][0] <= entry.evaluations for entry in reference_result.results if entry.history)
    for changes in ({"search__evaluations": 1500}, {"search__thorough": True}):
        assert pidtune.tune(reference_job(search__algorithms=["fegeda"], **changes)).results[0].evaluations == 1500
    job = reference_job()
    assert not pidtune.Job.from_dict(job.to_dict()).search.thorough


@pytest.mark.parametrize(
    "changes",
    [
        {"drive__firmware": "odrive", **BITS},
        {"drive__firmware": "moteus", **BITS},
        {"drive__firmware": "st-mcsdk", **BITS},
        {"drive__firmware": "simplefoc", **BITS},
        {"drive__firmware": "vesc", "sensor__hall": True},
        {"drive__firmware": "odrive", "position__move": "2 rev", **BITS},
    ],
)
def test_the_draft_follows_the_full_simulation_in_far_fewer_steps(changes):
    job = catalogue_job("odrive", **changes)
    problems, candidate = (problem_of(resolve(job)), draft_of(resolve(job))), symmetric_optimum(resolve(job))
    exact, drafted = (worst_metrics(metrics_by_case(each, candidate, ["small_step_overshoot"])) for each in problems)
    assert problems[0].steps > 9 * problems[1].steps
    assert drafted["cost"] == pytest.approx(exact["cost"], rel=0.1)
    assert drafted["small_step_overshoot"] == pytest.approx(exact["small_step_overshoot"], abs=3)
    assert drafted["max_sensitivity"] == exact["max_sensitivity"]


@pytest.mark.parametrize(
    "job",
    [
        catalogue_job("mj5208", drive__firmware="odrive", **BITS, **ONE),
        reference_job(tolerance__inertia=[0.5, 2], **ONE),
        reference_job(limits__max_overshoot="2 %", **ONE),  # The draft puts this limit in the wrong place.
        # The sensor's steps roughen this cost, and the draft's otherwise.
        fleet()["DJI 920KV drone"][0].with_values(
            dotted({"sensor__counts_per_rev": 4096, "cost__kind": "per-unit", **ONE})
        ),
    ],
    ids=["preset", "corners", "limit", "noise"],
)
def test_it_is_within_a_percent_of_a_thorough_search_and_reports_the_full_simulation(job):
    result = pidtune.tune(job)
    assert result.entry().cost < 1.01 * pidtune.tune(job.with_values({"search.thorough": True})).entry().cost
    for entry in result.results:
        assert entry.metrics == pidtune.simulate(job, entry.gains).entry().metrics
        assert not entry.history or entry.history[-1][1] == entry.cost


@pytest.mark.parametrize("has_long_runs", [False, True])
def test_a_draft_that_hides_a_late_load_is_overruled(has_long_runs, monkeypatch):
    monkeypatch.setattr(strategy, "_STEPS_OF_A_LONG_SEARCH", 0 if has_long_runs else np.inf)
    job = reference_job(
        scenario__load_torque="5 Nm", scenario__load_time="0.15 s", limits__max_final_error="0.2 %", **ONE
    )
    blind = draft_of(resolve(job.with_values({"scenario.load_torque": 0})))
    with mock.patch.object(strategy, "draft_of", return_value=blind):
        best = pidtune.tune(job).entry()
    assert best.metrics["final_error"] <= 0.2
    assert best.cost < 1.01 * pidtune.tune(job.with_values({"search.thorough": True})).entry().cost


ROUGH = {"position__move": "2 rev", "sensor__counts_per_rev": 2000, "motor__coulomb_friction": 0.005}


@pytest.mark.parametrize("changes", [{}, {"limits__max_following_error": "1e-4 deg"}], ids=["feasible", "infeasible"])
def test_long_runs_with_friction_and_counts_share_one_search_on_the_full_simulation(changes):
    job = catalogue_job("mj5208", drive__firmware="odrive", scenario__duration="2 s", **ROUGH, **changes)
    assert is_only_rough(resolve(job))
    with mock.patch.object(strategy, "_refined", wraps=strategy._refined) as refined:
        quick = best_attempt(job, resolve(job), {}, None).standings.leader
    assert refined.called == (not changes)  # An algorithm with no feasible gains starts again instead.
    job = job.with_values({"search.thorough": True, "search.algorithms": ["de-eda"]})
    thorough = best_attempt(job, resolve(job), {}, None).standings.leader
    assert quick.feasible == thorough.feasible == (not changes)
    if changes:
        assert quick.metrics["following_error"] < 1.05 * thorough.metrics["following_error"]
    else:
        assert quick.cost < 1.01 * thorough.cost


@pytest.mark.parametrize("first", [0, 1, 2])
def test_cutting_losers_short_leaves_the_best_cost_exact_whichever_corner_is_run_first(first):
    design = resolve(reference_job(tolerance__inertia=[0.5, 2], **ONE))
    problem, (searcher,) = problem_of(design), planned_searchers(design, [0])
    objective = strategy._losers_cut_short(replace(problem, only_run=(problem.cases[first],)), [searcher])
    run_together(problem, [searcher], until_converged=True, objective=objective)
    assert searcher.optimizer.best_value == rank(problem, searcher.best)[0]
    members = searcher.space.candidates(searcher.optimizer.members)
    assert searcher.optimizer.values == pytest.approx(rank(problem, members), rel=0.02)
    thorough = pidtune.tune(reference_job(tolerance__inertia=[0.5, 2], search__thorough=True, **ONE))
    assert searcher.optimizer.best_value < 1.01 * thorough.entry("de-eda").cost


def test_cutting_losers_short_counts_a_corner_that_is_only_slightly_worse():
    design = resolve(reference_job(tolerance__inertia=[0.999, 1.001], **ONE))
    problem, candidate = problem_of(design), design.candidate(pidtune.Gains(0.2, 20))
    for case in problem.cases:
        objective = strategy._losers_cut_short(replace(problem, only_run=(case,)), planned_searchers(design, [0]))
        assert objective(problem, candidate, lambda _: None)[0] == rank(problem, candidate)[0] < 100


def test_the_draft_of_a_stiff_shaft_takes_far_fewer_steps():
    job = catalogue_job("odrive", drive__firmware="odrive", load__inertia="3 kg cm^2", load__resonance="300 Hz", **BITS)
    problems, candidate = (problem_of(resolve(job)), draft_of(resolve(job))), symmetric_optimum(resolve(job))
    exact, drafted = (rank(each, candidate)[0] for each in problems)
    assert problems[0].steps > 3 * problems[1].steps
    assert drafted == pytest.approx(exact, rel=0.05) and exact < 100


@pytest.mark.parametrize("changes", [{}, {"position__move": "0.2 rev"}], ids=["speed", "position"])
def test_a_remembered_filter_setting_gives_what_a_loop_with_that_fixed_filter_gives(changes):
    """A filter of 0 lowers the plant's order, so its row has another length than those that the loop remembers."""
    lags = [2e-3, 0.0, 5e-4, 2e-3]
    gains = [pidtune.Gains(0.2, 9, 0, speed_filter=lag, position_kp=20 if changes else None) for lag in lags]
    design = resolve(reference_job(drive__speed_filter="tune", **BITS, **changes))
    loop, candidates = problem_of(design).cases[0].loop, np.concatenate([design.candidate(each) for each in gains])
    speed = design.stimuli[0].usual_speed
    for rows in ([0], [1], [0, 2, 3], [0, 1, 2, 3]):
        found = loop.check(candidates[rows])
        for place, row in enumerate(rows):
            fixed = resolve(reference_job(drive__speed_filter=lags[row], **BITS, **changes))
            other = linear_loop(fixed.chain, fixed.machine, speed, design.cases[0].point)
            for name, expected in other.check(candidates[[row]]).items():
                assert found[name][place] == pytest.approx(expected[0], rel=1e-6), name


def test_values_depend_neither_on_the_cores_nor_on_the_stretches():
    job = catalogue_job("odrive", drive__firmware="odrive", scenario__ramp="50 ms", sensor__hall=True)
    base = symmetric_optimum(resolve(job))
    gains = {"kp": base["kp"] * np.geomspace(0.5, 1, 45), "ki": base["ki"]}
    candidates = candidates_from({**problem_of(resolve(job)).chain.fixed, **gains}, 45)
    with on_one_core():
        assert cores() == 1
        expected = rank(problem_of(resolve(job)), candidates)
    assert len(set(expected)) == 45
    with mock.patch.multiple(kernel, cores=lambda: 3, _STEPS_OF_A_STRETCH=777):
        assert rank(problem_of(resolve(job)), candidates).tolist() == expected.tolist()
    assert rank(problem_of(resolve(job)), candidates[44:])[0] == expected[44]


def test_a_ramp_goes_on_across_stretches():
    job = reference_job(scenario__ramp="20 ms", controller__derivative_on="error")
    expected = pidtune.trace(job, GOOD_GAINS).command
    with mock.patch.object(kernel, "_STEPS_OF_A_STRETCH", 77):
        assert pidtune.trace(job, GOOD_GAINS).command.tolist() == expected.tolist()


def test_a_narrow_notch_leaves_its_neighbours_peaks_alone():
    job = reference_job(load__inertia="10 kg cm^2", load__resonance="300 Hz", sensor__bits=14)
    notches = (pidtune.Gains(0.3, 9, 0, None, None, hertz, width, 30) for hertz, width in ((300, 300), (120, 2)))
    both = np.concatenate([resolve(job).candidate(gains) for gains in notches])
    together, alone = (problem_of(resolve(job)).cases[0].loop.check(each) for each in (both, both[:1]))
    assert all(together[name][0] == alone[name][0] for name in alone)


def test_the_longest_run_is_stopped_within_its_first_generation():
    job = reference_job(scenario__duration="500 s", scenario__speed="3000 rpm", search__thorough=True)
    steps = []

    def count(*arguments):
        steps.append(arguments[-1] - arguments[-2])

    with mock.patch.object(kernel, "run_samples", count), on_one_core(), pytest.raises(pidtune.Cancelled):
        pidtune.tune(job, cancelled=lambda: bool(steps))
    assert 0 < sum(steps) * problem_of(resolve(job)).cases[0].setup.motor.substeps <= 100_000


def test_a_long_search_tells_of_its_time_before_one_evaluation_is_done(capsys):
    seen = []
    with terminal.working("Tuning"), mock.patch.object(progress.time, "monotonic", side_effect=[0, 0, 1, 3]):
        report = progress.estimating(lambda *counts: seen.append(counts))
        for done in (0, 0.1, 0.2, 0.4, 0.5):
            report(done, 6000)
    assert seen == [(0, 6000)] * 5
    assert capsys.readouterr().err.count("up to 17 hours") == 1  # At 10 s for each.


@pytest.mark.parametrize("word", ["tune", " Tune", "TUNE"])
def test_tune_is_read_in_any_case(word):
    tables = {"drive": {"current_bandwidth": word}}
    set_values(tables, {"drive.current_kp": 2, "drive.current_ki": 300})
    assert get_value(tables, "drive.current_bandwidth") == word


@pytest.mark.parametrize("is_foreseen", [True, False])
def test_rare_counts_against_dry_friction_do_not_mislead_it(is_foreseen, monkeypatch):
    """The draft rules out the good gains here, and its own best cost ten times as much."""
    if not is_foreseen:
        monkeypatch.setattr(strategy, "is_only_rough", lambda _: False)
        monkeypatch.setattr(strategy, "_refined", lambda *_: [])
    motor = {"pole_pairs": 7, "resistance": 0.039, "inductance": 16e-6, "kv": "270 rpm/V", "inertia": 1e-4}
    job = pidtune.Job.from_dict(
        {
            "motor": motor | {"coulomb_friction": 0.02},
            "drive": {"dc_voltage": 24, "max_current": 10, "firmware": "odrive"},
            "sensor": {"bits": 12},
            "scenario": {"speed": "6 rpm"},
            "cost": {"focus": "load"},
            "limits": {"max_final_error": "1 %"},  # Which the cheapest gains meet in the long hold too.
            "search": {"algorithms": ["de-eda"]},
        }
    )
    thorough = pidtune.tune(job.with_values({"search.thorough": True})).entry("de-eda")
    best = pidtune.tune(job).entry()
    assert best.cost == pytest.approx(thorough.cost, rel=0.01) and best.name == ("de-eda" if is_foreseen else "refined")
