"""The keys of `[controller]`."""

from typing import Annotated, Literal

from pidtune.job.compound_keys import Notch, NotchOrTune
from pidtune.job.keys import (
    Choice,
    Quantity,
    Section,
    key,
)
from pidtune.job.sections.shared import INTEGRAL_RULES, TimeOrZeroKey
from pidtune.parameters import FILTERS
from pidtune.quantities import units as u

_Notch = Annotated[Notch | Literal["tune"] | None, NotchOrTune()]


class Controller(Section):
    """The speed PID's law."""

    terms: Annotated[str, Choice(("pid", "pi"))] = key(
        "Terms", "pid", "Whether Kd is searched, or is zero.", only="speed-pid"
    )
    setpoint_weight: Annotated[float | Literal["tune"], Quantity(least=0, most=1, tunable=True)] = key(
        "Set-point weight, b",
        1.0,
        'The fraction of the set point that Kp sees, 0 to 1, or "tune". Below 1 it cuts overshoot.',
        only="speed-pid",
    )
    form: Annotated[str, Choice(("position", "velocity"))] = key(
        "Form",
        "position",
        "velocity is the incremental form. The two differ once they saturate.",
        rare=True,
        only="speed-pid",
    )
    derivative_on: Annotated[str, Choice(("measurement", "error"))] = key(
        "Derivative acts on",
        "measurement",
        "On the error, a step in the set point kicks the output.",
        rare=True,
        only="speed-pid",
    )
    derivative_filter: TimeOrZeroKey = key(
        "Derivative filter, Tf", 1e-3, "Time constant of the derivative's filter.", rare=True, only="derivative"
    )
    integral_rule: Annotated[str, Choice(INTEGRAL_RULES)] = key(
        "Integral rule", "backward", "The integral takes this sample's error, the last one's, or their mean.", rare=True
    )
    anti_windup: Annotated[str, Choice(("conditional", "clamp", "decay"))] = key(
        "Anti-windup",
        "conditional",
        "Positional form: the integral stops in saturation, is clamped at the limit, or decays 1% per sample.",
        rare=True,
        only="speed-pid",
    )
    integral_on: Annotated[str, Choice(("speed", "angle"))] = key(
        "Integral acts on",
        "speed",
        "angle integrates without the estimator's lag, as a position loop does.",
        rare=True,
        only="speed-pid",
    )
    notch: _Notch = key(
        "Notch", None, 'On the command: "tune"; or its frequency, width and depth, "300 Hz, 150 Hz, 20 dB".'
    )
    notch2: _Notch = key("Second notch", None, "A second one.", rare=True)
    lowpass: Annotated[float | Literal["tune"] | None, Quantity(u.RATE, tunable=True)] = key(
        "Low-pass cut-off", None, 'Cut-off of a second-order low-pass on the command; or "tune".', rare=True
    )

    @property
    def fixed_filters(self) -> dict[str, float]:
        """The filters' parameters, for gains that bring none of their own. They are 0 unless the job fixes them."""
        found: dict[str, float] = {}
        for name, parameters in FILTERS.items():
            value = getattr(self, name)
            values = (
                value if isinstance(value, Notch) else [value if isinstance(value, float) else 0.0] * len(parameters)
            )
            found |= zip(parameters, values, strict=True)
        return found

    @property
    def tuned_filters(self) -> list[str]:
        return [name for name in FILTERS if getattr(self, name) == "tune"]

    @property
    def fixed_setpoint_weight(self) -> float:
        """The weight for gains that bring none of their own."""
        return 1.0 if self.setpoint_weight == "tune" else self.setpoint_weight
