"""The conversion of a result's entry to the design that its target will run, at the full or at a trial current."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NoReturn

from pidtune.controllers.estimator import pll_damping
from pidtune.errors import InputError, refuse
from pidtune.findings.firmware import trips
from pidtune.findings.review import describe_violation, sentences
from pidtune.firmware.description import Firmware
from pidtune.gains import Gains
from pidtune.job import Job, resolve
from pidtune.job.drive import job_hardware
from pidtune.job.job import runnable_design
from pidtune.job.paths import get_value, set_values
from pidtune.job.sections import Drive
from pidtune.job.sections.drive import WEAKENING_KEYS
from pidtune.job.trial import trial_job
from pidtune.loops import PositionLoop
from pidtune.output.export.target import Deployment
from pidtune.search.entries import Entry, given_entry
from pidtune.simulation.metrics import OFF_TARGET
from pidtune.simulation.problem import problem_of
from pidtune.simulation.trace import trace_case
from pidtune.tuning.result import Result

# An export does not write these keys, so the drive keeps its firmware's defaults for them.
_LEFT_AT_STOCK = tuple(
    f"drive.{name}"
    for name in ("decoupling", "back_emf_feedforward", "resistance_feedforward", "current_slew", "voltage_use")
)
_MORE_OVERSHOOT = 5.0  # Percentage points. A trial that adds more overshoot than this gets a warning.
_HALVINGS = 8
_OF_THE_TRACE = (*OFF_TARGET, "peak_current")


def with_only(job: Job, values: Mapping[str, Any]) -> Job:
    """Return the job with these values changed. Unlike `with_values`, this keeps the derived scenario and limits."""
    tables = job.to_dict()
    set_values(tables, values)
    return Job.from_dict(tables)


def as_tuned(result: Result, entry: Entry, board: Mapping[str, Any]) -> Deployment:
    """Return the entry's gains, with its set-point weight and first-order filters fixed in the job."""
    drive = result.job.drive
    candidate = resolve(result.job).candidate(entry.gains)
    ((weight, lag, smoothing),) = candidate[["setpoint_weight", "speed_filter", "torque_filter"]].tolist()
    fixed = {
        "controller.setpoint_weight": weight,
        "drive.speed_filter": lag,
        "drive.estimator_damping": float(pll_damping(drive.estimator_damping, drive.estimator_kp or 0.0, lag)),
        "drive.estimator_kp": False,
        "search.speed_filter": None,
        "search.torque_filter": None,
    }
    if result.job.controller.torque_filter is not None:
        fixed["controller.torque_filter"] = smoothing
    job = with_only(result.job, fixed | {f"board.{name}": value for name, value in board.items()})
    return Deployment(job, replace(entry.gains, setpoint_weight=weight, speed_filter=None, torque_filter=None))


def _how_to_retune(job: Job, firmware: Firmware) -> str:
    return (
        "Tune the job again"
        if job.drive.firmware == firmware.name
        else f'Tune with [drive] firmware = "{firmware.name}"'
    )


def refuse_for(job: Job, firmware: Firmware, reason: str, hint: str = "") -> NoReturn:
    """Raise an `InputError` that gives the reason and says how to tune `job` again for this firmware."""
    raise InputError(f"{reason}. {_how_to_retune(job, firmware)}, then export again{hint}")


def _position_law(job: Job, firmware: Firmware) -> dict[str, Any]:
    """Return the keys that the firmware's position loop fixes. A speed job has none."""
    if not job.position.move:
        return {}
    return {
        "position.derivative": None,
        "position.saturation": None,
        **firmware.law.of_position(job.position.structure),
    }


