"""The best gains so far in a long search, and what Stop keeps."""

import threading

import pytest

import pidtune
from gui import session as session_module
from gui.dialogs import Answer
from pidtune.output.answer import answer
from pidtune.progress import check_in
from pidtune.tuning import tuner
from scripts.window_driver import run_events
from tests.gui.user import cells, clipboard
from tests.jobs import REFERENCE

PATIENCE = 60_000  # ms


def until_stopped(*_):
    """Stands in for a stage that takes as long as the test needs."""
    while True:
        check_in()
        threading.Event().wait(0.005)


def start_a_long_search(user):
    user.window.document.set_value("search.evaluations", 1_000_000)
    user.window.tune()
    user.qtbot.waitUntil(user.window.card.in_progress.isVisible, timeout=PATIENCE)
    return user.window.card.in_progress


def codes(result):
    return [each.code for each in result.advice]


def test_stop_keeps_the_gains_so_far_and_marks_them_everywhere(user, tmp_path):
    window = user.window
    user.open(REFERENCE)
    window.document.set_value("drive.firmware", "odrive")
    shown = start_a_long_search(user)
    assert shown.heading.text() == "Best so far (unchecked)" and "Do not load" in shown.caution.text()
    assert shown.gains.rows[0].name == "vel_gain" and not shown.gains.copy and not window.card.verdict.isVisible()
    so_far = window.session.best_so_far
    user.click(shown.stop)
    assert not shown.stop.isEnabled()
    user.wait()
    result = window.session.result
    assert result.entry(so_far.leader.name).gains == so_far.leader.gains and result.entry().speed_range
    assert not shown.isVisible() and window.card.verdict.text() == "Best so far (unfinished)"
    assert list(window.card.gains.rows) == list(answer(result, result.entry()).gains)
    assert "Main risk: The search was stopped" in user.advice and window.session.is_result_unsaved
    assert "best so far (unfinished)" in [row["Verdict"] for row in cells(window.results.table)]
    user.command("copy_python")
    assert "pidtune.simulate(" in clipboard() and "pidtune.tune(" not in clipboard()
    user.command("save_result", tmp_path / "result.json")
    user.answers = [Answer.Discard]  # The edited job.
    user.open(tmp_path / "result.json")
    assert window.session.result == result and window.card.verdict.text() == "Best so far (unfinished)"
    user.command("pin")
    assert window.session.entry("pinned").label.endswith("(unfinished)")


def test_a_short_search_shows_nothing_so_far(tuned, monkeypatch):
    monkeypatch.setattr(session_module, "LONG_SEARCH", 3600.0)
    seen = []
    tuned.window.card.in_progress.shown_changed.connect(seen.append)
    tuned.type("cost.effort", "0.2")
    tuned.tune()
    assert not seen and tuned.window.card.verdict.text() == "★ Recommended"


def test_the_checked_leader_stays_available_through_the_later_stages(user, monkeypatch):
    user.open(REFERENCE)
    finished, session = pidtune.tune(user.window.document.job), user.window.session
    monkeypatch.setattr(tuner, "trials", until_stopped)
    user.window.tune()
    user.qtbot.waitUntil(lambda: bool(session.best_so_far and session.best_so_far.leader.feasible), timeout=PATIENCE)
    assert session.best_so_far.leader.gains == finished.entry().gains
    user.command("cancel")
    assert session.result.entry() == finished.entry() and "unfinished-search" in codes(session.result)


def test_failing_gains_so_far_never_look_loadable(user, monkeypatch):
    user.open(REFERENCE)
    user.type("limits.max_settling_time", "1 ms")
    monkeypatch.setattr(tuner, "trials", until_stopped)
    card = user.window.card
    user.window.tune()
    user.qtbot.waitUntil(card.in_progress.isVisible, timeout=PATIENCE)
    assert card.in_progress.heading.text() == "No usable gains yet" and not card.in_progress.gains.isEnabled()
    user.command("cancel")
    assert user.window.session.result.best is None and card.verdict.text() == "No usable gains (unfinished)"
    assert not any(each.isEnabled() for each in card.gains.copy.values())


def test_a_second_stop_cancels_the_check(tuned, monkeypatch):
    window, before = tuned.window, tuned.window.session.result
    monkeypatch.setattr(session_module, "unfinished_result", until_stopped)
    shown = start_a_long_search(tuned)
    tuned.click(window.status.cancel)
    tuned.qtbot.waitUntil(lambda: "until the check has finished" in shown.caution.text(), timeout=PATIENCE)
    tuned.click(window.status.cancel)
    tuned.wait()
    assert window.session.result is before and not shown.isVisible() and "not kept" in window.status.currentMessage()


def test_stop_before_there_are_gains_says_so_and_keeps_the_last_result(tuned, monkeypatch):
    window, before = tuned.window, tuned.window.session.result
    monkeypatch.setattr(tuner, "best_attempt", until_stopped)
    tuned.type("cost.effort", "0.2")
    window.tune()
    tuned.click(window.status.cancel)
    tuned.wait()
    assert window.session.result is before and not window.status.bar.isVisible() and not tuned.error
    assert window.status.currentMessage().startswith("Stopped before the search had any gains")


def test_a_finished_result_of_the_same_job_is_not_replaced(tuned, monkeypatch):
    session, before = tuned.window.session, tuned.window.session.result
    monkeypatch.setattr(tuner, "trials", until_stopped)
    with tuned.qtbot.waitSignal(session.best_so_far_changed, timeout=PATIENCE):
        tuned.window.tune()
    assert session.best_so_far is None
    tuned.command("cancel")
    assert session.result is before


@pytest.mark.parametrize("is_retuning", [False, True])
def test_an_edit_hides_the_gains_of_the_earlier_job(user, is_retuning):
    window = user.window
    shown = start_a_long_search(user)
    earlier = window.document.job
    window.retuning.turn(is_retuning)
    window.document.set_value("motor.load_inertia", "30 kg cm^2")
    assert not shown.isVisible() and window.session.best_so_far is None
    if is_retuning:
        user.qtbot.waitUntil(shown.isVisible, timeout=PATIENCE)
        assert window.session.best_so_far.job == window.document.job
    else:
        run_events(600)
        assert not shown.isVisible()
    user.command("cancel")
    assert window.session.result.job == (window.document.job if is_retuning else earlier)
    assert window.card.gains.isEnabled() == is_retuning and window.card.stale.isVisible() != is_retuning
