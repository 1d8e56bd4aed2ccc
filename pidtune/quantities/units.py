"""Units as people type them, converted to SI by Pint with the definitions in `units.txt`."""

import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any, Literal

from pidtune.constants import HERTZ, RPM, TURN
from pidtune.messages import Mention, Message
from pidtune.quantities.numbers import plain


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity."""

    name: str  # What it is called in a message.
    symbol: str  # The unit that values are held in.
    examples: str  # Units to suggest.
    expressions: tuple[str, ...]  # Pint expressions that each equal one `symbol`.
    if_bare: str = ""  # Why a number alone is refused; empty if it is taken as SI.
    convention: Literal["must", "may", ""] = ""  # Whether the unit "must" or "may" say rms or peak.
    # The display unit and its size in SI, if it differs from `symbol`.
    shown_in: tuple[str, float] | None = None


_MIXED_UP = "rpm, Hz and rad/s are easily mixed up"
_PEAK_OR_RMS = "datasheets give it for peak or for rms values"

NUMBER = Dimension("a plain number", "", "no unit", ())
PERCENT = Dimension("a percentage", "%", "%", ("percent",))
INERTIA_RATIO = replace(PERCENT, if_bare="a factor of 3 is 300 %")
TIME = Dimension("a time", "s", "s, ms or µs", ("s",))
RESISTANCE = Dimension("a resistance", "Ω", "Ω or mΩ", ("ohm",))
INDUCTANCE = Dimension("an inductance", "H", "H, mH or µH", ("H",))
FLUX = Dimension("a flux linkage", "Wb", "Wb, mWb or V/Hz", ("Wb", "Wb/rad"))  # The angle is electrical.
MASS = Dimension("a mass", "kg", "kg, g or oz", ("kg",))
LENGTH = Dimension("a length", "m", "m, mm or in", ("m",))
RATE = Dimension("a rate", "Hz", "Hz or kHz", ("Hz",))
VOLTAGE = Dimension("a DC voltage", "V", "V", ("V",))
CURRENT = Dimension("a current", "A", "A (peak) or Arms", ("A",), convention="may")
POWER = Dimension("a power", "W", "W or kW", ("N*m/s",))
CURRENT_RATE = Dimension("a rate of change of current", "A/s", "A/s or A/ms", ("A/s",))
TORQUE = Dimension("a torque", "Nm", "Nm, mNm or oz-in", ("N*m",))
STIFFNESS = Dimension("a stiffness", "Nm/rad", "Nm/rad or Nm/arcmin; N/m with a radius or lead", ("N*m/rad",))
LEAD = Dimension("a screw's lead", "m", "mm or in, for each turn", ("m", "m/turn"))
DECIBELS = Dimension("a depth", "dB", "dB", ())
ANGLE = Dimension(
    "an angle",
    "rad",
    "deg, arcmin or mrad",
    ("rad",),
    "degrees and radians are easily mixed up",
    shown_in=("deg", TURN / 360),
)
TRAVEL = Dimension(
    "an angle at the load",
    "rad",
    "rev, deg or rad; or mm, with a radius or lead",
    ("rad",),
    "turns, degrees and radians are easily mixed up",
    shown_in=("deg", TURN / 360),
)
PLAY = replace(TRAVEL, examples="arcmin or deg; or mm, with a radius or lead", shown_in=("arcmin", TURN / 21_600))
GAIN_MARGIN = Dimension("a gain margin", "dB", "dB", (), "a factor and decibels are easily mixed up")
# The gain of a loop. 1 Hz is 2π 1/s, as on servo drives.
LOOP_RATE = Dimension("a loop's rate", "1/s", "1/s, rad/s or Hz", ("1/s", "rad/s"))
CURRENT_KP = Dimension("a current loop's Kp", "V/A", "V/A", ("V/A",))
CURRENT_KI = Dimension("a current loop's Ki", "V/A/s", "V/A/s", ("V/A/s",))
FRICTION = Dimension("a viscous friction", "Nm s/rad", "Nm s/rad or Nm/krpm", ("N*m*s/rad", "N*m*s"))
# The last form is a flywheel moment, GD²: a weight times a diameter squared.
INERTIA = Dimension(
    "an inertia", "kg m^2", "kg m^2, g cm^2 or oz-in-s^2", ("kg*m**2", "kg*m**2/rad", "4*kg*gravity*m**2")
)
SPEED = Dimension("a speed", "rad/s", "rpm, rad/s or rev/s", ("rad/s",), _MIXED_UP, shown_in=("rpm", RPM))
BANDWIDTH = Dimension("a bandwidth", "rad/s", "Hz or rad/s", ("rad/s",), _MIXED_UP, shown_in=("Hz", HERTZ))
ACCELERATION = Dimension(
    "an acceleration", "rad/s^2", "rpm/s or rad/s^2", ("rad/s**2",), _MIXED_UP, shown_in=("rpm/s", RPM)
)
TORQUE_CONSTANT = Dimension(
    "a torque constant", "Nm/Apk", "Nm/Arms or Nm/Apk", ("N*m/A",), _PEAK_OR_RMS, convention="must"
)
BACK_EMF_CONSTANT = Dimension(
    "a back-EMF constant", "Vpk s/rad", "Vrms/krpm or Vpk/krpm", ("V*s/rad", "V*s"), _PEAK_OR_RMS, "must"
)
SPEED_CONSTANT = Dimension("a speed constant", "rad/s/V", "rpm/V", ("rad/s/V",), _MIXED_UP, "may")

_MICRO = {"u": "1e-6", "μ": "1e-6"}
_SMALL = {"": "1", "m": "1e-3", **_MICRO}
_ANY_SIZE = {**_SMALL, "n": "1e-9", "k": "1e3"}
_LARGE = {"": "1", "k": "1e3"}
# Each row has spellings in lower case, the prefixes that they take, and the unit that they mean.
_VOCABULARY: tuple[tuple[str, dict[str, str], str], ...] = (
    ("s sec secs", {**_SMALL, "n": "1e-9"}, "s"),
    ("second seconds", {"": "1", "milli": "1e-3", "micro": "1e-6"}, "s"),
    ("ω ohm ohms", {**_ANY_SIZE, "milli": "1e-3"}, "ohm"),
    ("h henry", {**_ANY_SIZE, "milli": "1e-3", "micro": "1e-6"}, "H"),
    ("wb vs weber", _SMALL, "Wb"),
    ("v volt volts vdc vpk", _ANY_SIZE, "V"),
    ("vrms", _SMALL, "Vrms"),
    ("a amp amps ampere amperes apk", {"": "1", "m": "1e-3", "k": "1e3"}, "A"),
    ("arms", _SMALL, "Arms"),
    ("n", {**_SMALL, "k": "1e3", "c": "1e-2"}, "N"),
    ("nm", {**_SMALL, "k": "1e3", "c": "1e-2"}, "N*m"),
    ("nms", _SMALL, "N*m*s"),
    ("w watt watts", _LARGE, "W"),
    ("hz hertz", _LARGE, "Hz"),
    ("rpm", _LARGE, "rpm"),
    ("rad rads radian radians", {**_LARGE, **_SMALL}, "rad"),
)
_WORDS = {
    **{
        prefix + spelling: f"{size}*{meaning}"
        for spellings, prefixes, meaning in _VOCABULARY
        for spelling in spellings.split()
        for prefix, size in prefixes.items()
    },
    **{word: word for word in ("m", "cm", "mm", "ft", "deg", "kg", "g", "lb", "oz")},
    **dict.fromkeys(("r", "rev", "revs", "turn", "turns", "tr", "u"), "turn"),
    **{f"{mass}f": f"{mass}*gravity" for mass in ("kg", "g", "lb", "oz")},
    **dict.fromkeys(("in", "inch", "inches"), "inch"),
    **{"gram": "g", "grams": "g", "lbs": "lb", "min": "minute", "rps": "Hz", "°": "deg", "%": "percent"},
    **{"kph": "m/s/3.6", "mph": "0.44704*m/s", "um": "1e-6*m", "μm": "1e-6*m", "degree": "deg", "degrees": "deg"},
    **{"‰": "percent/10", "permille": "percent/10", "percent": "percent", "pct": "percent"},
    **{"arcmin": "deg/60", "arcsec": "deg/3600"},
    **{"adc": "Adc", "acrest": "Acrest", "ncm": "N*cm", "nmm": "N*mm"},
}
_MASSES = {"kg", "g", "lb", "lbs", "oz"}
_RMS_WORD = re.compile(r"m?[av]rms")
_CONVENTION_WORD = re.compile(r"m?[av](rms|pk)|adc|acrest")
_PER_MINUTE = r"^(1\s*/\s*min|/min|min\s*\^?\s*-1)"
_REWRITES = (
    ("ù", "ω"),  # Ω and μ from the Greek code page, the only one that has both, when read as Windows-1252.
    ("ì", "μ"),
    (_PER_MINUTE, "rpm"),
    (r"^1\s*/", "/"),
    (r"1000\s*(rpm|r/min|min\s*\^?-1)", "krpm"),
    (r"([av])[\s_]*\(?(rms|pk|dc|crest)(?:(?<=\(...)\)|(?<=\(..)\))?", r"\1\2"),
    (r"([av])[\s_]*(?:peak|\(peak\))", r"\1pk"),
    (r"/\s*(rad|rev|turn|r)\s*/\s*(s|sec|min)$", r"/(\1/\2)"),
    (r"\b(m?v(?:rms|pk)?)(min|s)\b(?<!vs)", r"\1 \2"),
    (r"nms(?=\s*(\^|\*\*)?\s*2)", "nm s"),
    (r"\b(lb|oz)f", r"\1"),  # Imperial datasheets give WK², which uses the radius, so it is not a GD².
    (r"\b(kgf?|gf?|ozf?|lbf?)(c?m|mm|in|ft)s(?![a-z])", r"\1 \2 s"),
    (r"\b(kgf?|gf?|ozf?|lbf?)(c?m|mm|in|ft)(?![a-z])", r"\1 \2"),
    (r"\bper\b", "/"),
    (r"\bkm\s*/?\s*hr?\b", "kph"),
    (r"^ns\s*/", "n s/"),
)
_TOKEN = re.compile(r"([^\W\d_]+|[%‰°])(?:\s*(?:\^|\*\*)\s*(-?\d)|(-?\d))?|([/()])|[\s*·⋅•.-]+")


@cache
def _registry() -> Any:
    import pint  # Slow to load, and not needed for a job of bare numbers.

    return pint.UnitRegistry(files("pidtune.quantities").joinpath("units.txt").read_text("utf-8").splitlines())


def _tokens(unit: str) -> list[tuple[str, int]]:
    """Split a unit into its words with their powers, and its slashes and brackets."""
    if re.search(r"M(Ω|[Oo]hm|Hz)", unit):
        raise ValueError(f'the M of "{unit}" means mega: write m for milli')
    text = unit.lower()
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    matches = list(_TOKEN.finditer(text))
    tokens = [(m[1] or m[4], int(m[2] or m[3] or 1)) for m in matches if m[1] or m[4]]
    is_known = all(word in _WORDS or word in "/()" for word, _ in tokens)
    if not tokens or not is_known or "".join(m[0] for m in matches) != text:
        raise LookupError
    return tokens


def is_unit(text: str) -> bool:
    """Return whether the text consists of known units, of any dimension."""
    try:
        return bool(_tokens(re.sub("(?i)^e_?rpm$", "rpm", plain(text)[:100])))
    except (LookupError, ValueError):
        return False


def _expression(tokens: list[tuple[str, int]], masses_are_weights: bool, dimension: Dimension) -> str:
    # If no angle is named, a minute implies turns, as in mV/min⁻¹, and a second implies radians, as in V·s.
    has_angle = any(re.search("turn|rad|deg|rpm|Hz", _WORDS.get(word, "")) for word, _ in tokens)
    is_of_turning = dimension is not LOOP_RATE and re.search("rad|Hz", " ".join(dimension.expressions))
    words = _WORDS if has_angle or not is_of_turning else _WORDS | {"min": "minute/turn"}
    expression = "1"
    for word, power in tokens:
        joint = "" if expression[-1] in "/(" or word in "/)" else "*"
        if word in "/()":
            expression += joint + word
        else:
            weight = "*gravity" if masses_are_weights and word in _MASSES else ""
            expression += f"{joint}({words[word]}{weight})**{power}"
    return expression


class PeakOrRms(ValueError):
    """The error for a unit that does not say peak or rms. `factor` is the unit's size in SI if it means peak."""

    def __init__(self, factor: float, dimension: Dimension) -> None:
        super().__init__(f"say whether this is for peak or rms values, as in {dimension.examples}")
        self.factor = factor


