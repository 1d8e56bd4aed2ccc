"""The one reader of users' columns: batch tables and logs, as CSV, TSV or xlsx."""

from pidtune.tables.header import Heading
from pidtune.tables.table import Table, TableLimits, read_table

__all__ = ["Heading", "Table", "TableLimits", "read_table"]
