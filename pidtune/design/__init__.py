"""A resolved job: what is tuned and to which goals, in SI and independent of how the job was written."""

from pidtune.design.design import Design

__all__ = ["Design"]
