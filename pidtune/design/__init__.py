"""What is tuned, and for what: a job once it is resolved, in SI and with no trace of how it was written."""

from pidtune.design.design import Design

__all__ = ["Design"]
