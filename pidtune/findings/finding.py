"""A finding, and the parts that a long one is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Level = Literal["note", "warning"]
Part = dict[str, Any]  # A clause of a finding: its "code", and its values.


@dataclass(frozen=True)
class Finding:
    """One thing that is so."""

    code: str  # Which kind of thing. It has a rank and a wording.
    level: Level  # A warning goes with the gains into every export.
    key: str = ""  # The key of the job that it bears on most; empty if there is none.
    # What its sentence is made from: numbers, names and parts. Numbers are in SI, unless their name says otherwise; a
    # metric is in its own unit.
    values: Mapping[str, Any] = field(default_factory=dict)


def note(code: str, key: str = "", **values: Any) -> Finding:
    return Finding(code, "note", key, values)


def warning(code: str, key: str = "", **values: Any) -> Finding:
    return Finding(code, "warning", key, values)


def part(code: str, **values: Any) -> Part:
    return {"code": code, **values}
