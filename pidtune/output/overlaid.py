"""A log and its prediction, as a table."""

from pidtune.job import resolve
from pidtune.logs.overlay.overlay import Overlay
from pidtune.simulation.metrics import METRICS

SEVERITIES = {"agrees": "good", "disagrees": "error", "cannot tell": "warning"}


def step_text(laid: Overlay) -> str:
    """The step that the percentages are of; empty if there is none."""
    if not laid.step or not laid.step_size:
        return ""
    loop = resolve(laid.job).loop
    is_move = loop.controls == "position"
    unit, (before, after) = loop.output_unit, laid.step
    if is_move or abs(after - before) < laid.step_size / 2:
        return f"{'Move' if is_move else 'Swing'} of {unit.show(laid.step_size, 3)}"
    return f"{before / unit.size:.4g} to {unit.show(after)}"


def shape_rows(laid: Overlay) -> list[list[str]]:
    """The headings, then a row for each metric; no rows at all if the log has no step to measure."""
    if laid.logged_shape.overshoot is None:
        return []
    rows = [[step_text(laid), "Log", "Model"]]
    for name, *values in zip(laid.logged_shape._fields, laid.logged_shape, laid.predicted_shape, strict=True):
        metric = METRICS[name]
        cells = [
            "not in the log" if v is None else metric.show(round(v, 1) if metric.unit == "%" else v) for v in values
        ]
        rows.append([metric.label.capitalize(), *cells])
    return rows
