"""The output for a position job and for the current loop: tables, text, plots and files."""

import math
import re

import control
import numpy as np
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import pidtune
from pidtune.cli import app
from pidtune.job import resolve
from pidtune.loops.parallel_pid import PARALLEL_GAINS, with_parallel_gains
from pidtune.output.figures.gallery import draw_loop, loops_of
from pidtune.output.figures.layout import legend_of
from pidtune.output.figures.move import MovePlot
from pidtune.output.figures.time_plot import View
from pidtune.output.implied import current_loop_lines, scenario_text
from pidtune.output.job_values import python_script
from pidtune.output.table import columns, trade_off_rows
from tests.jobs import GOOD_GAINS, reference_job

CASCADE = pidtune.Gains(0.17, 8, position_kp=100)
MM_PER_RAD = 10 / math.tau / 2  # Per radian of the motor, through the screw's lead and its gear.


def move_job(move="2 rev", **changes):
    times = {"scenario__speed": None, "scenario__duration": 0.5, "scenario__load_time": 0.3}
    return reference_job(position__move=move, **times | changes)


def screw_job(move="10 mm", **changes):
    load = {"load__gear_ratio": 2, "load__lead": "10 mm", "load__mass": "100 kg", "load__resonance": "600 Hz"}
    return move_job(move, scenario__load_torque="1000 N", **load | changes)


def run(folder, command, job, *flags):
    pidtune.save_job(job, folder / "job.toml")
    return CliRunner().invoke(app, [command, str(folder / "job.toml"), *map(str, flags)], catch_exceptions=False).stdout


def row(text, heading):
    return float(re.search(rf"(?m)^{re.escape(heading)} +!? ?(\S+)", text)[1])


def lines_by_label(figure):
    """Return the plotted lines of the given gains, the bold one first, keyed by the label of their axes."""
    return {a.get_ylabel(): [line for line in a.lines if line.get_label() == "Given gains"] for a in figure.axes}


@pytest.mark.parametrize(
    ("load", "distance", "stiffness", "per_rad", "per_torque"),
    [
        ({"load__gear_ratio": 5, "load__inertia": 1e-3}, "°", "Nm/rad", math.degrees(1 / 5), 5 / math.radians(1)),
        ({"load__gear_ratio": 2, "load__lead": "10 mm", "load__mass": 10}, "mm", "N/mm", MM_PER_RAD, 1000 / MM_PER_RAD),
    ],
)
def test_the_table_is_in_the_loads_units(tmp_path, load, distance, stiffness, per_rad, per_torque):
    """Without an integral, the two gains are a spring of Kt·Kp·position_kp at the motor."""
    job = move_job("0.5 rev", **load)
    text = run(tmp_path, "simulate", job, "--kp", 0.17, "--position-kp", 30, "--details")
    deflection = 2 / (1.5 * 4 * 0.09382 * 0.17 * 30) * per_rad
    assert row(text, f"Deflection ({distance})") == pytest.approx(deflection, rel=0.01)
    assert row(text, f"Stiffness ({stiffness})") == pytest.approx(2 * per_torque / deflection, rel=0.01)
    assert (row(text, "Position Kp (1/s)"), row(text, "Speed Kp (A·s/rad)")) == (30, 0.17)
    assert "Load dip" not in text and "Current loop: Kp = " in text


def test_the_table_has_one_column_more_than_a_speed_jobs_at_most():
    def count(job, gains):
        return len(columns(resolve(job), pidtune.simulate(job, gains).results, details=False))

    speed = count(reference_job(), GOOD_GAINS)
    assert count(move_job(), CASCADE) <= speed + 1
    assert count(move_job(position__structure="parallel"), CASCADE) <= speed


def test_the_words_are_of_the_move_as_it_was_given():
    job = screw_job(position__speed="100 mm/s", position__acceleration="2 m/s^2", position__window="0.02 mm")
    assert scenario_text(resolve(job).loop, resolve(job).stimuli[0]) == (
        "scenario 1: 0.5 s with a move of 10 mm at up to 100 mm/s and 2000 mm/s², to a tolerance of ±0.02 mm, "
        "and a load of 1000 N from 0.3 s"
    )
    expectation = pidtune.headline(pidtune.simulate(job, CASCADE))[1]
    assert re.search(r"move of 10 mm.* within ±0.02 mm after \d+ ms, until .*Under 1000 N .* mm \(.* N/mm", expectation)


