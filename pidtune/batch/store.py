"""A batch's folder: one subfolder a row, with a stamp that lets a later run skip it; and its report, as one page."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path

import filelock

from pidtune import __version__
from pidtune.batch.outcome import Outcome, build
from pidtune.batch.rows import Row
from pidtune.batch.summary import POSITION_NOTE, Batch, BatchRow, brief_rows, has_position_rows, tally
from pidtune.errors import InputError
from pidtune.files import cannot_write, make_folder, write_atomically
from pidtune.output.escaping import PAGE_END, file_stem, page_start
from pidtune.search.entries import label_of

RESULT_FILE, _STAMP_FILE, _LOCK_FILE = "result.json", "stamp.json", ".lock"
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|com\d|lpt\d")
_STYLE = """\
th:is(:nth-child(-n+2), :last-child), td:is(:nth-child(-n+2), :last-child) { text-align: left; }
td:last-child { max-width: 40em; }
td, h3 { overflow-wrap: break-word; }
.error, .infeasible, .warning { color: #a8330a; }
main { display: grid; grid-template-columns: repeat(auto-fill, minmax(400px, 1fr)); gap: 1em 2em; }
section { content-visibility: auto; contain-intrinsic-size: 400px 330px; }
section p { margin: .2em 0; font-size: 12px; color: #555; }
h3 { margin: .6em 0 .2em; }
svg { width: 100%; font-size: 10px; }
"""


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def job_digest(row: Row) -> str:
    """It changes when the row's job does, or any of pidtune's code."""
    return _digest(json.dumps([build(), row.tables, row.error], sort_keys=True, default=str).encode())


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """The folder, for this batch alone. The system lets go of the lock when the process ends, however it ends."""
    make_folder(folder)
    lock = filelock.FileLock(folder / _LOCK_FILE, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another batch is writing to {folder}: wait for it to end, or name another folder") from None
    except NotImplementedError:
        pass  # Some network drives have no locks.
    except OSError as error:
        raise cannot_write(folder, error) from None
    try:
        yield
    finally:
        lock.release()


class FolderNames:
    """Gives each row a folder of its own, named after it, so that moving a row does not redo it."""

    def __init__(self, root: Path) -> None:
        self._root, self._uses = root, Counter[str]()

    def for_row(self, row: Row) -> Path:
        stem = file_stem(row.name) or "row"
        self._uses[stem] += 1
        is_plain = self._uses[stem] == 1 and not _RESERVED_ON_WINDOWS.fullmatch(stem)
        return self._root / "rows" / (stem if is_plain else f"{stem}_{self._uses[stem]}")  # No stem has an underscore.


def save_outcome(folder: Path, digest: str, outcome: Outcome) -> None:
    """The stamp goes last, and vouches for the result. An error is not kept, and clears what an earlier run left."""
    if not outcome.result_text:
        try:
            for name in (_STAMP_FILE, RESULT_FILE) if folder.is_dir() else ():
                (folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise cannot_write(folder, error) from None
        return
    write_atomically(folder / RESULT_FILE, outcome.result_text)
    stamp = {"job": digest, "result": _digest(outcome.result_text.encode())}
    write_atomically(folder / _STAMP_FILE, json.dumps(stamp | {"summary": outcome.summary, "sketch": outcome.sketch}))


def saved_outcome(folder: Path, digest: str | None = None) -> Outcome | None:
    """The folder's summary and sketch, if it holds a whole result, for the job of this digest if one is given."""
    try:
        stamp = json.loads((folder / _STAMP_FILE).read_bytes())
        is_current = digest in (None, stamp["job"]) and stamp["result"] == _digest((folder / RESULT_FILE).read_bytes())
        return Outcome(stamp["summary"], stamp["sketch"]) if is_current else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _table_row(number: int, row: BatchRow, brief: list[str]) -> str:
    name, *others = map(escape, [*brief, row.message])
    cells = [f'<a href="#row-{number}">{name}</a>' if row.result_file else name, *others]
    return f'<tr class="{escape(row.status)}">{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>\n'


def _section(number: int, row: BatchRow) -> str:
    outcome = saved_outcome(row.result_file.parent) if row.result_file else None
    if not outcome:
        return ""
    state = "" if row.status == "ok" else ' <span class="infeasible">(not feasible)</span>'
    opening = row.figures.get("headline") or f"{label_of(row.figures['algorithm'])}."
    caption = escape(f"{opening} {row.figures['law']}.")
    return f'<section id="row-{number}"><h3>{escape(row.name)}{state}</h3>{outcome.sketch}<p>{caption}</p></section>\n'


def report_parts(batch: Batch) -> Iterator[str]:
    """The page, a piece at a time, so that it is never in memory whole."""
    yield page_start("pidtune batch report", _STYLE) + "<h1>pidtune batch report</h1>\n"
    units = f"they are in SI. {POSITION_NOTE}" if has_position_rows(batch) else "the table is in SI."
    yield f"<p>{tally(batch)}. From pidtune {__version__}. The gains come from a simulation; {units}</p>\n"
    yield from (f'<p class="warning">{escape(warning)}</p>\n' for warning in batch.warnings)
    briefs = brief_rows(batch)
    yield f"<table>\n<tr>{''.join(f'<th>{heading}</th>' for heading in (*next(briefs), 'Message'))}</tr>\n"
    yield from (_table_row(number, row, next(briefs)) for number, row in enumerate(batch.rows, 1))
    yield "</table>\n<h2>Responses</h2>\n<main>\n"
    yield from (_section(number, row) for number, row in enumerate(batch.rows, 1))
    yield "</main>\n" + PAGE_END
