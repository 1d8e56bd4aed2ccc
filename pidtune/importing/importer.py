"""`import_job`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pidtune.errors import MISSING, InputError, describe, is_missing
from pidtune.files import PathLike
from pidtune.firmware import FIRMWARES
from pidtune.firmware.readers.reading import Reading, ReadKey
from pidtune.importing.files import gather
from pidtune.importing.job_text import commented_job
from pidtune.importing.merger import CURRENT_LOOP, Merger, Tables
from pidtune.job import Job
from pidtune.job.completion import transcribe
from pidtune.job.files import parse_toml, read_tables
from pidtune.job.goals import with_cost_kind
from pidtune.job.job import job_text
from pidtune.job.keys import Assignments
from pidtune.job.paths import get_value, normal_path, normalised, set_values
from pidtune.job.transcript import as_written, value_now
from pidtune.messages import joined_messages, reworded
from pidtune.output.escaping import one_line


@dataclass(frozen=True)
class Imported:
    """A job made from a drive's saved configuration. It may not be whole yet.

    Attributes:
        text: The job file, with all of the following in its comments.
        firmware: As `drive.firmware` names it.
        sources: The settings and the file that each value is from, by `section.key`.
        doubts: Values that look like untouched defaults, and what the job leaves out of the drive.
        needed: What the job still lacks, or has wrong, by `section.key`, each with where to find it.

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
        """The checked job. It raises `InputError` while anything is needed."""
        return Job.from_dict(parse_toml(self.text), text=self.text)


def _base(base: Job | PathLike | Mapping[str, Any] | None) -> tuple[Tables, str]:
    if isinstance(base, Job):
        return base.to_dict(defaults=False), job_text(base)
    return (normalised(base or {}), "") if base is None or isinstance(base, Mapping) else read_tables(base)


def _keep_gains_with_their_loop(drive: Reading, loop: str) -> None:
    """Gains in volts would be taken for amps under another loop."""
    if "compare.units" not in drive.read_keys:
        return
    found = drive.read_keys.get("drive.loop")
    todays = (found.value if found else loop) or "foc"
    if todays == loop:
        drive.rests_on += ["drive.loop"] if len(FIRMWARES[drive.read_keys["compare.units"].value].law.loops) > 1 else []
        return
    drive.remarks.append(f"Today's gains are for the {todays} loop, and the job has {loop}. They are not compared.")
    for key in [key for key in drive.read_keys if key.startswith("compare.")]:
        del drive.read_keys[key]


def _place_the_current_loop(read_keys: dict[str, ReadKey], merger: Merger) -> None:
    """Beside one of the user's own, the drive's is for comparison. Without a current loop, gains for it must go."""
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
    """The files were just read, so it is no use to send the user to the drive."""
    reason = reworded(reason, lambda each: "" if each == MISSING or each.topic == "on the drive" else each.words)
    reason = reason.rstrip(".")
    return f"{reason}. {hint}" if hint else reason


def _needed(tables: Tables, hints: Mapping[str, str], own: Sequence[str]) -> dict[str, str]:
    """A fault in the user's own values is refused. Any other is theirs to mend in the job."""
    try:
        Job.from_dict(tables)
    except InputError as error:
        problems = error.problems or {"job": str(error)}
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
    """Make a job from a drive's saved configuration, with today's gains to compare with.

    Args:
        files: One drive's: VESC's XML; ODrive's backup; moteus's dump, `conf set` file or calibration log; ST's headers
            or motor JSON; or a SimpleFOC sketch. They are only parsed, and each may be 1 MB.
        base: A job, its file or its tables, which give what the files lack. It need not be whole.
        values: By `section.key`, written as in a job. They win over both. A `position.move` makes it a position job,
            and one of None a speed job, whatever mode the drive is in.

    Returns:
        The job's text, where each value came from, and what is doubtful or still needed.

    Raises:
        InputError: If a file is none of those, or one of `values` is unsound.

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
        drive.remarks.append(f"Not in the files: {lacking}. The job tunes without, and says what it cannot check.")
    doubted = [each for each in taken.values() if each.doubt]
    # A file that holds only some settings leaves the others as an earlier import found them.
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
