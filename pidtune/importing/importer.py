"""`import_job`, which recognises and reads a drive's files, and writes a job that gives each value's origin."""

import re
import textwrap
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Table

from pidtune.errors import MISSING, InputError, describe, is_missing, message_of, reasons_of
from pidtune.files import MEGABYTE, PathLike, read_text
from pidtune.firmware import FIRMWARES
from pidtune.firmware.readers import READERS
from pidtune.firmware.readers.c_source import read_source
from pidtune.firmware.readers.reading import Reader, Reading, ReadKey, SavedSettings
from pidtune.importing.merger import CURRENT_LOOP, Merger, Tables
from pidtune.job import Job
from pidtune.job.completion import transcribe
from pidtune.job.files import parse_toml, read_tables, toml_text
from pidtune.job.goals import with_cost_kind
from pidtune.job.job import job_text
from pidtune.job.keys import Assignments
from pidtune.job.paths import get_value, normal_path, normalised, set_values
from pidtune.job.schema import keys_by_path
from pidtune.job.sections import SECTIONS
from pidtune.job.transcript import as_written, value_now
from pidtune.messages import joined_messages, reworded
from pidtune.output.escaping import one_line

MAX_BYTES, MAX_FILES = MEGABYTE, 100
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]{0,20}m")  # Found in output that was captured from a terminal.
_HEADER_ENDINGS = (".h", ".hpp")
_WIDTH, _FILES_NAMED = 116, 6
_END_OF_HEADING = "# (End of the import's notes.)\n"
_TO_FILL = "Not in the files: see the notes above."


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
    """Return the files' reader, their settings, and the name of the file that each setting came from.

    A later file overrides an earlier one. If the files include source code, any header may supply macros.
    """
    if not 1 <= len(paths) <= MAX_FILES:
        raise InputError(f"give from 1 to {MAX_FILES} files")
    texts = {path: _text(path) for path in paths}
    parsed = [(path, *_parsed(path, text)) for path, text in texts.items()]
    found = {each.firmware: each for _, each, _ in parsed if each}
    if len(found) > 1:
        raise InputError(f"these files are for {' and '.join(found)}: import one drive at a time")
    whose = next(iter(found.values()), None)
    headers = [path for path, each, _ in parsed if not each]
    takes_headers = whose and (whose.work_out or whose.includes_headers)
    for path in headers:
        if not takes_headers or Path(path).suffix.lower() not in _HEADER_ENDINGS:
            titles = "; ".join(each.title for each in READERS.values())
            raise InputError(f"{path}: pidtune does not recognise this as a saved configuration. It reads: {titles}")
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


def _comments(paragraphs: Iterable[str]) -> str:
    wrapped = (textwrap.wrap(one_line(text), _WIDTH, subsequent_indent="  ") for text in paragraphs)
    return "".join(f"# {line}\n" for lines in wrapped for line in lines)


def _without_earlier_notes(text: str) -> str:
    if text.startswith("# Imported from ") and _END_OF_HEADING in text:
        text = text.partition(_END_OF_HEADING)[2]
    return "".join(line for line in text.lstrip("\n").splitlines(keepends=True) if _TO_FILL not in line)


def _with_blanks(text: str, tables: Mapping[str, Any], needed: Iterable[str]) -> str:
    """Add a blank line to fill in for each missing key, under its section's heading."""
    for path in reversed([path for path in needed if path in keys_by_path() and get_value(tables, path) is None]):
        section, name = path.rsplit(".", 1)
        if section not in tomllib.loads(text):
            text += f"\n[{section}]\n"
        blank = f"# {f'{name} =':<32}# {_TO_FILL}\n"
        text = re.sub(rf"(?m)^\[{section}\]\n", rf"\g<0>{blank}", text, count=1)
    return text