def check_terms(result: Result, tuned: Deployment, firmware: Firmware) -> None:
    name, loop = firmware.name, tuned.job.drive.loop
    if loop not in firmware.law.loops:
        reason = "commands a current, and these gains are in volts" if loop == "voltage" else f"has no {loop} loop"
        refuse_for(tuned.job, firmware, f'{name} {reason}: it needs loop = "foc"')
    if tuned.job.sensor.sensorless and not firmware.law.runs_sensorless:
        refuse_for(tuned.job, firmware, f"{name} needs a position sensor")
    structure = _position_law(tuned.job, firmware).get("position.structure")
    is_electrical = firmware.units.count_in_erpm and (not structure or firmware.file or firmware.is_in_speed_mode)
    if is_electrical and tuned.job.motor.lacks("pole-pairs"):
        unit = "on the electrical speed" if firmware.file else "per ERPM"
        refuse_for(tuned.job, firmware, f"{name}'s gains are {unit}, so they need motor.poles")
    has_integral = tuned.gains.ki or tuned.gains.position_ki
    terms = firmware.file and firmware.file.terms("parallel" if structure == "parallel" else "speed")
    if has_integral and terms and "i" not in terms:
        refuse_for(tuned.job, firmware, f"{name} has no integral term, and these gains have one")
    if tuned.gains.position_ki and structure == "cascade":
        refuse_for(tuned.job, firmware, f"{name} has a cascade, which cannot match a PID whose zeros are complex")
    if tuned.gains.kd and (structure == "parallel" or not firmware.law.has_derivative):
        hint = '; or export the entry named "pi"' if any(e.name == "pi" for e in result.alternatives) else ""
        term = "term on acceleration" if structure == "parallel" else "derivative term"
        refuse_for(tuned.job, firmware, f"{name} has no {term} to carry Kd = {tuned.gains.kd:g}", hint)
    if tuned.torque_filter and not firmware.file:
        reason = f"{name} has no torque filter, and these gains were tuned with one"
        refuse_for(tuned.job, firmware, reason, '; or export to "c", which has it')
    if tuned.filters and not (firmware.law.command_filters or firmware.file):
        reason = f"{name} has no {'low-pass' if tuned.filters[0].name == 'lowpass' else 'notch'} on its command"
        refuse_for(tuned.job, firmware, f"{reason}, and these gains need one", '; or export to "c", which has it')
    if tuned.setpoint_weight != firmware.law.defaults.get("controller.setpoint_weight", 1):
        reason = f"{name} has no set-point weight to carry {tuned.setpoint_weight:g}"
        refuse_for(tuned.job, firmware, reason, ' with setpoint_weight = 1; or export to "c", which has one')


def _shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value).lower()


def _is_same(first: Any, second: Any) -> bool:
    return math.isclose(first, second) if isinstance(first, float) and isinstance(second, float) else first == second


def _has_its_defaults(drive: Drive, firmware: Firmware) -> bool:
    """Return whether the firmware's defaults have been applied to the drive.

    A result from version 0.1 may name the firmware without having its limits. Such results all ignore id, which no
    firmware's preset does.
    """
    return drive.firmware == firmware.name and not drive.ignore_id


def _options_it_lacks(job: Job, firmware: Firmware) -> dict[str, Any]:
    """Return the keys that reduce MTPA, field weakening and gravity feed-forward to what the firmware offers."""
    law, settings = firmware.law, dict[str, Any]()
    if job.drive.has_mtpa and job.drive.mtpa not in law.mtpa_commands:
        settings["drive.mtpa"] = next(iter(law.mtpa_commands), "off")
    weakens = law.weakening_setting and _position_law(job, firmware).get("drive.field_weakening", True)
    if job.drive.field_weakening and not weakens:
        settings |= {"drive.field_weakening": False} | {f"drive.{name}": None for name in WEAKENING_KEYS}
    elif job.drive.field_weakening:
        settings["drive.speed_cap"] = False
    if job.position.gravity_feedforward and not law.takes_feedforward:
        settings["position.gravity_feedforward"] = 0.0
    return settings


