"""`export`, which simulates the gains as the target will run them before it writes them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pidtune.analysis.resonance import FRAGILE_PEAK
from pidtune.controllers.profile import Profile
from pidtune.errors import InputError, suggestion
from pidtune.findings.firmware import profile_jump, ramp_left_out, runs_not_held, trips
from pidtune.findings.hazards import bare_rotor_peak, fragile_current_loop, hazards
from pidtune.findings.review import describe_violations, sentences
from pidtune.findings.ripple import lasting_unrest
from pidtune.findings.rivals import noisier_than_existing
from pidtune.firmware import FIRMWARES, Firmware
from pidtune.firmware.cautions import Caution, Replacement, in_words
from pidtune.firmware.described import writer_of
from pidtune.firmware.listing import BUILT_IN_FILES
from pidtune.firmware.settings import Configuration, Settings, filters_in_words, is_called, is_unchanged, setting_text
from pidtune.firmware.settings_table import FORMS
from pidtune.job import Job, resolve
from pidtune.job.described_drive import assumed_lags, moved_rates
from pidtune.job.drive_files import firmware_named, under_the_jobs_loop
from pidtune.job.job import doubts
from pidtune.job.keys import DriveName
from pidtune.messages import Mention, Message, with_plain_text
from pidtune.output.export import c_header, data, matlab, python_control
from pidtune.output.export.as_run import as_tuned, check_terms, for_a_trial, on_firmware, refuse_for, trial_warnings
from pidtune.output.export.described import described_settings, is_the_jobs_own, old_settings
from pidtune.output.export.layout import as_comments, footing, heading
from pidtune.output.export.target import Deployment, Target, firmware_target
from pidtune.output.step_test import step_test_text
from pidtune.quantities import units
from pidtune.search.entries import UNSAFE, Entry, given_entry
from pidtune.tuning.ranges import with_ranges
from pidtune.tuning.result import Result, unfinished_warning
from pidtune.tuning.trials import guessed_rate

TARGETS = {
    "c": c_header.TARGET,
    **{name: firmware_target(each, each.writer) for name, each in FIRMWARES.items() if each.writer},
    "matlab": matlab.TARGET,
    "python-control": python_control.TARGET,
    "json": data.JSON,
    "csv": data.CSV,
}

_MTPA_COMMANDS = {"current": "the current's magnitude", "torque": "the torque over the magnet's Kt", "iq": "iq"}


@dataclass(frozen=True)
class Export:
    """Gains ready for a target.

    Attributes:
        text: The file that the target loads. The settings come first. Where the format allows comments, the
            warnings and the notes follow them.
        file_name: A suggested name for the file.
        about: The form and the units of the gains, and how to load the file.
        warnings: What to read before loading the file.
        changes: For a job that was imported from this firmware, each setting as "name: old → new".

    Example:
        >>> pidtune.export(pidtune.simulate(job, gains), "c").file_name
        'pidtune.h'
    """

    text: str
    file_name: str
    about: str
    warnings: tuple[str, ...]
    changes: tuple[str, ...] = ()


def _check_run(
    deployment: Deployment, configuration: Configuration, target: Target, tuned: Job
) -> tuple[list[Entry], list[str]]:
    """Return the gains as the target runs them, for each way of rounding, and the warnings. Refuse unstable gains."""
    design, entries, warnings, told = deployment.design, [], [], set()
    for how, gains in (configuration.rounded or {"": deployment.pid_gains}).items():
        held = replace(deployment.gains, **configuration.rounded_others)
        entry = given_entry(design, design.loop.with_pid_gains(held, *gains))
        entries.append(entry)
        where = f"As {target.firmware.name} will run these gains{how}" if target.firmware else "With these gains"
        if not entry.metrics["stable"]:
            reason = f"{where}, {describe_violations(design, entry)}"
            if target.firmware:
                refuse_for(tuned, target.firmware, reason)
            raise InputError(f"{reason}, so they were not exported. Choose another entry")
        if configuration.fault and target.firmware:
            refuse_for(tuned, target.firmware, configuration.fault)
        if not entry.feasible and (misses := describe_violations(design, entry)) not in told:
            told.add(misses)
            warnings.append(f"{where}, {misses}.{' That is unsafe.' * (entry.verdict in UNSAFE)}")
        if not how:
            tripped = trips(design, entry, target.firmware, is_exported=True) if target.firmware else ()
            beyond = with_ranges(deployment.job, entry)[1] if not deployment.in_full else []
            findings = [
                *tripped,
                *hazards(design, entry),
                *fragile_current_loop(design),
                *lasting_unrest(design, entry),
            ]
            findings += [finding for finding in beyond if finding.level == "warning"]
            findings += profile_jump(design) if target.firmware else ()
            warnings += sentences(findings, design.loop)
    return entries, warnings


def target_named(result: Result, to: str, form: str | None = None) -> Target:
    """Return the target of this name. A drive's file is read from disk if it exists, or else from the result."""
    name, held = to.strip() if DriveName.is_a_path(to) else to.strip().lower(), result.job.drive.descriptions
    if DriveName.is_a_path(name):
        own = Path(name).name
        name, held = (own, held) if not Path(name).exists() and own in dict(held or ()) else (name, None)
    firmware = under_the_jobs_loop(firmware_named(name, held), result.job)
    if form and not (firmware and firmware.file and form in FORMS):
        raise InputError(f'form = "{form}": only a described drive takes a form, which is {" or ".join(FORMS)}')
    if firmware and firmware.writer:
        return firmware_target(firmware, writer_of(firmware.file, form) if firmware.file else firmware.writer)
    if name not in TARGETS:
        raise InputError(f'unknown target "{to}"; {suggestion(to, (*TARGETS, *BUILT_IN_FILES))}')
    return TARGETS[name]


