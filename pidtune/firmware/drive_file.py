"""Drive files in the format of `docs/drives.md`: reading them, and checks that name the key at fault."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, StrictInt, ValidationError

from pidtune.errors import missing, refuse, suggestion
from pidtune.firmware.conversion import GAIN_PARTS, MEANINGS, Grid, Setting
from pidtune.firmware.measures import Measure, is_rms, kind_of, number_and_unit_of, read_measure
from pidtune.firmware.values import Scaling
from pidtune.quantities import units
from pidtune.toml_files import toml_tables

MAX_PARAMETERS = 16  # In one loop or filter.
EVIDENCE = {
    "source": "its maker's source code",
    "manual": "its maker's manual",
    "second-hand": "second-hand reports",
    "user": "the word of the file's author",
}
_NAME = re.compile(r"\w[^\x00-\x1f\x7f]{0,59}")
_BOARD_NAME = re.compile(r"[a-z][a-z0-9_]{0,39}")
# What a loop's parameter may hold: its meaning, and the power of the loop's period that multiplies it.
_OF_A_LOOP = {
    **{name: (name, 0) for name in MEANINGS["speed"]},
    **{"ki*h": ("ki", 1), "kd/h": ("kd", -1), "ki/kp*h": ("ki/kp", 1)},
}
_BESIDE_THE_GAINS = {"inertia-ratio": "inertia", "speed-feedforward": "feedforward"}  # Each with its part.
# The power of seconds in each meaning's unit, apart from the output divided by the error.
_SECONDS_IN = {"kp": 0, "ki": -1, "kd": 1, "ki/kp": -1, "kp/ki": 1, "kd/kp": 1}
_COMMANDS = ("current", "torque", "voltage")
_ROLES = {  # The roles that each loop's error and output may have.
    "speed": (("speed",), _COMMANDS),
    "position": (("angle",), ("speed", *_COMMANDS)),
    "current": (("current",), ("voltage",)),
}
_LOWPASSES = {
    (1, "command"): "torque_filter",
    (2, "command"): "lowpass",
    (1, "feedback"): "speed_filter",
    (2, "feedback"): "second_order_speed_filter",
}

_Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0)]
_Sentence = Annotated[str, Field(max_length=600)]
_OneOrSeveral = BeforeValidator(lambda value: [value] if isinstance(value, str | dict) else value)
_Sentences = Annotated[list[_Sentence], _OneOrSeveral, Field(max_length=20)]
_Words = Annotated[list[Annotated[str, Field(max_length=100)]], _OneOrSeveral, Field(max_length=5)]
_InLowerCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)  # Most jobs name no drive file.


class _Shift(_Table):
    name: str
    range: tuple[Annotated[StrictInt, Field(ge=-64, le=64)], Annotated[StrictInt, Field(ge=-64, le=64)]]


class _Parameter(_Table):
    holds: str
    step: Any = 1
    unit: Annotated[str | None, Field(max_length=40)] = None
    range: tuple[_Number, _Number] | None = None
    resolution: Any = None
    rounding: Annotated[Literal["nearest", "down"], _InLowerCase] = "nearest"
    bits: Annotated[StrictInt | None, Field(ge=2, le=53)] = None
    shift: _Shift | None = None
    values: Annotated[list[_Number] | None, Field(min_length=2, max_length=1000)] = None
    axis: Annotated[Literal["d", "q"], _InLowerCase] = "q"


class _Loop(_Table):
    error: _Words
    output: _Words
    parameters: dict[str, Any]


class Example(_Table):
    """A worked example: gains and a motor in SI, and the numbers that the drive must get for them."""

    values: dict[str, _Number]
    board: dict[str, Any] = {}
    kp: _Number = 0.2
    ki: _Number = 10.0
    kd: _Number = 0.0
    position_kp: _Number = 40.0
    pole_pairs: Annotated[StrictInt, Field(ge=1)] = 4
    kt: Annotated[_Number, Field(gt=0)] = 0.05
    inertia: Annotated[_Number, Field(gt=0)] = 4e-5
    rotor_inertia: Annotated[_Number, Field(gt=0)] = 1e-5
    gear_ratio: Annotated[_Number, Field(gt=0)] = 1.0


Signal = Literal["speed_setpoint", "speed", "position_setpoint", "position", "current"]


class _File(_Table):
    name: Annotated[str, Field(min_length=1, max_length=100)]
    evidence: Annotated[Literal["source", "manual", "second-hand", "user"], _InLowerCase]
    source: _Sentence = ""
    assumed: _Sentences = []
    notes: _Sentences = []
    sdk: StrictBool = False
    defaults: dict[str, dict[str, Any]] = {}
    board: Annotated[dict[str, str], Field(max_length=MAX_PARAMETERS)] = {}
    speed: _Loop | None = None
    position: _Loop | None = None
    current: _Loop | None = None
    notch: Annotated[list[dict[str, Any]], _OneOrSeveral] = []
    lowpass: Annotated[list[dict[str, Any]], _OneOrSeveral] = []
    signals: dict[Signal, Annotated[str, Field(min_length=1, max_length=100)]] = {}
    example: Example | None = None


_KEYS_UNDER: dict[str, type[_Table]] = {"shift": _Shift, "example": Example, **dict.fromkeys(_ROLES, _Loop)}


def _validated(model: Any, table: Any, path: str = "") -> Any:
    try:
        return model.model_validate(table)
    except ValidationError as error:  # A misspelt key may cause a missing one, so it is reported first.
        problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    names = [name for name in problem["loc"] if isinstance(name, str)]
    key = ".".join(filter(None, (path, *names)))
    if problem["type"] == "extra_forbidden":
        known = (_KEYS_UNDER[names[-2]] if len(names) > 1 else model).model_fields
        refuse(key, None, f"unknown key; {suggestion(names[-1], known)}")
    if problem["type"] == "missing" and len(names) == len(problem["loc"]):
        refuse(key, None, missing("the file must give it"))
    if problem["type"] in ("model_type", "dict_type"):
        refuse(key, problem["input"], "this must be a table")
    if names[-1:] == ["range"] and problem["type"] in ("missing", "tuple_type", "too_long"):
        refuse(key, problem["input"], "give two numbers, as [low, high]")
    refuse(key, problem["input"], problem["msg"].replace("Input should", "this must").lower())


@dataclass(frozen=True)
class Parameter:
    """One of a drive's settings, independent of the motor. The factor of `setting` accounts only for its step."""

    setting: Setting
    error: Measure | None = None  # This and `output` are set for a gain, but not for a ratio of gains.
    output: Measure | None = None
    period_power: int = 0
    dimension: units.Dimension = units.NUMBER  # The dimension of `setting.unit`, if that is a real unit.
    unit_size: float = 1.0  # The size of that unit in SI.

    def on(self, scaling: Scaling) -> Setting:
        part, factor = self.setting.part, self.setting.factor
        period = {"position": scaling.position_period, "current": scaling.current_period}
        factor *= period.get(part.partition("_")[0], scaling.speed_period) ** self.period_power
        if self.error and self.output:
            factor *= self.error.at_the_motor(scaling) / self.output.at_the_motor(scaling)
        return replace(self.setting, factor=factor)

    @property
    def measures(self) -> list[Measure]:
        return [each for each in (self.error, self.output) if each]

    @property
    def names(self) -> list[str]:
        return [name for name in (self.setting.name, self.setting.shift_name) if name]


