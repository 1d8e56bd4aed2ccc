"""A firmware in speed mode, under a position loop in a host. The firmware's own position loop is then unused."""

from dataclasses import replace
from functools import partial

from pidtune.firmware.description import Firmware, Ranges, Writer
from pidtune.firmware.law import Law
from pidtune.firmware.settings import Configuration, NamedGain
from pidtune.firmware.values import Tuning


def _configure(firmware: Firmware, writer: Writer, tuning: Tuning) -> Configuration:
    assert tuning.motion and tuning.motion.host
    found, (period, delay) = writer.configure(replace(tuning, motion=None)), tuning.motion.host
    gain = NamedGain("host's position gain", f"{tuning.motion.position_kp:g}", "1/s", "position_kp")
    about = (
        f"{found.about} This is the speed loop alone. The host needs a position gain of {gain.value} 1/s, with "
        f"{tuning.motion.speed_feedforward:.0%} of the speed fed forward, every {1000 * period:g} ms and with a delay "
        f"of {1000 * delay:g} ms."
    )
    passing = (
        "The host's speed set point is assumed to reach the speed loop unchanged. A ramp, a filter or a minimum "
        f"speed in the drive can make the position loop oscillate: turn {firmware.law.ramp_setting or 'any ramp'} off."
    )
    return replace(found, about=about, cautions=(passing, *found.cautions), gains=(gain, *found.gains))


def in_speed_mode(firmware: Firmware) -> Firmware:
    """Return the firmware as it runs under a host. A described drive keeps its writer, which handles a host itself."""
    writer, ranges = firmware.writer, firmware.ranges
    if own := None if firmware.file else writer:
        writer = replace(
            own,
            configure=partial(_configure, firmware, own),
            text=lambda tuning, settings: own.text(replace(tuning, motion=None), settings),
        )
    is_the_host = bool(firmware.file and firmware.file.is_a_host)
    return replace(
        firmware,
        units=replace(firmware.units, parallel=None, has_one_pid=False, position_board_keys=()),
        ranges=replace(ranges, profile=None, widest_error=Ranges().widest_error),
        law=replace(
            firmware.law,
            position={"position.structure": "cascade"},
            parallel=None,
            position_defaults=firmware.law.position_defaults if is_the_host else {},
            profile_drift=Law().profile_drift,
        ),
        writer=writer,
        is_in_speed_mode=True,
    )
