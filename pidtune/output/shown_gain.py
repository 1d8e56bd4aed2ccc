"""A value that is tuned by hand in its displayed unit, and its conversion to and from text and `Gains`."""

import re
from dataclasses import dataclass, replace

import numpy as np

from pidtune.firmware.conversion import Setting
from pidtune.gains import PARAMETERS, Gains
from pidtune.job import Job, resolve
from pidtune.job.files import value_from_text
from pidtune.job.keys import Quantity
from pidtune.job.typed_gains import has_a_unit, one_gain_in_si
from pidtune.output.table import exact, shown_columns
from pidtune.quantities import units

FILTER_VALUES = {each.name: each for each in PARAMETERS if each.filter or each.name == "torque_filter"}
_FILTER_UNITS = {"Hz": units.RATE, "dB": units.DECIBELS, "s": units.TIME}


@dataclass(frozen=True)
class ShownGain:
    job: Job
    name: str  # The name of the SI gain or of the filter's parameter that this value sets.
    label: str
    unit: str
    setting: Setting | None = None  # Set if the value is not shown in SI.

    def value(self, gains: Gains) -> float:
        """Return the value in its displayed unit. An integral time is 0 if there is no integral term."""
        design = resolve(self.job)
        if self.setting:
            return float(np.nan_to_num(design.form.value(self.setting, gains), posinf=0.0))
        return design.loop.gain(gains, self.name) or 0.0

    def text(self, value: float) -> str:
        return self.setting.text(value) if self.setting else exact(value)

    def span(self, value: float) -> tuple[float, float]:
        """Return the range that a slider must cover."""
        if self.name in FILTER_VALUES:
            return value / 3, value * 3
        loop, search = resolve(self.job).loop, self.job.search
        ends = [Gains(**{gain: getattr(search, gain)[end] for gain in loop.searched}) for end in (0, 1)]
        if not self.setting:
            return self.value(ends[0]), self.value(ends[1])
        middle, (least, most) = value or self.value(ends[1]), self.setting.grid.ends
        return max(middle / 10, least), min(middle * 10, most)

    def held(self, gains: Gains, value: float) -> float:
        """Return the nearest value that a described drive can store."""
        if self.setting:
            return float(self.setting.grid.nearest(value))
        drive = resolve(self.job).drive
        if not (drive.firmware and self.name in FILTER_VALUES):
            return value
        fields = {name: np.array(each or 0.0) for name, each in vars(replace(gains, **{self.name: value})).items()}
        return float(drive.firmware.ranges.others(drive, fields).get(self.name, value))

    def with_value(self, gains: Gains, value: float) -> Gains:
        """Return the gains with this value changed, and with the other displayed values unchanged."""
        design = resolve(self.job)
        if self.setting:
            return design.form.with_value(design.loop, gains, self.setting, value)
        return design.loop.with_gain(gains, self.name, value)

    def read(self, gains: Gains, text: str) -> float:
        """Parse typed text, or raise ValueError. A bare number is in the displayed unit."""
        if self.name in FILTER_VALUES:
            return Quantity(_FILTER_UNITS[self.unit] if has_a_unit(text) else units.NUMBER, least=0).read(text)
        value = self._with_shift(text)
        if value is None and has_a_unit(text):
            loop = resolve(self.job).loop
            kp = loop.gain(gains, "parallel_kp" if self.job.position.is_parallel else "kp") or 0.0
            in_si = one_gain_in_si(self.job, self.name.replace("parallel", "position"), text, kp)
            value = self.value(loop.with_gain(gains, self.name, in_si))
        value = Quantity(least=0).read(value_from_text(text)) if value is None else value
        if self.setting and not self.setting.fits(value):
            raise ValueError("the drive holds only {:.6g} to {:.6g}".format(*self.setting.grid.ends))
        return value

    def _with_shift(self, text: str) -> float | None:
        if not (self.setting and self.setting.shift_name):
            return None
        if found := re.fullmatch(r"\s*(\d{1,16})\s*Q\s*(-?\d\d?)\s*", text, re.IGNORECASE):
            return self.setting.value_of(int(found[1]), int(found[2]))
        if not has_a_unit(text):
            raise ValueError("give its shift too, as in 23611 Q13")
        return None


def _name_in_si(setting: Setting) -> str:
    return {"position": "position_", "parallel": "parallel_"}.get(setting.part, "") + setting.meaning.sets


def shown_gains(job: Job, gains: Gains) -> dict[str, ShownGain]:
    """Return the values that can be tuned by hand: the loops' gains, and any filters that `gains` includes."""
    found = []
    for column in shown_columns(resolve(job), [gains]):
        setting = column.setting[1] if column.setting else None
        if not setting or setting.part != "inertia":
            found.append(
                ShownGain(job, _name_in_si(setting) if setting else column.name, column.label, column.unit, setting)
            )
    carried = (each for name, each in FILTER_VALUES.items() if getattr(gains, name) is not None)
    found += (ShownGain(job, each.name, each.label, each.unit) for each in carried)
    return {each.name: each for each in found}
