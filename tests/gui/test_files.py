"""Opening, saving and closing."""

import os
import shutil
import subprocess
import sys
import tomllib
from unittest import mock

import numpy as np
import pytest
from PySide6.QtCore import Qt

import pidtune
from benchmarks.logs import write_log
from gui import launch
from gui.dialogs import Answer
from gui.window import Window
from pidtune.files import read_bytes
from pidtune.logs.recordings import recording
from tests import rigs
from tests.gui.user import cells, drop
from tests.jobs import EXAMPLES, REFERENCE, ROOT, reference_job

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a display")


@pytest.fixture
def job_file(tmp_path):
    return shutil.copy(REFERENCE, tmp_path / "job.toml")


def test_a_saved_job_keeps_its_comments_and_reopens(user, job_file):
    before = job_file.read_text(encoding="utf-8")
    user.open(job_file)
    user.type("drive.max_current", "8 A")
    assert user.window.isWindowModified()
    user.command("save")
    after = job_file.read_text(encoding="utf-8")
    kept, added = after.split("\n[cost]\n")
    assert added == 'kind = "relative"\n'
    changed = [new for old, new in zip(before.split("\n"), kept.split("\n"), strict=True) if old != new]
    assert len(changed) == 1 and '"8 A"' in changed[0] and after.count("#") == before.count("#") > 0
    user.command("new")
    user.window.commands.recent.aboutToShow.emit()
    user.window.commands.recent.actions()[0].trigger()
    assert user.window.document.job == reference_job(drive__max_current=8) and not user.window.isWindowModified()


def test_a_saved_result_reopens_with_its_hand_tuned_row(tuned, tmp_path):
    tuned.retype(tuned.window.hand.fields["kp"], "0.3")
    tuned.wait()
    before = cells(tuned.window.results.table)
    tuned.command("save_result", tmp_path / "result")
    tuned.command("new")
    assert not cells(tuned.window.results.table)
    drop(tuned, tmp_path / "result.json")
    assert cells(tuned.window.results.table) == before and tuned.window.document.job == reference_job()
    assert not tuned.window.session.is_stale
    assert pidtune.load_result(tmp_path / "result.json").entry("hand").gains.kp == 0.3


def test_unsaved_work_is_asked_about(user, job_file, tmp_path):
    user.type("motor.inertia", "not yet known")
    user.answers = [Answer.Cancel, Answer.Cancel, Answer.Save, Answer.Save]
    user.open(job_file)
    assert not user.window.close()
    user.files_to_pick = [job_file / "cannot be.toml"]
    assert not user.window.close() and "cannot be written" in user.error
    user.files_to_pick = [tmp_path / "draft.toml"]
    assert user.window.close() and len(user.questions) == 4
    assert 'inertia = "not yet known"' in (tmp_path / "draft.toml").read_text()


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.toml", b"[motor\n", "not valid TOML"),
        ("a.toml", b"motor = 5", "must be a table"),
        ("a.toml", b"scenario = [1, 2]\n[motor]", "must be a table"),
        ("a.toml", b"[project]\nname = 'x'", "unknown section"),
        ("a.toml", b"format = 2\n[motor]", "upgrade"),
        ("a.png", b"\x89PNG\0\1\2\0\0\3\4\5\6\7\x08\x09", "not a text file"),
        ("a.json", b'{"format": 1}', "not a pidtune result"),
        ("missing.toml", None, "cannot be read"),
    ],
)
def test_a_bad_file_is_a_message_and_the_job_stays(user, tmp_path, name, content, words):
    user.type("cost.effort", "0.3")
    if content:
        (tmp_path / name).write_bytes(content)
    user.open(tmp_path / name)
    assert name in user.error and words in user.error
    assert user.window.document.job.cost.effort == 0.3 and not user.questions


def test_a_job_with_mistakes_opens_to_be_mended(user, job_file):
    text = job_file.read_text(encoding="utf-8").replace("[drive]", "[drive]\nloop = 'fok'\ndelai = 2")
    job_file.write_text(text, encoding="utf-8")
    user.open(job_file)
    form = user.window.form
    assert (
        "did you mean delay" in form.problems.text() and user.field("drive.loop").editor.choice.currentText() == "fok"
    )
    user.click(form.remove_extras)
    user.choose(user.field("drive.loop").editor.choice, "foc")
    assert user.window.document.job == reference_job()


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_a_figure_is_saved(tuned, tmp_path, ending, start):
    tuned.command("save_figure", tmp_path / f"figure.{ending}")
    assert (tmp_path / f"figure.{ending}").read_bytes().startswith(start)


def test_the_geometry_is_remembered(user, settings):
    user.window.showMaximized()
    user.window.close()
    again = Window(settings)
    assert again.isMaximized()
    again.close()
    again.deleteLater()


def test_it_fits_a_small_screen(tuned):
    size = tuned.window.minimumSizeHint()
    assert size.width() <= 1300 and size.height() <= 680


