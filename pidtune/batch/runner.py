"""`tune_many`, which tunes the rows of a batch and writes its files."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pidtune.batch.outcome import Outcome
from pidtune.batch.remarks import Remark, RowLabel
from pidtune.batch.report import report_parts
from pidtune.batch.rows import Row, Rows, job_rows, table_rows
from pidtune.batch.store import RESULT_FILE, FolderNames, claimed, job_digest, save_outcome, saved_outcome
from pidtune.batch.summary import Batch, BatchRow, number_or_text, summary_rows, workbook_bytes
from pidtune.batch.workers import Pool, dask_pools, local_pools, tune_rows
from pidtune.errors import InputError
from pidtune.files import PathLike, refuse_to_overwrite, write_atomically
from pidtune.job import Job
from pidtune.job.files import read_tables
from pidtune.messages import with_plain_text
from pidtune.output.escaping import csv_text
from pidtune.progress import IsCancelled, Progress, checkpoint_for

SUMMARY_FILE, WORKBOOK_FILE, REPORT_FILE = "summary.csv", "summary.xlsx", "report.html"

Source = Job | PathLike


@dataclass(frozen=True)
class _Task:
    index: int
    row: Row
    folder: Path | None
    digest: str

    def finished(self, outcome: Outcome) -> BatchRow:
        figures = dict(outcome.summary)
        status, remarks = figures.pop("status"), [Remark(*each) for each in figures.pop("remarks")]
        message, name = " ".join(remark.text for remark in remarks), self.row.name
        if status == "error":  # The label will say where the row is.
            remarks, name = [Remark(status, "", self.row.without_place(message))], self.row.file or name
        file = self.folder / RESULT_FILE if self.folder and status != "error" else None
        text, label = "" if file else outcome.result_text, RowLabel(self.row.number, name)
        return BatchRow(self.row.name, status, message, figures, self.row.carried, file, text, label, tuple(remarks))


def _is_job(source: Source) -> bool:
    return isinstance(source, Job) or Path(source).suffix.lower() == ".toml"


def _rows(sources: list[Source], base: Source | None, **reading: Any) -> Rows:
    tables = base.to_dict(defaults=False) if isinstance(base, Job) else read_tables(base)[0] if base else {}
    tables.pop("name", None)
    if all(map(_is_job, sources)):
        return job_rows(sources, tables)
    if len(sources) > 1 or isinstance(sources[0], Job):
        raise InputError("give one table, or several job files that end in .toml")
    return table_rows(sources[0], tables, **reading)


def _tuned(
    rows: Rows,
    folder: Path | None,
    workers: AbstractContextManager[list[Pool]],
    progress: Progress | None,
    checkpoint: Callable[[], None],
) -> Batch:
    done: dict[int, BatchRow] = {}

    def finish(task: _Task, outcome: Outcome) -> None:
        done[task.index] = task.finished(outcome)
        if progress:
            progress(len(done), rows.count)

    def missing() -> Iterator[tuple[_Task, Row]]:
        names = FolderNames(folder) if folder else None
        for index, row in enumerate(rows.rows):
            checkpoint()
            task = _Task(index, row, names.for_row(row) if names else None, job_digest(row))
            if task.folder and (outcome := saved_outcome(task.folder, task.digest)):
                finish(task, outcome)
            else:
                yield task, replace(row, carried={})

    tuned = 0
    with workers as pools:
        for task, outcome in tune_rows(pools, missing(), checkpoint):
            if task.folder:
                save_outcome(task.folder, task.digest, outcome)
            finish(task, outcome)
            tuned += 1
    batch = Batch(tuple(done[index] for index in range(rows.count)), tuple(rows.warnings), rows.count - tuned)
    return with_plain_text(batch, "warnings")


def tune_many(
    jobs: Source | Iterable[Source],
    out: PathLike | None = None,
    *,
    base: Source | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    progress: Progress | None = None,
    cancelled: IsCancelled | None = None,
) -> Batch:
    """Tune many jobs. A bad job is reported in its row, and the other jobs are still tuned.

    Args:
        jobs: A CSV, TSV or xlsx table with one job per row, or a list of jobs or of job files.
        out: A folder for `summary.csv`, `summary.xlsx`, `report.html` and each row's result. Rows that the folder
            already holds are not tuned again.
        base: A job or job file that supplies the keys that a row or a file leaves out. It need not be complete.
        workers: How many local cores to use. Default: all.
        scheduler: The address of a Dask scheduler, to use its workers instead.
        encoding: The encoding of a text table. Default: detected from its bytes.
        sheet: The sheet of a workbook. Default: the sheet that holds a table.
        progress: Called with the number of finished rows and the total.
        cancelled: Called often. Once it returns true, `Cancelled` is raised. Finished rows stay in `out`.

    Returns:
        One row for each job, in order.

    Raises:
        InputError: If the table as a whole cannot be read, the workers are lost, or the folder cannot be written
            or is in use by another batch.

    Example:
        >>> jobs = [job, job.with_values({"motor.load_inertia": "3 kg cm^2"})]
        >>> [row.status for row in pidtune.tune_many(jobs, workers=1).rows]
        ['ok', 'ok']
    """
    sources = [jobs] if isinstance(jobs, str | os.PathLike | Job) else list(jobs)
    rows, checkpoint = _rows(sources, base, encoding=encoding, sheet=sheet), checkpoint_for(cancelled)
    folder = None if out is None else Path(out)
    pools = dask_pools(scheduler, checkpoint) if scheduler else local_pools(workers, rows.count)
    if not folder:
        return _tuned(rows, None, pools, progress, checkpoint)
    if not isinstance(sources[0], Job):
        for name in (SUMMARY_FILE, WORKBOOK_FILE):
            refuse_to_overwrite(sources[0], folder / name)
    with claimed(folder):
        batch = _tuned(rows, folder, pools, progress, checkpoint)
        write_atomically(folder / SUMMARY_FILE, (csv_text([row]) for row in summary_rows(batch, folder)))
        write_atomically(folder / REPORT_FILE, report_parts(batch))
        write_atomically(folder / WORKBOOK_FILE, workbook_bytes(summary_rows(batch, folder, number_or_text), "Summary"))
    return batch
