"""An entry as one flat dictionary, for a table of data. Its names and units are those of `Gains` and `Entry`."""

from typing import Any

from pidtune.design import Design
from pidtune.search.entries import Entry

Record = dict[str, Any]


def gains_and_metrics(design: Design, entry: Entry) -> Record:
    """Return the entry's gains, metrics and cost terms. A parallel position PID's own gains are included."""
    shown = design.loop.shown_gains(design.drive.command_unit)
    gains = {gain.name: design.loop.gain(entry.gains, gain.name) for gain in shown}
    terms = {f"cost_of_{name}": term for name, term in entry.cost_terms.items()}
    return {**gains, **vars(entry.gains), **entry.metrics, **terms}


def as_a_table(records: list[Record], kept: Record) -> list[Record]:
    """Give all records the same keys. A key with no value in any record is dropped, unless it is in `kept`."""
    names = dict.fromkeys(name for record in records for name in record)
    filled = [name for name in names if name in kept or any(record.get(name) is not None for record in records)]
    return [{name: record.get(name) for name in filled} for record in records]
