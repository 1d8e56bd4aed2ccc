"""A batch's folder: one subfolder a row, with a stamp that lets a later run skip it."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import filelock

import pidtune
import plant_models
from pidtune.batch.outcome import Outcome
from pidtune.batch.rows import Row
from pidtune.errors import InputError
from pidtune.files import cannot_write, make_folder, write_atomically
from pidtune.output.escaping import file_stem

RESULT_FILE, _STAMP_FILE, _LOCK_FILE = "result.json", "stamp.json", ".lock"
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def _source_digest() -> str:
    """A version number may stay the same while the model changes; the source does not."""
    folders = (Path(package.__file__ or "").parent for package in (pidtune, plant_models))
    return _digest(b"".join(path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py"))))


def job_digest(row: Row) -> str:
    """It changes when the row's job does, or any of pidtune's code."""
    return _digest(json.dumps([_source_digest(), row.tables, row.error], sort_keys=True, default=str).encode())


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