@pytest.mark.parametrize("job", [move_job(), move_job("90 deg", load__gear_ratio=3, load__inertia=1e-3), screw_job()])
def test_the_values_that_are_shown_can_be_typed_back(job):
    typed = job.with_values({f"position.{name}": text for name, text in resolve(job).loop.move_values().items()})
    for name in ("move", "speed", "acceleration", "window", "speed_limit"):
        assert getattr(typed.position, name) == pytest.approx(getattr(job.position, name), rel=1e-3)


@pytest.mark.parametrize("pid", [(25, 800, 0.17), (25, 2000, 0.17), (25, 0, 0.17), (25, 100, 0), (0, 5, 0.1)])
def test_a_parallel_pid_is_run_and_shown_as_it_was_given(pid):
    """The loop is the PID's own, so it is linear in each of its gains."""
    job, gains = move_job(position__structure="parallel"), with_parallel_gains(pidtune.Gains(0), *pid)
    loop = resolve(reference_job(position__move="1 rev", position__structure="parallel", scenario=None)).loop
    assert tuple(loop.gain(gains, name) for name in PARALLEL_GAINS) == pid
    moved = loop.with_gain(gains, "parallel_kd", 0.3)
    assert [loop.gain(moved, name) for name in PARALLEL_GAINS] == [*pid[:2], 0.3]
    s = 20j  # Slow enough for the drive's lags not to count.
    loop = pidtune.open_loop(job, gains)(np.exp(s * 1e-4))
    expected = (pid[0] + pid[1] / s + pid[2] * s) * 1.5 * 4 * 0.09382 / (3.3e-4 * s**2)
    assert abs(loop) == pytest.approx(abs(expected), rel=0.03)


def test_simulate_takes_and_shows_a_parallel_pid(tmp_path):
    job = move_job(position__structure="parallel")
    own = run(tmp_path, "simulate", job, "--parallel-kp", 25, "--parallel-ki", 800, "--parallel-kd", 0.17)
    headings = ("Parallel Kp (A/rad)", "Parallel Ki (A/(rad·s))", "Parallel Kd (A·s/rad)")
    assert [row(own, heading) for heading in headings] == [25, 800, 0.17] and "One parallel PID" in own
    assert own == run(tmp_path, "simulate", job, "--kp", 0.17, "--ki", 8, "--position-kp", 100)


@pytest.mark.parametrize(
    ("structure", "flags", "words"),
    [
        (None, "", "--kp is missing"),
        (None, "--kp 1 --position-kp 5", "no position loop"),
        (None, "--parallel-kp 1", "for a parallel PID"),
        ("cascade", "--kp 1", "--position-kp is missing"),
        ("cascade", "--parallel-kp 1", "and --position-kp"),
        ("parallel", "--kp 25 --ki 800 --kd 0.17", "give --parallel-kp"),
        ("parallel", "--position-kp 25", "give --parallel-kp"),
        ("parallel", "--parallel-kp 25 --kd 0.17", "none of --kp"),
        ("parallel", "--parallel-kp 0 --parallel-ki 5", "needs a Kp or a Kd"),
        ("parallel", "--parallel-kp nan", "parallel_kp = nan"),
    ],
)
def test_gains_that_could_be_misread_are_refused(tmp_path, structure, flags, words):
    job = move_job(position__structure=structure) if structure else reference_job()
    with pytest.raises(pidtune.InputError, match=words):
        run(tmp_path, "simulate", job, *flags.split())


def test_the_plot_shows_the_load_and_the_motor_in_millimetres():
    job, figure = screw_job(), Figure((12, 6))
    entry = pidtune.simulate(job, CASCADE).entry()
    MovePlot(figure, resolve(job), [entry])
    lines = lines_by_label(figure)
    time, position = lines["Position (mm)"][0].get_data()
    assert np.interp(290, time, position) == pytest.approx(10, abs=0.01)
    assert np.trapezoid(lines["Speed (mm/s)"][0].get_ydata(), time / 1000) == pytest.approx(10, abs=0.02)
    force = 1.5 * 4 * 0.09382 * lines["Current iq (A)"][0].get_ydata()[-1] * 1000 / MM_PER_RAD
    assert force == pytest.approx(1000, rel=0.01)
    load, motor = lines["Deflection (mm)"]
    newtons_per_mm = job.load.stiffness / (10e-3 / math.tau) ** 2 / 1000
    assert load.get_ydata()[-1] - motor.get_ydata()[-1] == pytest.approx(1000 / newtons_per_mm, rel=0.01)
    peak, (start, end) = load.get_ydata()[time > 300].max(), load.axes.get_xlim()
    assert 0.8 < peak / load.axes.get_ylim()[1] < 1 and start < 300 < end < 500


