"""A finding, and the parts that make up a long finding."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Level = Literal["note", "warning"]
Part = dict[str, Any]  # A clause of a finding: its "code", and its values.


@dataclass(frozen=True)
class Finding:
    """One fact that the user should know about a job or its gains."""

    code: str  # The kind of finding. Each code has a rank and a wording.
    level: Level  # A warning goes with the gains into every export.
    key: str = ""  # The job's key that is most relevant to the finding, if there is one.
    # The numbers, names and parts that its text is made from. A metric is in its own unit, and other numbers are in SI
    # unless their name says otherwise.
    values: Mapping[str, Any] = field(default_factory=dict)


def note(code: str, key: str = "", **values: Any) -> Finding:
    return Finding(code, "note", key, values)


def warning(code: str, key: str = "", **values: Any) -> Finding:
    return Finding(code, "warning", key, values)


def part(code: str, **values: Any) -> Part:
    return {"code": code, **values}
