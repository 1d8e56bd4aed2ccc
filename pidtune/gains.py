"""The tunable parameters, as one set of gains and as an array of candidates.

The search space, the kernel's rows, the tables and the sliders are all built from `PARAMETERS`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pidtune.arrays import Floats
from pidtune.constants import LARGEST
from pidtune.errors import refuse

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # All that a double holds exactly.


@dataclass(frozen=True)
class Parameter:
    """One value that a search may vary."""

    name: str  # Its field in `Gains`, and its key in JSON.
    label: str  # The name that users see.
    unit: str = ""  # {output} stands for the unit of the PID's output.
    # The job section whose key of the same name fixes the parameter or says "tune". It is None for the speed gains,
    # and "position" for the position gains.
    section: str | None = None
    most: float | None = None  # The upper bound. The search uses it if `[search]` has no range for the parameter.
    is_logarithmic: bool = True  # Whether it is searched on a logarithmic scale. A gain follows `search.scale`.
    shapes_plant: bool = False  # Whether it acts outside the speed PID, and so changes the plant that the PID sees.
    filter: str | None = None  # The filter on the command that it belongs to. The job's key then has the filter's name.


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
    Parameter("torque_filter", "Torque filter", "s", section="controller", shapes_plant=True),
)
# The filters on the command, in the order that they run, with their parameters. A zero parameter disables a filter.
FILTERS = {
    key: tuple(each.name for each in PARAMETERS if each.filter == key)
    for key in dict.fromkeys(parameter.filter for parameter in PARAMETERS if parameter.filter)
}
NOTCHES = ("notch", "notch2")
BIQUAD_COEFFICIENTS = ("b0", "b1", "b2", "a1", "a2")  # Of (b0 + b1/z + b2/z²)/(1 + a1/z + a2/z²).
PARAMETER_NAMES = tuple(parameter.name for parameter in PARAMETERS)
GAIN_NAMES = tuple(parameter.name for parameter in PARAMETERS if parameter.section is None)
POSITION_GAINS = tuple(parameter.name for parameter in PARAMETERS if parameter.section == "position")

Candidates = NDArray[np.void]  # One record for each candidate, with a field for each parameter.
CANDIDATE = np.dtype([(parameter.name, np.float64) for parameter in PARAMETERS])


def candidates_from(values: Mapping[str, float | Floats], count: int = 1) -> Candidates:
    """Build candidates from every parameter's value, which is either shared or given for each candidate."""
    candidates = np.empty(count, CANDIDATE)
    for parameter in PARAMETERS:
        candidates[parameter.name] = values[parameter.name]
    return candidates


def values_of(candidates: Candidates) -> dict[str, Floats]:
    """Return each parameter's values, by name."""
    return {parameter.name: candidates[parameter.name] for parameter in PARAMETERS}


@dataclass(frozen=True)
class Gains:
    """The gains of a PID in parallel form, with the filters that are tuned with them.

    The error is in mechanical rad/s. The output is in peak amps, or in volts if `drive.loop` is "voltage". An optional
    filter or weight that is None takes its value from the job.

    Attributes:
        kp: The proportional gain, in output per rad/s.
        ki: The integral gain, in output per rad.
        kd: The derivative gain, in output per rad/s².
        setpoint_weight: The fraction of the set point that the P term sees, from 0 to 1.
        speed_filter: The lag of the speed estimate, s.
        notch_frequency: The frequency of a notch on the output, Hz; 0 for no notch.
        notch_width: The notch's width, Hz.
        notch_depth: The notch's depth, dB.
        notch2_frequency: The frequency of a second notch, Hz; 0 for no second notch.
        notch2_width: The second notch's width, Hz.
        notch2_depth: The second notch's depth, dB.
        lowpass: The cut-off of a low-pass filter on the output, Hz; 0 for no filter.
        position_kp: The position gain of a position job, in rad/s of speed set point per radian of error. A parallel
            PID on position has Kp = position_kp·kp + ki, Ki = position_kp·ki + position_ki·kp, and Kd = kp.
        position_ki: The position loop's integral gain, 1/s². Only a parallel PID with complex zeros needs it, and a
            search produces one only by rounding the gains.
        torque_filter: The time constant of a first-order filter on the output, s.

    Example:
        >>> pidtune.Gains(0.37, 47).kd
        0.0
    """

    kp: float
    ki: float = 0.0
    kd: float = 0.0
    setpoint_weight: float | None = None
    speed_filter: float | None = None
    notch_frequency: float | None = None
    notch_width: float | None = None
    notch_depth: float | None = None
    notch2_frequency: float | None = None
    notch2_width: float | None = None
    notch2_depth: float | None = None
    lowpass: float | None = None
    position_kp: float | None = None
    position_ki: float | None = None
    torque_filter: float | None = None

    def __post_init__(self) -> None:
        for parameter in PARAMETERS:
            value, most = getattr(self, parameter.name), parameter.most or LARGEST
            if value is None and parameter.section:
                continue
            if not isinstance(value, Real) or not math.isfinite(value) or not 0 <= float(value) <= most:
                refuse(parameter.name, value, f"give a number from 0 to {most:g}")
            object.__setattr__(self, parameter.name, float(value))

    def __repr__(self) -> str:
        rare = (*FILTERS.values(), POSITION_GAINS, ("torque_filter",))
        absent = [name for names in rare for name in names if getattr(self, name) is None]
        return f"Gains({', '.join(f'{name}={value!r}' for name, value in vars(self).items() if name not in absent)})"


def to_digits(values: Floats, digits: int, rounding: Any = np.rint) -> Floats:
    """Round non-negative values to significant digits, giving exactly the doubles that their text parses to."""
    shift = np.minimum(digits - 1 - np.floor(np.log10(np.maximum(values, 1e-20))).astype(np.intp), 22)
    up, down = _POWERS_OF_TEN[np.maximum(shift, 0)], _POWERS_OF_TEN[np.maximum(-shift, 0)]
    return rounding(values * up / down) * down / up


def three_digits(values: Floats, rounding: Any = np.rint) -> Floats:
    return to_digits(values, 3, rounding)