def test_the_outer_loop_is_the_position_gain_over_the_closed_speed_loop():
    job, figure = move_job(), Figure()
    draw_loop(figure, resolve(job), pidtune.simulate(job, CASCADE).results, View(loop="outer"))
    hertz, gain = lines_by_label(figure)["Gain (dB)"][0].get_data()
    assert np.interp(0.5, hertz, gain) == pytest.approx(20 * math.log10(100 / math.pi), abs=0.1)


def test_the_current_loops_line_agrees_with_python_control():
    job = reference_job(drive__current_bandwidth=None, drive__current_kp=12, drive__current_ki=2500)
    (line,) = current_loop_lines(job)
    winding = control.c2d(control.tf(1, [6.21e-3, 0.9664]), 1e-4)
    loop = control.tf([12, 2500e-4 - 12], [1, -1, 0], 1e-4) * winding  # With a sample's delay.
    frequency = np.geomspace(10, 3e4, 500)
    gain_margin, phase_margin, _, crossover = control.margin(control.frd(loop, frequency, smooth=True))
    shown = [float(re.search(rf"{name} ([\d.]+)", line)[1]) for name in ("Kp =", "Ki =", "GM", "PM", "crossover")]
    expected = [12, 2500, 20 * math.log10(gain_margin), phase_margin, crossover / math.tau]
    assert shown == pytest.approx(expected, rel=0.02)


def test_a_plain_speed_job_tells_of_its_current_loop_only_if_asked(tmp_path):
    flags = ("--kp", 0.2, "--ki", 10)
    assert "Current loop:" not in run(tmp_path, "simulate", reference_job(), *flags)
    assert "Current loop:" in run(tmp_path, "simulate", reference_job(), *flags, "--details")
    assert current_loop_lines(reference_job(drive__current_bandwidth="tune"))
    assert list(loops_of(resolve(reference_job(drive__loop="voltage", drive__current_bandwidth=None)))) == ["command"]


def test_an_unstable_current_loop_of_todays_is_drawn_without_margins():
    job, figure = reference_job(compare__current_kp=200, compare__current_ki=3000), Figure()
    draw_loop(figure, resolve(job), [], View(loop="current"))
    ours, todays = legend_of(figure).labels[1:4:2]
    assert "PM" in ours and "unstable" in todays and "PM" not in todays


def test_a_cascades_folder_and_its_verification(tmp_path):
    job = screw_job("1 mm", scenario__duration=0.12, scenario__load_time=0.09)
    run(tmp_path, "simulate", job, "--kp", 0.17, "--ki", 8, "--position-kp", 100, "--out", tmp_path)
    figures = {"responses", "small-step", "bode", "nyquist", "bode-position", "nyquist-position", "current-loop"}
    assert {path.stem for path in tmp_path.glob("*.png")} == figures | {
        "range",
        "bode-speed",
        "closed-loop",
        "closed-loop-position",
    }
    table = np.genfromtxt(tmp_path / "trace-given.csv", delimiter=",", names=True)
    assert table["position_setpoint"][-1] * MM_PER_RAD == pytest.approx(1)
    assert table["motor_position"][-1] > table["position"][-1]
    done = CliRunner().invoke(app, ["verify", str(tmp_path / "result.json")], catch_exceptions=False)
    assert done.exit_code == 0 and "Kernel (mm)" in done.stdout
    assert row(done.stdout, "0.1199") == pytest.approx(table["position"][-1] * MM_PER_RAD, rel=1e-4)


def test_the_trade_off_is_of_the_deflection():
    job = move_job(search__evaluations=200, search__algorithms=["de"], controller__terms="pi")
    (point,) = pidtune.trade_off(job, [1.8])
    cells = dict(zip(*trade_off_rows([point]), strict=True))
    assert float(cells["Deflection (°)"]) == pytest.approx(math.degrees(point.deflection), rel=1e-3)
    assert float(cells["Position Kp (1/s)"]) == point.result.entry().gains.position_kp


def test_a_copied_script_reproduces_a_parallel_pid(capsys):
    job, gains = move_job(position__structure="parallel"), with_parallel_gains(pidtune.Gains(0), 25, 2000, 0.17)
    names = {}
    exec(python_script(job, gains), names)
    assert names["result"] == pidtune.simulate(job, gains) and "These gains" in capsys.readouterr().out