def commented_job(
    tables: Mapping[str, Any],
    base_text: str,
    files: Sequence[str],
    read_keys: Mapping[str, ReadKey],
    doubts: Sequence[str],
    needed: Mapping[str, str],
) -> str:
    """Return the job's text with the import's notes as comments. The base job's own comments are kept."""
    ordered = {name: tables[name] for name in tables if name not in SECTIONS}
    ordered |= {name: tables[name] for name in SECTIONS if name in tables}
    document: Any = tomlkit.parse(toml_text(ordered, _without_earlier_notes(base_text)))
    for path, read_key in read_keys.items():
        section, name = path.split(".")
        if isinstance(table := document.get(section), Table) and name in table:
            item: Any = table.item(name)
            item.comment(one_line(f"{'CHECK. ' if read_key.doubt else ''}{read_key.source}"))
            item.trivia.comment_ws = " " * max(2, 34 - len(f"{name} = {item.as_string()}"))
    for lines in document.get("saved", {}).values():
        if isinstance(lines, tomlkit.items.Array):
            lines.multiline(True)
    heading = [f"Imported from {', '.join(files[:_FILES_NAMED])}{', and more' * (len(files) > _FILES_NAMED)}."]
    heading += [f"NEEDED, as of the import: {path}: {reason}." for path, reason in needed.items()]
    heading += [f"CHECK: {doubt}" for doubt in doubts]
    return f"{_comments(heading)}{_END_OF_HEADING}\n{_with_blanks(tomlkit.dumps(document).lstrip(), tables, needed)}"


@dataclass(frozen=True)
class Imported:
    """A job made from a drive's saved configuration. It may still be incomplete.

    Attributes:
        text: The text of the job file. Its comments give the sources, the doubts and the missing values.
        firmware: The drive's name, as used in `drive.firmware`.
        sources: The settings and the file that each value came from, by `section.key`.
        doubts: Remarks on values that look like untouched defaults, and on features of the drive that the job omits.
        needed: The values that are missing or invalid, by `section.key`, each with advice on where to find it.

    Example:
        >>> list(pidtune.import_job("examples/vesc-motor.xml").needed)
        ['motor.inertia', 'drive.dc_voltage']
    """

    text: str
    firmware: str
    sources: Mapping[str, str]
    doubts: tuple[str, ...]
    needed: Mapping[str, str]

    def job(self) -> Job:
        """Return the checked job. This raises `InputError` unless `needed` is empty."""
        return Job.from_dict(parse_toml(self.text), text=self.text)


def _base(base: Job | PathLike | Mapping[str, Any] | None) -> tuple[Tables, str]:
    if isinstance(base, Job):
        return base.to_dict(defaults=False), job_text(base)
    return (normalised(base or {}), "") if base is None or isinstance(base, Mapping) else read_tables(base)


def _keep_gains_with_their_loop(drive: Reading, loop: str) -> None:
    """Drop the existing gains if they are for another torque loop, where volts could be misread as amps."""
    if "compare.units" not in drive.read_keys:
        return
    found = drive.read_keys.get("drive.loop")
    todays = (found.value if found else loop) or "foc"
    if todays == loop:
        drive.rests_on += ["drive.loop"] if len(FIRMWARES[drive.read_keys["compare.units"].value].law.loops) > 1 else []
        return
    drive.remarks.append(
        f"The existing gains are for the {todays} loop, but the job has {loop}, so they are not compared."
    )
    for key in [key for key in drive.read_keys if key.startswith("compare.")]:
        del drive.read_keys[key]


def _place_the_current_loop(read_keys: dict[str, ReadKey], merger: Merger) -> None:
    """Move the drive's current gains to `[compare]` if the user gives others. Drop them if there is no current loop."""
    if (merger.known(read_keys, "drive.loop") or "foc") != "foc":
        read_keys |= {key: ReadKey(key, None, "") for key in ("drive.current_kp", "drive.current_ki")}
        return
    has_winding = all(merger.known(read_keys, f"motor.{name}") for name in ("resistance", "lq"))
    found = [read_keys[key] for key in CURRENT_LOOP if key in read_keys]
    for read_key in found if has_winding and not merger.taken(read_keys).keys() & {*CURRENT_LOOP} else ():
        key = read_key.key.replace("drive.", "compare.")
        read_keys[key] = replace(read_key, key=key)


def _save(tables: Tables, name: str, values: Mapping[str, Any], *, keeps_earlier: bool) -> None:
    earlier = transcribe(tables).value(f"saved.{name}") if keeps_earlier else None
    lines = (f"{key} = {as_written(value)}" for key, value in (dict(earlier or ()) | dict(values)).items())
    set_values(tables, {f"saved.{name}": [line for line in lines if Assignments.LINE.fullmatch(line)] or None})