def _firmware_settings(tuned: Deployment, firmware: Firmware, version: str | None) -> dict[str, Any]:
    drive, is_own = tuned.job.drive, tuned.job.drive.firmware == firmware.name
    version = version or (drive.firmware_version if is_own else None)
    try:
        number = firmware.version_of(version) if version else ()
    except ValueError as error:
        refuse("firmware version", version, str(error))
    settings = {
        **firmware.law.fixed,
        **firmware.law.nearest_settings(tuned.tuning),
        **_position_law(tuned.job, firmware),
        **_options_it_lacks(tuned.job, firmware),
    }
    if tuned.job.position.move:
        settings["compare"] = None  # The existing gains may not suit the target's structure.
    if not is_own:
        settings["saved.settings"] = None  # The saved settings belong to another firmware.
        settings |= {f"board.{name}": None for name in tuned.job.board.model_extra or ()}
    if not tuned.job.controller.has_integral:
        settings.pop("controller.terms", None)
    if settings.get("controller.anti_windup"):
        settings["controller.back_calculation"] = None
    settings |= {"drive.firmware": firmware.name, "drive.firmware_version": version}
    has_defaults, sensor = _has_its_defaults(drive, firmware), tuned.job.sensor
    if sensor.hall and not has_defaults:  # The firmware decides whether Hall edges are timed.
        settings.setdefault("sensor.edge_timing", True)
    sensor = sensor.model_copy(update={"edge_timing": settings.get("sensor.edge_timing", sensor.edge_timing)})
    if not sensor.edge_timing:
        settings["sensor.edge_average"] = None
    hardware = replace(
        job_hardware(tuned.job),
        version=number,
        sensor=sensor.kind,
        sample_time=settings.get("drive.sample_time", drive.sample_time),
        speed_sample_time=settings.get("drive.speed_sample_time", drive.speed_sample_time),
        estimator_damping=settings.get("drive.estimator_damping", drive.estimator_damping),
    )
    if not has_defaults:
        stock = firmware.law.stock(hardware)
        settings |= {path: stock[path] for path in (*_LEFT_AT_STOCK, "drive.max_power") if path in stock}
        settings["sensor.edge_average"] = stock.get("sensor.edge_average")
    if drive.loop == "voltage" and "drive.voltage_use" in settings:  # In voltage mode, the export writes this limit.
        settings["drive.voltage_use"] = min(settings["drive.voltage_use"], drive.voltage_use)
    if drive.current_kp and not firmware.law.takes_current_gains(hardware):
        settings |= {"drive.current_kp": None, "drive.current_ki": None}
    lag = tuned.speed_filter
    if resolve(tuned.job).chain.ignores_estimate and not is_own:  # The job's estimator was unused, so ignore its lag.
        lag = firmware.law.stock(hardware).get("drive.speed_filter", tuned.job.controller.derivative_filter)
    settings["drive.speed_filter"] = firmware.ranges.nearest_speed_filter(hardware, lag)
    return settings | firmware.law.of_version(hardware)


def _unsaid(job: Job) -> set[str]:
    """Return the keys that make no difference to this job's loop."""
    unsaid = {"terms", "firmware", "firmware_version", "descriptions", "show_in"}
    if job.drive.loop != "voltage":
        unsaid.add("ignore_id")
    if job.drive.samples_per_speed_sample == 1:
        unsaid.add("estimates_at_speed_rate")
    if not job.tolerance.dc_voltage:
        unsaid.add("bus_compensation")
    if job.position.is_parallel:
        unsaid |= {"form", "derivative_on", "anti_windup", "integral_on"}
    if resolve(job).chain.ignores_estimate:
        unsaid.add("speed_feedforward")
        if job.drive.loop != "estimated-current":
            unsaid |= {"speed_filter", "speed_estimator", "estimator_damping", "estimates_at_speed_rate"}
    return unsaid


def _changes(tuned: Deployment, as_run: Deployment) -> Iterator[str]:
    """Yield a phrase for each key whose value on the firmware differs from its tuned value."""
    before, after, unsaid = tuned.job.to_dict(), as_run.job.to_dict(), _unsaid(as_run.job)
    for section in ("position", "drive", "controller", "sensor"):
        for name, value in after.get(section, {}).items():
            earlier = get_value(before, f"{section}.{name}")
            was_left_out = earlier is None and (section == "position" or value is False)  # The key was unused.
            if not (_is_same(earlier, value) or name in unsaid or was_left_out):
                yield f"{name} {_shown(value)}, not {_shown(earlier)}"
    given, held = tuned.job.drive.current_ki, as_run.current_gains.get("q", (0.0, 0.0))[1]
    if given and not math.isclose(given, held, rel_tol=0.01):
        yield f"current_ki {held:.4g}, not {given:.4g}, since the drive takes only a bandwidth"


def _in_structure(gains: Gains, tuned: Job, job: Job) -> Gains:
    """Return the gains for `job`'s structure.

    A parallel PID is equivalent to two different cascades. The one with the slower outer loop has the better margin.
    """
    if not tuned.position.is_parallel or job.position.is_parallel or not (gains.kp and gains.ki):
        return gains
    slower, faster = sorted((gains.position_kp or 0.0, gains.ki / gains.kp))
    return replace(gains, position_kp=slower, ki=faster * gains.kp) if slower else gains


