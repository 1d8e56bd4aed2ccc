"""How each algorithm's best feasible cost fell."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter, StrMethodFormatter

from pidtune.output.figures import style
from pidtune.output.figures.palette import LIGHT, Theme
from pidtune.search.entries import Entry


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
