"""The figures of the trade-off over sensitivity limits, and of the two engines side by side."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pidtune.design.loop import Loop
from pidtune.output.figures import style
from pidtune.output.figures.curves import thinned, time_unit
from pidtune.output.figures.palette import LIGHT, Theme, colour_of
from pidtune.output.table import trade_off_values
from pidtune.tuning.trade_off import TradeOffPoint
from pidtune.tuning.verification import Verification, compared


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
    """Draw a panel per quantity, marking the `chosen` limit, the limits `to_come`, and limits the job `refused`."""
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


def draw_verification(figure: Figure, loop: Loop, checked: Verification, theme: Theme = LIGHT, title: str = "") -> None:
    style.start(figure, theme, title)
    output, gap = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    runs, (unit, per_second) = compared(loop, checked), time_unit(checked.kernel.time[-1])
    time = checked.kernel.time * per_second
    (ours,) = output.plot(*thinned(time, runs.kernel), color=colour_of("fegeda"), linewidth=3)
    (theirs,) = output.plot(*thinned(time, runs.reference), color=colour_of("de-eda"), linestyle="--")
    gap.plot(*thinned(time, runs.gap), color=theme.foreground, linewidth=0.8)
    gap.axhline(0, **style.guide_look(theme))
    label = f"{runs.name.capitalize()} ({runs.unit})"
    style.dress(output, theme, y_label=label, title=style.as_text(checked.entry.label))
    gaps = f"Kernel − python-control: {checked.rms_gap:.2g}% rms, {checked.peak_gap:.2g}% at the peak"
    style.dress(gap, theme, f"Time ({unit})", "Gap (% of set point)", gaps)
    style.read_in(output, gap.get_xlabel(), label)
    style.legend(figure, theme, [(ours, "Kernel"), (theirs, "python-control and SciPy")])
