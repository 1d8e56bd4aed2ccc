"""Cost, load dip or deflection, and ripple of the best gains, against the sensitivity limit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pidtune.output.figures import style
from pidtune.output.figures.palette import LIGHT, Theme, colour_of
from pidtune.output.table import trade_off_values
from pidtune.tuning.tradeoff import TradeOffPoint


def draw_trade_off(
    figure: Figure,
    points: Sequence[TradeOffPoint],
    chosen: float | None = None,
    theme: Theme = LIGHT,
    title: str = "",
    *,
    to_come: Sequence[float] = (),
    refused: Sequence[float] = (),
) -> None:
    """One panel a value. It marks the `chosen` limit, those still `to_come`, and those that the job `refused`."""
    style.start(figure, theme, title)
    limits, marks = [point.limit for point in points], {}
    for axes, (heading, found) in zip(
        figure.subplots(1, 3, sharex=True), trade_off_values(points).items(), strict=True
    ):
        values = np.array(found, dtype=float)
        (marks["Best gains at that limit"],) = axes.plot(limits, values, "o-", color=colour_of("de-eda"))
        look = {"color": theme.guide, "transform": axes.get_xaxis_transform(), "fillstyle": "none"}
        if missed := [*refused, *(point.limit for point in points if point.result.best is None)]:
            (marks["No feasible gains"],) = axes.plot(missed, [0.04] * len(missed), "x", **look)
        if to_come:
            (marks["Not tuned yet"],) = axes.plot(to_come, [0.04] * len(to_come), "o", **look)
        if chosen:
            marks[f"The job's limit, {chosen:g}"] = axes.axvline(chosen, **style.guide_look(theme))
        axes.set_ylim(0, 1.1 * np.nanmax(values, initial=0) or 1)
        style.dress(axes, theme, "Sensitivity limit\n(gentle to aggressive)", title=heading)
        style.read_in(axes, "", heading)
    style.legend(figure, theme, [(handle, label) for label, handle in marks.items()])
