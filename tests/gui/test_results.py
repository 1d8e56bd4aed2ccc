"""Tuning, and working with what it gives."""

import json
import subprocess
import sys
import threading

import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent
from PySide6.QtCore import QPoint, Qt

import pidtune
from pidtune.constants import RPM
from scripts.window_driver import run_events
from tests.gui.user import LEFT, cells, clipboard
from tests.jobs import EXAMPLES, REFERENCE, reference_job, run_cli


def row_named(user, label):
    return next(row for row in cells(user.window.results.table) if row["Gains"].startswith(label))


def start_a_long_run(user):
    user.type("search.evaluations", "1000000")
    user.click(user.window.toolbar.tune)
    user.qtbot.waitUntil(lambda: user.window.status.bar.isVisible() and user.window.status.bar.value() > 0)


def point_at(canvas, axes, x, y, name="motion_notify_event"):
    event = MouseEvent(name, canvas.surface, *axes.transData.transform((x, y)), button=1)
    canvas.surface.callbacks.process(name, event)


def test_one_click_gives_results(user):
    user.tune()
    verdicts = [row["Verdict"] for row in cells(user.window.results.table)]
    assert verdicts.count("★ recommended") == 1
    assert set(user.curves) == {user.window.session.result.entry().label, "Symmetric optimum"}
    assert "Recommended" in user.advice
    assert "positional form" in user.advice


def test_the_gains_are_the_command_lines(user):
    user.open(REFERENCE)
    user.type("search.seed", "7")
    user.tune()
    printed = json.loads(run_cli("tune", REFERENCE, "--seed", 7, "--json").stdout)
    for entry, row in zip(printed["results"], cells(user.window.results.table), strict=False):
        shown = [float(row[heading]) for heading in ("Kp (A·s/rad)", "Ki (A/rad)", "Kd (A·s²/rad)")]
        assert shown == [entry["gains"][name] for name in ("kp", "ki", "kd")]
    assert user.window.session.result.to_dict() == printed


def test_tuning_works_again_after_a_stop(tuned):
    start_a_long_run(tuned)
    tuned.click(tuned.window.status.cancel)
    tuned.wait()
    assert not tuned.window.status.bar.isVisible() and not tuned.error
    tuned.type("search.evaluations", "200")
    tuned.tune()
    assert tuned.window.session.result.results[0].evaluations == 200


def test_closing_while_tuning_leaves_no_thread(user, tmp_path):
    start_a_long_run(user)
    user.window.document.save(tmp_path / "job.toml")
    assert user.window.close()
    run_events(20)
    assert not [thread for thread in threading.enumerate() if thread.name == "pidtune worker"]
    assert user.window.session.result is None


def test_a_fault_of_ours_is_a_message(user, monkeypatch):
    monkeypatch.setattr(pidtune, "tune", lambda *_, **__: 1 / 0)
    user.type("cost.effort", "0.2")
    user.tune()
    assert "ZeroDivisionError" in user.error and user.window.document.job.cost.effort == 0.2


def test_the_table_sorts_marks_misses_and_copies(tuned):
    table = tuned.window.results.table
    assert row_named(tuned, "Ziegler")["Verdict"] == "unsafe: unstable"
    assert row_named(tuned, "Ziegler")["Final error (%)"].startswith("! ")
    table.sortByColumn(list(cells(table)[0]).index("Ki (A/rad)"), Qt.SortOrder.DescendingOrder)
    gains = [float(row["Ki (A/rad)"]) for row in cells(table)]
    assert gains == sorted(gains, reverse=True)
    tuned.click_cell(table, gains.index(33.4), 3)
    assert tuned.window.session.selected.name == "symmetric-optimum"
    tuned.qtbot.keyClick(table, Qt.Key.Key_C, Qt.KeyboardModifier.ControlModifier)
    assert float(clipboard()) == tuned.window.session.selected.gains.ki
    tuned.command("copy_table")
    copied = [line.split("\t") for line in clipboard().split("\n")]
    assert copied[0] == list(cells(table)[0]) and len(copied) == 8 and "!" not in clipboard()


