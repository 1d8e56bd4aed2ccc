"""The keys of the drive as it is today: `[compare]`, `[board]` and `[saved]`."""

from typing import Annotated

from pidtune.firmware import FIRMWARES
from pidtune.job.keys import (
    Assignments,
    Choice,
    Count,
    CurrentKiKey,
    CurrentKpKey,
    NameKey,
    Quantity,
    Section,
    key,
)
from pidtune.quantities import units as u

_Assignments = Annotated[tuple[tuple[str, str], ...] | None, Assignments()]
_Gain = Annotated[float | None, Quantity(least=0)]
_Divisor = Annotated[int | None, Count(1, 32768)]


class Compare(Section):
    """The gains that you run today, shown as a baseline."""

    kp: _Gain = key("Today's Kp", None, "Proportional gain, in the units named below.", only="speed-pid")
    ki: _Gain = key("Today's Ki", None, "Integral gain.", only="speed-pid")
    kd: _Gain = key("Today's Kd", None, "Derivative gain.", only="speed-pid")
    position_kp: _Gain = key(
        "Today's position Kp",
        None,
        "Position: a cascade's gain; or a firmware's parallel Kp.",
        rare=True,
        only="position",
    )
    position_ki: _Gain = key(
        "Today's position Ki", None, "Position: a firmware's parallel Ki.", rare=True, only="parallel"
    )
    position_kd: _Gain = key(
        "Today's position Kd", None, "Position: a firmware's parallel Kd.", rare=True, only="parallel"
    )
    current_kp: CurrentKpKey = key(
        "Today's current Kp", None, "Today's current loop, to show beside the job's.", rare=True, only="foc"
    )
    current_ki: CurrentKiKey = key("Today's current Ki", None, "See current_kp.", rare=True, only="foc")
    current_bandwidth: Annotated[float | None, Quantity(u.BANDWIDTH)] = key(
        "Today's bandwidth", None, "In place of those two: its bandwidth.", rare=True, only="foc"
    )
    units: Annotated[str | None, Choice(("si", *FIRMWARES))] = key(
        "In the units of", None, "si, or the firmware whose own kp, ki and kd these are."
    )
    name: NameKey = key("Their name", None, "A label for tables and plots.", rare=True)
    setpoint_weight: Annotated[float | None, Quantity(least=0, most=1)] = key(
        "Today's set-point weight",
        None,
        "Their set-point weight. Default: the controller's.",
        rare=True,
        only="speed-pid",
    )
    speed_filter: Annotated[float | None, Quantity(u.TIME, least=0)] = key(
        "Today's speed filter",
        None,
        "Their speed filter. Default: the drive's; or, if that is tuned, the firmware's own.",
        rare=True,
    )
    torque_constant: Annotated[float | None, Quantity()] = key(
        "Kt set on the drive",
        None,
        "ODrive and moteus: the one set on the drive, in Nm/Apk. Default: the motor's.",
        rare=True,
        only="its-firmware",
    )
    current_limit: Annotated[float | None, Quantity(u.CURRENT)] = key(
        "Current limit on the drive",
        None,
        "VESC: l_current_max times its scale, squared in a speed job. Default: max_current.",
        rare=True,
        only="its-firmware",
    )
    kp_divisor: _Divisor = key("Divisor of Kp", None, "ST: SP_KPDIV.", rare=True, only="its-firmware")
    ki_divisor: _Divisor = key("Divisor of Ki", None, "ST: SP_KIDIV.", rare=True, only="its-firmware")
    ilimit: _Gain = key(
        "Integral limit, ilimit",
        None,
        "moteus: the limit of its ki, which does nothing at the stock 0.",
        rare=True,
        only="its-firmware",
    )


class Board(Section):
    """Hardware values that some firmware's units depend on."""

    shunt: Annotated[float | None, Quantity(u.RESISTANCE)] = key(
        "Current shunt", None, "ST: the current shunt, RSHUNT.", only="its-firmware"
    )
    amplifier_gain: Annotated[float | None, Quantity()] = key(
        "Amplifier gain", None, "ST: its amplifier's AMPLIFICATION_GAIN.", only="its-firmware"
    )
    adc_reference: Annotated[float, Quantity(u.VOLTAGE)] = key(
        "ADC reference", 3.3, "ST: ADC_REFERENCE_VOLTAGE.", only="its-firmware"
    )
    rotor_to_output_ratio: Annotated[float, Quantity()] = key(
        "Rotor-to-output ratio", 1.0, "moteus: output turns per rotor turn.", only="its-firmware"
    )
    axis: Annotated[int, Count(0, 1)] = key("Axis", 0, "ODrive v3: which axis drives this motor.", only="its-firmware")
    position_scale: Annotated[float | None, Quantity()] = key(
        "Position scale",
        None,
        "ODrive 0.6: the turns that its controller counts for one of the rotor. Default: 1.",
        only="its-firmware",
    )
    current_scale: Annotated[float | None, Quantity(most=1)] = key(
        "Current scale", None, "VESC: l_current_max_scale. Default: 1.", only="its-firmware"
    )
    angle_division: Annotated[float | None, Quantity()] = key(
        "Angle division", None, "VESC: p_pid_ang_div. Default: 1.", only="its-firmware"
    )
    calibrated_kv: Annotated[float | None, Quantity()] = key(
        "Calibrated Kv",
        None,
        "moteus: its motor.Kv, in rpm/V, by which it turns torque into current. Default: the motor's.",
        only="its-firmware",
    )
    encoder_source: Annotated[int | None, Count(0, 2)] = key(
        "Encoder source", None, "moteus: motor_position.output.source. Default: 0.", only="its-firmware"
    )


class Saved(Section):
    """What an import found on the drive."""

    settings: _Assignments = key(
        "Settings on the drive",
        None,
        "Its settings, by their own names. An export shows each as old → new.",
        rare=True,
        only="never",
    )
    read_with: _Assignments = key(
        "Read with",
        None,
        "Keys that the reading of the others went by. A job that changes one is refused.",
        rare=True,
        only="never",
    )
    unconfirmed: _Assignments = key(
        "Not yet confirmed",
        None,
        "Values that look like untouched defaults. Each is warned of until you change it or delete it here.",
        rare=True,
        only="never",
    )
