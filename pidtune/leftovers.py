"""The hidden files that a write passes through, and the removal of those that a killed process left behind."""

import hashlib
import os
import re
import secrets
import socket
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Literal

_NAME = re.compile(r"\.pidtune-(?P<host>[0-9a-f]{8})-(?P<process>[0-9]{1,10})-[0-9a-f]{12}\.(?P<ending>partial|old)")
_NAME_UP_TO_0_2 = re.compile(r"\.[0-9a-f]{12}\.partial")  # It does not say which process wrote it.
_ABANDONED_AFTER = 86400  # s. No write takes this long, and it allows for a file server's clock being wrong.


@cache
def _host() -> str:
    """Return a tag for the set of processes that this one can see: those of this computer, or of this container."""
    place = socket.gethostname()
    with suppress(OSError):
        place += str(Path("/proc/self/ns/pid").readlink())
    return hashlib.sha256(os.fsencode(place)).hexdigest()[:8]


def hidden_beside(path: Path, ending: Literal["partial", "old"]) -> Path:
    """Return an unused hidden name in the file's folder. The name identifies this process as its owner."""
    return path.parent / f".pidtune-{_host()}-{os.getpid()}-{secrets.token_hex(6)}.{ending}"


def _has_ended(process: int) -> bool:
    import psutil  # It is slow to load, and seldom needed.

    try:
        return bool(psutil.Process(process).status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True
    except (psutil.Error, OverflowError):  # It may be another user's process.
        return False


def _is_abandoned(path: Path) -> bool:
    """Return whether the file's owner has ended. If the owner is unknown or on another computer, age decides.

    Age also decides for an ".old" file, which may be the only copy of the result that was being replaced.
    """
    owner = _NAME.fullmatch(path.name)
    if owner and owner["host"] == _host() and owner["ending"] == "partial":
        return _has_ended(int(owner["process"]))
    status = path.stat()
    return time.time() - max(status.st_mtime, status.st_ctime) > _ABANDONED_AFTER  # A rename changes only ctime.


def remove_leftovers(folder: Path) -> None:
    """Remove the hidden files that killed runs left in the folder. A file that cannot be removed is no error."""
    with suppress(OSError):
        for name in os.listdir(folder):  # noqa: PTH208  # Much quicker than `iterdir` in a large folder.
            if _NAME.fullmatch(name) or _NAME_UP_TO_0_2.fullmatch(name):
                with suppress(OSError):
                    if _is_abandoned(folder / name):
                        (folder / name).unlink()
