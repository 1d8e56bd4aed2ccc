"""The `Job` class, and `resolve`, which turns a job into the design that the lower layers work from."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from pidtune.controllers.chain import Chain
from pidtune.controllers.sensor import Sensor
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.design import Design
from pidtune.design.gain_forms import GainForm, chosen_form
from pidtune.design.parts import Drive
from pidtune.errors import InputError, missing, refuse
from pidtune.files import GuessedText
from pidtune.findings.finding import Finding, note
from pidtune.firmware.described import gain_parts
from pidtune.gains import FILTERS, Gains
from pidtune.job.cases import stimuli_of
from pidtune.job.chain import existing_current_pi, speed_corners, with_lowest_speed
from pidtune.job.completion import complete, transcribe
from pidtune.job.drive import job_hardware
from pidtune.job.drive_files import PERIOD_KEYS, firmware_in
from pidtune.job.existing_gains import existing_gains
from pidtune.job.goals import cost_of, limits_of
from pidtune.job.loop import loop_of
from pidtune.job.machine import drivetrain_of
from pidtune.job.other_runs import at_speed, speeds_asked_for
from pidtune.job.own_gains import own_filters
from pidtune.job.paths import get_value, normalised, set_values
from pidtune.job.plausibility import doubtful_constants, with_suspects_first
from pidtune.job.search import plan_of
from pidtune.job.sections import SECTIONS, Compare, Scenario, Sections
from pidtune.job.typed_gains import has_gains_with_units
from pidtune.simulation.problem import problem_of


@dataclass(frozen=True)
class Job(Sections):
    """A motor, its drive and what to tune for, with every default filled in and every value in SI.

    Create a job with `pidtune.load_job` or `Job.from_dict`. Each section is an attribute, and so is each of its keys,
    as in `job.motor.inertia`. Two jobs are equal if their values are equal, however the values were written.

    Example:
        >>> job.with_values({"motor.inertia": "5 kg cm^2"}).motor.inertia
        0.0005
    """

    _written: dict[str, Any] = field(compare=False, repr=False)
    _text: str = field(compare=False, repr=False)
    _findings: tuple[Finding, ...] = field(compare=False, repr=False)

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], *, text: str = "") -> "Job":
        """Create a job from nested dictionaries that have the structure of a job file.

        Args:
            tables: The sections, by name.
            text: The text of a job file, whose comments and layout are kept when this job is saved.

        Raises:
            InputError: If the job is invalid. The message names each key at fault, its value and the fix.
        """
        if not isinstance(tables, Mapping):
            raise InputError("a job must be a table of sections, such as [motor] and [drive]")
        written = normalised(tables)
        sections, findings = complete(written)
        if isinstance(text, GuessedText):
            findings.append(note("guessed-encoding"))
        return Job(**vars(sections), _written=written, _text=text, _findings=tuple(findings))

    def gains(self, typed: Mapping[str, Any]) -> Gains:
        """Convert gains that are written as in `[compare]` to SI.

        Args:
            typed: The gains, under the keys of `[compare]` or under the names that the job's drive uses. Under the
                keys of `[compare]`, bare numbers are in SI unless `units` names a drive. Bare numbers cannot be mixed
                with gains that have units.

        Example:
            >>> round(job.gains({"kp": "40 Hz", "ti": "20 ms"}).ki, 3)
            7.367
        """
        tables = self.to_dict()
        tables["compare"] = table = normalised(typed)
        if table.keys() <= Compare.model_fields.keys() and not has_gains_with_units(table):
            table.setdefault("units", "si")
        for name in ("speed_filter", "torque_filter") if typed else ():
            if "tune" in (get_value(tables, f"drive.{name}"), get_value(tables, f"controller.{name}")):
                table.setdefault(name, resolve(self).chain.fixed[name])
        filters = own_filters(transcribe(tables))
        unwritten = [path for path in PERIOD_KEYS[:2] if not self.drive.firmware and not get_value(self._written, path)]
        set_values(tables, dict.fromkeys([*unwritten, *(f"controller.{name}" for name in filters)]))
        job = Job.from_dict(tables)
        if job.compare.current_kp:
            raise InputError("the current loop's gains belong to the job: give them as drive.current_kp and current_ki")
        if not (gains := existing_gains(job.compare)):
            refuse("kp", None, missing("give the gains"))
        fields = [each for name in filters for each in FILTERS[name]]
        return replace(gains, **{each: job.controller.fixed_filters[each] for each in fields})

    def to_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """Return the job as nested dictionaries, which `from_dict` turns into an equal job.

        With `defaults` false, only the values that were written are included.
        """
        if not defaults:
            return copy.deepcopy(self._written)
        tables: dict[str, Any] = {} if self.name is None else {"name": self.name}
        for name in SECTIONS:
            parts = self.scenarios if name == "scenario" else [getattr(self, name)]
            dumps = [normalised(part.model_dump(by_alias=True)) for part in parts]
            if dumps[0]:
                tables[name] = dumps if len(dumps) > 1 else dumps[0]
        return tables

    def with_values(self, values: Mapping[str, Any]) -> "Job":
        """Return a copy of the job with some keys changed and the defaults derived again.

        Args:
            values: The new values by `section.key`, written as in a job file. None removes a key. The second
                scenario's speed is `scenario.2.speed`. Setting a motor constant removes its other forms, so setting
                `kt` removes `flux`.
        """
        tables = self.to_dict(defaults=False)
        set_values(tables, values)
        return Job.from_dict(tables, text=self._text)

    @property
    def scenario(self) -> Scenario:
        """The first scenario."""
        return self.scenarios[0]

    @property
    def title(self) -> str:
        """The job's name, or the motor's name if the job has none; empty if neither has a name."""
        return self.name or self.motor.name or ""


def doubts(job: Job) -> list[Finding]:
    """Return the findings on how the job was read and on its doubtful constants. Exports repeat the warnings."""
    return [*doubtful_constants(job), *job._findings]


def job_text(job: Job) -> str:
    """Return the text of the file that the job came from, or an empty string if there was no file."""
    return job._text


def _drive_of(job: Job, chain: Chain) -> Drive:
    drive, sensor = job.drive, job.sensor
    return Drive(
        **vars(job_hardware(job)),
        firmware=firmware_in(job),
        max_voltage=drive.max_voltage,
        max_command=chain[SpeedPid].max_command,
        command_unit=drive.command_unit,
        least_speed_filter=drive.least_speed_filter,
        current_bandwidth=drive.current_bandwidth,
        current_ki=drive.current_ki,
        mtpa=drive.mtpa,
        current_slew=drive.current_slew,
        advances_angle=drive.angle_advance,
        ignores_id=drive.ignore_id,
        speed_cap=drive.speed_cap,
        least_observed_speed=sensor.min_speed,
        existing_current_pi=existing_current_pi(job),
    )


def _form_of(job: Job) -> GainForm:
    firmware, scaling, structure = firmware_in(job), job_hardware(job).scaling, job.position.structure
    if job.controller.show_in or not (firmware and (file := firmware.file)):
        return chosen_form(job.controller.show_in or "si", structure, scaling, job.drive.command_unit)
    parts = [part for part in gain_parts(file, structure, job.position.is_in_a_host) if part != "feedforward"]
    return GainForm(file.settings(scaling, *parts), file.title, scaling.inertia_ratio)


@lru_cache(maxsize=32)
def resolve(job: Job) -> Design:
    """Return the design of a job. Equal jobs share one design, and so share everything that is cached on it."""
    drivetrain, loop = drivetrain_of(job), loop_of(job)
    corners = tuple(
        replace(each, chain=loop.chain(with_lowest_speed(each.chain, job), drivetrain.machine))
        for each in speed_corners(job)
    )
    design = Design(
        drivetrain=drivetrain,
        drive=_drive_of(job, corners[0].chain),
        loop=loop,
        corners=corners,
        stimuli=stimuli_of(job),
        cost=cost_of(job),
        limits=limits_of(job, loop, corners[0].chain[Sensor]),
        search=plan_of(job, loop),
        asked_speeds=job.limits.speed_range,
        form=_form_of(job),
    )
    return replace(design, checks=tuple(_checks(job, design)))


def _checks(job: Job, design: Design) -> Iterator[tuple[float, Design]]:
    for speed in speeds_asked_for(design):
        with suppress(InputError):  # The drive cannot run at this speed at all.
            yield speed, runnable_design(Job.from_dict(at_speed(job.to_dict(), job.scenario, design, speed)))


def runnable_design(job: Job) -> Design:
    """Return the job's design after checking that the kernel can run it.

    If the kernel cannot, the error names any implausible constant as the likely cause.
    """
    design = resolve(job)
    try:
        problem_of(design)
    except InputError as error:
        raise with_suspects_first(error, job.motor, job.drive) from None
    return design
