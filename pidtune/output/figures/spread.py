"""How the algorithms compare over many seeds: convergence bands, and the final costs."""

import numpy as np
from matplotlib.figure import Figure

from pidtune.output.figures import style
from pidtune.output.figures.convergence import logarithmic_costs
from pidtune.output.figures.palette import LIGHT, Theme, line_look
from pidtune.tuning.comparison import Comparison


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