def test_tick_boxes_and_views(tuned):
    table, page = tuned.window.results.table, tuned.window.responses
    tuned.click_cell(table, table.row_of("symmetric-optimum"), 0)
    tuned.click_cell(table, table.row_of("pi"), 0)
    assert set(tuned.curves) == {"DE", "Best PI"}
    tuned.click(page.small_step)
    tuned.wait()
    overshoot = tuned.window.session.entry("de").metrics["small_step_overshoot"]
    assert tuned.curves["DE"].get_ydata().max() == pytest.approx(100 + overshoot)


def test_the_cursor_reads_the_nearest_curve_and_a_zoom_is_kept(tuned):
    canvas, entry = tuned.window.responses.canvas, tuned.window.session.entry("symmetric-optimum")
    run = pidtune.trace(reference_job(), entry.gains)
    canvas.figure.axes[0].set(xlim=(8, 14), ylim=(1000, 1200))
    tuned.click_cell(tuned.window.results.table, tuned.window.results.table.row_of("ziegler-nichols"), 0)
    assert canvas.figure.axes[0].get_xlim() == (8, 14)
    point_at(canvas, canvas.figure.axes[0], 1000 * run.time[run.speed.argmax()], run.speed.max() / RPM + 3)
    label, speed, rpm, _, _, ms = canvas.read_out.text().rsplit(" ", 5)
    assert (label, rpm, ms) == ("Symmetric optimum:", "rpm", "ms")
    assert float(speed) == pytest.approx(run.speed.max() / RPM, abs=0.5)
    tuned.click(canvas.tools["Reset"])
    assert canvas.figure.axes[0].get_xlim() == (0, 200)


@pytest.mark.parametrize("tool", ["Zoom", "Pan"])
def test_the_mouse_zooms_and_pans_also_after_a_new_run(tuned, tool):
    canvas = tuned.window.responses.canvas
    tuned.click(canvas.tools[tool])
    tuned.tune()
    corners = canvas.figure.axes[0].transData.transform([(50, 200), (100, 800)])
    start, end = (QPoint(round(x), round(canvas.surface.height() - y)) for x, y in corners)
    tuned.qtbot.mousePress(canvas.surface, LEFT, pos=start)
    tuned.qtbot.mouseMove(canvas.surface, end)
    tuned.qtbot.mouseRelease(canvas.surface, LEFT, pos=end)
    assert canvas.figure.axes[0].get_xlim() == pytest.approx((50, 100) if tool == "Zoom" else (-50, 150), abs=1)


def test_a_layout_that_is_taken_over_gives_the_same_picture(tuned):
    surface = tuned.window.responses.canvas.surface
    first, figure = bytes(surface.buffer_rgba()), surface.figure
    tuned.tune()
    assert surface.figure is not figure and bytes(surface.buffer_rgba()) == first


def test_a_dragged_slider_redraws_before_it_is_let_go(tuned):
    window, hand = tuned.window, tuned.hand
    tuned.click_cell(window.results.table, window.results.table.row_of("symmetric-optimum"))
    start, pictures = window.session.selected.gains, set()
    for _ in tuned.drag(hand.sliders["kp"], [10, 20, 30]):
        gains = pidtune.Gains(float(hand.fields["kp"].text()), start.ki, start.kd, 1)
        speed = pidtune.trace(reference_job(), gains).speed / RPM
        tuned.qtbot.waitUntil(
            lambda speed=speed: "By hand" in tuned.curves and np.allclose(tuned.curves["By hand"].get_ydata(), speed)
        )
        run_events(30)
        expected = pidtune.simulate(reference_job(), gains).entry()
        assert gains.kp > start.kp and f"PM {expected.metrics['phase_margin_deg']:.3g}°" in hand.margins.text()
        assert row_named(tuned, "By hand")["Cost"] == f"{expected.cost:#.4g}"
        pictures.add(bytes(window.responses.canvas.surface.buffer_rgba()))
    assert len(pictures) == 3


