"""A log over its prediction, with the gap and the current beneath."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pidtune.arrays import Floats
from pidtune.job import resolve
from pidtune.logs.overlay.overlay import Overlay
from pidtune.output.figures import style
from pidtune.output.figures.curves import thinned, time_unit
from pidtune.output.figures.palette import LIGHT, Theme, colour_of

_MOST_DOTS = 400
_MARGIN = 0.05  # Of the time that was compared, on each side.


def _shown(laid: Overlay) -> slice:
    """The samples that were compared, and a few more."""
    if laid.predicted is None:
        return slice(None)
    first, last = np.flatnonzero(np.isfinite(laid.predicted))[[0, -1]]
    margin = round(_MARGIN * (last - first))
    return slice(max(first - margin, 0), last + margin + 1)


def draw_overlay(figure: Figure, laid: Overlay, theme: Theme = LIGHT, title: str = "") -> None:
    style.start(figure, theme, title)
    shown, loop = _shown(laid), resolve(laid.job).loop
    unit = loop.output_unit
    time_symbol, per_second = time_unit(laid.time[shown][-1])
    time = laid.time[shown] * per_second
    of_the_log = {"color": theme.foreground, "linewidth": 0.7, "marker": "." * (len(time) <= _MOST_DOTS), "ms": 2.5}
    of_the_model = {"color": colour_of("fegeda"), "linewidth": 2.6, "zorder": 1.9}

    def plot(axes: Axes, values: Floats, look: dict) -> Line2D:
        return axes.plot(*thinned(time, values[shown]), **look)[0]

    labels = [f"{loop.controls.capitalize()} ({unit.symbol})"]
    labels += ["Gap (%)"] * (laid.predicted is not None) + ["Current (A)"] * (laid.logged_current is not None)
    panels = figure.subplots(len(labels), 1, sharex=True, squeeze=False, height_ratios=(2.6, 1, 1)[: len(labels)])[:, 0]
    items = [(plot(panels[0], laid.logged / unit.size, of_the_log), "Log")]
    if laid.predicted is not None and laid.setpoint is not None and laid.step_size:
        items.append(
            (plot(panels[0], laid.predicted / unit.size, of_the_model), f"Model, {style.as_text(laid.entry.label)}")
        )
        items.append((plot(panels[0], laid.setpoint / unit.size, style.guide_look(theme)), "Set point"))
        gap = 100 * (laid.logged - laid.predicted) / laid.step_size
        items.append(
            (plot(panels[1], gap, {"color": colour_of("de-eda"), "linewidth": 0.9}), "Log less model, % of the step")
        )
        panels[1].axhline(0, **style.guide_look(theme))
    for current, look in ((laid.logged_current, of_the_log), (laid.predicted_current, of_the_model)):
        if current is not None and laid.logged_current is not None:
            plot(panels[-1], current, look)
    for axes, label in zip(panels, labels, strict=True):
        style.dress(axes, theme, f"Time ({time_symbol})" if axes is panels[-1] else "", label)
        style.read_in(axes, f"Time ({time_symbol})", label)
    style.legend(figure, theme, items)
