"""A job's tables as the form sees them: its scenarios, and the keys that have no field."""

from collections.abc import Iterator
from typing import Any

from gui.document import Tables
from gui.form.layout import KEYS
from pidtune.errors import InputError
from pidtune.job.paths import get_value, written_scenarios
from pidtune.job.scenario import MAX_SCENARIOS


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


def _extras(tables: Tables) -> Iterator[tuple[str, Tables, str]]:
    for section, keys in KEYS.items():
        for table in _tables_of(section, tables):
            for name in table:
                path = f"{section}.{name}".lstrip(".")
                if path not in (*KEYS, "format", *(key.path for key in keys)):
                    yield path, table, name


def extra_keys(tables: Tables) -> dict[str, Any]:
    """Misspelt keys, and a firmware's own names for its gains; by path."""
    return {path: table[name] for path, table, name in _extras(tables)}


def remove_extra_keys(tables: Tables) -> None:
    for _, table, name in list(_extras(tables)):
        del table[name]
