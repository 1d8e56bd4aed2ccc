"""The keys that describe the drive's existing set-up: `[compare]`, `[board]` and `[saved]`."""

from typing import Annotated

from pydantic import ConfigDict

from pidtune.firmware.listing import DRIVE_NAMES
from pidtune.job.keys import (
    Assignments,
    Choice,
    Count,
    CurrentKiKey,
    CurrentKpKey,
    DriveName,
    NameKey,
    Quantity,
    Section,
    key,
)
from pidtune.quantities import units as u

_Assignments = Annotated[tuple[tuple[str, str], ...] | None, Assignments()]
_Gain = Annotated[float | None, Quantity(least=0)]
_Time = Annotated[float | None, Quantity(u.TIME, least=0)]
_Divisor = Annotated[int | None, Count(1, 32768)]


class Compare(Section):
    """The existing gains on your drive, which are shown beside the tuned gains as a baseline."""

    kp: _Gain = key("Existing Kp", None, only="speed-pid")
    """The existing proportional gain of the speed loop. Give it with a unit, such as "40 Hz" or "0.046 Nm s/rad", or as
    a bare number in the units that compare.units names.
    """
    ki: _Gain = key("Existing Ki", None, only="speed-pid")
    """The existing integral gain of the speed loop, such as "2.3 Nm/rad", or the corner frequency of a series PI, such
    as "8 Hz".
    """
    kd: _Gain = key("Existing Kd", None, only="speed-pid")
    """The existing derivative gain of the speed loop."""
    ti: _Time = key("Existing integral time", None, only="speed-pid")
    """The existing integral time, Kp/Ki. Give it instead of ki."""
    td: _Time = key("Existing derivative time", None, rare=True, only="speed-pid")
    """The existing derivative time, Kd/Kp. Give it instead of kd."""
    position_kp: _Gain = key("Existing position Kp", None, rare=True, only="position")
    """The existing proportional gain of the position loop: "40 1/s", for example, in a cascade, or "130 Nm/rad" at the
    load in a parallel PID.
    """
    position_ki: _Gain = key("Existing position Ki", None, rare=True, only="parallel")
    """The existing integral gain of a parallel PID on position."""
    position_kd: _Gain = key("Existing position Kd", None, rare=True, only="parallel")
    """The existing derivative gain of a parallel PID on position, such as "3.5 Nm s/rad" at the load."""
    position_ti: _Time = key("Existing position Ti", None, rare=True, only="parallel")
    """The existing integral time of a parallel PID on position. Give it instead of position_ki."""
    position_td: _Time = key("Existing position Td", None, rare=True, only="parallel")
    """The existing derivative time of a parallel PID on position. Give it instead of position_kd."""
    form: Annotated[str | None, Choice(("standard", "series"))] = key("Form of those times", None, rare=True)
    """The form of the existing PID, if both Ti and Td are given: "standard" is Kp·(1 + 1/(Ti·s) + Td·s), and "series"
    is Kp·(1 + 1/(Ti·s))·(1 + Td·s).
    """
    inertia_ratio: Annotated[float | None, Quantity(u.INERTIA_RATIO, least=0)] = key(
        "Existing inertia ratio", None, rare=True, only="speed-pid"
    )
    """The existing ratio of load inertia to rotor inertia, as entered on a drive whose kp is in Hz. Default:
    drive.inertia_ratio.
    """
    current_kp: CurrentKpKey = key("Existing current Kp", None, rare=True, only="foc")
    """The existing proportional gain of the current loop, which is shown beside the job's current loop."""
    current_ki: CurrentKiKey = key("Existing current Ki", None, rare=True, only="foc")
    """The existing integral gain of the current loop. Give it with current_kp."""
    current_bandwidth: Annotated[float | None, Quantity(u.BANDWIDTH)] = key(
        "Existing bandwidth", None, rare=True, only="foc"
    )
    """The existing bandwidth of the current loop. Give it instead of current_kp and current_ki."""
    units: Annotated[str | None, DriveName(("si", *DRIVE_NAMES))] = key("In the units of", None)
    """The units of existing gains that are given as bare numbers: "si", the name of a drive, or the path of a drive
    file.
    """
    name: NameKey = key("Their name", None, rare=True)
    """A label for the existing gains in tables and plots."""
    setpoint_weight: Annotated[float | None, Quantity(least=0, most=1)] = key(
        "Existing set-point weight", None, rare=True, only="speed-pid"
    )
    """The existing set-point weight. Default: controller.setpoint_weight."""
    speed_filter: Annotated[float | None, Quantity(u.TIME, least=0)] = key("Existing speed filter", None, rare=True)
    """The existing lag of the speed estimate. Default: drive.speed_filter, or the firmware's default if that key is
    "tune".
    """
    torque_filter: _Time = key("Existing torque filter", None, rare=True)
    """The time constant of the existing torque filter. The tuned gains use it too, unless controller.torque_filter is
    set.
    """
    torque_constant: Annotated[float | None, Quantity()] = key(
        "Kt set on the drive", None, rare=True, only="its-firmware"
    )
    """The torque constant that is set on an ODrive or a moteus, in Nm/Apk. Default: the motor's torque constant."""
    current_limit: Annotated[float | None, Quantity(u.CURRENT)] = key(
        "Current limit on the drive", None, rare=True, only="its-firmware"
    )
    """The current by which a VESC scales its gains: l_current_max·l_current_max_scale in a position job, and
    l_current_max·l_current_max_scale² in a speed job. Default: drive.max_current.
    """
    kp_divisor: _Divisor = key("Divisor of Kp", None, rare=True, only="its-firmware")
    """The divisor of the existing Kp in ST's SDK, SP_KPDIV."""
    ki_divisor: _Divisor = key("Divisor of Ki", None, rare=True, only="its-firmware")
    """The divisor of the existing Ki in ST's SDK, SP_KIDIV."""
    ilimit: _Gain = key("Integral limit, ilimit", None, rare=True, only="its-firmware")
    """The existing integral limit on a moteus. At the factory setting of 0, its ki has no effect."""


