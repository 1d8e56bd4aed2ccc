"""What can be tuned. The search space, the kernel's rows, tables and sliders are all made from this one table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pidtune.arrays import Floats


@dataclass(frozen=True)
class Parameter:
    """One value that a search may vary.

    Attributes:
        name: Its field in `Gains`, and its key in JSON.
        label: Its name for people.
        unit: {output} stands for the unit of the PID's output.
        section: The section of the job whose key of this name fixes it, or is "tune". A speed gain has none,
            and the position loop's gains have "position".
        most: Its upper bound, which is also its range where `[search]` has no key for it.
        is_logarithmic: Whether it is searched on a logarithmic scale. A gain follows `search.scale`.
        shapes_plant: Whether it acts outside the speed PID, and so changes the plant that the PID sees.
        filter: The filter on the command that it belongs to. The job's key then has the filter's name.
    """

    name: str
    label: str
    unit: str = ""
    section: str | None = None
    most: float | None = None
    is_logarithmic: bool = True
    shapes_plant: bool = False
    filter: str | None = None


# The columns of `evaluate` are in this order, so a new row goes last.
PARAMETERS = (
    Parameter("kp", "Kp", "{output}·s/rad"),
    Parameter("ki", "Ki", "{output}/rad"),
    Parameter("kd", "Kd", "{output}·s²/rad"),
    Parameter("setpoint_weight", "Set-point weight", section="controller", most=1.0, is_logarithmic=False),
    Parameter("speed_filter", "Speed filter", "s", section="drive", shapes_plant=True),
    Parameter("notch_frequency", "Notch", "Hz", section="controller", filter="notch"),
    Parameter("notch_width", "Notch width", "Hz", section="controller", filter="notch"),
    Parameter("notch_depth", "Notch depth", "dB", section="controller", filter="notch", is_logarithmic=False),
    Parameter("notch2_frequency", "Second notch", "Hz", section="controller", filter="notch2"),
    Parameter("notch2_width", "Second notch width", "Hz", section="controller", filter="notch2"),
    Parameter("notch2_depth", "Second notch depth", "dB", section="controller", filter="notch2", is_logarithmic=False),
    Parameter("lowpass", "Low-pass", "Hz", section="controller", filter="lowpass"),
    Parameter("position_kp", "Position Kp", "1/s", section="position"),
    Parameter("position_ki", "Position Ki", "1/s²", section="position"),
)
# The filters on the command, in the order that they run, each with its parameters. One with a zero is absent.
FILTERS = {
    key: tuple(each.name for each in PARAMETERS if each.filter == key)
    for key in dict.fromkeys(parameter.filter for parameter in PARAMETERS if parameter.filter)
}
BIQUAD_COEFFICIENTS = ("b0", "b1", "b2", "a1", "a2")  # Of (b0 + b1/z + b2/z²)/(1 + a1/z + a2/z²).
GAIN_NAMES = tuple(parameter.name for parameter in PARAMETERS if parameter.section is None)
POSITION_GAINS = tuple(parameter.name for parameter in PARAMETERS if parameter.section == "position")

Candidates = NDArray[np.void]  # One record for each candidate, with a field for each parameter.
CANDIDATE = np.dtype([(parameter.name, np.float64) for parameter in PARAMETERS])


def candidates_from(values: Mapping[str, float | Floats], count: int = 1) -> Candidates:
    """Candidates with every parameter given by name: one value for all, or one for each."""
    candidates = np.empty(count, CANDIDATE)
    for parameter in PARAMETERS:
        candidates[parameter.name] = values[parameter.name]
    return candidates


def values_of(candidates: Candidates) -> dict[str, Floats]:
    """Each parameter's values, by name."""
    return {parameter.name: candidates[parameter.name] for parameter in PARAMETERS}