@dataclass(frozen=True, eq=False)
class DriveFile:
    """The checked contents of a drive file."""

    title: str
    evidence: str  # A key of `EVIDENCE`.
    source: str
    assumed: tuple[str, ...]
    notes: tuple[str, ...]
    is_sdk: bool  # Whether the export is a C header by default, rather than a table.
    defaults: Mapping[str, Any]  # By `section.key`, as in a job.
    board: Mapping[str, str]  # The unit of each board value that the file needs; empty for a plain number.
    parameters: tuple[Parameter, ...]
    signals: Mapping[str, str]  # The drive's name for each `Signal`.
    example: Example | None
    text: str  # The file itself.

    def of(self, *parts: str) -> list[Parameter]:
        return [each for each in self.parameters if each.setting.part in parts]

    def terms(self, part: str) -> str:
        """Return the letters of "pid" for the terms that a loop has."""
        has = {each.setting.meaning.sets for each in self.of(part)}
        return "".join(term for term in "pid" if f"k{term}" in has)

    def has(self, qualifier: str) -> bool:
        return any(qualifier in measure.qualifiers for each in self.parameters for measure in each.measures)

    @property
    def commands_voltage(self) -> bool:
        return any(each.output and each.output.kind.role == "voltage" for each in self.of("speed", "parallel"))

    @property
    def is_a_host(self) -> bool:
        """Whether the position loop runs outside the drive that has the speed loop."""
        return "position.sample_time" in self.defaults

    def board_names(self, parts: Sequence[str]) -> list[str]:
        """Return the names of the board values that these parts depend on."""
        used = {name for each in self.of(*parts) for measure in each.measures for name in measure.board_names}
        return [name for name in self.board if name in used]

    @lru_cache(maxsize=64)  # noqa: B019  # A search calls this in every generation, and files are kept anyway.
    def settings(self, scaling: Scaling, *parts: str, entered_ratio: float | None = None) -> tuple[Setting, ...]:
        """Return these parts' settings for one machine. They use the rounded inertia that is entered on the drive."""
        for ratio in (each.setting for each in self.of("inertia")):
            if entered_ratio is None:
                exact = ratio.exact({"ratio": scaling.inertia_ratio})
                entered_ratio = float(ratio.grid.nearest(exact)) / ratio.factor
        if entered_ratio is not None:
            scaling = scaling.with_inertia_ratio(entered_ratio)
        return tuple(each.on(scaling) for part in parts for each in self.of(part))


