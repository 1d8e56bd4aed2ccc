"""The Compare tab, and the examples' menu."""

import csv

import numpy as np
import pytest

import pidtune
from pidtune.job.examples import example_jobs
from tests.gui.user import cells
from tests.jobs import reference_job


def open_compare(user):
    page = user.window.compare
    assert user.window.tabs.isTabVisible(user.window.tabs.indexOf(page))
    user.go_to(page)
    return page


def labels_of(canvas):
    return [line.get_label() for line in canvas.figure.axes[0].lines]


def test_every_algorithm_is_side_by_side_whatever_is_ticked(tuned):
    view, result = open_compare(tuned).one_search, tuned.window.session.result
    titles = [axes.get_title().partition("\n")[0] for axes in view.responses.figure.axes[:6]]
    assert titles == [row["Gains"] for row in cells(view.table)] == [entry.label for entry in result.results]
    assert labels_of(view.convergence) == ["FEGEDA", "DE/EDA", "GA", "DE", "Symmetric optimum"]
    tuned.click(view.small_step)
    tuned.wait()
    peak = view.responses.figure.axes[0].lines[-1].get_ydata().max()
    assert peak == pytest.approx(100 + result.results[0].metrics["small_step_overshoot"])
    assert tuned.window.responses.small_step.isChecked() and not view.table.horizontalScrollBar().isVisible()


def test_recommended_gains_come_with_their_range_and_main_risk(user):
    user.window.files.open_example("paper")
    user.tune()
    caveat, result = open_compare(user).one_search.caveat, user.window.session.result
    told = [next(remark.text for remark in result.advice if remark.topic == topic) for topic in ("range", "risk")]
    assert caveat.isVisible() and caveat.text() == f"{result.entry().label}: {told[0]} Main risk: {told[1]}"


def test_the_settings_are_the_jobs_and_tuning_stays_on_the_tab(tuned):
    page, document = open_compare(tuned), tuned.window.document
    editors = page.settings.editors
    document.set_value("cost.focus", "load")
    assert editors["cost.overshoot"].line.placeholderText() == "0.05"
    tuned.click(editors["search.algorithms"].boxes["ga"])
    tuned.retype(editors["search.evaluations"].line, "200")
    tuned.retype(editors["cost.overshoot"].line, "1")
    tuned.choose(editors["cost.error_measure"].choice, "itae")
    assert "has changed" in page.one_search.state.text()
    tuned.tune()
    job = tuned.window.session.result.job
    assert (job.search.algorithms, job.search.evaluations) == (("fegeda", "de-eda", "de"), 200)
    assert (job.cost.kind, job.cost.overshoot, job.cost.error_measure) == ("relative", 1, "itae")
    assert tuned.window.page is page and "GA" not in labels_of(page.one_search.convergence)
    tuned.retype(editors["cost.effort"].line, "-1")
    assert "cost.effort" in page.settings.problem.text()


def test_convergence_is_drawn_while_the_search_runs(tuned):
    view, session = open_compare(tuned).one_search, tuned.window.session
    tuned.window.document.set_value("search.evaluations", 1_000_000)
    tuned.window.tune()

    def evaluations_drawn():
        lines = view.convergence.figure.axes[0].lines
        return max(line.get_xdata()[-1] for line in lines) if len(lines) == 4 else 0

    tuned.qtbot.waitUntil(lambda: evaluations_drawn() > 0, timeout=60_000)
    first = evaluations_drawn()
    tuned.qtbot.waitUntil(lambda: evaluations_drawn() > first, timeout=60_000)
    assert session.is_tuning and view.state.text() == "Searching…"
    tuned.qtbot.waitUntil(lambda: session.best_so_far is not None, timeout=60_000)
    tuned.command("cancel")
    assert len(labels_of(view.convergence)) == 5 and "search was stopped" in view.caveat.text()
    assert not any("recommended" in axes.get_title() for axes in view.responses.figure.axes)


def test_the_algorithms_are_compared_over_seeds_and_saved(user, tmp_path):
    page = open_compare(user)
    view = page.over_seeds
    user.click(page.show_many)
    view.seeds.setValue(3)
    user.click(view.run)
    user.wait()
    medians = [spread.quartiles[2] for spread in pidtune.compare(user.window.document.job, 3).algorithms]
    assert [float(row["Median"]) for row in cells(view.table)] == pytest.approx(medians, rel=1e-3)
    assert len(cells(view.pairs)) == 6 and "fewer than 5 seeds" in view.notes.text()
    user.files_to_pick.append(tmp_path / "runs.csv")
    user.click(view.save)
    user.command("save_figure", tmp_path / "seeds.svg")
    assert len(list(csv.DictReader((tmp_path / "runs.csv").read_text("utf-8").splitlines()))) == 12
    assert "Median and quartiles of 3 seeds" in (tmp_path / "seeds.svg").read_text("utf-8")
    user.type("cost.effort", "1")
    assert view.state.isVisible()


def test_each_example_opens_from_the_menu_and_the_papers_is_first(user):
    actions, document = user.window.commands.examples.actions(), user.window.document
    for name, action in zip(example_jobs(), actions, strict=True):
        action.trigger()
        assert document.job == pidtune.example_job(name) and action.text() == document.job.title
        assert document.is_the_example and document.path is None and not document.is_modified
    user.go_to(user.window.bode)
    actions[0].trigger()
    assert user.window.page is user.window.compare and "do not put them on a motor" in user.error


def test_a_result_on_an_own_cost_opens_and_shows_no_other_cost_beside_it(user, tmp_path):
    def squared(trace):
        return np.mean((trace.setpoint - trace.speed) ** 2)

    def search(objective, bounds, evaluations, seed):
        objective(np.random.default_rng(seed).random((evaluations, len(bounds))))

    result = pidtune.tune(reference_job(search__evaluations=200), cost=squared, optimizers={"Mine": search})
    pidtune.save_result(result, tmp_path / "result.json")
    user.open(tmp_path / "result.json")
    session = user.window.session
    session.try_gains(pidtune.Gains(0.2, 10))
    user.wait()
    assert session.entry("hand").cost is None and session.whole_result().own_cost == "squared"
    assert "your own function, squared" in open_compare(user).one_search.state.text()
    user.command("copy_python")
    assert "only its script has" in user.error
    assert user.export("c").exported