def _check_convention(words: list[str], dimension: Dimension) -> None:
    if dimension is FLUX and any(re.search("turn|deg|rpm|minute", _WORDS.get(word, "")) for word in words):
        raise ValueError("volts per unit of shaft speed is a back-EMF constant: give it as ke_ll or ke_phase")
    if not dimension.convention and any(map(_RMS_WORD.fullmatch, words)):
        raise ValueError(f"{dimension.name} has no rms form: give it in {dimension.examples}")
    if dimension is not TORQUE_CONSTANT and {"adc", "acrest"} & set(words):
        raise ValueError(f"DC amps apply to kt alone: give {dimension.name} in {dimension.examples}")
    if dimension is LOOP_RATE and words in (["rpm"], ["krpm"]):
        raise ValueError(f"this is a speed: give {dimension.name} in {dimension.examples}")
    if dimension in (SPEED, ACCELERATION, SPEED_CONSTANT, BACK_EMF_CONSTANT) and {"hz", "khz"} & set(words):
        raise ValueError(f"Hz may be electrical or mechanical: give {dimension.name} in {dimension.examples}")


@lru_cache(maxsize=512)
def si_factor(unit: str, dimension: Dimension) -> float:
    """Return the factor that converts a value in `unit` to the dimension's own unit."""
    unit = plain(unit)
    if unit == dimension.symbol or (dimension.symbol == "dB" and unit.lower() == "db"):
        return 1.0
    if dimension.shown_in and unit == dimension.shown_in[0]:
        return dimension.shown_in[1]
    if dimension is SPEED_CONSTANT and unit.lower() == "kv":  # As hobby motors are labelled.
        return RPM
    if dimension is LOOP_RATE and re.fullmatch(_PER_MINUTE, unit.lower()):  # As a machine tool's position gain is.
        return 1 / 60
    registry = _registry()
    try:
        tokens = _tokens(unit[:100])
        # In oz-in-s² the ounce is a force, and in oz-in² a mass: only one reading has the right dimension.
        readings = [registry.Quantity(_expression(tokens, as_weight, dimension)) for as_weight in (False, True)]
    except ValueError:
        raise
    except Exception:  # Pint's parser raises several kinds for stray slashes and brackets.
        unknown = Mention("unknown unit", f'"{unit}" is not a known unit')
        raise ValueError(Message(unknown, f": give {dimension.name} in {dimension.examples}")) from None
    for reading in readings:
        for expression in dimension.expressions:
            ratio = (reading / registry.Quantity(expression)).to_root_units()
            if ratio.dimensionless:
                words = [word for word, _ in tokens]
                _check_convention(words, dimension)
                if dimension.convention == "must" and not any(map(_CONVENTION_WORD.fullmatch, words)):
                    raise PeakOrRms(float(ratio.magnitude), dimension)
                return float(ratio.magnitude)
    if dimension is NUMBER:
        raise ValueError("this takes a plain number, with no unit")
    raise ValueError(f'"{unit}" is not a unit of {dimension.name}: use {dimension.examples}')


def is_unit_of(unit: str, dimension: Dimension) -> bool:
    try:
        return bool(si_factor(unit, dimension))
    except ValueError:
        return False


def show(value: float, dimension: Dimension) -> str:
    """Format a value for display, such as "1000 rpm"."""
    unit, size = dimension.shown_in or (dimension.symbol, 1.0)
    return f"{float(f'{value / size:.4g}'):g} {unit}".strip()
