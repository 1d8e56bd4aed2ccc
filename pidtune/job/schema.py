"""The job's keys as a flat list, and their relevance to a job. The form, the template, tables and docs use these."""

import ast
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic_core import PydanticUndefined

from pidtune.firmware import FIRMWARES
from pidtune.job.keys import DERIVED, Choice, Choices, Flag, Kind, Quantity, Range, Text, Trait, says_tune
from pidtune.job.paths import get_value
from pidtune.job.sections import SECTIONS
from pidtune.loops import is_one_pid
from pidtune.quantities import units


@cache
def _docstrings(model: type[BaseModel]) -> dict[str, str]:
    """Return the docstring under each key. Pydantic can do this only on import, which would slow every command."""
    (declaration,) = ast.parse(inspect.getsource(model)).body
    return {
        ast.unparse(key.target): " ".join(ast.literal_eval(below.value).split())
        for key, below in pairwise(ast.iter_child_nodes(declaration))
        if isinstance(key, ast.AnnAssign) and isinstance(below, ast.Expr)
    }


@dataclass(frozen=True)
class Key:
    """One key of a job."""

    section: str  # Its table, such as "motor" or "search.ga".
    name: str  # Its name in that table.
    model: type[BaseModel] | None  # The model that declares it; None for the job's name and for an alias.
    kind: Kind | None  # How it is read; None for an optimiser's option, which pydantic reads.
    default: Any  # As it would be written; None if it has no fixed one.
    required: bool  # Whether a job must give it.
    rare: bool  # Whether most users can leave it alone.
    choices: tuple[str, ...]  # The allowed words, if only words are allowed.
    label: str = ""  # The name that users see, with any symbol after a comma. Tables accept it as a heading.
    only: Trait | None = None  # The trait that a job needs for the key to be relevant; None for all jobs.
    about: str = ""  # The description of a key that has no model.

    @property
    def path(self) -> str:
        return f"{self.section}.{self.name}".lstrip(".")

    @property
    def description(self) -> str:
        """Help for the user."""
        if not self.model:
            return self.about
        return self.model.model_fields[self.name].description or _docstrings(self.model).get(self.name, "")

    @property
    def takes_several(self) -> bool:
        """Whether its value is a list of its choices."""
        return isinstance(self.kind, Choices)

    @property
    def dimension(self) -> units.Dimension:
        kind = self.kind.end if isinstance(self.kind, Range) else self.kind
        return kind.dimension if isinstance(kind, Quantity) else units.NUMBER

    @property
    def unit_help(self) -> str:
        """A sentence about the key's units; empty if it has none."""
        dimension = self.dimension
        if dimension is units.NUMBER:
            return ""
        if dimension.if_bare or dimension is units.PERCENT:
            return f"Give the unit: {dimension.examples}."
        return f"Units: {dimension.examples}; a bare number is in {dimension.symbol}."


_ABOUT_THE_NAME = "A label for the job in plots and exports. Default: the motor's name."
NAME_KEY = Key("", "name", None, Text(), None, False, True, (), "Job's name", about=_ABOUT_THE_NAME)


def _keys_of(section: str, model: type[BaseModel]) -> Iterator[Key]:
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from _keys_of(f"{section}.{field.alias or name}", type(field.default))
            continue
        kind = next((item for item in field.metadata if isinstance(item, Kind)), None)
        choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
        if isinstance(kind, Choice):
            choices = kind.words
        elif isinstance(kind, Flag) or field.annotation is bool:
            choices = ("true", "false")
        default = None if field.default is DERIVED or field.default is PydanticUndefined else field.default
        extra: Any = field.json_schema_extra or {}
        yield Key(
            section=section,
            name=name,
            label=field.title or name.replace("_", " ").capitalize(),
            model=model,
            kind=kind,
            default=kind.write(default) if kind and default is not None else default,
            required=field.is_required(),
            rare=extra.get("rare", True),
            choices=choices,
            only=extra.get("only"),
        )


@cache
def all_keys() -> tuple[Key, ...]:
    """Return every key, in the order of a job file."""
    return tuple(key for section, model in SECTIONS.items() for key in _keys_of(section, model))


def section_help(section: str) -> str:
    """Return the description of a top-level section."""
    return SECTIONS[section].__doc__ or ""


@cache
def keys_by_path() -> dict[str, Key]:
    return {key.path: key for key in all_keys()}


class Relevance:
    """The keys that are relevant to a job. This needs only the job's tables, so it also works on an unfinished job."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self._tables = tables
        self._traits = self._traits_of_loops() | self._traits_of_machine()

    def applies(self, key: Key) -> bool:
        section, _, algorithm = key.section.partition(".")
        if algorithm:
            return algorithm in [str(name).lower() for name in self._listed("search.algorithms")]
        if key.only != "its-firmware":
            return key.only is None or self._traits[key.only]
        if section == "compare":
            firmware = FIRMWARES.get(self._word("compare.units")) or FIRMWARES.get(self._word("drive.firmware"))
            return firmware is not None and key.name in firmware.units.compare_keys
        firmware = FIRMWARES.get(self._word("drive.firmware"))
        return firmware is not None and key.name in (
            *firmware.units.board_keys,
            *(firmware.units.position_board_keys if self._traits["position"] else ()),
        )

    def _value(self, path: str) -> Any:
        value = get_value(self._tables, path)
        return keys_by_path()[path].default if value is None else value

    def _listed(self, path: str) -> list[Any]:
        value = self._value(path)
        return value if isinstance(value, list) else [value]

    def _word(self, path: str) -> str:
        return str(self._value(path) or "").strip().lower()

    def _has(self, *paths: str) -> bool:
        return any(self._word(path) not in ("", *Flag.FALSE) for path in paths)

    def _traits_of_loops(self) -> dict[Trait, bool]:
        has_move, loop = self._has("position.move"), self._word("drive.loop")
        is_parallel = has_move and is_one_pid(self._word("position.structure"))
        filters: tuple[str, ...] = ("drive.speed_filter", "controller.notch", "controller.notch2", "controller.lowpass")
        filters += ("controller.torque_filter",)
        return {
            "speed": not has_move,
            "position": has_move,
            "cascade": has_move and not is_parallel,
            "parallel": is_parallel,
            "trapezoid": has_move and self._word("position.profile") != "step",
            "speed-pid": not is_parallel,
            "derivative": is_parallel or "d" in self._word("controller.terms"),
            "host": has_move and self._has("position.sample_time"),
            "back-calculation": self._word("controller.anti_windup") == "back-calculation",
            "tuned-filter": any(says_tune(self._value(path)) for path in filters),
            "relative": self._word("cost.kind") == "relative",
            "foc": loop == "foc",
            "amps": loop != "voltage",
            "volts": loop == "voltage",
            "weakening": loop == "foc" and self._has("drive.field_weakening"),
            "weight": has_move and self._has("load.gravity_torque", "load.arm_torque"),
            "pll": self._word("drive.speed_estimator") == "pll",
            "firmware": self._word("drive.firmware") in FIRMWARES,
            "never": False,  # pidtune fills these keys in.
        }

    def _traits_of_machine(self) -> dict[Trait, bool]:
        has_halls, has_counts = self._has("sensor.hall"), self._has("sensor.counts_per_rev", "sensor.bits")
        return {
            "elastic": self._has("load.stiffness", "load.resonance", "load.antiresonance"),
            "counts": has_halls or has_counts,
            "encoder": has_counts and not has_halls,
            "hall": has_halls,
            "timed": self._has("sensor.edge_timing"),
            "sensorless": self._has("sensor.sensorless"),
        }
