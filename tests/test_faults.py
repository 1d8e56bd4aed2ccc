"""Faults of the surroundings: shared folders, lost workers, full devices; and what differs on Windows."""

import errno
import io
import logging
import subprocess
import sys
import threading
import time
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import openpyxl
import pytest

import pidtune
from pidtune.batch import workers
from pidtune.cli import main
from pidtune.cli.options import as_argument
from pidtune.files import write_atomically
from pidtune.leftovers import hidden_beside
from pidtune.output.folder import Staging
from tests.batch.test_batch import QUICK, summary, table
from tests.jobs import REFERENCE, call_cli

HOLDS_A_LOCK = "import filelock, sys; (lock := filelock.FileLock(sys.argv[1])).acquire(); print(flush=True); input()"
WRITES_SLOWLY = """
import sys
from pidtune.files import write_atomically

def parts():
    yield "half"
    print(flush=True)
    input()

write_atomically(sys.argv[1], parts())
"""


def staged(path, content):
    with Staging() as files:
        files.add(path, content)


@pytest.mark.parametrize("write", [write_atomically, staged])
def test_a_partial_file_is_removed_once_its_writer_is_killed(tmp_path, write):
    start = [sys.executable, "-c", WRITES_SLOWLY, tmp_path / "slow.csv"]
    with subprocess.Popen(start, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        write(tmp_path / "other.csv", b"new")
        (partial,) = tmp_path.glob(".*.partial")
        writer.kill()
    assert partial.exists()
    for _ in range(100):  # On Windows, a virtual environment's launcher ends before the interpreter that it started.
        write(tmp_path / "other.csv", b"new")
        if not partial.exists():
            break
        time.sleep(0.1)
    assert [file.name for file in tmp_path.iterdir()] == ["other.csv"]


def test_a_partial_file_of_an_unknown_writer_stays_for_a_day_and_a_users_file_for_ever(tmp_path, monkeypatch):
    unknown = {".0123456789ab.partial", ".pidtune-00000000-999999999-0123456789ab.partial"}
    with mock.patch(
        "os.getpid", return_value=999999999
    ):  # It may be the only copy of a result, though its writer died.
        unknown.add(hidden_beside(tmp_path / "result.json", "old").name)
    others = {"log.csv.partial", ".notes.partial", "0123456789ab.partial", ".0123456789ab.partial.txt", "new.csv"}
    others.add(hidden_beside(tmp_path / "new.csv", "partial").name)  # As of another thread.
    for name in unknown | others:
        (tmp_path / name).touch()
    (tmp_path / ".ba9876543210.partial").mkdir()
    others.add(".ba9876543210.partial")
    for hours, expected in ((23, unknown | others), (25, others)):
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", mock.Mock(return_value=time.time() + 3600 * hours))
            write_atomically(tmp_path / "new.csv", "new")
        assert {file.name for file in tmp_path.iterdir()} == expected


def test_a_second_batch_into_a_folder_is_refused_until_the_first_is_dead(tmp_path):
    def second(done, total):
        with pytest.raises(pidtune.InputError, match="another batch is writing to"):
            pidtune.tune_many([QUICK], tmp_path)

    assert pidtune.tune_many([QUICK], tmp_path, progress=second).rows[0].status == "ok"
    start = [sys.executable, "-c", HOLDS_A_LOCK, tmp_path / ".lock"]
    with subprocess.Popen(start, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        second(0, 0)
        first.kill()
    assert pidtune.tune_many([QUICK], tmp_path).reused == 1


def test_the_workbook_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    rows = [("=1+1", 500, "007", "12.5"), ("5", "bad", "#N/A\x07_x0041_", "1.10")]
    path = table(tmp_path, rows, ("name", "speed (rpm)", "=part", "price"))
    pidtune.tune_many(path, tmp_path / "out", base=QUICK, workers=1)
    headings, *cells = openpyxl.load_workbook(tmp_path / "out/summary.xlsx").active.iter_rows()
    assert {cell.data_type for row in (headings, *cells) for cell in row} <= {"s", "n", "b"}
    first, second = ({h.value: cell.value for h, cell in zip(headings, row, strict=True)} for row in cells)
    assert (first["name"], first["=part"], first["price"]) == ("=1+1", "007", 12.5)
    assert first["kp"] == float(summary(tmp_path / "out")[0]["kp"])
    assert (second["name"], second["price"], second["kp"]) == ("5", "1.10", None)
    with pytest.raises(pidtune.InputError, match="is the file being read"):
        pidtune.tune_many(tmp_path / "out/summary.xlsx", tmp_path / "out", base=QUICK)


@pytest.mark.parametrize("lost", ["workers", "scheduler"])
def test_a_cluster_that_is_lost_is_said_to_be(tmp_path, monkeypatch, caplog, lost):
    from distributed import LocalCluster

    monkeypatch.setattr(workers, "_WORKER_SECONDS", 0.2)
    monkeypatch.setattr(workers, "_CHECK_SECONDS", 0.05)
    monkeypatch.setattr(workers, "_ANSWER_SECONDS", 2)
    jobs = [QUICK.with_values({"name": f"row {n}"}) for n in range(70)]
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, silence_logs=50, **local) as dask:
        stopped = threading.Event()

        def stop(done, total):
            if not stopped.is_set():
                stopped.set()
                if lost == "workers":
                    dask.sync(dask.workers[0].close)
                else:
                    dask.close()

        words = "has no workers" if lost == "workers" else "no longer answers"
        with pytest.raises(pidtune.InputError, match=f"{words}.*Finished rows are kept"):
            pidtune.tune_many(jobs, tmp_path / "out", scheduler=dask.scheduler_address, progress=stop)
    assert lost == "scheduler" or "Waiting 0.2 s for one" in caplog.text
    assert list(tmp_path.glob("out/rows/*/result.json")) and logging.getLogger("tornado").level <= logging.CRITICAL


class FullDevice(io.BytesIO):
    def write(self, content):
        raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("words", [["--help"], ["motors"], ["init", "-"], ["simulate", REFERENCE, "--kp", 0.4]])
def test_a_full_device_behind_standard_output(capsys, words):
    with (
        redirect_stdout(io.TextIOWrapper(FullDevice(), "utf-8")),
        mock.patch.object(sys, "argv", ["pidtune", *map(str, words)]),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    assert ended.value.code == 2
    assert capsys.readouterr().err.splitlines() == ["Error: standard output cannot be written: No space left on device"]


def test_a_folder_that_cannot_be_changed_on_a_rerun_with_a_bad_row(tmp_path, monkeypatch):
    pidtune.tune_many(table(tmp_path, [("a", 500)]), tmp_path / "out", base=QUICK)
    path, unlink = table(tmp_path, [("a", "bad")]), Path.unlink

    def refuse(file, missing_ok=False):
        if file.suffix == ".json":
            raise PermissionError(errno.EACCES, "Permission denied")
        unlink(file, missing_ok)

    monkeypatch.setattr(Path, "unlink", refuse)
    done = call_cli("batch", path, "--job", REFERENCE, "--out", tmp_path / "out")
    assert done.returncode == 2 and "cannot be written: Permission denied" in done.stderr


@pytest.mark.parametrize(("error", "status"), [(ZeroDivisionError(), 3), (MemoryError(), 2), (OSError("a disk"), 2)])
def test_no_fault_passes_for_an_answer(error, status):
    with mock.patch.object(pidtune, "tune", side_effect=error):
        done = call_cli("tune", REFERENCE)
    assert done.returncode == status and ("Traceback" in done.stderr) == (status == 3)


def test_a_pipe_with_an_old_code_page_gets_utf_8(monkeypatch):
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    monkeypatch.setattr(sys, "argv", ["pidtune", "simulate", str(REFERENCE), "--kp", "0.4"])
    with redirect_stdout(pipe := io.TextIOWrapper(io.BytesIO(), "cp1252")), pytest.raises(SystemExit):
        main()
    assert "A·s/rad" in pipe.buffer.getvalue().decode("utf-8")


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_windows_holds_open(tmp_path, monkeypatch, refusals):
    (path := tmp_path / "summary.csv").write_bytes(b"old")
    held = PermissionError(errno.EACCES, "Access is denied")
    held.winerror, rename, tries = 5, Path.replace, iter(range(99))

    def replace(source, target):
        if next(tries) < refusals:
            raise held
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr("time.sleep", lambda _: None)
    if refusals > 2:
        with pytest.raises(pidtune.InputError, match="open in another program"):
            write_atomically(path, "new")
    else:
        write_atomically(path, "new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old" if refusals > 2 else b"new"]


@pytest.mark.parametrize("path", [r"C:\Users\me\r.csv", r"data\new.csv"])
def test_backslashes_in_a_job_get_a_hint(tmp_path, path):
    (tmp_path / "job.toml").write_text(f'{REFERENCE.read_text("utf-8")}\n[measured]\nfile = "{path}"\n', "utf-8")
    with pytest.raises(pidtune.InputError, match="write a path with slashes"):
        pidtune.load_job(tmp_path / "job.toml")


def test_paths_as_windows_types_them(tmp_path, monkeypatch):
    for name in ("a", "b"):
        pidtune.save_job(QUICK.with_values({"name": name}), tmp_path / f"{name}.toml")
    assert "2 rows: 2 ok" in call_cli("batch", "*.toml", "--out", "out", "--workers", 1, cwd=tmp_path).stdout
    plain, spaced = Path(r"C:\jobs\a.toml"), Path("my job.toml")
    monkeypatch.setattr(sys, "platform", "win32")
    assert (as_argument(plain), as_argument(spaced)) == (r"C:\jobs\a.toml", '"my job.toml"')
