"""The window on position jobs."""

import numpy as np
import pytest

import pidtune
from pidtune.output.figures.layout import legend_of
from tests.gui.user import cells
from tests.jobs import EXAMPLES
from tests.output.test_position_output import CASCADE, move_job


def sliders(user):
    return [name for name, slider in user.hand.sliders.items() if slider.isVisible()]


def loops(user):
    choice = user.window.bode.loop
    return [choice.itemText(index) for index in range(choice.count())]


def test_a_move_turns_the_window_to_a_cascade_and_back(tuned):
    window = tuned.window
    assert sliders(tuned) == ["kp", "ki", "kd"] and loops(tuned) == ["Speed loop", "Current loop"]
    window.document.set_value("search.algorithms", ["de"])
    window.document.set_value("search.evaluations", 300)
    tuned.type("position.move", "90 deg")
    assert tuned.field("position.window").editor.line.placeholderText() == "0.09°"
    tuned.tune()
    assert sliders(tuned) == ["position_kp", "kp", "ki", "kd"]
    assert tuned.curves["DE"].get_ydata()[-1] == pytest.approx(0, abs=0.09)  # The error, within the window.

    tuned.go_to(window.bode)
    tuned.choose(window.bode.loop, "Outer")
    tuned.retype(window.hand.fields["position_kp"], "20")
    tuned.wait()
    line = next(line for line in window.bode.canvas.figure.axes[0].lines if line.get_label() == "By hand")
    assert np.interp(20 / (20 * np.pi), *line.get_data()) == pytest.approx(20, abs=0.1)  # A decade under its crossover.
    assert cells(window.results.table)[-1]["Position Kp (1/s)"] == "20"

    tuned.type("position.move", "")
    tuned.tune()
    assert sliders(tuned) == ["kp", "ki", "kd"] and window.bode.loop.currentText() == "Speed loop"
    assert window.session.entry("hand") is None and not tuned.error


def test_a_parallel_pid_is_tuned_by_its_own_gains_pinned_and_saved(user, tmp_path):
    window, job = user.window, move_job(position__structure="parallel")
    pidtune.save_result(pidtune.simulate(job, CASCADE), tmp_path / "given.json")
    user.open(tmp_path / "given.json")
    hand = window.hand
    assert {name: hand.fields[name].text() for name in sliders(user)} == {
        "parallel_kp": "25",
        "parallel_ki": "800",
        "parallel_kd": "0.17",
    }
    assert loops(user) == ["Position loop", "Current loop"]
    user.command("pin")
    user.retype(hand.fields["parallel_ki"], "1200")
    user.wait()
    headings = ("Parallel Kp (A/rad)", "Parallel Ki (A/(rad·s))", "Parallel Kd (A·s/rad)")
    shown = [[row[heading] for heading in headings] for row in cells(window.results.table)]
    assert shown[1:] == [["25", "800", "0.17"], ["25", "1200", "0.17"]]

    user.command("save_result", tmp_path / "saved.json")
    saved = pidtune.load_result(tmp_path / "saved.json")
    gains = saved.entry("hand").gains
    assert gains.position_kp * gains.ki + gains.position_ki * gains.kp == pytest.approx(1200)
    assert saved.entry("pinned").gains == saved.entry().gains

    user.go_to(window.bode)
    user.choose(window.bode.loop, "Current")
    user.wait()
    assert "Kp = 19.66 V/A" in legend_of(window.bode.canvas.figure).labels[0] and not user.error


def test_play_and_a_rating_bring_their_plots_into_view(user):
    window = user.window

    def tabs():
        return [page.title for at, page in enumerate(window.tabs.pages) if window.tabs.isTabVisible(at)]

    user.open(EXAMPLES / "robot-joint.toml")
    window.document.set_value("search", {"algorithms": ["de"], "evaluations": 300})
    assert not {"Torque", "Reversal"} & set(tabs())
    user.tune()
    assert tabs()[-2:] == ["Torque", "Reversal"]
    for page, label in ((window.torque, "At the rated 12 A"), (window.reversal, "Motor")):
        user.go_to(page)
        assert label in [line.get_label() for line in page.canvas.figure.axes[0].lines]
    user.go_to(window.responses)
    user.type("load.backlash", "0")
    user.tune()
    assert tabs()[-1] == "Torque" and not user.error