def test_typed_gains_are_not_rounded_and_export(tuned):
    hand = tuned.hand
    tuned.go_to(tuned.window.bode)
    for name, text in (("kp", "0,4"), ("ki", "13"), ("kd", "1.00001e-4")):
        tuned.retype(hand.fields[name], text)
    tuned.wait()
    typed = pidtune.simulate(reference_job(), pidtune.Gains(0.4, 13, 1.00001e-4)).entry()
    slower = typed.metrics["load_error"] / pidtune.tune(reference_job()).entry().metrics["load_error"]
    assert slower == pytest.approx(47 / 13, rel=0.05)  # The error under a load goes as 1/Ki.
    assert f"safe, but slower: error ×{slower:.1f}, Ms 1.59, GM 14.7 dB, PM 51.7°" in hand.margins.text()
    assert json.loads(tuned.export("json").preview.toPlainText())["kd"] == 1.00001e-4
    tuned.retype(hand.fields["kp"], "-1")
    assert "0 or more" in hand.margins.text()


def test_a_pin_outlasts_the_next_run_and_results_go_stale(tuned):
    session, stale = tuned.window.session, tuned.window.card.stale
    pinned, label = session.selected.gains, f"Pinned {session.selected.label}"
    tuned.command("pin")
    tuned.type("motor.load_inertia", "3.3 kg cm^2")
    dialog = tuned.export("c")
    assert stale.isVisible() and "changed" in dialog.remarks.toPlainText()
    dialog.reject()
    tuned.tune()
    expected = pidtune.simulate(reference_job(motor__load_inertia=3.3e-4), pinned).entry()
    assert not stale.isVisible() and row_named(tuned, label)["Cost"] == f"{expected.cost:#.4g}"
    assert label in tuned.curves
    tuned.choose(tuned.field("drive.loop").editor.choice, "voltage")
    tuned.tune()
    assert session.entry("pinned") is None and "do not apply" in tuned.window.status.currentMessage()


def test_the_latest_edit_wins(tuned):
    toolbar = tuned.window.toolbar
    tuned.click(toolbar.live)
    tuned.type("search.evaluations", "1000000")
    tuned.qtbot.waitUntil(lambda: tuned.window.status.bar.isVisible())
    tuned.type("search.evaluations", "")
    for _ in tuned.drag(toolbar.sensitivity.slider, [10, 25, 40]):
        run_events(170)
    tuned.wait()
    limit = float(tuned.field("limits.max_sensitivity").editor.line.text())
    assert limit > 1.8
    assert tuned.window.session.result == pidtune.tune(reference_job(limits__max_sensitivity=limit))


def test_export_previews_copies_saves_and_refuses(tuned, tmp_path):
    dialog, result = tuned.export("c"), tuned.window.session.result
    tuned.click(dialog.copy)
    assert clipboard() == pidtune.export(result, "c").text
    tuned.choose(dialog.target, "st-mcsdk")
    tuned.wait()
    assert "no derivative term" in dialog.remarks.toPlainText() and not dialog.copy.isEnabled()
    tuned.choose(dialog.entry, "Best PI")
    tuned.wait()
    assert "board.shunt" in dialog.remarks.toPlainText()
    for name, text in (("shunt", "10 mOhm"), ("amplifier_gain", "5")):
        tuned.retype(dialog.board_editors[name].line, text)
    tuned.wait()
    tuned.files_to_pick.append(tmp_path / "gains")
    tuned.click(dialog.save)
    expected = pidtune.export(result, "st-mcsdk", name="pi", board={"shunt": 0.01, "amplifier_gain": 5})
    assert (tmp_path / "gains.h").read_text(encoding="utf-8") == expected.text


def test_export_takes_a_version_and_a_trial_current(tuned):
    dialog = tuned.export("odrive")
    tuned.choose(dialog.entry, "Best PI")
    tuned.retype(dialog.version, "0.6")
    tuned.retype(dialog.trial_current, "2 A")
    tuned.wait()
    assert '"current_soft_max": 2.0' in dialog.preview.toPlainText() and "trial export" in dialog.remarks.toPlainText()


