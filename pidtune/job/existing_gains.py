"""Converting the existing gains in `[compare]` to SI."""

from dataclasses import replace

from pidtune.controllers.current_pi import axis_gains
from pidtune.controllers.position_pid import cascade_gains
from pidtune.errors import missing, refuse
from pidtune.findings.finding import warning
from pidtune.firmware import FIRMWARES
from pidtune.firmware.description import Firmware
from pidtune.firmware.values import GainUnits, Hardware
from pidtune.gains import GAIN_NAMES, Gains
from pidtune.job.drive import job_hardware
from pidtune.job.drive_files import firmware_of, under_the_jobs_loop
from pidtune.job.keys import Quantity
from pidtune.job.sections import Compare, Drive, Position, Sections
from pidtune.job.sections.drive import CURRENT_LOOP_KEYS
from pidtune.job.transcript import Transcript
from pidtune.job.typed_gains import POSITION_GAINS
from pidtune.messages import Mention
from pidtune.quantities import units as u

_IMPORT_A_MOVE = Mention("import a move", "import with position.move")
_AS_THEY_ARE = GainUnits((1.0, 1.0, 1.0))
_APPLIES_TO = {
    key: [other.name for other in FIRMWARES.values() if key in other.units.compare_keys]
    for firmware in FIRMWARES.values()
    for key in firmware.units.compare_keys
}


def _stock_lag(drive: Drive, hardware: Hardware, path: str) -> float | None:
    """Return the firmware's factory value for a filter's lag, s."""
    stock = firmware.law.stock(hardware).get(path) if (firmware := firmware_of(drive)) else None
    return None if stock in (None, "tune") else float(Quantity(u.TIME, least=0).read(stock))


def with_todays_torque_filter(job: Transcript, sections: Sections) -> Sections:
    """Complete the existing torque filter, and use it for the job too unless the job sets its own."""
    controller, compare, lag = sections.controller, sections.compare, sections.compare.torque_filter
    if lag is None and controller.torque_filter == "tune" and (compare.kp or compare.position_kp):
        if (lag := _stock_lag(sections.drive, job_hardware(sections), "controller.torque_filter")) is None:
            reason = missing("controller.torque_filter is tuned, so give the existing torque filter, or 0 for none")
            refuse("compare.torque_filter", None, reason)
        compare = compare.model_copy(update={"torque_filter": lag})
    firmware = firmware_of(sections.drive)
    if lag and firmware and not firmware.file:
        refuse("compare.torque_filter", lag, f"{firmware.name} has no such filter")
    if lag is not None and "torque_filter" not in job.table("controller"):
        controller = controller.model_copy(update={"torque_filter": lag})
    return replace(sections, controller=controller, compare=compare)


def with_kept_speed_loop(sections: Sections) -> Sections:
    """Fix the search's speed gains at the existing gains, if `search.keep_speed_loop` is set."""
    search, compare, position = sections.search, sections.compare, sections.position
    if not search.keep_speed_loop:
        return sections
    if not position.move or position.is_parallel:
        refuse("search.keep_speed_loop", True, "this is for a position job with a cascade")
    if compare.kp is None and compare.kd is None:
        refuse("compare.kp", None, missing("search.keep_speed_loop keeps the existing speed gains, so give them"))
    for name in search.model_fields_set.intersection(GAIN_NAMES):
        refuse(f"search.{name}", list(getattr(search, name)), "keep_speed_loop is given too: remove one")
    today = complete_compare(replace(sections, compare=compare.model_copy(update={"position_kp": 1.0})))
    fixed = {name: (getattr(today, name) or 0.0,) * 2 for name in GAIN_NAMES}
    terms = "p" + "i" * bool(today.ki) + "d" * bool(today.kd)
    if compare.position_kp is None:
        compare = Compare().model_copy(update={name: getattr(compare, name) for name in CURRENT_LOOP_KEYS})
    weight = {} if today.setpoint_weight is None else {"setpoint_weight": today.setpoint_weight}
    lag = {} if today.speed_filter is None else {"speed_filter": today.speed_filter}
    return replace(
        sections,
        compare=compare,
        search=search.model_copy(update={**fixed, "keep_speed_loop": None}),
        controller=sections.controller.model_copy(update={"terms": terms, **weight}),
        drive=sections.drive.model_copy(update=lag),
    )


