"""Reading users' files in any common encoding, and writing our own files atomically."""

import codecs
import json
import os
import shutil
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pidtune.errors import InputError
from pidtune.leftovers import hidden_beside, remove_leftovers

PathLike = str | os.PathLike[str]

MEGABYTE = 1_000_000
_HELD_OPEN = (5, 32)  # Windows's codes: access is denied; another process uses the file.
_PAUSES = (0.02, 0.1, 0.3, 0.6)  # s

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
LEGACY_ENCODING = "cp1252"
BACKSLASH_HINT = 'within double quotes, a backslash is an escape: write a path with slashes, as in "C:/logs/run.csv"'
GUESSED_ENCODING = "The file is not UTF-8, and was read as Windows-1252. If its words look wrong, save it as UTF-8."


class GuessedText(str):
    """Text from a file that does not show its encoding. Its non-ASCII characters may be garbled."""


def cannot_read(path: PathLike, error: OSError) -> InputError:
    hint = "" if str(path).isprintable() else f"; {BACKSLASH_HINT}"
    return InputError(f"{path}: cannot be read: {error.strerror or error}{hint}")


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    """Return the file's content. A file that is larger than `max_bytes` is refused without being read."""
    too_large = InputError(f"{path}: larger than the limit of {max_bytes / MEGABYTE:g} MB")
    try:
        with Path(path).open("rb") as file:
            if os.fstat(file.fileno()).st_size > max_bytes:
                raise too_large
            content = file.read(max_bytes + 1)  # A pipe has no size to ask for.
    except OSError as error:
        raise cannot_read(path, error) from None
    if len(content) > max_bytes:
        raise too_large
    return content


def detect_encoding(content: bytes) -> str:
    """Return the encoding from the byte-order mark, or else the first of UTF-16, UTF-8 and cp1252 that fits."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    if content.isascii():
        return "utf-8"
    # A stray byte pasted into UTF-8 must not turn every other accent into two wrong letters.
    text = content.decode("utf-8", errors="replace")
    strays = text.count("\ufffd")
    return "utf-8" if len(text) - len(text.encode("ascii", errors="ignore")) >= 2 * strays else LEGACY_ENCODING


def decode(content: bytes, encoding: str, path: PathLike) -> str:
    """Return the text, with plain line ends and no byte-order mark."""
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f'"{encoding}" is not an encoding: try utf-8, cp1250 or cp1251') from None
    except UnicodeDecodeError as error:
        if not encoding == "utf-8" == detect_encoding(content):
            raise InputError(f"{path}: byte {error.start} is not {encoding} text: save it as UTF-8") from None
        text = content.decode(encoding, errors="replace")  # UTF-8 with a few stray bytes.
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path}: this is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: PathLike, max_bytes: int, *, only_ascii_matters: bool = False) -> str:
    """Return the file's text, detecting its encoding. If only ASCII matters, any code page is accepted."""
    content = read_bytes(path, max_bytes)
    encoding = detect_encoding(content)
    text = decode(content, "latin-1" if only_ascii_matters and encoding == LEGACY_ENCODING else encoding, path)
    return GuessedText(text) if encoding == LEGACY_ENCODING or "\ufffd" in text else text


def refuse_to_overwrite(source: PathLike, target: PathLike) -> None:
    """Refuse to write over the file that is being read."""
    if Path(target).exists() and Path(source).exists() and Path(target).samefile(source):
        raise InputError(f"{target} is the file being read: name another to write to")


def cannot_write(path: PathLike, error: OSError) -> InputError:
    reason = "a file stands where a folder must" if isinstance(error, FileExistsError) else error.strerror
    if getattr(error, "winerror", None) in _HELD_OPEN and Path(path).is_file():
        reason = "it is read-only, or open in another program, such as a spreadsheet: close it there"
    return InputError(f"{path}: cannot be written: {reason or error}")


def make_folder(path: PathLike) -> None:
    """Make the folder, if it is not there."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None


def put_in_place(source: Path, target: Path) -> None:
    """Rename a file over another. On Windows, a virus scanner or an indexer may hold either open for a moment."""
    for pause in _PAUSES:
        try:
            source.replace(target)
            return
        except OSError as error:
            if getattr(error, "winerror", None) not in _HELD_OPEN:
                raise
        time.sleep(pause)
    source.replace(target)


def _write(path: Path, content: str | bytes | Iterable[str]) -> None:
    with path.open("wb") as file:
        for part in [content] if isinstance(content, str | bytes) else content:
            file.write(part.encode("utf-8", errors="replace") if isinstance(part, str) else part)


def write_atomically(path: PathLike, content: str | bytes | Iterable[str]) -> None:
    """Write the file, making its folder if need be. An interruption leaves what was there before."""
    try:
        if Path(path).is_char_device() or Path(path).is_fifo():
            _write(Path(path), content)  # Renaming over /dev/stdout would replace the device.
            return
        target = Path(path).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        remove_leftovers(target.parent)
        partial = hidden_beside(target, "partial")
        try:
            _write(partial, content)
            if target.is_file() and sys.platform != "win32":  # Windows cannot remove a read-only copy.
                shutil.copymode(target, partial)
            put_in_place(partial, target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None


def json_text(content: Any) -> str:
    """Return strict JSON, so that a stray NaN raises an error here and not in a user's script."""
    return json.dumps(content, indent=2, allow_nan=False) + "\n"
