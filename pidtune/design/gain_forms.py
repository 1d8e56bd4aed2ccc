"""Showing gains in units other than SI: the units that the job chose, or the settings of its drive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pidtune.constants import HERTZ
from pidtune.controllers.position_pid import parallel_gains
from pidtune.design.loop import Loop
from pidtune.firmware.conversion import Setting, Values, of_part, read_back
from pidtune.firmware.described import values_in
from pidtune.firmware.values import Scaling
from pidtune.gains import GAIN_NAMES, Gains

# For each value of `controller.show_in`, what Kp commands and whether the other terms are times.
GAIN_FORMS = {
    "si": ("command", False),
    "series": ("command", True),
    "hz": ("acceleration", True),
    "torque": ("torque", False),
    "torque-series": ("torque", True),
}
_DIGITS = 4


@dataclass(frozen=True)
class GainForm:
    """The settings as which gains are shown. With no settings, gains are shown in SI."""

    settings: tuple[Setting, ...] = ()
    title: str = "SI"  # The form's name, worded to follow "in".
    inertia_ratio: float = 0.0  # The load's inertia divided by the rotor's.

    @property
    def has_gain_in_hertz(self) -> bool:
        return any((each.part, each.holds, each.unit) == ("speed", "kp", "Hz") for each in self.settings)

    def _values(self, part: str, gains: Gains) -> Values:
        fields = {name: value or 0.0 for name, value in vars(gains).items()}
        if part == "inertia":
            return {"ratio": self.inertia_ratio}
        if part == "parallel":
            return dict(zip(GAIN_NAMES, parallel_gains(fields), strict=True))
        return fields if part == "speed" else values_in(part, fields)

    def value(self, setting: Setting, gains: Gains) -> float:
        """Return a setting's value for these gains. A gain is not rounded, and with no integral Ti is infinite."""
        exact = setting.exact(self._values(setting.part, gains))
        return float(setting.grid.nearest(exact) if setting.part == "inertia" else exact)

    def with_value(self, loop: Loop, gains: Gains, setting: Setting, value: float) -> Gains:
        """Return the gains with one setting changed and the other shown settings unchanged."""
        own = of_part(self.settings, setting.part)
        found = read_back(own, [value if each is setting else self.value(each, gains) for each in own])
        if setting.part == "position":
            return replace(gains, position_kp=float(found["kp"]))
        return loop.with_pid_gains(gains, *(float(found[name]) for name in GAIN_NAMES))


def _pid(part: str, owner: str, factor: float, units: Sequence[str], has_times: bool) -> list[Setting]:
    names = [f"{owner}K{term}".strip() for term in "pid"]
    gains = [
        Setting(name, part, holds, factor, unit) for name, holds, unit in zip(names, GAIN_NAMES, units, strict=True)
    ]
    times = (
        Setting("Integral time", part, "kp/ki", 1000.0, "ms"),
        Setting("Derivative time", part, "kd/kp", 1000.0, "ms"),
    )
    return [gains[0], *times] if has_times else gains


def chosen_form(name: str, structure: str | None, scaling: Scaling, command_unit: str) -> GainForm:
    """Build one of `GAIN_FORMS`. Torque gains are at the motor for a speed loop, and at the load for a parallel PID."""
    (gives, has_times), kt = GAIN_FORMS[name], scaling.torque_constant
    if name == "si":
        return GainForm()
    output, factor = ("Nm", kt) if gives == "torque" else (command_unit, 1.0)
    if structure == "parallel":
        where = " at the load" * (gives == "torque" and scaling.gear_ratio != 1)
        units = [output + each + where for each in ("/rad", "/(rad·s)", "·s/rad")]
        settings = _pid("parallel", "Position ", factor * (scaling.gear_ratio**2 if where else 1), units, has_times)
    else:
        units = [output + each for each in ("·s/rad", "/rad", "·s²/rad")]
        settings = _pid("speed", "Speed " * bool(structure), factor, units, has_times)
        if gives == "acceleration":
            settings[0] = Setting("Speed gain", "speed", "kp", kt / scaling.inertia / HERTZ, "Hz")
            settings.append(Setting("Inertia ratio", "inertia", "inertia-ratio", 100.0, "%"))
        settings[:0] = [Setting("Position Kp", "position", "kp", 1.0, "1/s")] * bool(structure)
    is_in_hertz = settings[-1].part == "inertia"
    title = "servo units" if is_in_hertz else "torque units" if gives == "torque" else "series form"
    shown = tuple(replace(each, digits=_DIGITS) for each in settings)
    return GainForm(shown, title, scaling.inertia_ratio)