def test_copy_as_python_reproduces_the_run_and_keeps_a_name_as_text(user):
    name = "'''\"); raise SystemExit(3) # <b>$x^$ \\"
    user.type("name", name)
    user.open_block("setpoint")
    user.click(user.window.form.add_scenario)
    user.type("scenario.2.speed", "500 rpm")
    user.tune()
    user.command("copy_python")
    script = clipboard() + "import json; print(json.dumps(result.to_dict()))"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert json.loads(printed.splitlines()[-1]) == user.window.session.result.to_dict()
    assert user.window.session.result.job.name == name


def test_a_click_on_the_trade_off_takes_that_design(tuned):
    page = tuned.window.trade_off
    tuned.go_to(page)
    point_at(page.canvas, page.canvas.figure.axes[1], 1.32, 10, "button_press_event")
    tuned.wait()
    assert tuned.window.session.result == pidtune.tune(reference_job(limits__max_sensitivity=1.3))
    assert tuned.field("limits.max_sensitivity").editor.line.text() == "1.3" and not tuned.window.session.is_stale


def test_no_feasible_gains_is_said(user):
    user.type("limits.max_settling_time", "1 ms")
    user.tune()
    assert "No gains were found" in user.advice
    assert all(row["Verdict"].startswith(("misses a limit", "unsafe")) for row in cells(user.window.results.table))
    for page in (user.window.bode, user.window.compare):
        user.go_to(page)
        assert page.shown_canvas.figure.axes


def test_the_dark_theme_reaches_the_plots_and_is_remembered(tuned, settings):
    tuned.window.commands.themes["Dark"].trigger()
    tuned.wait()
    assert max(tuned.window.responses.canvas.figure.get_facecolor()[:3]) < 0.2 and settings.value("theme") == "Dark"


def test_the_cost_keeps_its_kind_when_a_weight_is_typed(user, tmp_path):
    user.open(REFERENCE)
    user.type("cost.effort", "0.2")
    assert user.window.document.job.cost.kind == "relative"
    path = tmp_path / "weights.toml"
    path.write_text(REFERENCE.read_text(encoding="utf-8") + "[cost]\neffort = 0.2\n", encoding="utf-8")
    user.window.document.save(tmp_path / "typed.toml")
    user.open(path)
    user.window.document.save(path)
    assert 'kind = "per-unit"' in path.read_text(encoding="utf-8")


def test_verify_shows_both_traces_and_forgets_them_with_the_result(tuned):
    page = tuned.window.verification
    tuned.command("verify")
    assert page.isVisible() and "agree" in page.summary.text() and page.checked.entry == tuned.window.session.selected
    assert len(page.canvas.figure.axes[0].lines) == 2
    tuned.tune()
    assert page.checked is None and not page.summary.isVisible()


def test_a_notch_is_shown_and_slid_by_hand(user):
    user.open(EXAMPLES / "belt-axis.toml")
    assert "Resonance: 207.7 Hz" in user.window.form.implied.text()
    user.type("controller.notch", "195 Hz, 400 Hz, 25 dB")
    user.type("search.evaluations", "150")
    user.tune()
    hand = user.hand
    assert not hand.sliders["lowpass"].isVisible()
    assert cells(user.window.results.table)[0]["Notch (Hz)"] == "195"
    user.choose(hand.filter_choice, "Notch depth")
    assert hand.sliders["notch_depth"].isVisible() and not hand.sliders["notch_frequency"].isVisible()
    user.choose(hand.filter_choice, "Notch")
    user.retype(hand.fields["notch_frequency"], "9000")
    assert "4900 Hz at most" in hand.margins.text()
    user.retype(hand.fields["notch_frequency"], "2000")
    user.wait()
    assert "By hand, at worst: unsafe" in hand.margins.text()


def test_the_papers_experiment_has_five_entries_and_gains_per_sample(user):
    user.open(EXAMPLES / "paper.toml")
    user.tune()
    session = user.window.session
    assert len(session.entries) == 5
    per_sample = next(text for heading, text in row_named(user, "DE/EDA").items() if heading.startswith("Ki·Ts"))
    assert float(per_sample) == pytest.approx(session.entry("de-eda").gains.ki / 1000)

    user.type("scenario.speed", "1000 rpm")
    user.tune()
    assert user.window.card.verdict.text() == "Least cost, but off-target" and "Expect" not in user.advice
