"""Reading and writing job files in TOML. Writing keeps the user's comments."""

import re
import tomllib
from collections.abc import Mapping, MutableMapping
from typing import Any

from pidtune.errors import InputError, message_of, reasons_of
from pidtune.files import GUESSED_ENCODING, MEGABYTE, GuessedText, PathLike, read_text, write_atomically
from pidtune.job.job import Job, job_text
from pidtune.job.named_files import as_seen_from, found_from, without_stale_copies
from pidtune.job.paths import normal_name, normalised, set_values
from pidtune.messages import Message, mentions
from pidtune.toml_files import toml_tables, with_plain_spaces

MAX_JOB_BYTES = MEGABYTE


def parse_toml(text: str) -> dict[str, Any]:
    """Return a job's tables as written, without checking them."""
    return normalised(toml_tables(text))


def value_from_text(text: str) -> Any:
    """Parse the text that a user typed for one key: as a TOML value if possible, else as text; None if it is empty."""
    text = text.strip()
    # In "1,000" or "[0,5, 3]" the comma may be a decimal mark, so the key's own reader must decide.
    if re.fullmatch(r"[\w.+-]+|\"[^\"]*\"|\[[^,]*(, [^,]*)*\]", text):
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            return text
        return value if isinstance(value, str | int | float | list) else text
    return text or None


def read_tables(path: PathLike) -> tuple[dict[str, Any], str]:
    """Return a job file's unchecked tables and its text."""
    text = read_text(path, MAX_JOB_BYTES)
    try:
        return found_from(without_stale_copies(parse_toml(text), path), path), text
    except InputError as error:
        raise error.within(path) from None


def load_job(path: PathLike) -> Job:
    """Read and check a job file.

    Args:
        path: A TOML file.

    Returns:
        The job, with every default filled in and every value in SI.

    Raises:
        InputError: If the job is invalid. The message names the file, each key at fault, its value and the fix.

    Example:
        >>> pidtune.load_job("examples/reference.toml").drive.dc_voltage
        311.0
    """
    return load_changed_job(path, {})


def load_changed_job(path: PathLike, values: Mapping[str, Any]) -> Job:
    """Load a job file, changing some keys before the job is checked."""
    tables, text = read_tables(path)
    try:
        set_values(tables, values)
        return Job.from_dict(tables, text=text)
    except InputError as error:
        if isinstance(text, GuessedText) and mentions(message_of(error), "unknown unit"):
            error = InputError(Message(message_of(error), f"\n{GUESSED_ENCODING}"), reasons_of(error))
        raise error.within(path) from None


def _update(document: MutableMapping[str, Any], tables: Mapping[str, Any]) -> None:
    """Make a tomlkit container hold these values, touching only what differs."""
    spelt = {normal_name(name): name for name in document}
    for name in spelt.keys() - tables.keys():
        del document[spelt[name]]
    for name, value in tables.items():
        old = document.get(spelt.get(name, name))
        if isinstance(value, dict) and isinstance(old, dict):
            _update(old, value)
        elif name == "scenario" and old:
            _update_scenarios(document, spelt[name], value if isinstance(value, list) else [value])
        elif value != {} and (old != value or isinstance(old, bool) != isinstance(value, bool)):
            document[spelt.get(name, name)] = value


def _update_scenarios(document: MutableMapping[str, Any], name: str, scenarios: list[dict[str, Any]]) -> None:
    import tomlkit

    old = document[name]
    tables = (list(old) if isinstance(old, list) else [old])[: len(scenarios)]
    in_place = isinstance(old, list) and len(old) == len(scenarios)
    array = tomlkit.aot()
    for index, scenario in enumerate(scenarios):
        table: Any = tables[index] if index < len(tables) else None
        if not in_place and not isinstance(table, tomlkit.items.Table):
            table = tomlkit.table()
        _update(table, scenario)
        if not in_place:
            array.append(table)
    if not in_place:
        document[name] = array


def toml_text(tables: Mapping[str, Any], template: str = "") -> str:
    """Return the tables as TOML, with the comments and layout of `template`."""
    import tomlkit  # Only saving needs it.

    document = tomlkit.parse(with_plain_spaces(template))
    _update(document, tables)
    return tomlkit.dumps(document)


def save_tables(tables: Mapping[str, Any], path: PathLike, template: str = "") -> None:
    """Write a job's tables, valid or not."""
    write_atomically(path, toml_text(as_seen_from(tables, path), template))


def save_job(job: Job, path: PathLike) -> None:
    """Save a job with its values as they were written, and with the comments of the file that it came from.

    Args:
        job: The job.
        path: The file to write. It is written completely or not at all.

    Example:
        >>> pidtune.save_job(job, "job.toml")
        >>> pidtune.load_job("job.toml") == job
        True
    """
    save_tables(job.to_dict(defaults=False), path, job_text(job))
