"""The columns of a log that are to be read, each with its unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pidtune.errors import InputError, message_of
from pidtune.firmware.description import Logger
from pidtune.logs.recordings import columns as names
from pidtune.logs.recordings.column_units import USUAL_UNITS, Axis, Scale, scale_of, si_scale
from pidtune.logs.recordings.recording import Column, Recording, has_no_header
from pidtune.messages import Message, give_unit, with_flag
from pidtune.tables import Heading

_NO_TIME = Message("; or, if it has none, give the samples a second ", with_flag("rate"))
_OR_ELSE = {
    "speed": Message(", or a position ", with_flag("position")),
    "current": Message(", or a torque ", with_flag("torque")),
}


@dataclass(frozen=True)
class Choices:
    """The user's choices for a recording. `columns` and `units` override its header, by role. `rate` is in Hz."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    rate: float = 0.0


class Signal:
    """A column that is read as time, speed, position, current or torque.

    `option` names the flag that gives its unit, if that differs from the role.
    """

    def __init__(self, role: str, index: int, heading: Heading, unit: str, axis: Axis, option: str = "") -> None:
        self.role, self.heading, self.unit, self._axis = role, heading.text, unit or names.stated_unit(heading), axis
        try:
            self.scale = scale_of(role, self.unit, axis) if self.unit else si_scale(role)
        except ValueError as error:
            raise InputError(
                Message(f'the column "{self.heading}": ', message_of(error), "; or ", give_unit(option or role))
            ) from None
        self.column = Column(index, self.scale.factor, self._factor_of, role == "time")

    def _factor_of(self, unit: str) -> float:
        scale = scale_of(self.role, unit, self._axis)
        if not self.unit:
            self.scale = Scale(1.0, scale.base)
        if scale.base != self.scale.base:
            raise ValueError(f"the column is in {self.unit}")
        return scale.factor

    @property
    def lacks_a_unit(self) -> bool:
        return self.column.has_bare_numbers and not self.unit

    def ask_for_unit(self, reason: str) -> InputError:
        choices = ", ".join(USUAL_UNITS[self.role])
        problem = f'the column "{self.heading}" has no unit, and {reason}: '
        message = Message(problem, give_unit(self.role), f", such as {choices}")
        return InputError(message, {f"{self.role}_unit": reason})


def one_of(roles: Sequence[str], wanted: Mapping[str, str], usual: str) -> str:
    named = [role for role in roles if role in wanted]
    if len(named) > 1:
        raise InputError(f"name a column of {roles[0]} or one of {roles[1]}, not both")
    return named[0] if named else usual


def _clock_of(index: int, headings: Sequence[Heading], wanted: Mapping[str, str]) -> int:
    """Return the time column for a signal's column. An oscilloscope writes a time column before each channel."""
    clocks = names.usual_columns("time", headings)
    is_in_pairs = clocks == list(range(0, len(headings), 2)) and index % 2
    return index - 1 if is_in_pairs else names.column_of("time", headings, wanted, _NO_TIME)


def _bare_monitor(headings: Sequence[Heading], axis: Axis) -> Logger | None:
    """Return the firmware's logger if it writes no header and this recording has none, and None otherwise."""
    return axis.logger if axis.logger and axis.logger.bare_columns and has_no_header(headings) else None


