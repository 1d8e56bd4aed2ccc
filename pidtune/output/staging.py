"""Several files replaced as one: all of them, or none."""

import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Self

from pidtune.files import cannot_write, put_in_place, write_atomically


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{secrets.token_hex(6)}.{ending}")


class Staging:
    """Files are written under hidden names, and take their places only when the `with` block has ended well.

    The first that is added leaves first and arrives last, so even a crash never leaves it among another set's.
    """

    def __init__(self) -> None:
        self._partials: dict[Path, Path] = {}
        self._stale: list[Path] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        try:
            if error is None:
                self._swap()
        finally:
            for partial in self._partials.values():
                with suppress(OSError):
                    partial.unlink()

    def add(self, path: Path, content: bytes) -> None:
        try:
            if path.exists() and not path.is_file():
                write_atomically(path, content)  # A device takes it at once, and a folder refuses it.
                return
            target = path.resolve()
            target.parent.mkdir(parents=True, exist_ok=True)
            partial = self._partials.setdefault(target, _beside(target, "partial"))
            partial.write_bytes(content)
            if target.is_file():
                shutil.copymode(target, partial)
        except OSError as error:
            raise cannot_write(path, error) from None

    def remove(self, path: Path) -> None:
        """Unless it is added too."""
        self._stale.append(path)

    def _swap(self) -> None:
        """The old files step aside first. On Windows that fails for one that is open, while all can still go back."""
        stale = [path for path in self._stale if path.is_file() and path.resolve() not in self._partials]
        aside = {path: _beside(path, "old") for path in (*self._partials, *stale) if path.is_file()}
        moves = [(path, path, hidden) for path, hidden in aside.items()]
        moves += [(path, partial, path) for path, partial in reversed(self._partials.items())]
        done: list[tuple[Path, Path]] = []
        try:
            for path, source, destination in moves:
                try:
                    put_in_place(source, destination)
                except OSError as error:
                    raise cannot_write(path, error) from None
                done.append((source, destination))
        except BaseException:
            for source, destination in reversed(done):
                with suppress(OSError):
                    destination.replace(source)
            raise
        for hidden in aside.values():
            with suppress(OSError):
                hidden.unlink()
