"""From a drive's saved configuration to its new one."""

from PySide6.QtWidgets import QFileDialog

import pidtune
from gui.dialogs import Answer
from tests import saved_files as files
from tests.gui.user import cells, drop
from tests.jobs import REFERENCE
from tests.saved_files import GIVEN, saved


def test_open_fill_in_tune_and_export(user, tmp_path):
    (backup,) = saved(tmp_path, {"backup.json": files.odrive_0_5(torque_constant=0.04)})
    user.open(backup)
    assert "Fill in: rotor inertia, bus voltage" in user.error and "motor.kt" in user.error
    assert user.field("motor.inertia").editor.hasFocus() and user.window.isWindowModified()
    user.type("motor.inertia", "400 g cm^2")
    user.type("drive.dc_voltage", "24")
    assert "could not confirm" in user.window.form.notes.text()
    user.field("saved.unconfirmed").editor.lines.clear()
    assert "could not confirm" not in user.window.form.notes.text()
    user.tune()
    assert any("Existing gains" in row["Gains"] for row in cells(user.window.results.table))
    dialog = user.export("odrive")
    assert "vel_gain: 0.015708 → " in dialog.changes.toPlainText()
    dialog.reject()
    user.command("save", tmp_path / "job.toml")
    assert pidtune.load_job(tmp_path / "job.toml") == user.window.document.job
    assert "phase_resistance in backup.json" in (tmp_path / "job.toml").read_text(encoding="utf-8")


def test_several_files_dropped_are_one_drive(user, tmp_path):
    headers = saved(tmp_path, files.ST_HEADERS)
    drop(user, *headers)
    user.type("motor.inertia", "4e-5")
    assert user.window.document.job == pidtune.import_job(headers, values=GIVEN).job()


def test_importing_into_a_job_asks_what_to_keep_and_which_motor(user, tmp_path, monkeypatch):
    second = "BLDCMotor other = BLDCMotor(4);\nvoid more() { other.PID_velocity.P = 0.3; }\n"
    (sketch,) = saved(tmp_path, {"two.ino": files.SKETCH + second})
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(sketch)], ""))
    user.open(REFERENCE)
    user.answers = [Answer.Yes, Answer.No]
    user.command("import_")
    assert [user.window.document.value(path) for path in ("compare.kp", "motor.inertia")] == [0.3, "3.3 kg cm^2"]


def test_a_drive_in_position_mode_asks_which_loop(user, tmp_path):
    (backup,) = saved(tmp_path, {"backup.json": files.odrive_0_6(controller__config__control_mode=3)})
    user.answers = [Answer.No]
    drop(user, backup)
    assert user.window.document.value("compare.kp") and user.window.document.value("position.move") is None


def test_a_broken_configuration_leaves_the_job(user, tmp_path):
    before = user.window.document.tables
    drop(user, *saved(tmp_path, {"cut.xml": files.vesc()[:300]}))
    assert "not valid XML" in user.error and user.window.document.tables == before
