"""The list of a result's figures, including each loop's Bode and Nyquist plots, and their rendering as PNG."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

from matplotlib.figure import Figure

from pidtune.analysis.loop import COMMAND, OUTER, SPEED
from pidtune.design import Design
from pidtune.job import resolve
from pidtune.output.figures import style
from pidtune.output.figures.axis import draw_reversal, draw_torque_and_speed, shows_torque_and_speed
from pidtune.output.figures.bode import BodePlot, ClosedLoopPlot, draw_current_loop
from pidtune.output.figures.loop_plot import LoopPlot
from pidtune.output.figures.nyquist import NyquistPlot, draw_current_nyquist
from pidtune.output.figures.palette import LIGHT, Theme, with_looks_for
from pidtune.output.figures.ranges import draw_ranges
from pidtune.output.figures.responses import plot_for
from pidtune.output.figures.searches import draw_convergence
from pidtune.output.figures.time_plot import View
from pidtune.output.table import is_scribble
from pidtune.search.entries import Entry
from pidtune.tuning.result import Result, recommended_name

CURRENT = "current"
# For each figure's name, the loop and the kind of plot.
_OF_LOOPS: dict[str, tuple[str, type[LoopPlot]]] = {
    "bode": (COMMAND, BodePlot),
    "nyquist": (COMMAND, NyquistPlot),
    "bode-speed": (SPEED, BodePlot),
    "closed-loop": (COMMAND, ClosedLoopPlot),
    "bode-position": (OUTER, BodePlot),
    "nyquist-position": (OUTER, NyquistPlot),
    "closed-loop-position": (OUTER, ClosedLoopPlot),
    "current-loop": (CURRENT, BodePlot),
}
NAMES = ("responses", "small-step", "side-by-side", *_OF_LOOPS, "range", "torque-speed", "reversal", "convergence")

Pictures = dict[tuple[str, int], bytes]  # By name and scenario.


def loops_of(design: Design) -> dict[str, str]:
    """Return each loop's title, keyed by its name in a `View`. The first loop is the one broken at the command."""
    found = {COMMAND: design.loop.title}
    found |= {SPEED: "Speed loop by itself", OUTER: "Outer position loop"} if design.loop.has_outer_loop else {}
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
    kind: type[LoopPlot] = BodePlot,
) -> LoopPlot | None:
    """Draw the view's loop, and return the plot so that its lines can follow hand-tuned gains.

    The current loop is the same for all entries, so for that loop the result is None.
    """
    if view.loop == CURRENT:
        (draw_current_nyquist if kind is NyquistPlot else draw_current_loop)(figure, design, theme, title)
        return None
    # A cascade takes no reference at its command, so its closed-loop plot there shows the speed loop.
    is_speed_loop = kind is ClosedLoopPlot and view.loop == COMMAND and design.loop.has_outer_loop
    return kind(
        figure, design, entries, view.scenario, theme, title, cut=SPEED if is_speed_loop else view.loop, best=best
    )


@dataclass(frozen=True)
class Sheet:
    """A figure from `NAMES` that is ready to draw. Its legend lists the `left_out` entries as not drawn."""

    name: str
    scenario: int
    draw: Callable[..., object]
    left_out: tuple[Entry, ...] = ()

    def draw_on(self, figure: Figure, title: str = "") -> None:
        self.draw(figure, title=title)
        if self.left_out:
            names = ", ".join(f"{style.as_text(entry.label)} ({entry.verdict})" for entry in self.left_out)
            style.legend(figure, LIGHT, [(None, f"Not drawn: {names}")])


def sheets(result: Result) -> Iterator[Sheet]:
    """Return the figures of a result's entries, and of any gains that the user gave for comparison."""
    theme = with_looks_for(result.results)
    return (replace(sheet, draw=partial(sheet.draw, theme=theme)) for sheet in _sheets(result))


def _sheets(result: Result) -> Iterator[Sheet]:
    design, best = resolve(result.job), recommended_name(result)
    draw: Callable[..., object]
    entries = [*result.results, *(entry for entry in result.alternatives if entry.kind == "given")]
    left_out = tuple(entry for entry in entries if is_scribble(result, entry))
    overlaid = [entry for entry in entries if entry not in left_out]
    for scenario in range(len(design.stimuli)):
        for name, view in (("responses", View(scenario)), ("small-step", View(scenario, small_step=True))):
            draw = partial(plot_for(design, view), design=design, entries=overlaid, best=best, view=view)
            yield Sheet(name, scenario, draw, left_out)
        if len(entries) > 1:
            view = View(scenario, side_by_side=True)
            draw = partial(plot_for(design, view), design=design, entries=entries, best=best, view=view)
            yield Sheet("side-by-side", scenario, draw)
        for name, (loop, kind) in _OF_LOOPS.items():
            if loop in loops_of(design) and not (loop == CURRENT and scenario):
                view = View(scenario, loop=loop)
                draw = partial(draw_loop, design=design, entries=overlaid, view=view, best=best, kind=kind)
                yield Sheet(name, scenario, draw, () if loop == CURRENT else left_out)
    leader = result.entry(result.nearest_miss)
    yield Sheet("range", 0, partial(draw_ranges, design=design, entries=overlaid, leader=leader, best=best), left_out)
    if shows_torque_and_speed(design):
        yield Sheet("torque-speed", 0, partial(draw_torque_and_speed, design=design, leader=leader, best=best))
    if design.machine.backlash:
        yield Sheet("reversal", 0, partial(draw_reversal, design=design, leader=leader, best=best))
    if len(result.results) > 1:
        yield Sheet("convergence", 0, partial(draw_convergence, entries=result.results, best=best))


def pictures(chosen: Iterable[Sheet], title: str = "") -> Pictures:
    """Render the sheets as PNG. Each picture is compressed on another thread while the next is drawn."""
    started: dict[tuple[str, int], Future[bytes]] = {}
    with ThreadPoolExecutor(1) as compressor:
        for sheet in chosen:
            figure = style.drawn(sheet.draw_on, title)
            started[sheet.name, sheet.scenario] = compressor.submit(style.as_png, style.picture_of(figure))
    return {key: future.result() for key, future in started.items()}
