"""The base of the loop plots: each entry's frequency response, lines that can follow new gains, and the legend."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pidtune.analysis.loop import COMMAND, OUTER, SPEED
from pidtune.analysis.margins import Bode, bode
from pidtune.arrays import Floats
from pidtune.design import Design
from pidtune.gains import Gains
from pidtune.output.figures import style
from pidtune.output.figures.layout import Item
from pidtune.output.figures.palette import LIGHT, Theme
from pidtune.output.table import margins_text
from pidtune.search.entries import HAND, Entry
from pidtune.simulation.problem import scenario_cases

DOTS: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 2.5}


class Measured(NamedTuple):
    """The open loop L on a measured response, at every checked frequency: the measured points and some between."""

    frequency: Floats
    response: np.ndarray
    is_measured: np.ndarray


class OpenLoop(NamedTuple):
    """The open loop L on the nominal plant, and on the measured response if there is one. Frequencies are in rad/s."""

    model: Bode
    measured: Measured | None


@lru_cache(maxsize=32)
def open_loop(design: Design, gains: Gains, scenario: int, cut: str) -> OpenLoop:
    case, candidate = scenario_cases(design, scenario)[0], design.candidate(gains)
    model, loop = bode(case.loop, candidate, cut), case.measured_loop
    if not loop or cut != COMMAND:
        return OpenLoop(model, None)
    return OpenLoop(model, Measured(loop.frequency, loop.responses(candidate)[1][0], loop.is_measured))


def whose_loop(design: Design, cut: str) -> str:
    return {OUTER: "Outer loop, with the speed loop closed", SPEED: "Speed loop by itself"}.get(
        cut, design.loop.plot_title
    )


class LoopPlot:
    """A plot of the entries' loops on the nominal plant: the loop broken at the command, or one loop of a cascade."""

    def __init__(
        self,
        figure: Figure,
        design: Design,
        entries: Sequence[Entry],
        scenario: int = 0,
        theme: Theme = LIGHT,
        title: str = "",
        *,
        cut: str = COMMAND,
        best: str | None = None,
    ) -> None:
        self._design, self._entries, self._scenario, self._theme = design, entries, scenario, theme
        self._cut, self._best, self._case = cut, best, scenario_cases(design, scenario)[0]
        self._lines: dict[str, list[Line2D]] = {}
        style.start(figure, theme, title)
        marks = self._draw(figure)
        if self._shows_measurement:
            marks.append((Line2D([], [], color=theme.foreground, **DOTS), "On the measured response"))
        style.legend(figure, theme, [*map(self._item, filter(self._is_named, entries)), *marks])

    def retrace(self, name: str, gains: Gains) -> list[Line2D]:
        """Redraw one entry's lines for other gains, and return the lines."""
        lines, case, candidate = self._lines.get(name, []), self._case, self._design.candidate(gains)
        is_stable = bool(case.loop.check(candidate)["stable"][0])
        is_stable &= not case.measured_loop or bool(case.measured_loop.check(candidate)[0][0])
        if lines:
            self._move(lines, self._loop_of(gains), is_stable)
        return lines

    @property
    def _shows_measurement(self) -> bool:
        return bool(self._case.measured_loop) and self._cut == COMMAND

    def _draw(self, figure: Figure) -> list[Item]:
        """Draw the plot, fill in `_lines`, and return the legend's items for everything but the entries."""
        raise NotImplementedError

    def _move(self, lines: list[Line2D], loop: OpenLoop, is_stable: bool) -> None:
        raise NotImplementedError

    def _margins(self, loop: OpenLoop) -> str:
        return margins_text(loop.model)

    def _loop_of(self, gains: Gains) -> OpenLoop:
        return open_loop(self._design, gains, self._scenario, self._cut)

    def _look(self, entry: Entry) -> dict[str, Any]:
        return style.entry_look(entry, self._theme, self._best)

    def _has_margins(self, entry: Entry) -> bool:
        """Return whether the legend shows the entry's margins. It cannot follow hand-tuned gains in the window."""
        return entry.metrics["stable"] and not (entry.name == HAND and self._theme.over_table)

    def _is_named(self, entry: Entry) -> bool:
        """Return whether the legend lists the entry.

        Above the window's table, an entry is listed only for its margins. Losing searches differ little from the best,
        so they are omitted there.
        """
        has_lost = entry.kind == "algorithm" and self._best not in (None, entry.name)
        return not self._theme.over_table or (self._has_margins(entry) and not has_lost)

    def _item(self, entry: Entry) -> Item:
        label = style.as_text(entry.label) if self._theme.over_table else style.caption(entry, self._best)
        margins = self._margins(self._loop_of(entry.gains)) if self._has_margins(entry) else ""
        return Line2D([], [], **self._look(entry)), f"{label}: {margins}" if margins else label
