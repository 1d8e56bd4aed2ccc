"""The place of each key in the form, and helpers that read and change a job's tables for the form.

A key that is not named here goes with the rest of its section.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from gui.document import Tables
from pidtune.errors import InputError
from pidtune.job.own_names import leaves_of
from pidtune.job.paths import get_value, written_scenarios
from pidtune.job.scenario import MAX_SCENARIOS
from pidtune.job.schema import NAME_KEY, Key, all_keys
from pidtune.job.sections.drive import WEAKENING_KEYS
from pidtune.search.entries import label_of

# By section; the job's top level is "".
KEYS = {section: list(keys) for section, keys in groupby((*all_keys(), NAME_KEY), key=lambda key: key.section)}


@dataclass(frozen=True)
class Group:
    """Fields under one heading."""

    title: str
    topics: tuple[str, ...]  # The blocks of the diagram that show it. An error in it marks the first.
    takes: str = ""  # The paths of keys that it takes from other sections, separated by spaces.
    starts_open: bool = True
    opens_on_a_value: bool = True


# By name, in the order shown. A group that is named after a section has that section's keys.
GROUPS = {
    "motor": Group("Motor", ("motor",), "name"),
    "supply": Group(
        "Supply and inverter",
        ("inverter", "motor"),
        "drive.dc_voltage drive.max_current drive.modulation drive.voltage_use drive.voltage_limit drive.delay "
        "drive.speed_cap drive.angle_advance drive.bus_compensation",
    ),
    "drive": Group("Current loop", ("torque", "references")),
    "references": Group(
        "MTPA and field weakening",
        ("references", "torque"),
        " ".join(f"drive.{name}" for name in ("mtpa", "field_weakening", *WEAKENING_KEYS)),
    ),
    "load": Group("Load", ("load",)),
    "measured": Group("Measured response", ("load",), starts_open=False),
    "sensor": Group("Sensor", ("sensor", "estimator")),
    "estimator": Group(
        "Speed estimate",
        ("estimator", "sensor"),
        "drive.speed_filter drive.speed_estimator drive.estimator_damping drive.estimator_kp "
        "drive.estimates_at_speed_rate",
    ),
    "move": Group(
        "Position control",
        ("setpoint",),
        "position.move position.profile position.speed position.acceleration position.window position.jerk_time",
    ),
    "scenario": Group("Scenario", ("setpoint",)),
    "position": Group("Position loop", ("position",)),
    "controller": Group("Controller", ("controller",), "drive.speed_sample_time"),
    "filters": Group(
        "Filters",
        ("filters", "controller"),
        "controller.torque_filter controller.notch controller.notch2 controller.lowpass",
    ),
    "firmware": Group("Firmware", ("firmware",), "drive.firmware drive.firmware_version controller.show_in"),
    "board": Group("Board", ("firmware",)),
    "own-board": Group("Board", ("firmware",)),  # The keys of these two come from a drive's file.
    "own-settings": Group("Existing settings", ("firmware",)),
    "compare": Group("Existing gains", ("firmware",)),
    "saved": Group("Imported settings", ("firmware",), starts_open=False, opens_on_a_value=False),
    "limits": Group("Limits", ("limits",)),
    "cost": Group("Cost", ("limits",)),
    "tolerance": Group("Tolerances, as factors", ("tolerance",)),
    "search": Group("Search", ("search",)),
    **{
        section: Group(f"Options of {label_of(section.removeprefix('search.'))}", ("search",), starts_open=False)
        for section in KEYS
        if section.startswith("search.")
    },
}

WITH_GAINS = ("position", "controller", "filters")  # The diagram's blocks that have gains.

# Keys that are rare in a job file, but are the usual reason to open their block.
PROMINENT = (
    *("drive.current_bandwidth", "drive.speed_sample_time", "drive.speed_estimator", "drive.firmware_version"),
    *("compare.position_kp", "compare.position_ki", "compare.position_kd", "scenario.ramp"),
    *("limits.max_following_error", "limits.max_deflection", "drive.mtpa", "drive.field_weakening"),
    *("load.gravity_torque", "load.arm_torque", "position.gravity_feedforward"),
    *("position.sample_time", "position.delay", "search.keep_speed_loop", "controller.torque_filter"),
    *("limits.min_phase_margin", "limits.min_gain_margin", "limits.max_bandwidth"),
)
_UNSHOWN = "drive.descriptions"  # It holds whole drive files, for a saved result.

# The forms in which a quantity may be given, each with its keys. An empty job offers the first, as on a datasheet.
Forms = tuple[tuple[str, ...], ...]
FORMS: tuple[Forms, ...] = (
    (("motor.resistance_ll",), ("motor.resistance",), ("motor.resistance_delta",)),
    (("motor.inductance_ll",), ("motor.inductance",), ("motor.ld_ll", "motor.lq_ll"), ("motor.ld", "motor.lq")),
    tuple((f"motor.{name}",) for name in ("kt", "kv", "ke_ll", "ke_phase", "flux", "flux_power_invariant")),
    (("motor.poles",), ("motor.pole_pairs",)),
    (("load.radius",), ("load.lead",)),
    (("sensor.counts_per_rev",), ("sensor.bits",)),
)

_TAKEN = {path: name for name, group in GROUPS.items() for path in group.takes.split()}


def group_of(path: str) -> str | None:
    """Return the group of any key, even one that has no field, or None if its section is unknown."""
    section = path.rpartition(".")[0]
    return next((name for name in (_TAKEN.get(path), section, path.partition(".")[0]) if name in GROUPS), None)


def topic_of(path: str) -> str | None:
    group = group_of(path)
    return GROUPS[group].topics[0] if group else None


def keys_in(group: str) -> list[Key]:
    """Return a group's keys in the job file's order, but with the forms of each quantity together."""
    keys = [key for section in KEYS.values() for key in section if group_of(key.path) == group and key.path != _UNSHOWN]
    places = {key.path: (place, 0) for place, key in enumerate(keys)}
    for forms in FORMS:
        if (paths := [path for form in forms for path in form])[0] in places:
            first = min(places[path][0] for path in paths)
            places |= {path: (first, place) for place, path in enumerate(paths)}
    return sorted(keys, key=lambda key: places[key.path])


def add_scenario(tables: Tables) -> None:
    tables["scenario"] = [*written_scenarios(tables), {}]


def remove_scenario(tables: Tables, number: int) -> None:
    kept = [table for each, table in enumerate(written_scenarios(tables), 1) if each != number]
    tables["scenario"] = kept if len(kept) > 1 else kept[0]


def _tables_of(section: str, tables: Tables) -> list[Any]:
    if section == "scenario":
        return written_scenarios(tables)
    table = get_value(tables, section) if section else tables
    return [] if table is None else [table]


def check_shape(tables: Tables) -> None:
    """Refuse tables that no form could show, such as a number in place of `[motor]`."""
    for section in KEYS:
        if not all(isinstance(table, dict) for table in _tables_of(section, tables)):
            raise InputError(f"{section} must be a table, headed [{section}]")
    if len(written_scenarios(tables)) > MAX_SCENARIOS:
        raise InputError(f"it has more than the limit of {MAX_SCENARIOS} scenarios")


def _extras(tables: Tables, own: Collection[str]) -> Iterator[tuple[str, Tables, str]]:
    """Yield the path, table and name of each key that has no field. `own` holds the paths that a drive file adds."""
    for section, keys in KEYS.items():
        for table in _tables_of(section, tables):
            for name in table:
                path = f"{section}.{name}".lstrip(".")
                is_own = all(f"{section}.{leaf}" in own for leaf, _ in leaves_of({name: table[name]}))
                if not is_own and path not in (*KEYS, "format", *(key.path for key in keys)):
                    yield path, table, name


def extra_keys(tables: Tables, own: Collection[str] = ()) -> dict[str, Any]:
    """Return the values that have no field, by path: misspelt keys, and gains under a firmware's own names."""
    return {path: table[name] for path, table, name in _extras(tables, own)}


def remove_extra_keys(tables: Tables, own: Collection[str] = ()) -> None:
    for _, table, name in list(_extras(tables, own)):
        del table[name]
