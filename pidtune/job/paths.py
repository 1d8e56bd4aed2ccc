"""A job's tables addressed by dotted path, such as `motor.inertia` or `scenario.2.speed`."""

from collections.abc import Mapping
from typing import Any

from pidtune.errors import refuse
from pidtune.firmware import OWN_NAMES
from pidtune.job.keys import Flag, says_tune
from pidtune.job.motor import STAND_INS
from pidtune.quantities.numbers import plain

SECTIONS_OF_OWN_NAMES = ("motor", "drive", "sensor", "controller")  # [compare] takes them too, as existing values.


def _spellings(name: str, key: str) -> set[str]:
    """Return a key and every path at which a firmware's own name for it may appear."""
    return {key, *(f"{section}.{name}" for section in (["compare"] if "compare." in key else SECTIONS_OF_OWN_NAMES))}


# Groups of keys that give the same value. Setting one removes the others.
_SAME_THING = [
    *({f"motor.{name}" for name in (key, *others)} for key, others in STAND_INS.items()),
    {"sensor.counts_per_rev", "sensor.cpr", "sensor.bits", "sensor.hall", "sensor.sensorless"},
    *({"load.stiffness", f"load.{name}"} for name in ("resonance", "antiresonance")),
    {"load.damping", "load.damping_ratio"},
    {"load.radius", "load.lead"},
    {"measured.file", "measured.points"},
    {"cost.focus", "cost.overshoot"},
    {"drive.firmware", "drive.descriptions"},
    {"search.ki", "search.ti"},
    *({f"compare.{loop}k{term}", f"compare.{loop}t{term}"} for loop in ("", "position_") for term in "id"),
    {"motor.mass", "motor.weight"},
    *(_spellings(name, own.key) for name, owners in OWN_NAMES.items() for _, own in owners if "." not in name),
]
_LOAD_SHAPE = ("motor.load_shape", "motor.load_mass", "motor.load_diameter")


def written_scenarios(tables: Mapping[str, Any]) -> list[Any]:
    """Return each scenario's table, whether the job has none, one `[scenario]` or several `[[scenario]]`."""
    written = tables.get("scenario") or {}
    return written if isinstance(written, list) else [written]


def _home(tables: dict[str, Any], path: str, create: bool) -> tuple[dict[str, Any], str]:
    """Return the table that holds a path's key, and the key. Without `create`, a missing table is not added."""
    *parents, name = map(normal_name, path.split("."))
    table: Any = tables
    if parents[:1] == ["scenario"]:
        number = int(parents[1]) if len(parents) > 1 and parents[1].isdecimal() else 1
        parents = parents[2 if len(parents) > 1 and parents[1].isdecimal() else 1 :]
        scenarios = written_scenarios(tables)
        if create and number == len(scenarios) + 1:
            scenarios.append({})
        if not 1 <= number <= len(scenarios):
            if create:
                refuse(path, None, f"the job has {len(scenarios)} scenario(s), counted from 1")
            return {}, name
        if create:
            tables["scenario"] = scenarios if len(scenarios) > 1 else scenarios[0]
        table = scenarios[number - 1]
    for depth, parent in enumerate(parents):
        if isinstance(table, dict) and (dotted := ".".join([*parents[depth:], name])) in table:
            return table, dotted  # A name with a dot in it, such as "VL.KP" in quotes.
        if isinstance(table, dict):
            table = table.setdefault(parent, {}) if create else table.get(parent, {})
    if not isinstance(table, dict):
        refuse(path, None, "this key's section is not a table")
    return table, name


def get_value(tables: Mapping[str, Any], path: str) -> Any:
    """Return the value at a path, or None if there is none."""
    table, name = _home(dict(tables), path, create=False)
    return table.get(name)


def set_value(tables: dict[str, Any], path: str, value: Any) -> None:
    """Set the value at a path, or remove the key if the value is None."""
    table, name = _home(tables, path, create=value is not None)
    if value is None:
        table.pop(name, None)
    else:
        table[name] = normalised(value)


def normal_path(path: str) -> str:
    return ".".join(map(normal_name, path.split(".")))


def twins_of(path: str) -> set[str]:
    """Return this key and the other keys that give the same value."""
    return {path}.union(*(group for group in _SAME_THING if path in group))


def set_values(tables: dict[str, Any], values: Mapping[str, Any]) -> None:
    """Set values by path, removing any other keys that gave the same values."""
    spelt = {normal_path(path): value for path, value in values.items()}
    written = {path for path, value in spelt.items() if value is not None}
    for flag in ("sensor.hall", "sensor.sensorless"):
        if str(spelt.get(flag)).strip().lower() in Flag.FALSE:
            written.remove(flag)  # Turning a flag off must not remove an encoder.
    if written & {"motor.ld", "motor.lq", "motor.ld_ll", "motor.lq_ll"}:
        # One axis is being set, so an inductance for both axes must still apply to the other.
        for both, suffix in (("motor.inductance", ""), ("motor.inductance_ll", "_ll")):
            if (inductance := get_value(tables, both)) is not None:
                set_value(tables, f"motor.ld{suffix}", inductance)
                set_value(tables, f"motor.lq{suffix}", inductance)
    if "drive.current_bandwidth" in written and not says_tune(spelt["drive.current_bandwidth"]):
        spelt = dict.fromkeys(("drive.current_kp", "drive.current_ki")) | spelt
    elif written & {"drive.current_kp", "drive.current_ki"} and not says_tune(
        get_value(tables, "drive.current_bandwidth")
    ):
        spelt = {"drive.current_bandwidth": None} | spelt
    if written & {"motor.load_inertia", "motor.load_shape"} and spelt.get("motor.load_inertia") != "estimate":
        for twin in ["motor.load_inertia"] if "motor.load_shape" in written else _LOAD_SHAPE:
            set_value(tables, twin, None)
    for group in _SAME_THING:
        if group & written:
            for twin in group - written:
                set_value(tables, twin, None)
    for path, value in spelt.items():
        set_value(tables, path, value)


def normal_name(name: Any) -> str:
    """Return a key or section name as the schema spells it."""
    spelt = plain(str(name)).lower().replace(" ", "_").replace("-", "_")
    return "de-eda" if spelt == "de_eda" else spelt


def normalised(value: Any, path: str = "") -> Any:
    """Return a deep copy of a job's tables, with every key as the schema spells it."""
    if isinstance(value, list | tuple):
        return [normalised(item, path) for item in value]
    if not isinstance(value, Mapping):
        return value.tolist() if hasattr(value, "tolist") else value  # NumPy values become Python's.
    table: dict[str, Any] = {}
    for name, item in value.items():
        spelt = normal_name(name)
        if spelt in table:
            refuse(path + spelt, None, "this is given twice, in different spellings: remove one")
        if item is not None:
            table[spelt] = normalised(item, f"{path}{spelt}.")
    return table