class Board(Section):
    """Hardware values that some firmwares' units depend on. A drive file may require further keys of its own."""

    model_config = ConfigDict(extra="allow")

    shunt: Annotated[float | None, Quantity(u.RESISTANCE)] = key("Current shunt", None, only="its-firmware")
    """The resistance of the current shunt, RSHUNT in ST's SDK."""
    amplifier_gain: Annotated[float | None, Quantity()] = key("Amplifier gain", None, only="its-firmware")
    """The gain of the current-sense amplifier, AMPLIFICATION_GAIN in ST's SDK."""
    adc_reference: Annotated[float, Quantity(u.VOLTAGE)] = key("ADC reference", 3.3, only="its-firmware")
    """The reference voltage of the ADC, ADC_REFERENCE_VOLTAGE in ST's SDK."""
    rotor_to_output_ratio: Annotated[float, Quantity()] = key("Rotor-to-output ratio", 1.0, only="its-firmware")
    """The output turns per rotor turn, as set on a moteus."""
    axis: Annotated[int, Count(0, 1)] = key("Axis", 0, only="its-firmware")
    """The axis of an ODrive v3 that drives this motor."""
    position_scale: Annotated[float | None, Quantity()] = key("Position scale", None, only="its-firmware")
    """The turns that the controller of ODrive 0.6 counts for each turn of the rotor. Default: 1."""
    current_scale: Annotated[float | None, Quantity(most=1)] = key("Current scale", None, only="its-firmware")
    """The setting l_current_max_scale on a VESC. Default: 1."""
    angle_division: Annotated[float | None, Quantity()] = key("Angle division", None, only="its-firmware")
    """The setting p_pid_ang_div on a VESC. Default: 1."""
    calibrated_kv: Annotated[float | None, Quantity()] = key("Calibrated Kv", None, only="its-firmware")
    """The setting motor.Kv on a moteus, in rpm/V. The moteus uses it to convert torque to current. Default: the motor's
    Kv.
    """
    encoder_source: Annotated[int | None, Count(0, 2)] = key("Encoder source", None, only="its-firmware")
    """The setting motor_position.output.source on a moteus. Default: 0."""


class Saved(Section):
    """What an import found in the drive's configuration. The import fills in these keys."""

    settings: _Assignments = key("Settings on the drive", None, rare=True, only="never")
    """The drive's existing settings, under their own names. An export shows each change as old → new."""
    read_with: _Assignments = key("Read with", None, rare=True, only="never")
    """The values in the job on which the conversion of the drive's settings depended. If you change one of them, the
    job is refused, because the converted values would be wrong.
    """
    unconfirmed: _Assignments = key("Not yet confirmed", None, rare=True, only="never")
    """Imported values that look like untouched defaults. Each causes a warning until you change the value or delete its
    line here.
    """