def _choose(headings: Sequence[Heading], choices: Choices, axis: Axis) -> dict[str, int]:
    """Choose the columns by role: the motion, the effort, and then any reference and excitation."""
    wanted, units = choices.columns, choices.units
    usual = (
        "position" if "position" in units and "speed" not in units else names.usual_motion(headings, "speed" in units)
    )
    motion = one_of(names.MOTIONS, wanted, usual)
    usual = "torque" if "torque" in units and "current" not in units else ""
    if not usual or not names.usual_columns("torque", headings):
        usual = names.usual_effort(headings, bool(axis.torque_constant))
    effort = one_of(names.EFFORTS, wanted, usual)
    hint = f". {monitor.how_to_log_current}" if (monitor := _bare_monitor(headings, axis)) else ""
    chosen = {motion: names.column_of(motion, headings, wanted, hint or _OR_ELSE.get(motion, ""))}
    reference = names.optional_column("reference", headings, wanted)
    if reference and effort not in wanted and not names.usual_columns(effort, headings):
        chosen[names.role_of_reference(headings[reference["reference"]])] = reference["reference"]
    else:
        chosen[effort] = names.column_of(effort, headings, wanted, hint or _OR_ELSE.get(effort, ""))
    for role, index in (reference | names.optional_column("excitation", headings, wanted)).items():
        if index not in chosen.values():
            chosen[role] = index
    return chosen


@dataclass(frozen=True)
class LogColumns:
    """The columns to read from a log.

    `clocks` has the time column of the motion, and then that of each other signal. It is empty if a rate was given.
    """

    motion: Signal
    effort: Signal
    asked: dict[str, Column]  # By role: the reference and the excitation, in their own units.
    clocks: list[Signal]
    reference: Signal | None  # The reference with its unit, if that is known or if the effort has no unit either.

    @property
    def signals(self) -> list[Column]:
        return [self.motion.column, self.effort.column, *self.asked.values()]


def _reference(index: int, heading: Heading, effort: Signal, choices: Choices, axis: Axis) -> Signal | None:
    role = names.role_of_reference(heading) if names.is_named_as("reference", heading) else effort.role
    try:
        unit = choices.units.get(role) or ("" if names.stated_unit(heading) or role != effort.role else effort.unit)
        return Signal(role, index, heading, unit, axis)
    except InputError:
        return None


def units_of(recording: Recording, choices: Choices, axis: Axis) -> dict[str, str]:
    """Return the units by role: the user's, over the firmware's if the recording is from its headerless monitor."""
    if choices.rate and "time" in choices.columns:
        raise InputError("give a column of time or a rate, not both")
    monitor = _bare_monitor(recording.headings, axis)
    return {**(monitor.units if monitor and choices.rate else {}), **choices.units}


def clocks_of(chosen: Mapping[str, int], headings: Sequence[Heading], choices: Choices, axis: Axis) -> list[Signal]:
    """Return the time column of each chosen column, or an empty list if a rate was given."""
    places = [] if choices.rate else [_clock_of(index, headings, choices.columns) for index in chosen.values()]
    names.check_distinct({"time": places[0], **chosen} if places else chosen)
    clocks = {index: Signal("time", index, headings[index], choices.units.get("time", ""), axis) for index in places}
    return [clocks[index] for index in places]


def refuse_doubtful_rpm(motion: Signal, heading: Heading, units: Mapping[str, str], axis: Axis) -> None:
    why = axis.logger.why_rpm_is_electrical if axis.logger else ""
    if why and motion.unit == "rpm" and "speed" not in units and not heading.unit:
        reason = f"{why}, which would make the inertia too low by the number of pole pairs"
        problem = f'the column "{motion.heading}" may be ERPM, since {reason}: '
        raise InputError(Message(problem, give_unit("speed"), ", as ERPM or as rpm"), {"speed_unit": reason})


def log_columns(recording: Recording, choices: Choices, axis: Axis) -> LogColumns:
    headings, units = recording.headings, units_of(recording, choices, axis)
    chosen = _choose(headings, choices, axis)
    clocks = clocks_of(chosen, headings, choices, axis)
    motion, effort = (
        Signal(role, index, headings[index], units.get(role, ""), axis) for role, index in list(chosen.items())[:2]
    )
    refuse_doubtful_rpm(motion, headings[motion.column.index], units, axis)
    asked = {role: Column(index, factor_of=lambda _: 1.0) for role, index in list(chosen.items())[2:]}
    index = chosen.get("reference")
    reference = None if index is None else _reference(index, headings[index], effort, choices, axis)
    return LogColumns(motion, effort, asked, clocks, reference)
