"""The reader for all of the user's tables, both batch tables and logs, in CSV, TSV or xlsx."""

from pidtune.tables.header import Heading
from pidtune.tables.table import Table, TableLimits, read_table

__all__ = ["Heading", "Table", "TableLimits", "read_table"]
