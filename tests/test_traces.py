"""The traces that `--out` writes: whole, thinned, or none."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import pidtune
from pidtune.output.folder import save_trace, save_verification
from pidtune.output.thinning import MOST_ROWS, thin_rows
from tests.jobs import GOOD_GAINS, REFERENCE, call_cli, reference_job

LONG = {"scenario__duration": 3, "scenario__load_time": 1.5}
SIMULATE = ("simulate", REFERENCE, "--kp", 0.4, "--ki", 13, "--set", "scenario.duration=3 s")


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("pidtune.output.figures.gallery.sheets", lambda _: [])
    monkeypatch.setattr("pidtune.output.figures.gallery.pictures", lambda *_: {})
    monkeypatch.setattr("pidtune.output.report.report_page", lambda *_: "")


@pytest.fixture(scope="module")
def result():
    return pidtune.simulate(reference_job(**LONG), GOOD_GAINS)


def lines(path):
    return path.read_text().splitlines()


def test_a_thin_trace_has_real_rows_with_both_ends_and_every_extreme(tmp_path, result):
    pidtune.save_report(result, tmp_path / "all")
    pidtune.save_report(result, tmp_path / "thin", traces="thin")
    whole, thin = (lines(tmp_path / name / "trace-given.csv") for name in ("all", "thin"))
    assert len(whole) == 30_001 and 1000 < len(thin) <= MOST_ROWS + 1
    assert set(thin) < set(whole) and (thin[:2], thin[-1]) == (whole[:2], whole[-1])
    whole, thin = (np.loadtxt(each[1:], delimiter=",") for each in (whole, thin))
    assert (np.diff(thin[:, 0]) > 0).all()
    assert (thin.max(0) == whole.max(0)).all() and (thin.min(0) == whole.min(0)).all()
    assert np.interp(whole[:, 0], thin[:, 0], thin[:, 1]) == pytest.approx(whole[:, 1], abs=0.003 * whole[-1, 1])


def test_a_thin_trace_is_not_taken_for_a_log(tmp_path, result):
    pidtune.save_report(result, tmp_path, traces="thin")
    with pytest.raises(pidtune.InputError, match=r"this trace is thinned.*--traces all"):
        pidtune.overlay(result, tmp_path / "trace-given.csv")
    with pytest.raises(pidtune.InputError, match="this trace is thinned"):
        pidtune.identify(tmp_path / "trace-given.csv", job=result.job)


def flat_run(samples):
    return pidtune.Trace(np.arange(samples) * 1e-4, *(np.zeros(samples) for _ in range(8)))


def test_thinning_keeps_ripple_everywhere_and_the_peak_following_error():
    run, samples = flat_run(200_003), np.arange(200_003)
    error = 1e-6 * (samples == 123_457)
    run = replace(run, current_q=np.sin(samples * np.pi / 20), position_setpoint=run.time, position=run.time - error)
    rows = thin_rows([run])
    assert 123_457 in rows and len(rows) <= MOST_ROWS
    for start in range(0, 200_000, 5000):
        assert np.ptp(run.current_q[rows[(start <= rows) & (rows < start + 5000)]]) == pytest.approx(2)


def test_thinning_keeps_a_short_run_whole_and_survives_overflow():
    assert len(thin_rows([flat_run(MOST_ROWS)])) == MOST_ROWS
    speed = np.concatenate([np.geomspace(1, 1e308, 9000) * np.resize([1, -1], 9000), [np.inf], np.full(999, np.nan)])
    rows = thin_rows([replace(flat_run(10_000), speed=speed)])
    assert (rows[0], rows[-1]) == (0, 9999) and len(rows) <= MOST_ROWS


@pytest.mark.parametrize("earlier_is_readable", [True, False])
def test_none_leaves_no_earlier_trace_and_keeps_the_users_files(tmp_path, result, earlier_is_readable):
    pidtune.save_report(result, tmp_path, traces="thin")
    save_trace(flat_run(3), tmp_path / "trace-mine.csv")
    if not earlier_is_readable:
        (tmp_path / "result.json").write_text("{")
    pidtune.save_report(result, tmp_path, traces="none")
    assert {path.name for path in tmp_path.iterdir()} == {"result.json", "report.html", "trace-mine.csv"}


def test_none_keeps_a_users_file_with_the_name_of_a_trace(tmp_path, result):
    (tmp_path / "trace-given.csv").write_text("t,rpm\n")
    for _ in range(2):
        pidtune.save_report(result, tmp_path, traces="none")
        assert lines(tmp_path / "trace-given.csv") == ["t,rpm"]


def test_a_verification_keeps_the_same_rows_of_both_engines(tmp_path):
    short = pidtune.simulate(reference_job(scenario__duration=0.01, scenario__load_time=0.005), GOOD_GAINS)
    run = flat_run(20_000)
    other = replace(run, speed=np.sin(run.time), load_speed=None)
    checked = replace(pidtune.verify(short), kernel=run, reference=other)
    save_verification(short.job, checked, tmp_path, "thin")
    first, second = (np.loadtxt(path, delimiter=",", skiprows=1)[:, 0] for path in tmp_path.glob("*.csv"))
    assert np.array_equal(first, second) and len(first) <= MOST_ROWS
    save_verification(short.job, checked, tmp_path, "none")
    assert [path.name for path in tmp_path.iterdir()] == ["verify.png"]


def test_the_size_is_given_only_when_it_is_large(tmp_path, monkeypatch):
    assert "MB" not in call_cli(*SIMULATE, "--out", tmp_path).stderr
    size = (tmp_path / "trace-given.csv").stat().st_size
    monkeypatch.setattr("pidtune.cli.options._LARGE_TRACES", 1000)
    assert f"The traces take {size / 1e6:.0f} MB. Add --traces thin" in call_cli(*SIMULATE, "--out", tmp_path).stderr
    said = call_cli(*SIMULATE, "--out", tmp_path, "--traces", "thin").stderr
    assert "the thinned traces" in said and "MB" not in said


def test_a_single_trace_is_whole_whatever_the_folder_gets(tmp_path):
    call_cli(*SIMULATE, "--out", tmp_path)
    said = call_cli(*SIMULATE, "--out", tmp_path, "--traces", "none", "--trace", tmp_path / "trace-given.csv").stderr
    assert "Wrote report.html, result.json and the plots" in said and len(lines(tmp_path / "trace-given.csv")) == 30_001
    assert "Did you mean --traces thin?" in call_cli(*SIMULATE, "--trace", "thin", cwd=tmp_path).stderr


@pytest.mark.parametrize("command", [("tune", REFERENCE), SIMULATE])
@pytest.mark.parametrize(
    ("flags", "words"), [(("some", "--out", "out"), "'all', 'thin', 'none'"), (("thin",), "add --out DIR")]
)
def test_a_bad_flag_is_refused_before_any_work(tmp_path, command, flags, words):
    with mock.patch.object(pidtune, command[0]) as work:
        done = call_cli(*command, "--traces", *flags, cwd=tmp_path)
    assert done.returncode == 2 and words in done.stderr and not work.called and not list(tmp_path.iterdir())


@pytest.mark.parametrize("traces", ["some", None, False])
def test_a_bad_keyword_is_refused(tmp_path, result, traces):
    with pytest.raises(pidtune.InputError, match='must be "all", "thin" or "none"'):
        pidtune.save_report(result, tmp_path / "out", traces=traces)
    assert not list(tmp_path.iterdir())
