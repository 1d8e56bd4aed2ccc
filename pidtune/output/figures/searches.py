"""Figures of the searches: their convergence, and a comparison of the algorithms over many seeds."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter, StrMethodFormatter

from pidtune.messages import listed
from pidtune.output.comparison import NEAR
from pidtune.output.figures import style
from pidtune.output.figures.layout import Item
from pidtune.output.figures.palette import LIGHT, Theme, colour_of, line_look, with_looks_for
from pidtune.search.entries import Entry, Proposal, label_of
from pidtune.tuning.comparison import Comparison, Spread

_BOX_WIDTH = 0.6  # As a fraction of the space for one algorithm.


def _logarithmic_costs(axes: Axes, *, are_across: bool = False) -> None:
    """Make the cost axis logarithmic, labelled with plain numbers. It stays linear if a cost is 0 or there is none."""
    axis = axes.xaxis if are_across else axes.yaxis
    if not 0 < axis.get_data_interval()[0] < np.inf:
        return
    (axes.set_xscale if are_across else axes.set_yscale)("log")
    low, high = (axes.get_xlim if are_across else axes.get_ylim)()
    steps = range(1, 10) if high < 10 * low else (1, 2, 5) if high < 1000 * low else (1,)
    axis.set_major_locator(AutoLocator() if high < 4 * low else LogLocator(subs=list(steps)))
    axis.set_major_formatter(StrMethodFormatter("{x:.6g}"))
    axis.set_minor_formatter(NullFormatter())


def _staircase(axes: Axes, search: Entry | Proposal, look: dict[str, Any]) -> Line2D:
    evaluations, costs = zip(*search.history, (search.evaluations, search.history[-1][1]), strict=True)
    return axes.step(evaluations, costs, where="post", **look)[0]


def _dress_convergence(axes: Axes, theme: Theme, if_empty: str, title: str = "") -> None:
    _logarithmic_costs(axes)
    if if_empty:
        axes.text(0.5, 0.5, if_empty, ha="center", color=theme.foreground, transform=axes.transAxes)
    axes.set_xlim(left=0)
    style.dress(axes, theme, "Evaluations", "Best feasible cost", title)


def draw_convergence(
    figure: Figure, entries: Sequence[Entry], best: str | None = None, theme: Theme = LIGHT, title: str = ""
) -> None:
    """Draw each search's best cost as a staircase, and each feasible baseline as a horizontal line."""
    style.start(figure, theme, title)
    axes = figure.add_subplot()
    shown = [entry for entry in entries if entry.history or (entry.kind == "baseline" and entry.feasible)]
    for entry in shown:
        if entry.history:
            _staircase(axes, entry, style.entry_look(entry, theme, best))
        else:
            axes.axhline(entry.cost or 0, **style.entry_look(entry, theme, best))
    failed = [entry.label for entry in entries if entry.kind == "algorithm" and not (entry.history or entry.feasible)]
    if any(entry.history for entry in shown):
        _dress_convergence(axes, theme, "", style.as_text(f"No feasible gains: {listed(failed)}") if failed else "")
    else:
        _dress_convergence(axes, theme, "No search found feasible gains")
    style.legend(figure, theme, style.entry_items(shown, best, theme))


def draw_search_so_far(figure: Figure, searches: Sequence[Proposal], theme: Theme = LIGHT) -> None:
    """Draw the convergence of searches that are still running."""
    style.start(figure, theme)
    axes, items = figure.add_subplot(), list[Item]()
    for search in (search for search in searches if search.history):
        label = label_of(search.name)
        items.append((_staircase(axes, search, line_look(search.name, theme) | {"label": label}), label))
    _dress_convergence(axes, theme, "" if items else "No feasible gains yet")
    style.legend(figure, theme, items)


def _look(spread: Spread, theme: Theme) -> dict[str, Any]:
    return line_look(spread.name, theme) | {"label": style.as_text(spread.label)}


