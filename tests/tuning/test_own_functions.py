"""A user's own cost and own optimisers, in `tune` and `compare`."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from multiprocessing.pool import ThreadPool

import control
import numpy as np
import pytest
from scipy.optimize import differential_evolution

import pidtune
from pidtune.output.comparison import cautions
from pidtune.output.report import report_page
from tests import oracles
from tests.jobs import call_cli, reference_job

QUICK = {"search__algorithms": ["de-eda"], "search__evaluations": 300}


def itae(trace):
    return float(np.sum(trace.time * abs(trace.setpoint - trace.speed)) * trace.time[1])


def scipy_de(objective, bounds, evaluations, seed):
    differential_evolution(objective, bounds, seed=seed)


def at_random(objective, bounds, evaluations, seed):
    low, high = np.transpose(bounds)
    rng = np.random.default_rng(seed)
    while True:
        objective(rng.uniform(low, high, (70, len(bounds))))


def codes(result):
    return [remark.code for remark in result.advice]


@pytest.fixture(scope="module")
def on_itae():
    return pidtune.tune(reference_job(), cost=itae)


def test_an_own_cost_is_minimised_within_the_limits(on_itae, reference_result):
    best, job = on_itae.entry(), on_itae.job
    speed = oracles.simulate(job, best.gains)[0]
    assert best.cost == pytest.approx(np.sum(1e-8 * np.arange(2000) * abs(job.scenario.speed - speed)), rel=2e-3)
    assert best.cost < 0.9 * itae(pidtune.trace(job, reference_result.entry().gains))
    assert 1 / control.stability_margins(pidtune.open_loop_response(job, best.gains))[2] < 1.601
    assert best.metrics["small_step_overshoot"] <= 35 and best.speed_range and best.verdict == "safe"
    assert not best.cost_terms and on_itae.entry("ziegler-nichols").cost is None


def test_the_result_says_whose_cost_it_was_and_stands_without_the_function(on_itae, tmp_path):
    pidtune.save_result(on_itae, tmp_path / "result.json")
    loaded = pidtune.load_result(tmp_path / "result.json")
    assert loaded == on_itae and loaded.own_cost == "itae" and "own-cost" in codes(loaded)
    page = report_page(loaded)
    assert "own cost function, itae" in page and "Focus" not in page
    done = call_cli("export", tmp_path / "result.json", "--to", "json")
    assert done.returncode == 0 and json.loads(done.stdout)["ki"] == on_itae.entry().gains.ki


def test_the_job_is_tuned_on_its_own_cost_afterwards(on_itae, reference_result):
    assert pidtune.tune(on_itae.job) == reference_result and reference_result.own_cost is None


def test_the_worst_case_counts():
    job = reference_job(tolerance__inertia=[0.5, 2], **QUICK)
    best = pidtune.tune(job, cost=itae).entry("de-eda")
    assert best.cost == best.history[-1][1]  # The search saw the same cost.
    assert best.cost > 1.1 * itae(pidtune.trace(job, best.gains)) and "inertia" in best.worst_case["cost"]


def test_a_limit_on_the_run_guides_the_search_as_it_does_on_the_jobs_cost():
    job, seen = reference_job(limits__max_recovery_time="20 ms", **QUICK), []

    def sample(objective, bounds, evaluations, seed):
        seen.append(objective(np.random.default_rng(0).random((evaluations, len(bounds)))))

    for cost in (None, itae):
        pidtune.compare(job, seeds=1, cost=cost, optimizers={"sample": sample})
    usual, own = (np.where(values < 1e40, 0, values) for values in seen)
    assert own == pytest.approx(usual) and (own == 0).any()


def test_the_cost_sees_the_trace_of_the_full_simulation_with_every_flaw():
    job = reference_job(sensor__counts_per_rev=4096, search__algorithms=["de-eda"], search__population=8)
    lengths = set()

    def cost(trace):
        lengths.add(len(trace.time))
        return itae(trace)

    best = pidtune.tune(job, cost=cost).entry("de-eda")
    assert lengths == {2000} and best.cost == best.history[-1][1] == itae(pidtune.trace(job, best.gains))


def test_a_cost_that_chooses_sluggish_gains_is_warned_of(on_itae):
    result = pidtune.tune(reference_job(**QUICK), cost=lambda trace: trace.speed.max() / 100 + trace.command.var())
    assert "reject a load step poorly" in pidtune.headline(result)[-1] and "own-cost-is-slow" not in codes(on_itae)


def test_advice_on_a_changed_drive_is_searched_on_the_same_cost():
    lags = set()

    def cost(trace):
        lags.add(np.argmax(trace.speed_estimate > 50) - np.argmax(trace.speed > 50) < 20)
        return itae(trace)

    result = pidtune.tune(reference_job(drive__speed_filter="10 ms", search__algorithms=["de-eda"]), cost=cost)
    assert "bottleneck" in codes(result) and lags == {True, False}


def test_infinity_rules_gains_out():
    result = pidtune.tune(reference_job(), cost=lambda t: math.inf if t.speed.max() > 108 else itae(t))
    assert pidtune.trace(result.job, result.entry().gains).speed.max() <= 108
    assert result.entry("symmetric-optimum").cost is None
    json.loads(json.dumps(result.to_dict(), allow_nan=False))


@pytest.mark.parametrize("run", [pidtune.tune, pidtune.compare])
@pytest.mark.parametrize(
    ("cost", "told"),
    [
        (lambda trace: math.nan, r"On the run of Gains\(kp=.*returned NaN"),
        (lambda trace: np.mean(trace.speed - math.inf + math.inf), "returned NaN"),
        (lambda trace: 1 / 0, "raised ZeroDivisionError: division by zero"),
        (lambda trace: trace.sped, "raised AttributeError"),
        (lambda trace: -1, "must return 0 or more"),
        (lambda trace: 1e45, "the limit is 1e"),
        (lambda trace: 10**400, "raised OverflowError"),
        (lambda trace: None, "returned None"),
        (lambda trace: trace.speed, r"an array of shape \(2000,\)"),
        (lambda trace: math.inf, "returned infinity for all"),
        ("itae", "give a function"),
    ],
)
def test_a_bad_cost_is_named(run, cost, told):
    with pytest.raises(pidtune.InputError, match=told):
        run(reference_job(search__algorithms=["de"], search__evaluations=40), cost=cost)


def test_scipys_differential_evolution_comes_within_a_percent_of_the_best_known(reference_result):
    job, lowest_known = reference_job(), 0.6972  # Where FEGEDA, DE/EDA and CMA-ES all end, on a thorough search.
    result = pidtune.tune(job, optimizers={"SciPy DE": scipy_de})
    theirs = result.entry("SciPy DE")
    assert theirs.cost < 1.01 * lowest_known and theirs.verdict == "safe" and theirs.evaluations <= 1500
    assert theirs.cost == theirs.history[-1][1] == pidtune.simulate(job, theirs.gains).entry().cost
    assert all(result.entry(name).gains == reference_result.entry(name).gains for name in job.search.algorithms)


def test_an_own_optimiser_can_win_and_is_then_checked_and_exported(tmp_path):
    job = reference_job(search__algorithms=["ga"], search__evaluations=600, controller__terms="pi")
    name = "Mine */ <b>$x$"
    result = pidtune.tune(job.with_values({"search.population": 600}), optimizers={name: scipy_de})
    assert result.entry().label == name and result.entry().speed_range
    pidtune.save_report(result, tmp_path)
    assert (tmp_path / "trace-mine-b-x.csv").exists() and "<b>$" not in (tmp_path / "report.html").read_text("utf-8")
    loaded = pidtune.load_result(tmp_path / "result.json")
    assert loaded == result and "Mine */" not in pidtune.export(loaded, "c").text and "<b>$" not in loaded._repr_html_()


def test_the_budget_ends_a_search_that_catches_every_exception():
    def stubborn(objective, bounds, evaluations, seed):
        while True:
            try:
                at_random(objective, bounds, evaluations, seed)
            except Exception:
                continue

    seen = []
    result = pidtune.tune(reference_job(**QUICK), optimizers={"mine": stubborn}, progress=lambda *of: seen.append(of))
    assert result.entry("mine").evaluations == 300 and seen == sorted(seen) and seen[-1][0] == seen[-1][1]


def test_the_best_point_is_kept_whatever_is_returned_and_points_outside_are_clipped():
    values = []

    def search(objective, bounds, evaluations, seed):
        points = np.random.default_rng(seed).uniform(0, 1, (40, len(bounds)))
        with ThreadPoolExecutor(4) as pool:
            values.extend(pool.map(objective, points))
        assert objective(points).tolist() == values and objective([-5, 0.5, 9]) == objective([0, 0.5, 1])
        return points[np.argmax(values)]

    entry = pidtune.tune(reference_job(**QUICK), optimizers={"mine": search}).entry("mine")
    assert entry.cost == min(values) and entry.evaluations == 82 and max(values) >= 1e40


def test_an_own_optimisers_unsafe_answer_is_not_recommended():
    result = pidtune.tune(reference_job(**QUICK), optimizers={"wild": lambda objective, *_: objective([1, 1, 0])})
    assert result.entry("wild").verdict == "fragile" and result.best != "wild" and not result.entry("wild").history


@pytest.mark.parametrize(
    ("optimizers", "told"),
    [
        ({"mine": lambda *_: None}, "without calling its objective"),
        ({"mine": lambda objective: None}, '"mine" raised TypeError'),
        ({"mine": lambda objective, *_: objective([0.5, 0.5])}, r"shape \(2,\): give one point of 3 values"),
        ({"mine": lambda objective, *_: objective([0.5, math.nan, 0.5])}, "NaN"),
        ({"mine": lambda objective, *_: objective({"kp": 1})}, "not an array of numbers"),
        ({"DE/EDA": scipy_de}, "used by another"),
        ({"ga-1": scipy_de}, "used by another"),
        ({"pso": scipy_de, "PSO": scipy_de}, "used by another"),
        ({"": scipy_de}, "is not a valid name"),
        ({"mine": "de"}, "must be a function"),
        ([scipy_de], "by name"),
    ],
)
def test_a_bad_optimiser_is_named(optimizers, told):
    with pytest.raises(pidtune.InputError, match=told):
        pidtune.tune(reference_job(search__algorithms=["de"], search__evaluations=40), optimizers=optimizers)


def test_a_costs_error_and_a_cancellation_pass_through_an_own_optimiser():
    """SciPy would turn the first into a RuntimeError of its own."""
    job, started = reference_job(search__algorithms=["de"], search__evaluations=200), []

    def search(*arguments):
        started.append(True)
        scipy_de(*arguments)

    with pytest.raises(pidtune.InputError, match=r"^On the run of .* returned NaN"):
        pidtune.tune(job, cost=lambda trace: math.nan if started else 1.0, optimizers={"mine": search})
    started.clear()
    with pytest.raises(pidtune.Cancelled):
        pidtune.tune(job, optimizers={"mine": search}, cancelled=lambda: bool(started))


def test_compare_takes_both():
    job = reference_job(search__seed=3, search__widen=[], **QUICK)
    comparison = pidtune.compare(job, 6, cost=itae, optimizers={"Random": at_random})
    ours, theirs = comparison.algorithms
    last = pidtune.tune(job.with_values({"search.seed": 8}), cost=itae, optimizers={"Random": at_random})
    assert (ours.costs[-1], theirs.costs[-1]) == (last.entry("de-eda").cost, last.entry("random").cost)
    assert len(set(theirs.costs)) == 6 and comparison.own_cost == "itae" and comparison.tests[0].better == "de-eda"


@pytest.mark.parametrize("pool_of", [ThreadPool, ThreadPoolExecutor])
def test_a_search_on_a_pool_of_threads_is_ended_by_the_budget_and_by_cancelling(pool_of):
    job, generations = reference_job(**QUICK), []

    def search(objective, bounds, evaluations, seed):
        with pool_of(2) as pool:
            options = {"workers": pool.map, "updating": "deferred", "tol": 0, "seed": seed}
            differential_evolution(objective, bounds, callback=lambda *each: generations.append(each), **options)

    assert pidtune.tune(job, optimizers={"mine": search}).entry("mine").evaluations == 300
    generations.clear()
    with pytest.raises(pidtune.Cancelled):
        pidtune.tune(job, optimizers={"mine": search}, cancelled=lambda: bool(generations))
    assert len(generations) == 1


def test_names_that_are_alike_each_get_their_trace(tmp_path):
    names = ["PSO-α", "PSO-β", "Symmetric_optimum"]
    optimizers = {name: lambda f, *_, n=n: f([0.3 + n / 20, 0.3, 0.3]) for n, name in enumerate(names)}
    result = pidtune.tune(reference_job(**QUICK), optimizers=optimizers)
    pidtune.save_report(result, tmp_path)
    for name, stem in (("PSO-α", "pso"), ("PSO-β", "pso_2"), ("symmetric-optimum", "symmetric-optimum")):
        speed = np.loadtxt(tmp_path / f"trace-{stem}.csv", delimiter=",", skiprows=1)[:, 1]
        assert speed == pytest.approx(pidtune.trace(result.job, result.entry(name).gains).speed)


def test_a_cost_that_fails_only_on_a_changed_drive_is_not_taken_for_advice():
    def cost(trace):
        is_quicker = np.argmax(trace.speed_estimate > 50) - np.argmax(trace.speed > 50) < 20
        return math.nan if is_quicker else itae(trace)

    with pytest.raises(pidtune.InputError, match="returned NaN"):
        pidtune.tune(reference_job(drive__speed_filter="10 ms", search__algorithms=["de-eda"]), cost=cost)


@pytest.mark.parametrize("changes", [{}, {"cost__kind": "per-unit", "limits__min_integral_corner": False}])
def test_sluggish_gains_are_warned_of_where_the_job_has_no_load(changes):
    job = reference_job(scenario__load_torque=0, **QUICK, **changes)
    assert "own-cost-is-slow" in codes(pidtune.tune(job, cost=lambda trace: np.abs(np.diff(trace.command)).sum()))


@pytest.mark.parametrize(
    ("changes", "is_capped"),
    [({"cost__effort": 0.2}, True), ({"cost__kind": "paper"}, True), ({"cost__focus": "load"}, False)],
)
def test_only_the_focus_lifts_the_cap_on_overshoot(changes, is_capped):
    job = reference_job(limits__max_sensitivity=2, search__algorithms=["de-eda"], **changes)
    best = pidtune.tune(job, cost=lambda trace: abs(trace.setpoint - trace.speed)[1000:].sum()).entry()
    assert (best.metrics["small_step_overshoot"] <= 35) == is_capped


def test_in_a_comparison_all_search_the_same_box():
    job = reference_job(limits__max_sensitivity=2.5, cost__focus="load", search__algorithms=["de-eda"])
    comparison = pidtune.compare(job, 2, optimizers={"SciPy DE": scipy_de})
    ours, theirs = (max(run.gains.ki for run in spread.runs) for spread in comparison.algorithms)
    assert ours == pytest.approx(theirs, rel=0.05) and ours < 0.8 * pidtune.tune(job).entry("de-eda").gains.ki


def test_each_optimiser_has_its_own_colour_and_an_early_stop_is_told(tmp_path):
    optimizers = {
        f"Mine {n}": lambda objective, *_: objective(np.random.default_rng(0).random((90, 3))) for n in range(8)
    }
    comparison = pidtune.compare(reference_job(**QUICK), 1, cost=partial(itae), optimizers=optimizers)
    result = pidtune.tune(comparison.job, optimizers=optimizers)
    for figure in (pidtune.plot(comparison, "convergence"), pidtune.plot(result, "convergence")):
        looks = [line.get_color() for line in figure.axes[0].lines[:7]]
        assert len(set(looks)) == 7
    assert "Mine 7 stopped by itself, after a median of 90 of its 300" in " ".join(cautions(comparison))
    pidtune.save_report(comparison, tmp_path)
    assert json.loads((tmp_path / "comparison.json").read_text(encoding="utf-8"))["own_cost"] == "itae"
