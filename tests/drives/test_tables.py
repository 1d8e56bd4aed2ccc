"""Batches whose headings are the window's labels, and whose rows name drives."""

import csv
import math

import pytest

import pidtune
from pidtune.batch.rows import table_rows
from pidtune.job import resolve
from tests.drives.helpers import ACME, drive_in, settings_of

HEADINGS = "Name;Torque constant (Nm/Arms);Rotor inertia (kg cm²);Bus voltage;Current limit (A)"


def test_headings_are_read_by_their_labels_and_a_comma_by_the_others(tmp_path):
    (tmp_path / "t.csv").write_text(f"{HEADINGS}\nx;0,5;2,107;310;9\n", encoding="utf-8")
    table = table_rows(tmp_path / "t.csv")
    job = next(table.rows).job()
    assert (job.motor.parameters.torque_constant, job.motor.inertia) == pytest.approx((0.5 / math.sqrt(2), 2.107e-4))
    assert (job.drive.dc_voltage, job.drive.max_current) == (310, 9)
    (note,) = table.warnings
    assert "2,107 was read as 2.107" in note


def test_rows_name_their_drives_and_todays_settings(tmp_path):
    drive = drive_in(tmp_path)
    rows = ["a;0,5;2;310;9;yaskawa;40;2000", "b;0,5;2;310;9;acme.toml;;", "c;0,5;2;310;9;acme.toml;40;2000"]
    text = "\n".join([f"{HEADINGS};Firmware;compare.Pn100;compare.Pn101", *rows])
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")

    def summary():
        pidtune.tune_many(tmp_path / "t.csv", out=tmp_path / "out", workers=1)
        with (tmp_path / "out" / "summary.csv").open(encoding="utf-8") as file:
            return list(csv.DictReader(file))

    servo, own, wrong = summary()
    result = pidtune.load_result(tmp_path / "out" / servo["result"])
    assert float(servo["shown.Pn100 (Hz)"]) == settings_of(result, "yaskawa")["Pn100"]
    assert result.job.compare.kp == pytest.approx(math.tau * 40 * 2e-4 * math.sqrt(2) / 0.5)
    assert own["status"] == "ok" and wrong["status"] == "error" and "no such value" in wrong["message"]
    drive.write_text(ACME.replace("30000", "50"))
    assert float(summary()[1]["shown.P10 (× 0.0001 Arms/rpm)"]) == 50


def rows_of(folder, headings, *rows):
    lines = [f"{HEADINGS};{headings}", *(f"x;0,5;2;310;9;{row}" for row in rows)]
    (folder / "t.csv").write_text("\n".join(lines), encoding="utf-8")
    table = table_rows(folder / "t.csv")
    return list(table.rows), " ".join(table.warnings)


@pytest.mark.parametrize(
    ("gear", "side", "inertia"), [("Gear ratio", "load", 1e-4), ("load.gear_ratio", "motor", 1e-2)]
)
def test_a_loads_inertia_beside_a_gear(tmp_path, gear, side, inertia):
    (row,), warnings = rows_of(tmp_path, f"{gear};Load inertia (kg cm^2)", "10;100")
    assert resolve(row.job()).machine.inertia == pytest.approx(2e-4 + inertia)
    assert f"at the {side}'s side" in warnings


@pytest.mark.parametrize(
    "headings",
    ["Pn100;Pn101;Pn103", "Pn100 (Hz);Pn101 (× 0.01 ms);Pn103 (%)", "compare.Pn100;compare.Pn101 (× 0.01 ms);Pn103"],
)
def test_a_drives_own_columns(tmp_path, headings):
    (row, other), warnings = rows_of(tmp_path, f"Firmware;{headings}", "yaskawa;40;2000;100", "vesc;40;2000;100")
    today = row.job().compare
    assert (today.kp, today.kp / today.ki) == pytest.approx((math.tau * 40 * 4e-4 * math.sqrt(2) / 0.5, 0.02))
    assert "no such value" in other.error and not warnings


def test_a_comma_in_a_drives_own_column_is_noted(tmp_path):
    (row,), warnings = rows_of(tmp_path, "Firmware;VL.KP;VL.KI", "kollmorgen-akd;0,1;7,958")
    assert row.job().compare.ki / row.job().compare.kp == pytest.approx(50, rel=1e-4) and "7.958" in warnings


@pytest.mark.parametrize("word", ["Existing", "Today's"])
def test_an_inertia_ratio_must_say_which_it_is(tmp_path, word):
    (row,), warnings = rows_of(tmp_path, f"Inertia ratio (%);{word} Kp (Hz);{word} inertia ratio (%)", "300;40;100")
    assert row.job().drive.inertia_ratio is None and "motor.load_inertia, compare.inertia_ratio or" in warnings
    assert row.job().compare.kp == pytest.approx(math.tau * 40 * 4e-4 * math.sqrt(2) / 0.5)


def test_a_label_that_datasheets_use_for_another_thing_is_asked_about(tmp_path):
    (row,), warnings = rows_of(tmp_path, "Peak current (A);Damping (Nm/krpm)", "20;0,01")
    assert not row.tables.keys() & {"limits", "load"}
    assert "did you mean max_current?" in warnings and "did you mean friction?" in warnings


def test_a_drives_column_is_warned_of_where_no_row_names_that_drive(tmp_path):
    assert "name that drive" in rows_of(tmp_path, "Firmware;compare.Pn100", "vesc;40")[1]