def _draw_bands(axes: Axes, comparison: Comparison, theme: Theme) -> None:
    for spread in comparison.algorithms:
        lower, median, upper = np.array(spread.bands, dtype=float)
        axes.plot(comparison.checkpoints, median, **_look(spread, theme))
        colour = colour_of(spread.name, theme)
        axes.fill_between(comparison.checkpoints, lower, upper, color=colour, alpha=0.2, linewidth=0)
    axes.set_xlim(0, comparison.checkpoints[-1])
    is_empty = all(spread.quartiles[2] is None for spread in comparison.algorithms)
    title = f"Median and quartiles of {len(comparison.seeds)} seeds"
    _dress_convergence(axes, theme, "Most runs found\nno feasible gains" * is_empty, title)


def _draw_boxes(axes: Axes, comparison: Comparison, theme: Theme) -> None:
    """Draw horizontal box plots, so that long names fit. The whiskers span all the feasible costs."""
    half = _BOX_WIDTH / 2
    offsets = np.linspace(-half, half, len(comparison.seeds) + 2)[1:-1]
    for place, spread in enumerate(comparison.algorithms):
        colour, costs = colour_of(spread.name, theme), np.array(spread.costs, dtype=float)
        axes.plot(costs, place + offsets, "o", color=colour, markersize=2.5, alpha=0.7, markeredgewidth=0, zorder=3)
        least, lower, median, upper, _ = np.array(spread.quartiles, dtype=float)
        if np.isfinite(upper):
            axes.plot(
                [lower, upper, upper, lower, lower], place + half * np.array([-1, -1, 1, 1, -1]), color=colour, lw=1
            )
            axes.plot([least, lower, np.nan, upper, np.nanmax(costs)], [place] * 5, color=colour, lw=1)
        axes.plot([median] * 2, [place - half, place + half], color=theme.foreground, lw=1.4)
    _logarithmic_costs(axes, are_across=True)
    axes.set_yticks(range(len(comparison.algorithms)), [style.as_text(each.label) for each in comparison.algorithms])
    axes.set_ylim(len(comparison.algorithms) - 0.5, -0.5)
    style.dress(axes, theme, "Final cost", title="Each seed, and the quartiles")


def _draw_reaching(axes: Axes, comparison: Comparison, theme: Theme) -> None:
    budget = comparison.checkpoints[-1]
    for spread in comparison.algorithms:
        needed = sorted(each for each in spread.evaluations_to_target if each is not None)
        shares = 100 * np.array([*range(len(needed) + 1), len(needed)]) / len(comparison.seeds)
        axes.step([0, *needed, budget], shares, where="post", **_look(spread, theme))
    axes.set(xlim=(0, budget), ylim=(-3, 103))
    style.dress(axes, theme, "Evaluations", "Runs (%)", f"Within {NEAR} of the best cost")


# For each panel of a comparison, the function that draws it and its relative width.
PANELS: dict[str, tuple[Callable[[Axes, Comparison, Theme], None], float]] = {
    "convergence": (_draw_bands, 1.15),
    "box-plot": (_draw_boxes, 1.15),
    "evaluations": (_draw_reaching, 0.9),
}


def draw_comparison(
    figure: Figure, comparison: Comparison, theme: Theme = LIGHT, title: str = "", panels: Sequence[str] = tuple(PANELS)
) -> None:
    style.start(figure, theme, title)
    theme = with_looks_for(comparison.algorithms, theme)
    draws, widths = zip(*(PANELS[name] for name in panels), strict=True)
    for axes, draw in zip(figure.subplots(1, len(draws), width_ratios=widths, squeeze=False)[0], draws, strict=True):
        draw(axes, comparison, theme)
    items: list[Item] = []
    for spread in comparison.algorithms:
        look = _look(spread, theme)
        share = "" if spread.feasible_share == 1 else f", {spread.feasible_share:.0%} feasible"
        items.append((Line2D([], [], **look), look["label"] + share))
    style.legend(figure, theme, items)
