"""The loops that a job has, and the Bode and Nyquist plots of each."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from pidtune.design import Design
from pidtune.output.figures.current_loop import draw_current_loop
from pidtune.output.figures.frequency import BodePlot
from pidtune.output.figures.loop_plot import LoopPlot
from pidtune.output.figures.nyquist import NyquistPlot, draw_current_nyquist
from pidtune.output.figures.palette import LIGHT, Theme
from pidtune.output.figures.time_plot import View
from pidtune.search.entries import Entry

COMMAND, OUTER, CURRENT = "command", "outer", "current"


def loops_of(design: Design) -> dict[str, str]:
    """What people call each, by its name in a `View`. The first is the one that is cut at the command."""
    found = {COMMAND: design.loop.title}
    found |= {OUTER: "Outer position loop"} if design.loop.has_outer_loop else {}
    return found | ({CURRENT: "Current loop"} if design.drive.has_current_loop else {})


def draw_loop(
    figure: Figure,
    design: Design,
    entries: Sequence[Entry],
    view: View,
    theme: Theme = LIGHT,
    title: str = "",
    *,
    best: str | None = None,
    as_nyquist: bool = False,
) -> LoopPlot | None:
    """Gives the plot, if its lines can follow hand-tuned gains. All entries share the current loop."""
    if view.loop == CURRENT:
        (draw_current_nyquist if as_nyquist else draw_current_loop)(figure, design, theme, title)
        return None
    kind = NyquistPlot if as_nyquist else BodePlot
    return kind(figure, design, entries, view.scenario, theme, title, outer=view.loop == OUTER, best=best)