def _as_run(
    result: Result, entry: Entry, firmware: Firmware, board: Mapping[str, Any], version: str | None
) -> tuple[Deployment, list[str]]:
    """Return the gains under a firmware's own control law, and warnings about what that law changes."""
    if not (file := firmware.file):
        check_terms(result, tuned := as_tuned(result, entry, board), firmware)
        return on_firmware(tuned, firmware, version)
    if version:
        raise InputError(f"{firmware.name} is described by a file, so it takes no firmware version")
    check_terms(result, tuned := as_tuned(result, entry, {}), firmware)
    settings = described_settings(result.job, tuned, firmware, file)
    settings |= {f"board.{name}": value for name, value in board.items()}
    as_run, changes = on_firmware(tuned, firmware, None, settings)
    if not is_the_jobs_own(result.job, file):
        written = result.job.to_dict(defaults=False)
        doubted = [*moved_rates(as_run.job, file, written), *assumed_lags(as_run.job, file, written["drive"])]
        changes += sentences(doubted, as_run.design.loop)
    return replace(as_run, old=old_settings(result, as_run.job, file)), changes


def _under_its_law(
    result: Result, entry: Entry, firmware: Firmware, board: Mapping[str, Any], version: str | None
) -> tuple[Deployment, list[str]]:
    """Return the gains as the firmware runs them, with a warning for each difference from the tuned loop."""
    as_run, changes = _as_run(result, entry, firmware, board, version)
    design = as_run.design
    first = [*runs_not_held(design, firmware), *guessed_rate(result.job, as_run.job, as_run.gains)]
    return as_run, [*sentences(first, design.loop), *changes, *sentences(ramp_left_out(design, firmware), design.loop)]


def _ramp_not_set(deployment: Deployment, target: Target) -> list[str]:
    ramps = dict.fromkeys(units.show(each.ramp, units.ACCELERATION) for each in deployment.job.scenarios if each.ramp)
    if not ramps or (target.firmware and target.firmware.law.ramp_setting and deployment.tuning.gentlest_ramp):
        return []
    return [
        f"The gains were tuned with a set-point ramp of {' and '.join(ramps)}, which this export does not set. "
        "Ramp the set point yourself: a step may overshoot far more."
    ]


def _references_not_set(deployment: Deployment, target: Target) -> Iterator[str]:
    drive, law = deployment.job.drive, target.firmware.law if target.firmware else None
    if drive.has_mtpa:
        how = f"turn on {law.mtpa_setting}" if law else "your own code must implement it"
        yield (
            f"The gains were tuned with MTPA, whose command is {_MTPA_COMMANDS[str(drive.mtpa)]}. This export does "
            f"not set MTPA: {how}."
        )
    if drive.field_weakening:
        how = (
            f"turn on {law.weakening_setting}. {law.weakening_law}".strip()
            if law
            else "your own code must implement it."
        )
        yield f"The gains were tuned with field weakening, which this export does not set: {how}"


