"""Telling whose a saved configuration is, and gathering the settings of its files."""

import re
from collections.abc import Sequence
from pathlib import Path

from pidtune.errors import InputError
from pidtune.files import MEGABYTE, PathLike, read_text
from pidtune.firmware.readers import READERS
from pidtune.firmware.readers.c_source import read_source
from pidtune.firmware.readers.reading import Reader, SavedSettings
from pidtune.output.escaping import one_line

MAX_BYTES, MAX_FILES = MEGABYTE, 100
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]{0,20}m")  # In what was captured from a terminal.
_HEADER_ENDINGS = (".h", ".hpp")


def _text(path: PathLike) -> str:
    text = _COLOUR_CODE.sub("", read_text(path, MAX_BYTES, only_ascii_matters=True))
    if not text.strip():
        raise InputError(f"{path}: this file is empty")
    return text


def _parsed(path: PathLike, text: str) -> tuple[Reader | None, SavedSettings]:
    try:
        for each in READERS.values():
            if settings := each.parse(text):
                return each, settings
    except InputError as error:
        raise error.within(path) from None
    return None, {}


def is_configuration(path: PathLike) -> bool:
    try:
        return _parsed(path, _text(path))[0] is not None
    except InputError:
        return False


def gather(paths: Sequence[PathLike]) -> tuple[Reader, SavedSettings, dict[str, str]]:
    """Their format, their settings, and the name of each setting's file. A later file is loaded over an earlier one.

    Beside source code, any header may lend its macros.
    """
    if not 1 <= len(paths) <= MAX_FILES:
        raise InputError(f"give from 1 to {MAX_FILES} files")
    texts = {path: _text(path) for path in paths}
    parsed = [(path, *_parsed(path, text)) for path, text in texts.items()]
    found = {each.firmware: each for _, each, _ in parsed if each}
    if len(found) > 1:
        raise InputError(f"these files are for {' and '.join(found)}: import one drive's at a time")
    whose = next(iter(found.values()), None)
    headers = [path for path, each, _ in parsed if not each]
    takes_headers = whose and (whose.work_out or whose.includes_headers)
    for path in headers:
        if not takes_headers or Path(path).suffix.lower() not in _HEADER_ENDINGS:
            titles = "; ".join(each.title for each in READERS.values())
            raise InputError(f"{path}: this is no saved configuration that pidtune knows. It reads: {titles}")
    assert whose
    if whose.includes_headers:  # The files are then one program.
        own = [path for path, each, _ in parsed if each]
        whole = "\n".join(
            texts[path] for path in sorted(texts, key=lambda path: Path(path).suffix.lower() not in _HEADER_ENDINGS)
        )
        by_file = [(", ".join(Path(path).name for path in own), whose.parse(whole) or {})]
    else:
        by_file = [(Path(path).name, read_source(texts[path]).constants) for path in headers]
        by_file += [(Path(path).name, settings) for path, _, settings in parsed]
    merged = {name: value for _, settings in by_file for name, value in settings.items()}
    files = {name: one_line(file) for file, settings in by_file for name in settings}
    return whose, whose.work_out(merged) if whose.work_out else merged, files
