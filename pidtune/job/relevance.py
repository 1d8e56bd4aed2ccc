"""Which keys bear on a job."""

from collections.abc import Mapping
from typing import Any

from pidtune.firmware import FIRMWARES
from pidtune.job.keys import Flag, Trait, says_tune
from pidtune.job.paths import get_value
from pidtune.job.schema import Key, keys_by_path


class Relevance:
    """It goes by a job's tables, with or without their defaults filled in, so it serves for an unfinished job too."""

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
        is_parallel = has_move and self._word("position.structure") == "parallel"
        filters = ("drive.speed_filter", "controller.notch", "controller.notch2", "controller.lowpass")
        return {
            "speed": not has_move,
            "position": has_move,
            "cascade": has_move and not is_parallel,
            "parallel": is_parallel,
            "trapezoid": has_move and self._word("position.profile") != "step",
            "speed-pid": not is_parallel,
            "derivative": is_parallel or self._word("controller.terms") == "pid",
            "tuned-filter": any(says_tune(self._value(path)) for path in filters),
            "relative": self._word("cost.kind") == "relative",
            "foc": loop == "foc",
            "amps": loop != "voltage",
            "volts": loop == "voltage",
            "pll": self._word("drive.speed_estimator") == "pll",
            "firmware": self._has("drive.firmware"),
            "never": False,  # They are filled in for the user.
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
