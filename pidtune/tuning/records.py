"""An entry as one flat dictionary, for a table of data. Its names and units are those of `Gains` and `Entry`."""

from typing import Any

from pidtune.design import Design
from pidtune.search.entries import Entry

Record = dict[str, Any]


def gains_and_metrics(design: Design, entry: Entry) -> Record:
    """A parallel PID on position has its own gains too."""
    shown = design.loop.shown_gains(design.drive.command_unit)
    gains = {gain.name: design.loop.gain(entry.gains, gain.name) for gain in shown}
    terms = {f"cost_of_{name}": term for name, term in entry.cost_terms.items()}
    return {**gains, **vars(entry.gains), **entry.metrics, **terms}


def as_a_table(records: list[Record], kept: Record) -> list[Record]:
    """With the same keys in each. One that has no value in any record is left out, unless it is among the `kept`."""
    names = dict.fromkeys(name for record in records for name in record)
    filled = [name for name in names if name in kept or any(record.get(name) is not None for record in records)]
    return [{name: record.get(name) for name in filled} for record in records]
