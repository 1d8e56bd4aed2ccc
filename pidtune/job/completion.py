"""Turning a job as it was written into its sections, with every default filled in.

The stages run in this order: machine and drive, load, structure, typed gains, loop, cases, search. Each stage works on
the output of the earlier stages.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from pidtune.errors import InputError, refuse, suggestion
from pidtune.findings.finding import Finding
from pidtune.job.cases import complete_cases
from pidtune.job.described_drive import read_board
from pidtune.job.drive import assumed_flaws, complete_drive, with_preset
from pidtune.job.drive_files import hold_descriptions
from pidtune.job.estimates import find_gaps, make_estimates
from pidtune.job.existing_gains import (
    complete_compare,
    note_a_small_ilimit,
    with_kept_speed_loop,
    with_todays_torque_filter,
)
from pidtune.job.goals import check_limited_events, complete_cost, complete_limits
from pidtune.job.keys import Text
from pidtune.job.loop import complete_filters, complete_loop, complete_structure
from pidtune.job.machine import complete_load, with_rotor_torques, with_shaft
from pidtune.job.motor import complete_motor, with_ideal_winding
from pidtune.job.notation import read_notation, refer_to_the_shaft, settle_conventions, settle_decimal_commas
from pidtune.job.own_gains import set_own_gains_aside, with_own_gains_in_si, with_todays_ratio
from pidtune.job.own_names import read_own_names
from pidtune.job.plausibility import with_suspects_first
from pidtune.job.reading import Reader, unknown_key_reason
from pidtune.job.scenario import scenario_tables
from pidtune.job.search import complete_search
from pidtune.job.sections import SECTIONS, Drive, Load, Motor, Scenario, Sections
from pidtune.job.transcript import Transcript, check_saved
from pidtune.job.typed_gains import set_typed_gains_aside, with_gains_in_si

JOB_FORMAT = 1


def _set_todays_current_gains_aside(job: Transcript) -> None:
    """Move the drive's current gains to `[compare]` if the current loop is to be tuned."""
    for name in ("current_kp", "current_ki") if job.value("drive.current_bandwidth") == "tune" else ():
        if name in job.table("drive"):
            job.table("compare").setdefault(name, job.table("drive").pop(name))


def transcribe(written: Mapping[str, Any]) -> Transcript:
    """Translate a written job into pidtune's keys and units. Each step relies on the steps before it."""
    job = Transcript(written)
    hold_descriptions(job.tables)
    for step in (
        set_own_gains_aside,
        read_own_names,
        settle_decimal_commas,
        set_typed_gains_aside,
        _set_todays_current_gains_aside,
        read_notation,
        settle_conventions,
        refer_to_the_shaft,
        make_estimates,
        find_gaps,
    ):
        step(job)
    return job


def _read_top_level(reader: Reader, written: Mapping[str, Any]) -> str | None:
    version = written.get("format", JOB_FORMAT)
    if version != JOB_FORMAT:
        refuse("format", version, f"this pidtune reads jobs of format {JOB_FORMAT}: upgrade pidtune")
    for name, value in written.items():
        if name in (*SECTIONS, "name", "format"):
            continue
        if isinstance(value, dict | list):
            reader.note(name, None, f"unknown section; {suggestion(name, SECTIONS)}")
        else:
            reader.note(name, value, unknown_key_reason("", name))
    try:
        return Text().read(written["name"]) if "name" in written else None
    except ValueError as error:
        refuse("name", written["name"], str(error))


def _read_sections(job: Transcript, name: str | None, paths: Collection[str] = SECTIONS) -> Sections:
    """Read the sections with their firmware's defaults but no derived defaults. Sections not in `paths` are empty."""
    tables = {path: table for path, table in with_preset(job.tables).items() if path in paths}
    read: dict[str, Any] = {
        path: job.reader.read(section, path, tables.get(path, {}))
        for path, section in SECTIONS.items()
        if section is not Scenario
    }
    scenarios = tuple(job.reader.read(Scenario, path, table) for path, table in scenario_tables(job.tables).items())
    job.reader.finish()
    return Sections(name=name, scenarios=scenarios, **read)


def _with_motor_and_drive(job: Transcript, read: Sections) -> Sections:
    """Complete the motor and the drive together.

    A preset depends on the motor, and the placeholders for an unknown winding depend on the drive.
    """
    written = job.tables["motor"]
    motor = complete_motor(read.motor, written)
    drive, sensor = complete_drive(read.drive, read.sensor, motor, read.board, job.tables)
    motor = with_rotor_torques(with_ideal_winding(motor, drive, written), drive, written)
    job.findings += assumed_flaws(sensor, read.sensor)
    return replace(read, motor=motor, drive=drive, sensor=sensor)


def _with_loop_and_cases(job: Transcript, sections: Sections) -> Sections:
    sections = replace(sections, cost=complete_cost(sections.cost, job.tables.get("cost", {})))
    sections = complete_loop(job, sections)
    sections = complete_limits(job, sections)
    sections = complete_cases(job, sections)
    check_limited_events(job, sections)
    note_a_small_ilimit(job, sections)
    return replace(sections, search=complete_search(sections), compare=complete_compare(sections))


def complete(written: Mapping[str, Any]) -> tuple[Sections, list[Finding]]:
    """Return a job's completed sections, and the findings on how it was read."""
    job = transcribe(written)
    read_board(job)
    check_saved(job, written)
    sections = _read_sections(job, _read_top_level(job.reader, written))
    sections = _with_motor_and_drive(job, sections)
    sections = complete_load(job, sections)
    sections = complete_structure(job, sections)
    sections = with_todays_ratio(job, sections)
    sections = with_gains_in_si(job, with_own_gains_in_si(job, sections))
    sections = with_kept_speed_loop(with_todays_torque_filter(job, sections))
    sections = complete_filters(job, sections)
    try:
        return _with_loop_and_cases(job, sections), job.findings
    except InputError as error:
        raise with_suspects_first(error, sections.motor, sections.drive) from None


def motor_and_drive(written: Mapping[str, Any]) -> tuple[Motor, Drive]:
    """Complete only the motor and the drive, for a job whose other sections may be invalid."""
    job = transcribe({name: written.get(name, {}) for name in ("motor", "drive")})
    sections = _with_motor_and_drive(job, _read_sections(job, None, ("motor", "drive")))
    return sections.motor, sections.drive


def load_alone(written: Mapping[str, Any], motor: Motor) -> Load:
    """Complete only `[load]`, for a job whose other sections may be invalid."""
    job = Transcript({"load": written.get("load", {})})
    read_notation(job)
    refer_to_the_shaft(job)
    load = job.reader.read(Load, "load", job.tables["load"])
    job.reader.finish()
    return with_shaft(load, motor, job.tables["load"])
