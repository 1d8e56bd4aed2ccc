"""The axis in the plots, the report and a batch."""

import csv
import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import pidtune
from pidtune.job import resolve
from pidtune.output.figures.axis import draw_reversal, draw_torque_and_speed
from tests.axis.test_weakening import GAINS, most_torque, traction
from tests.jobs import GOOD_GAINS, ROOT, reference_job

SAMPLE = ROOT / "tests/samples/result-1-axis.json"


def drawn(draw, result):
    figure = Figure()
    draw(figure, resolve(result.job), result.entry())
    return {line.get_label(): line.get_xydata() for axes in figure.axes for line in axes.lines}


def test_the_torque_plot_has_the_envelope_and_the_jobs_point():
    lines = drawn(draw_torque_and_speed, pidtune.simulate(traction(), GAINS))
    rpm, torque = lines["Max. torque at 400 A"].T
    assert np.interp(6000, rpm, torque) == pytest.approx(most_torque(200 * math.pi), rel=5e-3)
    assert lines["With id = 0"][0, 1] == pytest.approx(1.5 * 3 * 0.066 * 400)
    assert any(points.tolist() == [pytest.approx([12000, 40])] for points in lines.values())


def test_the_reversal_plot_has_the_motor_and_the_load_in_degrees():
    lines = drawn(draw_reversal, pidtune.load_result(SAMPLE))
    time, motor = lines["Motor"].T
    assert np.ptp(motor - np.interp(time, *lines["Load"].T)) == pytest.approx(0.1, rel=0.1)


def test_a_report_has_those_plots_only_where_they_tell_something(tmp_path):
    for result, is_shown in (
        (pidtune.load_result(SAMPLE), True),
        (pidtune.simulate(reference_job(), GOOD_GAINS), False),
    ):
        pidtune.save_report(result, tmp_path)
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert [words in page for words in ("maximum torque at each speed", "cross the backlash")] == [is_shown] * 2


def test_a_batch_has_the_new_columns_last_and_only_if_used(tmp_path):
    (tmp_path / "t.csv").write_text("name,load.backlash (arcmin)\nloose,12\n", encoding="utf-8")
    pidtune.tune_many(tmp_path / "t.csv", tmp_path / "out", base=pidtune.load_result(SAMPLE).job, workers=1)
    with (tmp_path / "out/summary.csv").open(encoding="utf-8", newline="") as file:
        (row,) = csv.DictReader(file)
    assert list(row)[-3:] == ["chatter", "droop", "rms_current"] and "weakening_sensitivity" not in row
    assert 0 < float(row["bare_rotor_sensitivity"]) <= 2 and "load.backlash (arcmin)" not in row
