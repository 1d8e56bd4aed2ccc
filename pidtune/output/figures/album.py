"""A result's figures, as PNG pictures for its folder and its report."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from pidtune.job import resolve
from pidtune.output.figures import style
from pidtune.output.figures.convergence import draw_convergence
from pidtune.output.figures.loops import COMMAND, CURRENT, OUTER, draw_loop, loops_of
from pidtune.output.figures.palette import LIGHT
from pidtune.output.figures.responses import plot_for
from pidtune.output.figures.time_plot import View
from pidtune.output.table import is_scribble
from pidtune.search.entries import Entry
from pidtune.tuning.result import Result

# By name: the loop, and whether it is drawn as Nyquist's.
_OF_LOOPS = {
    "bode": (COMMAND, False),
    "nyquist": (COMMAND, True),
    "bode-position": (OUTER, False),
    "nyquist-position": (OUTER, True),
    "current-loop": (CURRENT, False),
}
NAMES = ("responses", "small-step", "side-by-side", *_OF_LOOPS, "convergence")

Pictures = dict[tuple[str, int], bytes]  # By name and scenario.


@dataclass(frozen=True)
class Sheet:
    """One of `NAMES`, still to be drawn. `left_out` are entries that it should say it lacks."""

    name: str
    scenario: int
    draw: Callable[..., object]
    left_out: tuple[Entry, ...] = ()


def sheets(result: Result) -> Iterator[Sheet]:
    """Of its results, and of any gains that the user set beside them."""
    design, best = resolve(result.job), result.best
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
        for name, (loop, as_nyquist) in _OF_LOOPS.items():
            if loop in loops_of(design) and not (loop == CURRENT and scenario):
                view = View(scenario, loop=loop)
                draw = partial(draw_loop, design=design, entries=overlaid, view=view, best=best, as_nyquist=as_nyquist)
                yield Sheet(name, scenario, draw, () if loop == CURRENT else left_out)
    if len(result.results) > 1:
        yield Sheet("convergence", 0, partial(draw_convergence, entries=result.results, best=best))


def pictures(chosen: Iterable[Sheet], title: str = "") -> Pictures:
    """Each is compressed on another thread while the next is drawn."""
    started: dict[tuple[str, int], Future[bytes]] = {}
    with ThreadPoolExecutor(1) as compressor:
        for sheet in chosen:
            figure = style.drawn(sheet.draw, title=title)
            if sheet.left_out:
                names = ", ".join(f"{style.as_text(entry.label)} ({entry.verdict})" for entry in sheet.left_out)
                style.legend(figure, LIGHT, [(None, f"Not drawn: {names}")])
            started[sheet.name, sheet.scenario] = compressor.submit(style.as_png, style.picture_of(figure))
    return {key: future.result() for key, future in started.items()}