def test_a_dropped_table_runs_and_a_row_opens(user, tmp_path):
    lines = (EXAMPLES / "fleet.csv").read_text(encoding="utf-8").splitlines()[:3]
    (tmp_path / "motors.csv").write_text("\n".join([*lines, "<b>broken,abc"]), encoding="utf-8")
    drop(user, tmp_path / "motors.csv")
    page = user.window.batch
    assert user.window.page is page and "3 rows" in page.note.text()
    user.click(page.run)
    user.wait()
    assert [row["Status"] for row in cells(page.table)] == ["ok", "ok", "error"]
    assert (tmp_path / "motors-results" / "report.html").exists()
    page.table.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    user.click_cell(page.table, 0)
    name = cells(page.table)[0]["Name"]
    user.click(page.open_row)
    user.wait()
    assert (
        user.window.page is user.window.responses
        and user.window.session.result.job.title == name == lines[2].split(",")[0]
    )


def test_a_log_is_asked_about_fitted_and_put_into_a_copy_of_the_job(user, job_file, tmp_path):
    example, before = EXAMPLES / "simulated-log.csv", job_file.read_bytes()
    (tmp_path / "log.csv").write_text(example.read_text().replace("speed (rpm)", "shaft"))
    user.open(job_file)
    drop(user, tmp_path / "log.csv")
    page = user.window.identify
    assert 'under "Speed"' in page.remarks.toPlainText()
    user.choose(page.columns.columns[1], "shaft")
    user.wait()
    assert "choose the speed's unit" in page.remarks.toPlainText() and not page.apply.isEnabled()
    user.choose(page.columns.units[1], "rpm")
    user.wait()
    user.click(page.apply)
    user.command("save", tmp_path / "new.toml")
    expected = pidtune.identify(example, REFERENCE).inertia.value
    assert pidtune.load_job(tmp_path / "new.toml").motor.parameters.inertia == pytest.approx(expected, rel=1e-3)
    assert job_file.read_bytes() == before and (tmp_path / "new.toml").read_bytes().count(b"#") >= before.count(b"#")
    user.type("motor.flux", "187.64 mWb")
    user.wait()
    assert page.found.inertia.value == pytest.approx(2 * expected, rel=1e-3)


def launched(**variables):
    kept = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")}
    command = [sys.executable, "-m", "gui"]
    done = subprocess.run(command, env=kept | variables, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    return done.stderr


@on_linux
def test_no_display_is_said():
    assert "there is no display" in launched()


@on_linux
@pytest.mark.parametrize("library", ["libxcb-cursor.so.0", "libEGL.so.1"])
def test_a_missing_library_says_what_to_install(tmp_path, library):
    (tmp_path / library).write_text("The loader finds this first, and fails.")
    assert "apt install" in launched(DISPLAY=":0", LD_LIBRARY_PATH=str(tmp_path))


@pytest.mark.parametrize(("flag", "said"), [("--version", f"pidtune {pidtune.__version__}"), ("--no", "unrecognized")])
def test_with_no_console_on_windows_it_speaks_in_a_box(flag, said):
    scripts = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["gui-scripts"]
    assert scripts == {"pidtune-gui": "gui.launch:main"}
    no_console = mock.patch.multiple(sys, platform="win32", stdout=None, stderr=None, argv=["pidtune-gui", flag])
    with mock.patch("ctypes.windll", create=True) as windows, pytest.raises(SystemExit), no_console:
        launch.main()
    assert said in windows.user32.MessageBoxW.call_args.args[1]


def test_a_log_is_read_once_and_its_options_are_at_hand(user, tmp_path, monkeypatch):
    time, speed, current = np.loadtxt(EXAMPLES / "simulated-log.csv", delimiter=",", comments=("#", "t")).T
    path = write_log(tmp_path / "log.csv", (time, speed, 10 * current), "ms,rpm,torque (%)")
    reads = []
    monkeypatch.setattr(recording, "read_bytes", lambda *given: reads.append(given) or read_bytes(*given))
    drop(user, path)
    page = user.window.identify
    assert 'under "Rated torque"' in page.remarks.toPlainText()
    page.source.rated_torque.setText("2 Nm")
    user.click(page.fit)
    user.wait()
    assert len(reads) == 1 and page.found.inertia == pidtune.identify(path, rated_torque=2).inertia


def test_a_response_goes_into_the_job(user, tmp_path):
    hertz = np.geomspace(4, 600, 100)
    response = rigs.speed_per_amp(rigs.chain_of_masses([1e-3, 2e-3], [300]), hertz)
    user.open(REFERENCE)
    drop(user, rigs.write_response(tmp_path / "response.csv", hertz, response))
    page = user.window.identify
    assert float(cells(page.table)[3]["Value"]) == pytest.approx(rigs.two_frequencies([1e-3, 2e-3], 300)[1], rel=1e-3)
    user.click(page.apply)
    user.command("save", tmp_path / "new.toml")
    job = pidtune.load_job(tmp_path / "new.toml")
    assert job == user.window.document.job and len(job.measured.points) == 100 and job.load.stiffness


def test_a_test_signal_is_saved(user, tmp_path, monkeypatch):
    monkeypatch.setattr("gui.pages.identify.file_to_save", lambda *_: tmp_path / "sweep.csv")
    user.window.identify.test_signal.menu().actions()[1].trigger()
    saved = np.loadtxt(tmp_path / "sweep.csv", delimiter=",", skiprows=1)[:, 1]
    assert saved == pytest.approx(pidtune.excite(user.window.document.job, "chirp").values, rel=1e-5)
    assert (tmp_path / "sweep.h").exists() and "Log 6 periods" in user.window.identify.remarks.toPlainText()