def _speed_filter(compare: Compare, drive: Drive, hardware: Hardware) -> float | None:
    """Return the lag of the existing speed filter, which the existing gains keep whatever the search finds."""
    lag = compare.speed_filter
    if lag is None and drive.speed_filter == "tune":
        lag = _stock_lag(drive, hardware, "drive.speed_filter")
        if lag is None:
            refuse(
                "compare.speed_filter", None, missing("drive.speed_filter is tuned, so give the existing speed filter")
            )
    if lag is not None and lag < drive.least_speed_filter:
        refuse("compare.speed_filter", lag, f"a pll estimator needs a lag of {drive.least_speed_filter:.3g} s or more")
    return lag


def _from_speed_gains(compare: Compare, firmware: Firmware | None, hardware: Hardware) -> dict[str, float]:
    keys = firmware.units.compare_keys if firmware else ()
    for name in (name for name in keys if name.endswith("divisor") and getattr(compare, name) is None):
        refuse(f"compare.{name}", None, missing(f"{compare.units}'s gains cannot be converted without their divisors"))
    native = (
        (compare.kp or 0.0) / (compare.kp_divisor or 1),
        0.0 if "ilimit" in keys and not compare.ilimit else (compare.ki or 0.0) / (compare.ki_divisor or 1),
        compare.kd or 0.0,
    )
    units = firmware.units.speed(hardware) if firmware else _AS_THEY_ARE
    for place, factor in zip(units.places, units.factors, strict=True):
        if native[place] and not factor:
            reason = f"the speed loop of {compare.units} has no such term that pidtune can simulate: set it to 0"
            reason += ", or set ilimit to 0" if compare.ilimit else ""
            refuse(f"compare.{GAIN_NAMES[place]}", native[place], reason)
    return dict(zip(GAIN_NAMES, units.to_si(native), strict=True))


def _is_parallel(compare: Compare, firmware: Firmware | None, position: Position) -> bool:
    """Return whether the position gains belong to a parallel PID. If in doubt, given speed gains imply a cascade."""
    if firmware and position.move and not firmware.law.has_cascade:
        if not position.is_parallel:
            reason = 'its position loop is a parallel PID: set position.structure = "parallel", or give a cascade in SI'
            refuse("compare.units", firmware.name, reason)
        return True
    could_be = not firmware or firmware.units.parallel is not None
    return could_be and position.is_parallel and compare.kp is None and compare.ki is None


def _from_parallel(compare: Compare, firmware: Firmware | None, hardware: Hardware) -> dict[str, float]:
    """Convert a parallel PID on position to the cascade with the same disturbance response."""
    native = [getattr(compare, name) for name in POSITION_GAINS]
    if firmware and firmware.units.has_one_pid:
        native = [
            getattr(compare, name) if gain is None else gain for name, gain in zip(GAIN_NAMES, native, strict=True)
        ]
    if not native[0]:
        reason = missing("a position job compares the position PID. Give its gains, or ", _IMPORT_A_MOVE)
        refuse("compare.position_kp", None, reason)
    if firmware and "ilimit" in firmware.units.compare_keys and not compare.ilimit:
        native[1] = 0.0
    units = firmware.units.parallel(hardware) if firmware and firmware.units.parallel else _AS_THEY_ARE
    kp, ki, kd = (gain or 0.0 for gain in native)
    return cascade_gains(*units.to_si((kp, ki, kd))) | {"kd": 0.0}


def _check_cascade(compare: Compare, position: Position) -> None:
    is_parallel = position.is_parallel
    for name in POSITION_GAINS:
        value = getattr(compare, name)
        if value is not None and not position.move:
            refuse(f"compare.{name}", value, "this is for a position job: give position.move")
        if value and (name == "position_kd" or (name == "position_ki" and not is_parallel)):
            reason = "a cascade's outer loop is simulated with a P term only: set this to 0"
            refuse(f"compare.{name}", value, reason + "; or, for one parallel PID, leave kp and ki out" * is_parallel)
    if position.move and (lacking := [name for name in ("position_kp", "kp") if getattr(compare, name) is None]):
        reason = missing("a position job compares the whole cascade. Give it, or ", _IMPORT_A_MOVE)
        refuse(f"compare.{lacking[0]}", None, reason)
    if is_parallel and compare.kd:
        refuse("compare.kd", compare.kd, "the job's parallel PID on position has no term for this: set it to 0")


