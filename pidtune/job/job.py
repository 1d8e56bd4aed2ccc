"""A job: everything that a tuning run depends on, checked and complete."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pidtune.controllers.chain import Chain
from pidtune.errors import InputError, suggestion
from pidtune.files import GUESSED_ENCODING, GuessedText
from pidtune.firmware.values import Hardware
from pidtune.job import sections as s
from pidtune.job.corners import Corner, corners
from pidtune.job.drive import hardware_of
from pidtune.job.hints import unknown_key_reason
from pidtune.job.keys import Text
from pidtune.job.machine import read_sections, resolve_machine, transcribe
from pidtune.job.paths import set_values
from pidtune.job.plausibility import with_suspects_first
from pidtune.job.position import Move, move_of
from pidtune.job.reading import Reader, normalised, refuse
from pidtune.job.resolution import resolve_load_sections, resolve_loop, scenario_tables
from pidtune.job.saved import check_saved
from pidtune.job.sections import Position
from pidtune.job.sensor_flaws import assumed_flaws
from pidtune.job.transcript import Note
from plant_models.mechanics import Machine

JOB_FORMAT = 1


@dataclass(frozen=True)
class Job:
    """A motor, its drive and what to tune for, with every default filled in and every value in SI.

    Get one from `pidtune.load_job` or `Job.from_dict`. Each section's attributes are named as its keys.
    Two jobs are equal when their values are, however those were written.

    Example:
        >>> job.with_values({"motor.inertia": "5 kg cm^2"}).motor.inertia
        0.0005
    """

    name: str | None
    motor: s.Motor
    load: s.Load
    drive: s.Drive
    sensor: s.Sensor
    controller: s.Controller
    scenarios: tuple[s.Scenario, ...]
    position: Position
    cost: s.Cost
    limits: s.Limits
    tolerance: s.Tolerance
    measured: s.Measured
    search: s.Search
    compare: s.Compare
    board: s.Board
    saved: s.Saved
    _written: dict[str, Any] = field(compare=False, repr=False)
    _text: str = field(compare=False, repr=False)
    _notes: tuple[Note, ...] = field(compare=False, repr=False)

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], *, text: str = "") -> "Job":
        """A job from tables like those of a job file.

        Args:
            tables: The sections, by name.
            text: A job file whose comments and layout to keep when this job is saved.

        Raises:
            InputError: Naming each key at fault, its value and the fix.
        """
        if not isinstance(tables, Mapping):
            raise InputError("a job must be a table of sections, such as [motor] and [drive]")
        return _resolve(normalised(tables), text)

    def to_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """Tables that `from_dict` turns into an equal job: every value used, or only those written."""
        if not defaults:
            return copy.deepcopy(self._written)
        tables: dict[str, Any] = {} if self.name is None else {"name": self.name}
        for name in s.SECTIONS:
            parts = self.scenarios if name == "scenario" else [getattr(self, name)]
            dumps = [normalised(part.model_dump(by_alias=True)) for part in parts]
            if dumps[0]:
                tables[name] = dumps if len(dumps) > 1 else dumps[0]
        return tables

    def with_values(self, values: Mapping[str, Any]) -> "Job":
        """A copy with some keys changed, and the defaults derived anew.

        Args:
            values: By `section.key`, written as in a file; None takes a key out. The second scenario's
                speed is `scenario.2.speed`. A motor constant replaces its other forms: `kt` drops `flux`.
        """
        tables = self.to_dict(defaults=False)
        set_values(tables, values)
        return Job.from_dict(tables, text=self._text)

    @property
    def scenario(self) -> s.Scenario:
        """The first scenario."""
        return self.scenarios[0]

    @cached_property
    def _corners(self) -> tuple[Corner, ...]:
        return corners(self.motor, self.load, self.drive, self.sensor, self.controller, self.tolerance, self.position)

    @property
    def title(self) -> str:
        """The job's name, or else the motor's; empty if neither has one."""
        return self.name or self.motor.name or ""


def job_corners(job: Job) -> tuple[Corner, ...]:
    """The job's plants, each with its chain of blocks; the nominal one first."""
    return job._corners


def job_chain(job: Job) -> Chain:
    """The nominal drive's blocks."""
    return job._corners[0].chain


def job_machine(job: Job) -> Machine:
    """The nominal motor with all that it drives, at its shaft."""
    return job._corners[0].plant.motor


def job_move(job: Job) -> Move | None:
    """None for a speed job."""
    return move_of(job.position, job.load, job_chain(job))


def job_hardware(job: Job) -> Hardware:
    return hardware_of(job.motor, job.drive, job.sensor, job.board, job.saved)


def job_notes(job: Job) -> tuple[Note, ...]:
    """How the job was read."""
    return job._notes


def job_text(job: Job) -> str:
    """The file that the job came from; empty if there was none."""
    return job._text


def _read_top_level(reader: Reader, written: Mapping[str, Any]) -> str | None:
    version = written.get("format", JOB_FORMAT)
    if version != JOB_FORMAT:
        refuse("format", version, f"this pidtune reads jobs of format {JOB_FORMAT}: upgrade it")
    for name, value in written.items():
        if name in (*s.SECTIONS, "name", "format"):
            continue
        if isinstance(value, dict | list):
            reader.note(name, None, f"unknown section; {suggestion(name, s.SECTIONS)}")
        else:
            reader.note(name, value, unknown_key_reason("", name))
    try:
        return Text().read(written["name"]) if "name" in written else None
    except ValueError as error:
        refuse("name", written["name"], str(error))


def _resolve(written: dict[str, Any], text: str) -> Job:
    job = transcribe(written)
    check_saved(job, written)
    name = _read_top_level(job.reader, written)
    read = read_sections(job, [path for path in s.SECTIONS if path != "scenario"])
    runs = {path: job.reader.read(s.Scenario, path, table) for path, table in scenario_tables(job.tables).items()}
    job.reader.finish()

    motor, drive, sensor = resolve_machine(read, job.tables)
    job.notes += map(Note, assumed_flaws(sensor, read["sensor"]))
    read |= {"motor": motor, "drive": drive, "sensor": sensor}
    read |= resolve_load_sections(job, read)
    try:
        read |= resolve_loop(job, read, runs)
    except InputError as error:
        raise with_suspects_first(error, motor, drive) from None
    notes = job.notes
    if isinstance(text, GuessedText):
        notes.append(Note(GUESSED_ENCODING))
    return Job(name=name, **read, _written=written, _text=text, _notes=tuple(notes))