def _weight_not_fed(deployment: Deployment) -> Iterator[str]:
    design = deployment.design
    if not design.move or not (profile := design.chain[Profile]).feeds_gravity:
        return
    share, load = deployment.job.position.gravity_feedforward or 0.0, deployment.job.load

    def as_formula(constant: float, amplitude: float, unit: str) -> str:
        terms = [f"{constant:.4g}"] * bool(constant) + [f"{amplitude:.4g}·sin(angle)"] * bool(amplitude)
        return f"{' + '.join(terms)} {unit}"

    command = as_formula(profile.gravity_command, profile.arm_command, design.drive.command_unit)
    torque = as_formula(share * (load.gravity_torque or 0.0), share * (load.arm_torque or 0.0), "Nm")
    angle = " The angle is the arm's target angle, measured from the hanging position." * bool(profile.arm_command)
    meaning = f"which is {torque} at the load"
    if profile.arm_command and design.drive.mtpa in ("current", "iq"):
        meaning += " only at the move's heaviest pose, since MTPA's torque is not proportional to the command"
    yield (
        f"The gains were tuned with gravity feed-forward, which this export does not set. Add {command} to the "
        f"command yourself, {meaning}.{angle}"
    )


def _on_the_filters(deployment: Deployment, target: Target) -> str:
    """Return sentences on the filters, with a leading space. A described drive lists its filters elsewhere."""
    if target.firmware and target.firmware.file:
        return ""
    lag = deployment.torque_filter
    return filters_in_words(
        deployment.filters
    ) + f" The gains need a first-order torque filter of {1000 * lag:g} ms." * bool(lag)


def _changes(imported: Mapping[str, str], settings: Settings) -> tuple[str, ...]:
    return tuple(
        f"{name}: {imported.get(name, 'not in the import')} → {setting_text(value)}" for name, value in settings.items()
    )


def _is_moot(caution: Caution, imported: Mapping[str, str], settings: Settings) -> bool:
    """Return whether the caution is about a setting that keeps its imported value, or a limit that is lowered."""
    if not isinstance(caution, Replacement):
        return False
    pairs = ((imported.get(name, ""), value) for name, value in settings.items() if is_called(name, caution.setting))
    return any(is_unchanged(old, new, 1e-5) or (caution.is_limit and _is_lowered(old, new)) for old, new in pairs)


def _is_lowered(old: str, new: float | str) -> bool:
    try:
        return float(new) < float(old)
    except ValueError:
        return False


def _caution(deployment: Deployment, target: Target, is_trial: bool) -> str:
    job = deployment.job
    shaft = f"with the total inertia that the gains were tuned for, {deployment.design.machine.inertia:.3g} kg m^2"
    if (peak := bare_rotor_peak(deployment.design, deployment.gains)) and peak <= FRAGILE_PEAK:
        shaft = f"with the load or without: on the bare rotor the sensitivity peak is {peak:.2f}"
    if not target.sets_current_limit:
        amps, kt = job.drive.max_current, deployment.design.machine.torque_constant
        limit = f"{amps:.3g} A peak ({amps / math.sqrt(2):.3g} A rms, or {amps * kt:.3g} Nm at the motor)"
        if is_trial:
            todo = f"Limit the drive to {limit} yourself, and run the motor {shaft}."
            return f"This is a trial, simulated with no load torque. {todo}"
        return (
            f"These gains come from a simulation with a limit of {limit}, which this export does not set. Try "
            f"them first with a lower limit, {shaft}."
        )
    if is_trial:
        limit = f"{job.drive.max_current:g} A"
        if job.drive.loop == "voltage":
            limit += f" at a stall, and so to about {units.show(deployment.design.plant.top_speed, units.SPEED)}"
        return (
            f"This is a trial export, limited to {limit}, and simulated with no load torque. Run the motor {shaft}. "
            "Then export again for the full current."
        )
    origin = "These gains come from a simulation, and this file overwrites any lower current limit that you have set. "
    option = Mention("trial", "--trial-current")
    return Message(origin, "Try them first from an export with a low ", option, f", {shaft}.")


def _trial_test(trial: Deployment, in_trial: Entry, in_full: Entry) -> str:
    """Return sentences on the step test, with a leading space.

    The verdict is taken from the full current. A trial may fail the job's own run and still suit a small step.
    """
    entry = replace(in_trial, verdict=in_full.verdict, speed_range=in_full.speed_range)
    if not (text := step_test_text(trial.design, entry)):
        return ""
    return f" {text} Give the overlay the same trial current."


def _at_each_current(in_trial: Sequence[str], in_full: Sequence[str]) -> list[str]:
    """Return a trial's warnings, each with the current at which it applies."""
    own = [f"At the trial current{' and the full current' * (text in in_full)}: {text}" for text in in_trial]
    return own + [f"At the full current: {text}" for text in in_full if text not in in_trial]


