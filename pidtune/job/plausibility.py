"""Finding a job's doubtful constants, which are implausible, estimated or unknown.

An implausible constant causes a warning. If the job is refused, the error names that constant first.
"""

from collections.abc import Iterator

from pidtune.errors import InputError, describe, message_of, reasons_of
from pidtune.findings.finding import Finding, Part, part, warning
from pidtune.findings.wording import words
from pidtune.job.sections import Drive, Motor, Sections
from pidtune.loops import SpeedLoop
from pidtune.messages import Message, joined_messages
from pidtune.quantities import units

# Each bound lies several times beyond the range of the catalogue's motors.
_TOP_SPEEDS = (30 * units.RPM, 500_000 * units.RPM)
_WINDING_TIMES = (2e-6, 0.3)  # L/R, s.
_RESISTIVE_DROPS = (1e-4, 20)  # R times the current limit, as a fraction of the voltage limit.
_ACCELERATION_TIMES = (1e-4, 30)  # The time for the bare rotor to reach the top speed, s.
_MOST_FRICTION = 20  # The friction at the top speed, as a multiple of the drive's torque.


# For each word of `motor.estimated`, the motor's key and the key of `[tolerance]` that covers it.
_ESTIMATES = {
    "inertia": ("inertia", "inertia"),
    "load-inertia": ("load_inertia", "inertia"),
    "inductance": ("lq", "inductance"),
}


def _outside(value: float, bounds: tuple[float, float]) -> bool:
    return not bounds[0] <= value <= bounds[1]


def _winding(motor: Motor, drive: Drive) -> Iterator[tuple[str, Part]]:
    drop = motor.resistance * drive.max_current
    if _outside(drop / drive.max_voltage, _RESISTIVE_DROPS):
        yield "motor.resistance", part("resistive-drop", resistance=motor.resistance, drop=drop)
    elif axis := next((a for a in ("lq", "ld") if _outside(getattr(motor, a) / motor.resistance, _WINDING_TIMES)), ""):
        inductance = getattr(motor, axis)
        yield f"motor.{axis}", part("winding-time", inductance=inductance, time=inductance / motor.resistance)


def _suspects(motor: Motor, drive: Drive) -> Iterator[tuple[str, Part]]:
    if motor.has_winding:
        yield from _winding(motor, drive)
    top_speed = drive.max_voltage / motor.parameters.back_emf_constant
    if _outside(top_speed, _TOP_SPEEDS):
        yield "motor.flux", part("top-speed", flux=motor.flux, speed=top_speed, voltage=drive.dc_voltage)
        return  # The remaining checks depend on the flux.
    torque = motor.parameters.torque_constant * drive.max_current
    if _outside(time := motor.inertia * top_speed / torque, _ACCELERATION_TIMES):
        yield "motor.inertia", part("acceleration-time", inertia=motor.inertia, time=time)
    if motor.friction * top_speed > _MOST_FRICTION * torque:
        yield "motor.friction", part("friction-takes-all", friction=motor.friction, speed=torque / motor.friction)


def suspects(motor: Motor, drive: Drive) -> dict[str, Part]:
    """Return what is implausible about each suspect constant, by key."""
    return {key: part("unlikely", oddity=oddity) for key, oddity in _suspects(motor, drive)}


def with_suspects_first(error: InputError, motor: Motor, drive: Drive) -> InputError:
    if not (found := {key: words(reason, SpeedLoop()) for key, reason in suspects(motor, drive).items()}):
        return error
    lines = [describe(key, None, reason) for key, reason in found.items()]
    lines.append(Message("That may be the cause of this error: ", message_of(error)))
    return InputError(joined_messages("\n", lines), found | reasons_of(error))


def estimated_constants(job: Sections) -> list[str]:
    """Return the `[tolerance]` keys of the constants that are estimates."""
    return list(dict.fromkeys(_ESTIMATES[word][1] for word in job.motor.estimated or ()))


def ranges_of_estimates(job: Sections) -> dict[str, tuple[float, float]]:
    """Return the tolerances that cover the job's estimates, by key."""
    return {name: ends for name in estimated_constants(job) if (ends := getattr(job.tolerance, name))}


def doubtful_constants(job: Sections) -> Iterator[Finding]:
    motor = job.motor
    for path, reason in suspects(motor, job.drive).items():
        yield warning("unlikely-value", path, path=path, reason=reason)
    if motor.estimated:
        estimates = [part("estimate", name=word, value=getattr(motor, _ESTIMATES[word][0])) for word in motor.estimated]
        ranges = [
            part("range-of-estimate", name=name, low=low, high=high)
            for name, (low, high) in ranges_of_estimates(job).items()
        ]
        yield warning(
            "estimated-values", f"motor.{_ESTIMATES[motor.estimated[0]][0]}", estimates=estimates, ranges=ranges
        )
    if motor.unknown:
        bandwidth = None if motor.has_winding else job.drive.current_bandwidth
        yield warning("unknown-values", names=list(motor.unknown), bandwidth=bandwidth)
