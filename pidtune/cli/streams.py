"""Standard output and standard error as streams whose writes cannot fail, so that a command still writes its files."""

import errno
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, BinaryIO, TextIO

_READER_LEFT = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE,)


class Outlet(io.BufferedIOBase):
    """A stream that drops all output after an error. `error` stays None if the reader left early, as `head` does."""

    name = "<outlet>"

    def __init__(self, target: BinaryIO) -> None:
        self._target, self._is_lost = target, False
        self.error: OSError | None = None

    def _try(self, act: Callable[[], object]) -> None:
        if self._is_lost:
            return
        try:
            act()
        except OSError as error:
            self._is_lost, self.error = True, None if error.errno in _READER_LEFT else error
            with suppress(OSError):  # Python flushes the stream once more as it ends.
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._target.fileno())

    def write(self, content: Any) -> int:
        self._try(lambda: self._target.write(content))
        return len(content)

    def flush(self) -> None:
        if not self._target.closed:
            self._try(self._target.flush)

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return not self._target.closed and self._target.isatty()  # On Windows, colorama asks as Python ends.

    def fileno(self) -> int:
        return self._target.fileno()


def _guarded(stream: TextIO | None) -> tuple[TextIO, Outlet]:
    """Wrap a stream in an `Outlet`. Pipes and files get UTF-8, since Windows's default code page has no Ω."""
    if not isinstance(stream, io.TextIOWrapper):
        outlet = Outlet(io.BytesIO())
        return stream or io.TextIOWrapper(outlet, "utf-8", "replace"), outlet
    outlet = Outlet(stream.buffer)
    encoding = stream.encoding if stream.isatty() or os.environ.get("PYTHONIOENCODING") else "utf-8"
    return io.TextIOWrapper(outlet, encoding, "replace", line_buffering=True, write_through=True), outlet


@contextmanager
def guarded_streams() -> Iterator[Outlet]:
    """Guard both standard streams, and yield the outlet of standard output."""
    (output, outlet), (errors, _) = _guarded(sys.stdout), _guarded(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        yield outlet
