"""Batches: outputs, bad rows, resuming, local workers and Dask."""

import csv
import math
import os
import shutil
import signal
import subprocess
import sys
import time
from html.parser import HTMLParser
from pathlib import Path

import pytest

import pidtune
from pidtune.batch.summary import brief_rows
from tests.jobs import EXAMPLES, REFERENCE, ROOT, command, fleet, reference_job, run_cli

QUICK = reference_job(search__evaluations=240)


def summary(folder):
    with (folder / "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def table(folder, rows, header=("name", "speed (rpm)")):
    with (folder / "table.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return folder / "table.csv"


def sweep(folder, count):
    return table(folder, [(f"run {n}", 800 + 10 * n) for n in range(count)])


def wait_for_rows(folder, count, process):
    while len(list(folder.glob("rows/*/stamp.json"))) < count:
        assert process.poll() is None
        time.sleep(0.01)


def test_the_fleet_runs_as_it_is(tmp_path):
    assert run_cli("batch", EXAMPLES / "fleet.csv", "--out", tmp_path).returncode == 0
    rows = summary(tmp_path)
    assert [row["name"] for row in rows] == list(fleet())
    assert not {"structure", "position_kp", "deflection", "current_kp"} & set(rows[0])
    for row in rows:
        assert row["status"] == "ok" and float(row["cost"]) <= 1.01 * float(row["lowest_known_cost"])
        assert pidtune.load_result(tmp_path / row["result"]).entry().gains.kp == float(row["kp"])


def test_bad_rows_are_reported_and_the_rest_go_on(tmp_path):
    rows = [("good", 900, ""), ("too fast", 90000, ""), ("strict", 900, "1 ms"), ("word", "fast", "")]
    path = table(tmp_path, rows, ("name", "speed (rpm)", "max_settling_time"))
    done = run_cli("batch", path, "--job", REFERENCE, "--out", tmp_path / "out", "--workers", 1)
    rows = summary(tmp_path / "out")
    assert done.returncode == 1 and [row["status"] for row in rows] == ["ok", "error", "infeasible", "error"]
    assert rows[1]["message"].startswith('row 3, column B "speed (rpm)"')
    assert f"Row 3 (too fast): {rows[1]['message'].removeprefix('row 3, ')}" in done.stderr
    assert "settling time" in rows[2]["message"] and rows[1]["kp"] == ""


def test_position_rows_among_speed_rows(tmp_path):
    header = ("name", "move", "load.lead (mm)", "load.mass", "position.structure", "window", "file")
    rows = [("speed", "", "", "", "", "", "a"), ("screw", "5 mm", 10, 20, "", 1, "b")]
    rows.append(("joint", "90 deg", "", "", "parallel", "", "c"))
    base = QUICK.with_values({"search.algorithms": ["de"], "scenario.duration": 0.4, "scenario.load_time": 0.2})
    done = pidtune.tune_many(table(tmp_path, rows, header), tmp_path / "out", base=base, workers=1)
    speed, screw, joint = summary(tmp_path / "out")
    assert [row["structure"] for row in (speed, screw, joint)] == ["", "cascade", "parallel"]
    assert speed["dip"] and not speed["deflection"] and not speed["current_kp"] and screw["current_kp"]
    assert float(screw["deflection_mm"]) == pytest.approx(float(screw["deflection"]) * 10 / math.tau)
    assert float(joint["deflection_deg"]) == pytest.approx(math.degrees(float(joint["deflection"])))
    own_kp = float(joint["position_kp"]) * float(joint["kp"]) + float(joint["ki"])
    assert float(joint["parallel_kp"]) == pytest.approx(own_kp) and not screw["parallel_kp"]
    assert (screw["window"], screw["file"]) == ("1", "b") and "position.window" in done.warnings[0]
    assert "Cost" in next(brief_rows(done)) and "Cost" not in next(brief_rows(done, is_wide=False))
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert f"<td>parallel</td><td>–</td><td>{own_kp:.4g}</td>" in page and "<th>Deflection (mm)</th>" in page
    assert page.count('aria-label="Following error against time"') == 2


def test_names_stay_text_and_do_not_collide(tmp_path):
    names = ["=cmd()", "<script>x</script>", "../../up", "same", "Same", "same_2", "con", "电机", "马达"]
    path = table(tmp_path, [(n, 900 + i, "@x") for i, n in enumerate(names)], ("name", "speed (rpm)", "=cost"))
    out = tmp_path / "a" / "out"
    batch = pidtune.tune_many(path, out, base=QUICK, workers=1)
    rows = summary(out)
    assert [row["name"] for row in rows] == ["'=cmd()", *names[1:]] and rows[0]["'=cost"] == "'@x"
    assert [row.result().job.name for row in batch.rows] == names
    assert {file for file in tmp_path.rglob("*.json") if out not in file.parents} == set()
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append(tag)
    parser.feed(page := (out / "report.html").read_text("utf-8"))
    assert "script" not in tags and tags.count("svg") == len(names) and "&lt;script&gt;" in page and "http" not in page


def test_only_missing_and_changed_rows_are_redone(tmp_path):
    out = tmp_path / "out"
    pidtune.tune_many(sweep(tmp_path, 5), out, base=QUICK, workers=1)
    (out / "rows/run-1/result.json").unlink()
    (out / "rows/run-2/result.json").write_text("{")
    path = table(tmp_path, [("run 4", 840), ("run 3", 999), ("run 2", 820), ("run 1", 810), ("run 0", 800)])
    assert pidtune.tune_many(path, out, base=QUICK, workers=1).reused == 2
    pidtune.tune_many(path, tmp_path / "fresh", base=QUICK, workers=2)
    assert summary(out) == summary(tmp_path / "fresh")
    assert pidtune.tune_many(path, out, base=QUICK.with_values({"cost.effort": 1}), workers=1).reused == 0
    pidtune.tune_many(table(tmp_path, [("run 0", "bad")]), out, base=QUICK)
    assert not (out / "rows/run-0/result.json").exists()


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_the_same_command_resumes(tmp_path, how):
    arguments = ("batch", sweep(tmp_path, 14), "--job", REFERENCE, "--out", tmp_path / "out", "--workers", 2)
    with subprocess.Popen(command(*arguments), stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        wait_for_rows(tmp_path / "out", 2, process)
        (os.killpg if how == "SIGINT" else os.kill)(process.pid, getattr(signal, how))
        errors = process.communicate(timeout=60)[1]  # It ends only when no worker holds the pipe.
    assert how == "SIGKILL" or (process.returncode == 130 and "Traceback" not in errors), errors
    done = run_cli(*arguments)
    assert done.returncode == 0 and "from an earlier run" in done.stderr and len(summary(tmp_path / "out")) == 14


def test_two_workers_end_with_neither_psutil_nor_pgrep(tmp_path):
    (tmp_path / "psutil.py").write_text("raise ImportError('not installed')")
    bare = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    bare |= {"PATH": str(tmp_path)} if os.name == "posix" else {}
    arguments = ("batch", sweep(tmp_path, 4), "--job", REFERENCE, "--out", tmp_path / "out", "--workers", 2)
    done = subprocess.run(command(*arguments), capture_output=True, env=bare, timeout=180)
    assert done.returncode == 0 and b"Traceback" not in done.stderr and len(summary(tmp_path / "out")) == 4


def test_jobs_in_memory_and_job_files(tmp_path):
    assert pidtune.tune_many([QUICK]).rows[0].result() == pidtune.tune(QUICK)
    (tmp_path / "part.toml").write_text('[motor]\nkt = "0.5 Nm/Apk"\n[scenario]\nspeed = "500 rpm"')
    part, missing = pidtune.tune_many([tmp_path / "part.toml", tmp_path / "no.toml"], base=QUICK, workers=1).rows
    assert part.result().job == QUICK.with_values({"name": None, "motor.kt": "0.5 Nm/Apk", "scenario.speed": "500 rpm"})
    assert (part.name, missing.status) == ("part", "error") and "cannot be read" in missing.message


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_init_writes_a_table_that_runs(tmp_path, suffix):
    assert run_cli("init", tmp_path / f"t.{suffix}", "--motor", "hurst").returncode == 0
    assert [row.status for row in pidtune.tune_many(tmp_path / f"t.{suffix}").rows] == ["ok"]


def test_dask_gives_the_local_summary_though_a_worker_is_killed(tmp_path):
    from distributed import LocalCluster

    path = sweep(tmp_path, 16)
    pidtune.tune_many(path, tmp_path / "local", base=REFERENCE, workers=1)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50) as cluster:
        start = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host", "127.0.0.1"]
        start += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--local-directory", tmp_path]
        workers = [subprocess.Popen(start, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=60)
            arguments = ("--job", REFERENCE, "--out", tmp_path / "dask", "--scheduler", cluster.scheduler_address)
            with subprocess.Popen(command("batch", path, *arguments)) as process:
                wait_for_rows(tmp_path / "dask", 4, process)
                workers[0].kill()
                assert len(list(tmp_path.glob("dask/rows/*"))) < 16 and process.wait(120) == 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert (tmp_path / "dask/summary.csv").read_bytes() == (tmp_path / "local/summary.csv").read_bytes()


def test_a_worker_with_other_code_is_refused_and_nothing_of_it_is_kept(tmp_path):
    """The worker has the same version number, but one line of its catalogue differs."""
    from distributed import LocalCluster

    for package in ("pidtune", "plant_models"):
        shutil.copytree(Path(pidtune.__file__).parent.parent / package, tmp_path / "other" / package)
    with (tmp_path / "other/plant_models/catalogue.toml").open("a") as file:
        file.write("# Changed.\n")
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50) as cluster:
        start = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host", "127.0.0.1"]
        start += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--local-directory", tmp_path]
        with subprocess.Popen(start, stderr=subprocess.DEVNULL, cwd=tmp_path / "other") as worker:
            try:
                batch = pidtune.tune_many(REFERENCE, tmp_path / "out", scheduler=cluster.scheduler_address)
            finally:
                worker.kill()
    assert batch.rows[0].status == "error" and "install the same on all" in batch.rows[0].message
    assert not list(tmp_path.glob("out/rows/*/*"))
