import json
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import pidtune
from pidtune.job import resolve
from pidtune.output.figures.responses import ResponsePlot
from pidtune.output.figures.style import render
from pidtune.output.table import is_scribble
from tests.jobs import EXAMPLES, GOOD_GAINS, REFERENCE, call_cli, command, reference_job, run_cli


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_tune_writes_json_traces_and_figures(tmp_path, reference_result):
    done = run_cli("tune", REFERENCE, "--json", "--out", tmp_path)
    assert done.returncode == 0
    assert strict_json(done.stdout) == reference_result.to_dict()
    assert (tmp_path / "result.json").read_text() == done.stdout
    figures = {
        f"{name}.png" for name in ("responses", "side-by-side", "small-step", "convergence", "bode", "current-loop")
    }
    traces = {f"trace-{entry.name}.csv" for entry in reference_result.results}
    assert {path.name for path in tmp_path.iterdir()} == {
        "result.json",
        "report.html",
        "nyquist.png",
        "range.png",
        "closed-loop.png",
        *figures,
        *traces,
    }


def test_init_then_tune_on_a_legacy_console(tmp_path):
    assert run_cli("init", "--motor", "hub", cwd=tmp_path).returncode == 0
    assert run_cli("init", cwd=tmp_path).returncode == 2
    done = run_cli(
        "tune",
        "job.toml",
        "--algorithm",
        "de",
        "--seed",
        "4",
        "--details",
        cwd=tmp_path,
        env={"PYTHONIOENCODING": "ascii"},
    )
    assert done.returncode == 0
    for words in ("Hub motor 250W", "Recommended (DE)", "positional form", "(baseline)", "Main risk"):
        assert words in done.stdout
    assert "FEGEDA" not in done.stdout


def test_simulate_writes_a_trace(tmp_path):
    path = tmp_path / "trace.csv"
    done = call_cli("simulate", REFERENCE, "--kp", 0.40001, "--ki", 13, "--kd", 1e-4, "--trace", path, "--json")
    (entry,) = strict_json(done.stdout)["results"]
    assert entry["gains"] == {"kp": 0.40001, "ki": 13, "kd": 1e-4, "setpoint_weight": 1}
    table = np.genfromtxt(path, delimiter=",", names=True)
    assert table.dtype.names[:3] == ("time", "speed", "command")
    assert (len(table), table["time"][1]) == (2000, 1e-4)
    assert table["speed"][-1] == pytest.approx(104.7, abs=0.5)


def test_no_feasible_gains_exits_1_and_still_reports():
    done = call_cli("tune", REFERENCE, "--set", "limits.max_settling_time=1 ms", "--json")
    assert done.returncode == 1
    assert strict_json(done.stdout)["best"] is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["tune", "absent.toml"], "absent.toml: cannot be read"),
        (["tune", REFERENCE, "--set", "motor.inertia=0", "--json"], "motor.inertia = 0"),
        (["tune", REFERENCE, "--algorithm", "pso"], "choose from"),
        (["simulate", REFERENCE, "--kp", "nan"], "kp = nan"),
        (["init", "-", "--motor", "seimens"], "did you mean siemens"),
    ],
)
def test_bad_input_exits_2(arguments, words):
    done = call_cli(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


def test_motors_lists_sources():
    listing = call_cli("motors").stdout
    assert listing.count("Source:") == listing.count("Assumed:") == 21


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import pidtune.cli", {"numpy", "numba", "pydantic", "pint"}),
        (
            f"import pidtune; pidtune.tune(pidtune.load_job({str(REFERENCE)!r}))",
            {"control", "matplotlib", "PySide6"},
        ),
    ],
)
def test_slow_libraries_load_only_when_used(code, unwanted):
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert not unwanted & set(loaded.split())


def test_example_script():
    assert "cost 0.69" in subprocess.check_output([sys.executable, EXAMPLES / "script.py"], text=True)


def test_in_the_papers_experiment_every_search_settles_and_the_classical_pid_overshoots(tmp_path):
    done = call_cli("tune", EXAMPLES / "paper.toml", "--out", tmp_path)
    result = pidtune.load_result(tmp_path / "result.json")
    *searches, classical = result.results
    assert [entry.name for entry in result.results] == ["fegeda", "de-eda", "ga", "de", "ziegler-nichols"]
    for entry in searches:
        speed = pidtune.trace(result.job, entry.gains).speed
        assert speed.min() >= 0 and speed.max() < 1.01 and abs(speed[50:] - 1).max() < 0.02
    assert pidtune.trace(result.job, classical.gains).speed.max() > 1.3 and not is_scribble(result, classical)
    assert classical.metrics["rise_time"] < min(entry.metrics["rise_time"] for entry in searches)

    rows = {line[:5]: line.split()[2:] for line in done.stdout.splitlines() if line.startswith(("Ki·Ts", "Kd/Ts"))}
    assert [*map(float, rows["Ki·Ts"])] == pytest.approx([entry.gains.ki / 1000 for entry in result.results])
    assert [*map(float, rows["Kd/Ts"])] == pytest.approx([entry.gains.kd * 1000 for entry in result.results])
    dip = 1 - pidtune.trace(result.job, result.entry().gains).speed[6:].min()
    assert done.returncode == 0 and f"falls back by {dip:.0%}" in done.stdout and "Rise time" in done.stdout


def test_a_name_stays_text_in_a_figure():
    job, figure = reference_job(name=r"$\nope{$ <b> 马达"), Figure()
    entry = pidtune.simulate(job, GOOD_GAINS).entry()
    ResponsePlot(figure, resolve(job), [entry], title=job.title)
    assert b"<b>" not in render(figure, "svg")
    line = next(line for line in figure.axes[0].lines if line.get_label() == entry.label)
    assert line.get_ydata() == pytest.approx(pidtune.trace(job, GOOD_GAINS).speed * 30 / np.pi)


def test_a_second_report_leaves_none_of_the_firsts_files_and_all_of_the_users(tmp_path, reference_result):
    pidtune.save_result(reference_result, tmp_path / "result.json")
    for name in ("trace-ga.csv", "convergence.png", "trace-mine.csv"):
        (tmp_path / name).write_bytes(old := b"time,speed,command,speed_estimate,old")
    gains = ("--kp", 0.2, "--ki", 10, "--speed-filter", "2 ms")
    done = call_cli("simulate", REFERENCE, *gains, "--out", tmp_path)
    assert [file.name for file in tmp_path.iterdir() if file.read_bytes() == old] == ["trace-mine.csv"]
    assert pidtune.load_result(tmp_path / "result.json").entry().gains.speed_filter == 0.002
    assert "on the step to 1000 rpm" in done.stdout and "Under 2 Nm" in " ".join(done.stdout.split())


@pytest.mark.parametrize(("command", "content"), [(["tune"], "a = {}"), (["export", "--to", "c"], "[{}]")])
def test_an_integer_of_thousands_of_digits(tmp_path, command, content):
    (tmp_path / "file").write_text(content.format("9" * 5000))
    assert call_cli(*command, tmp_path / "file").returncode == 2


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_files_are_written_though_nobody_reads_the_output(tmp_path, flags):
    arguments = command("simulate", REFERENCE, "--kp", 0.4, "--ki", 13, "--kd", 1e-4, "--out", tmp_path, *flags)
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.close()
    assert process.returncode == 0 and (tmp_path / "responses.png").exists()
