"""The figures of a search and of its studies: convergence, the spread over seeds, the trade-off and the two engines."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter, StrMethodFormatter

from pidtune.design.loop import Loop
from pidtune.output.figures import style
from pidtune.output.figures.curves import thinned, time_unit
from pidtune.output.figures.palette import LIGHT, Theme, colour_of, line_look
from pidtune.output.table import trade_off_values
from pidtune.search.entries import Entry
from pidtune.tuning.studies import Comparison, TradeOffPoint
from pidtune.tuning.verification import Verification, compared


def logarithmic_costs(axes: Axes) -> None:
    """A logarithmic cost axis with plain numbers on it, however little it spans."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    steps = range(1, 10) if high < 10 * low else (1, 2, 5) if high < 1000 * low else (1,)
    axes.yaxis.set_major_locator(AutoLocator() if high < 4 * low else LogLocator(subs=list(steps)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:.4g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def draw_convergence(
    figure: Figure, entries: Sequence[Entry], best: str | None = None, theme: Theme = LIGHT, title: str = ""
) -> None:
    """The searches as staircases, and each feasible baseline as a level."""
    style.start(figure, theme, title)
    axes = figure.add_subplot()
    shown = [entry for entry in entries if entry.history or (entry.kind == "baseline" and entry.feasible)]
    for entry in shown:
        if entry.history:
            evaluations, costs = zip(*entry.history, (entry.evaluations, entry.history[-1][1]), strict=True)
            axes.step(evaluations, costs, where="post", **style.entry_look(entry, theme, best))
        else:
            axes.axhline(entry.cost or 0, **style.entry_look(entry, theme, best))
    if shown and all(entry.cost for entry in shown):
        logarithmic_costs(axes)
    if not any(entry.history for entry in shown):
        note = "No search that is shown found feasible gains"
        axes.text(0.5, 0.5, note, ha="center", color=theme.foreground, transform=axes.transAxes)
    axes.set_xlim(left=0)
    style.dress(axes, theme, "Evaluations", "Best feasible cost")
    style.legend(figure, theme, style.entry_items(shown, best, theme))


def draw_comparison(figure: Figure, comparison: Comparison, theme: Theme = LIGHT, title: str = "") -> None:
    """Bands on the left, and one dot a seed on the right."""
    style.start(figure, theme, title)
    bands, finals = figure.subplots(1, 2, width_ratios=(1.5, 1))
    items, offsets = [], np.linspace(-0.22, 0.22, len(comparison.seeds) + 2)[1:-1]
    for place, spread in enumerate(comparison.algorithms):
        look = line_look(spread.name, theme)
        lower, median, upper = np.array(spread.bands, dtype=float)
        (line,) = bands.plot(comparison.checkpoints, median, label=spread.label, **look)
        bands.fill_between(comparison.checkpoints, lower, upper, color=look["color"], alpha=0.2, linewidth=0)
        finals.plot(place + offsets, np.array(spread.costs, dtype=float), "o", color=look["color"], markersize=3.5)
        if spread.quartiles[2] is not None:
            finals.hlines(spread.quartiles[2], place - 0.33, place + 0.33, color=theme.foreground, linewidth=1.2)
        items.append((line, f"{spread.label}, {spread.feasible_share:.0%} feasible"))
    for axes in (bands, finals):
        if 0 < axes.dataLim.ymin < np.inf:
            logarithmic_costs(axes)
    bands.set_xlim(0, comparison.checkpoints[-1])
    finals.set_xticks(range(len(items)), [spread.label for spread in comparison.algorithms])
    finals.set_xlim(-0.6, len(items) - 0.4)
    seeds = len(comparison.seeds)
    style.dress(bands, theme, "Evaluations", "Best feasible cost", f"Median and middle half of {seeds} seeds")
    style.dress(finals, theme, y_label="Final cost", title="Each seed, and the median")
    style.legend(figure, theme, items)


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
    gaps = f"Kernel less python-control: {checked.rms_gap:.2g}% rms, {checked.peak_gap:.2g}% at the peak"
    style.dress(gap, theme, f"Time ({unit})", "Gap (% of set point)", gaps)
    style.read_in(output, gap.get_xlabel(), label)
    style.legend(figure, theme, [(ours, "Kernel"), (theirs, "python-control and SciPy")])
