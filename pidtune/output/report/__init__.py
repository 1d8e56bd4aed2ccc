"""A result as one self-contained web page, to hand on or to print."""

from pidtune.output.report.page import report_page

__all__ = ["report_page"]