def _named_tables(table: Mapping[str, Any], path: str, prefix: str = "") -> Iterator[tuple[str, _Parameter]]:
    """Yield each parameter with its full name. TOML turns an unquoted name with dots into nested tables."""
    for name, value in table.items():
        if not _NAME.fullmatch(prefix + name):
            refuse(
                path,
                prefix + name,
                "a name must start with a letter or a digit, and be one line of up to 60 characters",
            )
        if isinstance(value, dict) and value and all(isinstance(each, dict) for each in value.values()):
            yield from _named_tables(value, path, f"{prefix}{name}.")
        else:
            yield prefix + name, _validated(_Parameter, value, f"{path}.{prefix}{name}")


def _grid(given: _Parameter, path: str) -> Grid:
    resolution, (low, high) = 0.0, given.range or (0.0, math.inf)
    if given.resolution is not None:
        resolution, unit = _quantity(given.resolution, f"{path}.resolution")
        if unit:
            refuse(
                f"{path}.resolution",
                given.resolution,
                "the resolution is in terms of the written number, so it takes no unit",
            )
    if low >= high or (resolution and (high / resolution + 1e-9) // 1 < max(low / resolution - 1e-9, 1)):
        refuse(f"{path}.range", [low, high], "give [low, high], with room for a step of the resolution")
    if given.values:
        if given.bits or given.shift or resolution:
            refuse(f"{path}.values", None, "a list of codes takes no bits, shift or resolution")
        return Grid(low, listed=tuple(given.values))
    if given.shift and not given.bits:
        refuse(f"{path}.bits", None, missing("a shift needs the size of its mantissa"))
    if given.shift and (given.shift.range[0] > given.shift.range[1] or not _NAME.fullmatch(given.shift.name)):
        refuse(f"{path}.shift", None, "give a name that starts with a letter or a digit, and a range as [low, high]")
    if given.bits and resolution not in (0, 1):
        refuse(f"{path}.resolution", given.resolution, "with bits, the resolution must be 1")
    if given.bits:
        resolution, high = 1.0, min(high, 2 ** (given.bits - 1) - 1)
    if given.rounding == "down" and not resolution:
        refuse(f"{path}.rounding", "down", "this needs a resolution")
    return Grid(low, high, resolution, given.rounding == "down", given.shift.range if given.shift else None)


def _quantity(value: Any, path: str) -> tuple[float, str]:
    try:
        return number_and_unit_of(value)
    except ValueError as error:
        refuse(path, value, str(error))


def _gain_dimension(error: Measure, output: Measure, seconds: int) -> units.Dimension:
    expression = f"({output.kind.expression})/({error.kind.expression})*s**{seconds}"
    if output.kind.symbol in ("rad/s^2", f"{error.kind.symbol}/s") and not seconds:
        return units.LOOP_RATE
    symbol = _gain_unit(output.kind.symbol, error.kind.symbol, seconds)
    return units.Dimension("this gain", symbol, symbol, (expression,))


def _gain_unit(output: str, error: str, seconds: int) -> str:
    if not (output and error):
        return ""
    if output == f"{error}/s" or (output, error) == ("rad/s^2", "rad/s"):
        return {0: "1/s", -1: "1/s²", 1: ""}[seconds]
    if seconds < 0:
        return f"{output}/{error.removesuffix('/s')}" if error.endswith("/s") else f"{output}/({error}·s)"
    return f"{output}{'·s' * seconds}/{f'({error})' if re.search('[/ ]', error) else error}"


def _dimension(holds: str, seconds: int) -> units.Dimension:
    """Return the dimension of a parameter that is not a gain."""
    if holds in ("inertia-ratio", "speed-feedforward", "depth-ratio"):
        return units.PERCENT
    if holds in ("frequency", "width") or seconds < 0:
        return units.LOOP_RATE
    return (
        units.TIME if seconds or holds == "time-constant" else units.DECIBELS if holds == "depth-db" else units.NUMBER
    )


def _parameter(name: str, given: _Parameter, path: str, part: str, *measures: Measure) -> Parameter:
    """Build one parameter. `measures` are the error and the output, if the parameter belongs to a loop."""
    known = [*_OF_A_LOOP, *_BESIDE_THE_GAINS] if measures else list(MEANINGS[part])
    holds = re.sub(r"\s", "", given.holds.lower()).replace("·", "*").replace("_", "-")
    if holds not in known or (holds in _BESIDE_THE_GAINS and part.startswith("current")):
        refuse(f"{path}.holds", given.holds, f"choose from {', '.join(known)}")
    (holds, power), part = _OF_A_LOOP.get(holds, (holds, 0)), _BESIDE_THE_GAINS.get(holds, part)
    seconds, (step, unit) = _SECONDS_IN.get(holds, 0) + power, _quantity(given.step, f"{path}.step")
    error, output = measures if holds in ("kp", "ki", "kd") else (None, None)
    dimension = _gain_dimension(error, output, seconds) if error and output else _dimension(holds, seconds)
    size = factor = 1.0
    if unit:
        try:
            size = units.si_factor(unit, dimension)
        except ValueError as fault:
            refuse(f"{path}.step", given.step, str(fault))
        factor = (100.0 if dimension is units.PERCENT else 1.0) / size
    elif holds in ("frequency", "width"):
        refuse(
            f"{path}.step",
            None,
            missing('Hz and rad/s are easily mixed up, so give the step with its unit, as in "1 Hz"'),
        )
    if error and output and unit:  # The step then says how large the gain's unit is.
        if error.board_names or output.board_names:
            refuse(f"{path}.step", given.step, "a gain that depends on the board must have a plain number for its step")
        error, output = error.in_si, output.in_si
        unit += " rms" * ("rms" in output.qualifiers)
    elif error and output:
        unit, size = _gain_unit(output.label, error.label, seconds), output.size / error.size
        dimension = dimension if unit else units.NUMBER
    elif not unit:
        unit, size = ("", 100.0) if dimension is units.PERCENT else (dimension.symbol, 1.0)
    if error and output and unit and "at-load" in error.qualifiers | output.qualifiers:
        unit += " at the load"
    unit += " per sample" * (power > 0 and bool(unit))
    shift_name = given.shift.name if given.shift else ""
    unit = unit if given.unit is None else " ".join(given.unit.split())
    setting = Setting(name, part, holds, factor / step, unit, step, _grid(given, path), shift_name)
    return Parameter(setting, error, output, power, dimension, size)


def _checked_together(parameters: Sequence[Parameter], path: str, needed: Sequence[str]) -> list[Parameter]:
    """Return the parameters of one loop or filter, after checking that none is repeated or missing."""
    if len(parameters) > MAX_PARAMETERS:
        refuse(path, None, f"it has more than the limit of {MAX_PARAMETERS} parameters")
    held: dict[tuple[str, str], Parameter] = {}
    for each in parameters:
        setting = each.setting
        first = held.setdefault((setting.part, setting.meaning.sets), each)
        if first is not each and (first.setting.holds != setting.holds or setting.part in GAIN_PARTS):
            refuse(f"{path}.{setting.name}.holds", None, f"{first.setting.name} gives {setting.meaning.sets} already")
    for part in {part for part, _ in held} - set(_BESIDE_THE_GAINS.values()) or {""}:
        if lacking := [name for name in needed if (part, name) not in held]:
            refuse(path, None, missing(f"a parameter that holds its {lacking[0]}"))
    return list(parameters)


def _measure(file: _File, loop: str, side: int, board: Mapping[str, str]) -> Measure:
    name = ("error", "output")[side]
    items = getattr(getattr(file, loop), name)
    try:
        measure = read_measure(items, board, _ROLES[loop][side])
    except ValueError as error:
        refuse(f"{loop}.{name}", items, str(error))
    is_unsaid = measure.kind.role == "current" and not measure.qualifiers and not measure.times
    if is_unsaid and loop != "current" and file.evidence != "source":  # Only source code surely uses peak amps.
        refuse(f"{loop}.{name}", items, 'say which amps these are: add "rms" or "peak". They differ by √2')
    return measure


def _of_a_loop(file: _File, loop: str, board: Mapping[str, str]) -> list[Parameter]:
    error, output = (_measure(file, loop, side, board) for side in (0, 1))
    part, path, found = loop, f"{loop}.parameters", []
    if loop == "position" and output.kind.role != "speed":
        part = "parallel"
    for name, given in _named_tables(getattr(file, loop).parameters, path):
        if loop != "current" and "axis" in given.model_fields_set:
            refuse(f"{path}.{name}.axis", given.axis, "only the current loop has axes")
        own = f"current_{given.axis}" if loop == "current" else part
        found.append(_parameter(name, given, f"{path}.{name}", own, error, output))
    return _checked_together(found, path, {"parallel": ("kp", "kd"), "current": ("kp", "ki")}.get(part, ("kp",)))


def _of_a_filter(table: Mapping[str, Any], path: str, part: str) -> list[Parameter]:
    """Return a filter's parameters, which may be directly in its table or under `parameters`, as a loop's are."""
    inner = table.get("parameters")
    tables = {**table, **inner} if isinstance(inner, dict) else dict(table)
    named = _named_tables({name: each for name, each in tables.items() if each is not inner}, path)
    found = [_parameter(name, given, f"{path}.{name}", part) for name, given in named]
    needed = {meaning.sets: None for meaning in MEANINGS[part].values() if meaning.sets != "depth"}
    return _checked_together(found, path, list(needed))


def _of_the_filters(file: _File) -> Iterator[Parameter]:
    if len(file.notch) > 2:
        refuse("notch", None, "two notches are simulated at most: leave the others out")
    for number, (part, table) in enumerate(zip(("notch", "notch2"), file.notch, strict=False), 1):
        yield from _of_a_filter(table, f"notch.{number}", part)
    places = set()
    for number, table in enumerate(file.lowpass, 1):
        path, order, place = f"lowpass.{number}", table.get("order"), table.get("place")
        if type(order) is not int or order not in (1, 2):
            refuse(f"{path}.order", order, "give 1 or 2")
        if place not in ("command", "feedback"):
            refuse(f"{path}.place", place, 'give "command" or "feedback"')
        if (kind := (place, order if place == "command" else 0)) in places:
            refuse(path, None, f"only one such filter on the {place} is simulated: leave this one out")
        places.add(kind)
        parameters = {name: each for name, each in table.items() if name not in ("order", "place")}
        yield from _of_a_filter(parameters, path, _LOWPASSES[order, place])


def _board(file: _File) -> dict[str, str]:
    """Return the unit of each board value. A current or voltage that a loop takes as rms gets an rms unit."""
    board, loops = {}, [getattr(file, name) for name in _ROLES]
    in_rms = " ".join(
        items[0].lower() for each in loops if each for items in (each.error, each.output) if is_rms(str(items[1:]))
    )
    for name, unit in file.board.items():
        name, unit = name.lower(), "" if unit.strip() in ("1", "-") else unit.strip()
        if not _BOARD_NAME.fullmatch(name) or name.startswith("model_"):
            refuse("board", name, "name each value with letters, digits and underscores")
        if unit and not kind_of(unit):
            refuse(f"board.{name}", unit, 'give its unit, such as "rpm", "A", "V" or "Nm"; or "" for a plain number')
        board[name] = unit + "rms" * (name in re.findall(r"\w+", in_rms) and unit[-1:] in ("A", "V"))
    return board


def _check_names(parameters: Sequence[Parameter]) -> None:
    """Refuse repeated names. A parallel position PID and the speed loop may share names, as only one is ever loaded."""
    for left_out in ("parallel", "speed"):
        names = [name.lower() for each in parameters if each.setting.part != left_out for name in each.names]
        if twice := next((name for name in names if names.count(name) > 1), None):
            refuse("parameters", twice, "two parameters have this name")


def drive_file(text: str) -> DriveFile:
    """Read a drive file from its text, or raise an InputError that names the key at fault."""
    file = _validated(_File, toml_tables(text))
    if not (file.speed or file.position):
        refuse("speed", None, missing("a drive needs a [speed] or a [position] loop"))
    board = _board(file)
    parameters = [
        each
        for loop in ("position", "speed", "current")
        if getattr(file, loop)
        for each in _of_a_loop(file, loop, board)
    ]
    parameters += _of_the_filters(file)
    _check_names(parameters)
    commands = {
        each.output.kind.role == "voltage"
        for each in parameters
        if each.output and each.setting.part in ("speed", "parallel")
    }
    if len(commands) > 1:
        refuse("position.output", file.position.output, "this and speed.output must both be voltages, or neither")
    defaults = {
        f"{section}.{name}".lower(): value for section, table in file.defaults.items() for name, value in table.items()
    }
    return DriveFile(
        title=" ".join(file.name.split()),
        evidence=file.evidence,
        source=file.source,
        assumed=tuple(file.assumed),
        notes=tuple(file.notes),
        is_sdk=file.sdk or ("sdk" not in file.model_fields_set and any(each.setting.shift_name for each in parameters)),
        defaults=defaults,
        board=board,
        parameters=tuple(parameters),
        signals={signal: " ".join(name.split()) for signal, name in file.signals.items()},
        example=file.example,
        text=text,
    )