def _current_gains(compare: Compare, drive: Drive, hardware: Hardware) -> dict[str, float | None]:
    """Return the existing current gains. A bandwidth is converted to the gains that the drive derives from it."""
    kp, ki, bandwidth = compare.current_kp, compare.current_ki, compare.current_bandwidth
    if given := next((name for name in CURRENT_LOOP_KEYS if getattr(compare, name)), None):
        if drive.loop != "foc" or not hardware.has_winding:
            refuse(
                f"compare.{given}",
                getattr(compare, given),
                "this needs a current loop, and the motor's resistance and inductance",
            )
        if bandwidth and (kp or ki):
            refuse(f"compare.{given}", getattr(compare, given), "current_bandwidth is given too: remove one")
        if not bandwidth and not (kp and ki):
            refuse(f"compare.current_k{'i' if kp else 'p'}", None, missing("give both gains of the current PI"))
    if bandwidth:
        motor, is_matched = hardware.motor, drive.current_integral == "matched"
        axis = axis_gains(bandwidth, motor.resistance, motor.lq, drive.sample_time, is_matched)
        kp, ki = axis.kp, axis.kp * axis.integral_rate / drive.sample_time
    return {"current_kp": kp, "current_ki": ki, "current_bandwidth": None}


def complete_compare(sections: Sections) -> Compare:
    """Return the section with the existing gains in SI, or an empty section if there are none."""
    compare, drive, position, hardware = sections.compare, sections.drive, sections.position, job_hardware(sections)
    current = _current_gains(compare, drive, hardware)
    if all(getattr(compare, name) is None for name in (*GAIN_NAMES, *POSITION_GAINS)):
        if compare.model_fields_set - {"units", "name", *CURRENT_LOOP_KEYS}:
            refuse("compare.kp", None, missing("give the gains to compare with"))
        return Compare().model_copy(update=current)
    if compare.units is None and (own := firmware_of(drive)) and not own.units.are_si:
        refuse("compare.units", None, missing(f'say whether these gains are "si" or "{drive.firmware}"'))
    firmware = under_the_jobs_loop(FIRMWARES.get(compare.units or ""), sections)
    for name, firmwares in _APPLIES_TO.items():
        if getattr(compare, name) is not None and compare.units not in firmwares:
            refuse(f"compare.{name}", getattr(compare, name), f"this is for units = {' or '.join(firmwares)}")
    hardware = replace(
        hardware, torque_constant=compare.torque_constant, max_current=compare.current_limit or drive.max_current
    )
    if _is_parallel(compare, firmware, position):
        in_si = _from_parallel(compare, firmware, hardware)
    else:
        _check_cascade(compare, position)
        in_si = _from_speed_gains(compare, firmware, hardware)
    lag = None if position.differences_angle else _speed_filter(compare, drive, hardware)
    cleared = dict.fromkeys((*_APPLIES_TO, "position_kd", "form"))
    return compare.model_copy(update={**in_si, **current, "units": "si", "speed_filter": lag, **cleared})


def note_a_small_ilimit(job: Transcript, sections: Sections) -> None:
    """Warn if the existing integral limit cannot hold the load, since the gains are simulated without that limit.

    The limit is a torque at the output shaft that the gains refer to.
    """
    today, load = sections.compare, sections.load
    firmware = FIRMWARES.get(today.units or "")
    output_ratio = firmware.units.output_ratio if firmware else None
    held = (today.ilimit or 0.0) * (output_ratio(job_hardware(sections)) if output_ratio else 1.0)
    needed = max(run.load_torque for run in sections.scenarios)
    if sections.position.move and (today.ki or today.position_ki) and 0 < held < needed:
        job.findings.append(
            warning("ilimit-too-small", "compare.ilimit", held=held * load.ratio, needed=needed * load.ratio)
        )


def existing_gains(compare: Compare) -> Gains | None:
    """Return the gains of a completed `[compare]` section, or None if it has none."""
    if compare.kp is None:
        return None
    gains = Gains(compare.kp, compare.ki or 0.0, compare.kd or 0.0, compare.setpoint_weight, compare.speed_filter)
    gains = replace(gains, torque_filter=compare.torque_filter)
    return replace(gains, position_kp=compare.position_kp, position_ki=compare.position_ki or None)
