"""Tools that are recognised by their layout, and whose units are then known."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pidtune.firmware import FIRMWARES
from pidtune.firmware.description import Logger
from pidtune.recordings.columns import is_named_as
from pidtune.tables import Heading

_LOGGERS = (
    *(firmware.logger for firmware in FIRMWARES.values() if firmware.logger),
    Logger(
        title="TMotorCANControl",
        units={"time": "s", "position": "rad", "speed": "rad/s", "current": "A", "torque": "Nm"},
        headings=r"pi_time (output_)?angle (output_)?velocity( .*)?",
    ),
)


def has_no_header(headings: Sequence[Heading]) -> bool:
    return [heading.text for heading in headings] == [str(number + 1) for number in range(len(headings))]


def recognise(
    headings: Sequence[Heading], delimiter: str, has_named_columns: bool
) -> tuple[Logger | None, tuple[Heading, ...]]:
    """The tool, if it is one that we know; and the headings with what is known of them."""
    is_bare = has_no_header(headings) and delimiter in ("\t", " ") and not has_named_columns
    names = " ".join(heading.name for heading in headings)
    for tool in _LOGGERS:
        if is_bare and tool.bare_columns and len(headings) == len(tool.bare_columns):
            return tool, tuple(Heading(name, name, unit) for name, unit in tool.bare_columns)
        if tool.headings and re.fullmatch(tool.headings, names):
            return tool, tuple(_with_unit(heading, tool.units) for heading in headings)
    return None, tuple(headings)


def _with_unit(heading: Heading, known: Mapping[str, str]) -> Heading:
    heading = replace(heading, name=heading.name.removeprefix("output_"))  # TMotorCANControl's are all at the output.
    return replace(
        heading, unit=heading.unit or next((known[role] for role in known if is_named_as(role, heading)), "")
    )