def on_firmware(
    tuned: Deployment, firmware: Firmware, version: str | None, described: Mapping[str, Any] | None = None
) -> tuple[Deployment, list[str]]:
    """Return the design under the firmware's own control law, and warnings about what that law changes.

    For a drive that a file describes, `described` holds the keys that its law changes.
    """
    before, warnings = tuned.job.to_dict(), []
    settings = _firmware_settings(tuned, firmware, version) if described is None else described
    if _has_its_defaults(tuned.job.drive, firmware) and not (tuned.job.saved.settings or firmware.file):
        stock = firmware.law.stock(job_hardware(tuned.job))
        if own := [path for path in _LEFT_AT_STOCK if path in stock and get_value(before, path) != stock[path]]:
            warnings.append(f"The job changes {', '.join(own)} from the firmware's default. Set the drive to match.")
    try:
        job = with_only(tuned.job, settings)
        runnable_design(job)  # It refuses a drive that cannot be simulated.
    except InputError as error:
        if tuned.job.drive.field_weakening and settings.get("drive.field_weakening") is False:
            reason = f"this job needs field weakening, which {firmware.name} does not have in such a loop"
            raise InputError(f"{reason}. Take drive.field_weakening out, lower the speed, and tune again") from error
        if all(path.startswith("board.") for path in error.problems or [""]):
            raise
        refuse_for(tuned.job, firmware, f"this job cannot run on {firmware.name} as it stands: {error}")
    as_run = Deployment(job, _in_structure(tuned.gains, tuned.job, job))
    if as_run.is_parallel != tuned.is_parallel:
        has, had = ("one parallel PID", "a cascade") if as_run.is_parallel else ("a cascade", "one parallel PID")
        warnings.append(
            f"{firmware.name} has {has} on position, and the gains were tuned for {had}. They were converted to give "
            "the same disturbance response, but the tracking of a move differs."
        )
    if changes := list(_changes(tuned, as_run)):
        warnings.append(
            f"{firmware.name} will not run the loop that was tuned, so the gains were checked on the drive's own "
            f"loop. That has {'; '.join(changes)}. {_how_to_retune(tuned.job, firmware)}, with those values, for gains "
            "that suit the drive better."
        )
    return as_run, warnings


def for_a_trial(deployment: Deployment, current: float | str, firmware: Firmware | None) -> Deployment:
    return Deployment(trial_job(deployment.job, current, firmware), deployment.gains, deployment.job, deployment.old)


def _overshoot(job: Job, entry: Entry) -> float:
    """Return the overshoot, %. A move is simulated with sensor noise, which can use up much of a low current limit."""
    peaks = [entry.metrics["overshoot"] or 0.0]
    for case in problem_of(resolve(job)).cases if job.position.move else ():
        run = trace_case(case, resolve(job).candidate(entry.gains))
        assert run.position is not None and run.position_setpoint is not None
        peaks.append(100 * float((run.position / run.position_setpoint[-1]).max() - 1))
    return max(peaks)


def _calm_move(trial: Deployment, most_overshoot: float) -> str:
    """Halve the move until its overshoot is acceptable, and return that distance as text, or an empty string."""
    tables = trial.job.to_dict()
    tables["scenario"] = {"load_torque": 0}
    tables["position"].pop("speed", None)
    for halvings in range(1, _HALVINGS + 1):
        tables["position"]["move"] = f"{(trial.job.position.move or 0.0) / 2**halvings!r} rad"
        try:
            job = Job.from_dict(tables)
        except InputError:  # The move is as small as the sensor's resolution.
            break
        entry, loop = given_entry(resolve(job), trial.gains), resolve(job).loop
        assert isinstance(loop, PositionLoop)
        if _overshoot(job, entry) <= most_overshoot and not set(entry.missed) & set(OFF_TARGET):
            return loop.output_unit.show(loop.move.distance)
    return ""


def trial_warnings(trial: Deployment, entry: Entry, in_full: Entry, firmware: Firmware | None) -> Iterator[str]:
    """Yield the problems that a trial's lower limit causes. `entry` is the trial run, and `in_full` the full one."""
    design, overshoot, before = trial.design, _overshoot(trial.job, entry), in_full.metrics["overshoot"] or 0
    if overshoot > before + _MORE_OVERSHOOT:
        controlled = design.loop.controls
        text = f"The {controlled} overshoots by {overshoot:.0f}%, against {before:.0f}% at the full current."
        move = _calm_move(trial, before + _MORE_OVERSHOOT) if design.move else ""
        yield f"{text} {f'Move by {move} at most' if move else 'Leave room for that'}, or allow more current."
    yield from (f"The {describe_violation(design, entry, name)}." for name in entry.missed if name in _OF_THE_TRACE)
    yield from sentences(trips(design, entry, firmware), design.loop) if firmware else ()