def configuration_for(result: Result, entry: Entry, firmware: str) -> Configuration:
    """Return an entry's settings for this firmware, unchecked. A described drive's file is taken from the result.

    Raises:
        InputError: If the firmware cannot hold the gains or make the move, or its units depend on a board
            value that the job lacks.
    """
    found = under_the_jobs_loop(firmware_named(firmware, result.job.drive.descriptions), result.job)
    if not found or not found.writer:
        raise InputError(f"pidtune has no export for {firmware}")
    configuration = found.writer.configure(_as_run(result, entry, found, {}, None)[0].tuning)
    if configuration.fault and entry.metrics["stable"]:
        raise InputError(configuration.fault)
    return configuration


def export(
    result: Result,
    to: str,
    *,
    name: str | None = None,
    board: Mapping[str, Any] | None = None,
    firmware_version: str | None = None,
    trial_current: float | str | None = None,
    form: str | None = None,
) -> Export:
    """Convert a result's gains to a target's own units and form.

    Args:
        result: A result from `tune` or `simulate`.
        to: A drive that `drive.firmware` takes, by its name or the path of its file; or c, matlab, python-control,
            json or csv.
        name: The entry to export. Default: the recommended one.
        board: Keys of `[board]` that the job lacks, such as `{"shunt": "10 mΩ"}`.
        firmware_version: The target's version, such as "0.6". Default: the job's version, or else the version
            whose source code pidtune follows.
        trial_current: A lower current limit for a first try, in peak amps. The loop's gain stays the same.
        form: For a drive that a file describes, "table" or "header". By default, an SDK gets a C header.

    Returns:
        The text that the target loads, with how to load it and its warnings.

    Raises:
        InputError: If the target lacks a term that the gains need, would run an unstable loop, could not make the
            move, or needs a board value.

    Example:
        >>> "#define PIDTUNE_KI 47.0f" in pidtune.export(pidtune.simulate(job, gains), "c").text
        True
    """
    return export_and_heading(result, to, name, board or {}, firmware_version, trial_current, form)[0]


def export_and_heading(
    result: Result,
    to: str,
    name: str | None,
    board: Mapping[str, Any],
    firmware_version: str | None,
    trial_current: float | str | None,
    form: str | None,
) -> tuple[Export, list[str]]:
    """Return what `export` does, and the lines above its settings. A format without comments has no such lines."""
    target, entry = target_named(result, to, form), result.entry(name)
    firmware, of_the_law = target.firmware, list[str]()
    if firmware:
        version = None if firmware_version is None else str(firmware_version)
        deployment, of_the_law = _under_its_law(result, entry, firmware, board, version)
    elif firmware_version:
        raise InputError(f'"{to}" is not a firmware, so it takes no firmware version')
    else:
        deployment = as_tuned(result, entry, board)
    # A trial's gains are checked at the full current too, so that a trial has the real export's refusals and warnings.
    configuration = target.configure(deployment)
    in_full, of_the_run = _check_run(deployment, configuration, target, result.job)
    doubted = [finding for finding in doubts(result.job) if finding.level == "warning"]
    doubted += noisier_than_existing(entry, result.results)
    not_set = [*_ramp_not_set(deployment, target), *_references_not_set(deployment, target)]
    not_set += _weight_not_fed(deployment)
    test = ""
    if trial_current is not None:
        deployment = for_a_trial(deployment, trial_current, firmware)
        configuration = target.configure(deployment)
        (in_trial, *_), _ = _check_run(deployment, configuration, target, result.job)
        of_the_run = _at_each_current(list(trial_warnings(deployment, in_trial, in_full[0], firmware)), of_the_run)
        test = _trial_test(deployment, in_trial, replace(in_full[0], speed_range=entry.speed_range))
    imported = dict(deployment.job.saved.settings or ())
    changed = _changes(imported, configuration.settings) if imported else ()
    cautions = in_words(each for each in configuration.cautions if not _is_moot(each, imported, configuration.settings))
    of_the_job = sentences(doubted, resolve(result.job).loop)
    unfinished = [text] if (text := unfinished_warning(result, entry)) else []
    deployment = replace(deployment, is_unfinished=bool(unfinished))
    warnings = tuple(dict.fromkeys([*unfinished, *of_the_job, *of_the_run, *of_the_law, *not_set, *cautions]))
    caution = _caution(deployment, target, trial_current is not None)
    about = Message(configuration.about, _on_the_filters(deployment, target), " ", caution, test)
    text, above = target.text(deployment, configuration.settings), list[str]()
    if comment := target.comment:
        above = heading(deployment, target, in_full, len(warnings))
        below = footing(deployment, entry, target, about, warnings, changed)
        text = "\n".join([as_comments(above, comment), text, *(as_comments(block, comment) for block in below)])
    return with_plain_text(Export(target.preamble + text, target.file_name, about, warnings, changed), "about"), above