def _advice(reason: str, hint: str | None) -> str:
    """Reword a reason without its advice to look on the drive, since the drive's files have just been read."""
    reason = reworded(reason, lambda each: "" if each == MISSING or each.topic == "on the drive" else each.words)
    reason = reason.rstrip(".")
    return f"{reason}. {hint}" if hint else reason


def _needed(tables: Tables, hints: Mapping[str, str], own: Sequence[str]) -> dict[str, str]:
    """Return what the job still needs, for the user to fix in the file.

    An invalid value that they passed is refused.
    """
    try:
        Job.from_dict(tables)
    except InputError as error:
        problems = reasons_of(error) or {"job": message_of(error)}
        theirs = {path: why for path, why in problems.items() if path.startswith(tuple(own))}
        if mistakes := {path: why for path, why in theirs.items() if not is_missing(why)}:
            lines = (describe(path, get_value(tables, path), why) for path, why in mistakes.items())
            raise InputError(joined_messages("\n", lines), mistakes) from None
        return {path: _advice(why, hints.get(path)) for path, why in problems.items()}
    return {}


def import_job(
    files: PathLike | Sequence[PathLike],
    *,
    base: Job | PathLike | Mapping[str, Any] | None = None,
    values: Mapping[str, Any] | None = None,
) -> Imported:
    """Make a job from a drive's saved configuration, including its existing gains for comparison.

    Args:
        files: The files of one drive: a VESC XML file; an ODrive backup; a moteus dump, `conf set` file or calibration
            log; ST headers or motor JSON; or a SimpleFOC sketch. They are parsed, never run. Each may be up to 1 MB.
        base: A job, a job file or a job's tables, which supply the values that the files lack. It may be incomplete.
        values: Values by `section.key`, written as in a job file, which override both the files and `base`. Setting
            `position.move` makes a position job, and setting it to None makes a speed job, whatever the drive's mode.

    Returns:
        The job's text, where each value came from, and what is doubtful or still needed.

    Raises:
        InputError: If a file is not recognised, or one of `values` is invalid.

    Example:
        >>> given = {"motor.inertia": "2 kg cm^2", "drive.dc_voltage": "10S"}
        >>> pidtune.import_job("examples/vesc-motor.xml", values=given).job().motor.pole_pairs
        7
    """
    whose, settings, names = gather(files if isinstance(files, Sequence) and not isinstance(files, str) else [files])
    base_tables, base_text = _base(base)
    merger = Merger(base_tables, values or {}, whose.firmware)
    read_keys: dict[str, ReadKey] = {}
    drive = Reading(settings, names, lambda path: merger.known(read_keys, path), read_keys)
    whose.read(drive)
    if "compare.units" in read_keys and (lag := read_keys.get("drive.speed_filter")):
        read_keys["compare.speed_filter"] = ReadKey("compare.speed_filter", lag.value, lag.source)
    _keep_gains_with_their_loop(drive, merger.known(read_keys, "drive.loop") or "foc")
    _place_the_current_loop(read_keys, merger)
    tables, taken = with_cost_kind(merger.tables(read_keys)), merger.taken(read_keys)
    if unknown := transcribe(tables).value("motor.unknown"):
        lacking = ", ".join(unknown).replace("-", " ")
        drive.remarks.append(
            f"Not in the files: {lacking}. The job can still be tuned, and the result says what could not be checked."
        )
    doubted = [each for each in taken.values() if each.doubt]
    # If a file holds only some settings, the others keep the values from an earlier import.
    _save(tables, "settings", whose.kept_of(drive.settings), keeps_earlier=not drive.is_whole)
    _save(tables, "unconfirmed", {each.key: each.value for each in doubted}, keeps_earlier=True)
    _save(
        tables, "read_with", {path: value_now(transcribe(tables), path) for path in drive.rests_on}, keeps_earlier=False
    )
    doubts = tuple(map(one_line, [*(f"{describe(f.key, f.value, f.doubt)}." for f in doubted), *drive.remarks]))
    own = [normal_path(path) for path, value in (values or {}).items() if value is not None]
    needed = _needed(tables, drive.hints, own)
    sources = {key: read_key.source for key, read_key in taken.items()}
    given = {path: ReadKey(path, None, "Given with the import") for path in own if path.count(".") == 1}
    text = commented_job(tables, base_text, list(dict.fromkeys(names.values())), taken | given, doubts, needed)
    return Imported(text, whose.firmware, sources, doubts, needed)
