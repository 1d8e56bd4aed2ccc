"""What a user says of a recording, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pidtune.errors import InputError, suggestion
from pidtune.identification.axis import axis_of
from pidtune.job.keys import Period
from pidtune.messages import Message, flag
from pidtune.quantities.numbers import number_and_unit
from pidtune.recordings.column_units import Axis, rated_scale
from pidtune.recordings.log_columns import Choices


def _rate(given: str | float | None) -> float:
    """Hz, from a rate or a period; 0 from none."""
    if given is None or given == "":
        return 0.0
    is_bare = (number_and_unit(given) or (0, "?"))[1] == ""
    try:
        return 1 / Period(most=1e3, least=1e-9).read(f"{given} Hz" if is_bare else str(given))
    except ValueError:
        remedy = 'give the samples a second, or their period: "500 Hz" or "2 ms"'
        raise InputError(Message(flag("rate"), f' "{given}": {remedy}')) from None


def choices_of(
    columns: Mapping[str, str] | None,
    column_units: Mapping[str, str] | None,
    rate: str | float | None,
    roles: Sequence[str],
) -> Choices:
    wanted, given_units = ({k: str(v) for k, v in (each or {}).items() if v} for each in (columns, column_units))
    for role in (*wanted, *given_units):
        if role not in roles:
            raise InputError(f'unknown signal "{role}"; {suggestion(role, roles)}')
    return Choices(wanted, given_units, _rate(rate))


def rated_axis(tables: Mapping[str, Any], rated_torque: str | float | None) -> Axis:
    axis = axis_of(tables)
    try:
        return replace(axis, rated=rated_scale(rated_torque)) if rated_torque else axis
    except ValueError as error:
        raise InputError(Message(flag("rated-torque"), f' "{rated_torque}": ', str(error))) from None
