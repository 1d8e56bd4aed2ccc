"""The files that a job names, whose paths must stay correct wherever the job is saved."""

import copy
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pidtune.files import PathLike
from pidtune.job.keys import Descriptions, DriveName
from pidtune.job.paths import set_value

DRIVE_KEYS = ("drive.firmware", "compare.units")
FILE_KEYS = ("measured.file", *DRIVE_KEYS)


def written_file(tables: Mapping[str, Any], path: str = "measured.file") -> str:
    """Return the file that a key names, or an empty string if it names none."""
    section, name = path.split(".")
    file = tables[section].get(name) if isinstance(tables.get(section), Mapping) else None
    if not isinstance(file, str) or "\0" in file:
        return ""
    return file.strip() * DriveName.is_a_path(file) if path in DRIVE_KEYS else file


def _with_files(tables: Mapping[str, Any], changed: Callable[[str], PathLike], *keys: str) -> dict[str, Any]:
    tables = copy.deepcopy(dict(tables))
    for path in keys:
        if file := written_file(tables, path):
            section, name = path.split(".")
            tables[section][name] = Path(changed(file)).as_posix()
    return tables


def _on_disk(tables: Mapping[str, Any]) -> list[str]:
    """Return the keys whose files are not stored inside the job."""
    drive = tables.get("drive")
    held = str(drive.get("descriptions")) if isinstance(drive, Mapping) else ""
    return [path for path in FILE_KEYS if repr(written_file(tables, path)) not in held]


def found_from(tables: dict[str, Any], source: PathLike, *keys: str) -> dict[str, Any]:
    """Make the job's paths absolute, starting from the folder of `source`. If `keys` are given, only they change."""
    chosen = (path for path in _on_disk(tables) if path in (keys or FILE_KEYS))
    return _with_files(tables, lambda file: (Path(source).parent / file).resolve(), *chosen)


def without_stale_copies(tables: dict[str, Any], source: PathLike) -> dict[str, Any]:
    """Drop a job's stored copy of a drive file if a file of that name lies beside `source`.

    A job that came from a result holds such copies.
    """
    with suppress(KeyError, TypeError, ValueError, OSError):  # There are no copies, or they are invalid.
        held, folder = Descriptions().read(tables["drive"]["descriptions"]), Path(source).parent
        kept = [(name, text) for name, text in held if not (DriveName.is_a_path(name) and (folder / name).is_file())]
        tables = copy.deepcopy(tables)
        set_value(tables, "drive.descriptions", kept or None)
    return tables


def as_seen_from(tables: Mapping[str, Any], target: PathLike) -> Mapping[str, Any]:
    """Make the job's paths relative to a job file at `target`."""

    def relative(file: str) -> str:
        with suppress(ValueError):  # The paths are on different Windows drives.
            return os.path.relpath(Path(file).resolve(), Path(target).parent.resolve())
        return file

    return _with_files(tables, relative, *_on_disk(tables))


def without_folders(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Reduce each path to its file name, for a result. The result holds the files' content, and folders are private."""
    tables = _with_files(tables, lambda file: Path(file).name, *FILE_KEYS)
    if isinstance(tables.get("drive"), dict):
        tables["drive"].pop("descriptions", None)
    return tables
