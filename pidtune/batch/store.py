"""A batch's folder, which has a subfolder for each row. A stamp in the subfolder lets a later run skip that row."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from pidtune.batch.outcome import Outcome, build
from pidtune.batch.rows import Row
from pidtune.errors import InputError
from pidtune.files import cannot_write, make_folder, write_atomically
from pidtune.output.escaping import file_stem

RESULT_FILE, _STAMP_FILE, _LOCK_FILE = "result.json", "stamp.json", ".lock"
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def job_digest(row: Row) -> str:
    """Return a digest that changes whenever the row's job or any of pidtune's code changes."""
    return _digest(json.dumps([build(), row.tables, row.error], sort_keys=True, default=str).encode())


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Lock the folder for this batch. The operating system releases the lock even if the process is killed."""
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
    """Gives each row a folder of its own, named after it, so that a row that moves is not tuned again."""

    def __init__(self, root: Path) -> None:
        self._root, self._uses = root, Counter[str]()

    def for_row(self, row: Row) -> Path:
        stem = file_stem(row.name) or "row"
        self._uses[stem] += 1
        is_plain = self._uses[stem] == 1 and not _RESERVED_ON_WINDOWS.fullmatch(stem)
        return self._root / "rows" / (stem if is_plain else f"{stem}_{self._uses[stem]}")  # No stem has an underscore.


def save_outcome(folder: Path, digest: str, outcome: Outcome) -> None:
    """Write the result, and then the stamp that vouches for it. After an error, remove the row's earlier result."""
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
    """Return the saved summary and sketch, or None if the result is damaged or is for a job with another digest."""
    try:
        stamp = json.loads((folder / _STAMP_FILE).read_bytes())
        is_current = digest in (None, stamp["job"]) and stamp["result"] == _digest((folder / RESULT_FILE).read_bytes())
        return Outcome(stamp["summary"], stamp["sketch"]) if is_current else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
