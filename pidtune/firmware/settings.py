"""The settings that a writer returns, and the formatting of numbers, filters and comments."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pidtune.firmware.cautions import Caution
from pidtune.firmware.values import Biquad, Triple

# As a fraction of the sample rate. Below this, single precision would move a filter's poles by a percent or more.
_LOWEST_IN_FLOAT = 0.002

Settings = Mapping[str, float | str]  # Keyed by the drive's own names. A whole number is an int.


class NamedGain(NamedTuple):
    """A gain under a firmware's own name, or a setting that the gains mean nothing without."""

    name: str
    value: str  # As it is to be typed in.
    unit: str = ""
    key: str = ""  # The key of `[compare]` that holds the existing value, if there is one.
    joint: str = ", "  # The separator that precedes it in a line of gains.
    meaning: str = ""  # What the value stands for, if the number alone does not say.


WITH, OVER = ", with ", " over "


def in_a_line(gains: Sequence[NamedGain]) -> str:
    """Join gains into one line. A long dotted prefix is dropped from a name if the previous name has it too."""
    line, last_owner = "", ""
    for gain in gains:
        owner = gain.name.rpartition(".")[0]
        name = gain.name.removeprefix(owner) if owner == last_owner and re.search("[._]", owner) else gain.name
        line += f"{gain.joint if line else ''}{name} = {gain.value} {gain.unit}".rstrip()
        last_owner = owner
    return line


@dataclass(frozen=True)
class Configuration:
    """What an export gives a drive, before it is made into text."""

    about: str  # The form and units of the gains, and how to load them.
    # Keyed by the drive's own names, and rounded as they will be written. An export that is code has none.
    settings: Settings = field(default_factory=dict)
    cautions: tuple[Caution, ...] = ()  # What on the drive would defeat the gains, and what the export overwrites.
    # The Kp, Ki and Kd that the drive will really run, in SI, keyed by a phrase that says what rounds them.
    rounded: Mapping[str, Triple] = field(default_factory=dict)
    # The gains under the drive's own names, with their units and what they depend on.
    gains: tuple[NamedGain, ...] = ()
    fault: str = ""  # Why the drive could not make the move, even if its loop is stable.
    # Any other fields of the gains that the drive rounds, as it will run them.
    rounded_others: Mapping[str, float] = field(default_factory=dict)


def six_digits(value: float) -> float:
    """Round to six significant digits, which is about all that a firmware's single-precision float holds."""
    return float(f"{value:.6g}")


def c_float(value: float) -> str:
    """Return a literal of C's float type."""
    return f"{float(f'{value:.9g}')!r}f"


def c_comment(text: str) -> str:
    """Return a C comment. The text is altered so that it cannot end the comment, open another, or hold a trigraph."""
    return f"/* {text.replace('*', '∗').replace('?', '? ')} */"


def hash_comment(text: str) -> str:
    return f"# {text}"


def in_six_digits(settings: Settings) -> dict[str, float | str]:
    """Return the settings with each float rounded to six significant digits."""
    return {name: six_digits(value) if isinstance(value, float) else value for name, value in settings.items()}


def is_called(setting: str, name: str) -> bool:
    """Return whether `name` is the setting's name, or the end of its dotted path."""
    return f".{setting}".endswith(f".{name}")


def is_unchanged(old: str, new: float | str, tolerance: float) -> bool:
    """Return whether a setting keeps its value, to within a relative tolerance."""
    try:
        return math.isclose(float(old), float(new), rel_tol=tolerance)
    except ValueError:
        return old == new


def filters_in_words(filters: Sequence[Biquad]) -> str:
    """Return sentences on the filters, with a leading space, or "" if there are no filters."""
    if not filters:
        return ""
    return f" The gains need these filters on the command. {'. '.join(each.in_words() for each in filters)}."


_C_FILTERS = """\
#define PIDTUNE_FILTERS {count}

/* b0, b1, b2, -a1 and -a2 of (b0 + b1/z + b2/z^2)/(1 + a1/z + a2/z^2): the order and signs of CMSIS-DSP's biquads. */
static const {real} pidtune_biquads[5 * PIDTUNE_FILTERS] = {{
{rows}
}};

typedef struct {{
    {real} memory[2 * PIDTUNE_FILTERS];
}} pidtune_filters;

static inline float pidtune_filter(pidtune_filters *filters, float command)
{{
    {real} value = ({real})command;
    for (int k = 0; k < PIDTUNE_FILTERS; k++) {{
        const {real} *c = pidtune_biquads + 5 * k;
        {real} *memory = filters->memory + 2 * k;
        const {real} filtered = c[0] * value + memory[0];
        memory[0] = c[1] * value + c[3] * filtered + memory[1];
        memory[1] = c[2] * value + c[4] * filtered;
        value = filtered;
    }}
    return (float)value;
}}

"""


def c_filters(filters: Sequence[Biquad], period: float) -> str:
    """Return C code that defines `pidtune_filters` and `pidtune_filter`, or "" if there are no filters.

    `period` is the sample period, s.
    """
    if not filters:
        return ""
    is_float = all(each.terms["frequency"] * period >= _LOWEST_IN_FLOAT for each in filters)
    rows = []
    for each in filters:
        b0, b1, b2, a1, a2 = each.coefficients
        literals = map(c_float if is_float else repr, (b0, b1, b2, -a1, -a2))
        rows.append(f"    {', '.join(literals)}, /* {each.name} */")
    return _C_FILTERS.format(count=len(filters), real="float" if is_float else "double", rows="\n".join(rows))


def without_float_noise(value: float) -> float | int:
    """Remove the noise that a drive's single precision leaves in a value's last digits."""
    rounded = float(f"{value:.7g}")
    return int(value) if float(value).is_integer() and abs(value) < 2**53 else rounded


def setting_text(value: Any) -> str:
    return value if isinstance(value, str) else str(without_float_noise(value))
