"""Nyquist and Nichols plots of the open loop near −1, each with the sensitivity limit."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pidtune.analysis.margins import Bode
from pidtune.arrays import Floats
from pidtune.constants import HERTZ
from pidtune.design import Design
from pidtune.output.figures import style
from pidtune.output.figures.bode import current_look
from pidtune.output.figures.layout import Item
from pidtune.output.figures.loop_plot import DOTS, LoopPlot, OpenLoop, whose_loop
from pidtune.output.figures.palette import LIGHT, Theme
from pidtune.output.figures.style import Locus
from pidtune.output.implied import current_margins_text
from pidtune.output.table import margins_text
from pidtune.simulation.current_response import current_loops

_TURN = np.exp(1j * np.linspace(0, math.tau, 181))
_LIMIT_ALPHA = 0.22


def _response(plot: Bode) -> tuple[Floats, np.ndarray]:
    """Return the frequencies in rad/s, and L at each."""
    return plot.frequency, 10 ** (plot.gain_db / 20) * np.exp(1j * np.radians(plot.phase_deg))


def _on_the_chart(loop: np.ndarray) -> tuple[Floats, Floats]:
    """Return the phase and gain. The phase is wrapped to −360° to 0°, so every pass near −1 is beside one contour."""
    return np.angle(-loop, deg=True) - 180, 20 * np.log10(np.maximum(np.abs(loop), 1e-150))


def _trace(in_plane: Line2D, on_chart: Line2D, frequency: Floats, loop: np.ndarray) -> None:
    assert isinstance(in_plane, Locus) and isinstance(on_chart, Locus)
    phase, gain = _on_the_chart(loop)
    gain[1:][np.abs(np.diff(phase)) > 180] = np.nan  # Break the line where the phase wraps.
    in_plane.set_points(loop.real, loop.imag, frequency / HERTZ)
    on_chart.set_points(phase, gain, frequency / HERTZ)


def _add_loci(panels: tuple[Axes, Axes], look: dict[str, Any]) -> list[Line2D]:
    return [axes.add_line(Locus([], [], **look)) for axes in panels]


def _peak_and_margins(plot: Bode) -> str:
    return ", ".join(filter(None, [f"Ms {plot.sensitivity.max():.3g}", margins_text(plot)]))


def _panels(figure: Figure, theme: Theme, limit: float | None, whose: str) -> tuple[tuple[Axes, Axes], list[Item]]:
    """Return both axes, with everything drawn except the loops, and the legend's items for those marks."""
    plane, chart = figure.subplots(1, 2, width_ratios=(1.1, 1))
    plane.set(xlim=(-2.6, 1.2), ylim=(-1.8, 1.15), aspect="equal")
    chart.set(xlim=(-360, 0), ylim=(-30, 30), xticks=range(-360, 1, 90))
    unit_gain = style.guide_look(theme, ":")
    plane.plot(_TURN.real, _TURN.imag, **unit_gain)
    items: list[Item] = [(chart.axhline(0, **unit_gain), "Gain of 1")]
    for axes, critical in ((plane, (-1, 0)), (chart, (-180, 0))):
        axes.plot(*critical, "+", color=theme.foreground, markersize=8)
    if limit:
        circle = -1 + _TURN / limit
        look = {"facecolor": (theme.guide, _LIMIT_ALPHA), "edgecolor": theme.guide, "linewidth": 0.9}
        (disc,) = plane.fill(circle.real, circle.imag, **look)
        chart.fill(*_on_the_chart(circle), **look)
        items.append((disc, f"Sensitivity limit: Ms {limit:g}"))
    style.dress(plane, theme, "Real part of L", "Imaginary part of L", f"Nyquist. {whose}")
    style.dress(chart, theme, "Phase (°)", "Gain (dB)", "Nichols")
    plane.fmt_xdata, plane.fmt_ydata = "Re {:.3g}".format, "Im {:.3g}".format  # type: ignore[assignment]
    return (plane, chart), items


class NyquistPlot(LoopPlot):
    """Nyquist and Nichols plots. A loop meets the sensitivity limit Ms if it stays at least 1/Ms from −1."""

    def _draw(self, figure: Figure) -> list[Item]:
        design = self._design
        panels, items = _panels(
            figure, self._theme, design.limits.get("max_sensitivity"), whose_loop(design, self._cut)
        )
        for entry in self._entries:
            loop, look = self._loop_of(entry.gains), self._look(entry)
            lines = _add_loci(panels, look)
            if loop.measured:  # The peak may lie between measured points, so draw the checked line that joins them.
                joined = {"linestyle": "-", "linewidth": 0.5, "markevery": loop.measured.is_measured}
                lines += _add_loci(panels, look | DOTS | joined)
            self._move(lines, loop, entry.metrics["stable"])
            self._lines[entry.name] = lines
        return items

    def _move(self, lines: list[Line2D], loop: OpenLoop, is_stable: bool) -> None:
        _trace(lines[0], lines[1], *_response(loop.model))
        if loop.measured:
            _trace(lines[2], lines[3], loop.measured.frequency, loop.measured.response)

    def _margins(self, loop: OpenLoop) -> str:
        text = _peak_and_margins(loop.model)
        return f"{text}; measured Ms {1 / np.abs(1 + loop.measured.response).min():.3g}" if loop.measured else text


def draw_current_nyquist(figure: Figure, design: Design, theme: Theme = LIGHT, title: str = "") -> None:
    """Draw the job's current loop, and the existing one if the job gives it."""
    style.start(figure, theme, title)
    panels, marks = _panels(figure, theme, design.limits.get("max_sensitivity"), "Current loop, on the q axis, at rest")
    items: list[Item] = []
    for number, loop in enumerate(current_loops(design)):
        in_plane, on_chart = _add_loci(panels, current_look(number, loop, theme))
        _trace(in_plane, on_chart, *_response(loop.bode))
        margins = _peak_and_margins(loop.bode) if math.isfinite(loop.max_sensitivity) else current_margins_text(loop)
        items.append((in_plane, f"{loop.label}: {margins}"))
    style.legend(figure, theme, items + marks)
