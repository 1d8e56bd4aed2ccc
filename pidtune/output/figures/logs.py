"""Figures that compare a recording with the model: a fitted speed or frequency response, and a log's overlay."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pidtune.arrays import Floats
from pidtune.constants import HERTZ, RPM
from pidtune.job import resolve
from pidtune.logs.identification.estimates import FrequencyResponse, Identification
from pidtune.logs.overlay.overlay import Overlay
from pidtune.logs.recordings.response import DOUBTFUL_COHERENCE, GOOD_COHERENCE, gaps_in
from pidtune.output.figures import style
from pidtune.output.figures.curves import thinned, time_unit
from pidtune.output.figures.palette import LIGHT, Theme, colour_of

Items = list[tuple[Artist, str]]
_MOST_DOTS = 400
_MARGIN = 0.05  # On each side, as a fraction of the time that was compared.


class _Column(NamedTuple):
    """One of a figure's columns."""

    figure: Figure
    number: int
    of: int

    def panels(self, heights: Sequence[float]) -> list[Axes]:
        """Add panels that share one x axis, and return them from the top down."""
        grid = self.figure.add_gridspec(len(heights), self.of, height_ratios=heights)
        panels: list[Axes] = []
        for row in range(len(heights)):
            panels.append(self.figure.add_subplot(grid[row, self.number], sharex=panels[0] if panels else None))
        for axes in panels[:-1]:
            axes.tick_params(which="both", labelbottom=False)
        return panels


def _draw_run(column: _Column, found: Identification, theme: Theme) -> Items:
    speed, residual = column.panels((2.2, 1))
    steps = np.diff(found.time, prepend=found.time[0])
    time = np.cumsum(np.maximum(steps, 0))  # Time continues across a reset of the clock.
    unit, per_second = time_unit(time[-1])
    speed_unit, size = ("m/s", 1.0) if found.is_linear else ("rpm", RPM)

    def curve(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return thinned(time * per_second, values / size)

    (measured,) = speed.plot(*curve(found.measured), color=theme.guide, linewidth=0.7, alpha=0.8)
    (simulated,) = speed.plot(*curve(found.simulated), color=colour_of("de"), linewidth=1.3)
    residual.plot(*curve(found.measured - found.simulated), color=colour_of("de-eda"), linewidth=0.6)
    residual.axhline(0, **style.guide_look(theme))
    items: Items = [(measured, "Measured"), (simulated, "Simulated from the logged current")]
    if found.left_out:
        edges = np.flatnonzero(np.diff(np.isnan(found.simulated), prepend=False, append=False)).reshape(-1, 2)
        spans = [(time[start] * per_second, (time[stop - 1] - time[start]) * per_second) for start, stop in edges]
        for axes in (speed, residual):
            shade = axes.broken_barh(
                spans, (0, 1), facecolor=theme.guide, alpha=0.2, transform=axes.get_xaxis_transform()
            )
        items.append((shade, "Left out: the current made no torque"))
    style.dress(speed, theme, y_label=f"Speed ({speed_unit})")
    style.dress(residual, theme, f"Time ({unit})", f"Residual ({speed_unit})")
    style.read_in(speed, residual.get_xlabel(), speed.get_ylabel())
    return items


def _draw_response(column: _Column, found: Identification, theme: Theme) -> Items:
    assert found.response
    response: FrequencyResponse = found.response
    has_coherence = (response.coherence < 1).any()
    heights = (2.2, 1.5, 0.8)[: 2 + has_coherence]
    panels = column.panels(heights)
    gain, phase = panels[:2]
    hertz, is_good = response.frequency / HERTZ, response.coherence >= GOOD_COHERENCE
    gaps, is_in_a_gap = gaps_in(response.frequency, response.coherence), np.zeros_like(is_good)
    for low, high in gaps:
        is_in_a_gap |= (low < response.frequency) & (response.frequency < high)
    fitted_phase = np.degrees(np.unwrap(np.angle(response.fitted)))
    with np.errstate(all="ignore"):
        gains = 20 * np.log10(np.abs([response.measured, response.fitted]))
        measured_phase = fitted_phase + np.angle(response.measured / response.fitted, deg=True)
    for axes, measured, fitted in ((gain, gains[0], gains[1]), (phase, measured_phase, fitted_phase)):
        (line,) = axes.semilogx(hertz, np.where(is_in_a_gap, np.nan, fitted), color=colour_of("de"), linewidth=1.3)
        (dots,) = axes.plot(hertz[is_good], measured[is_good], ".", color=theme.foreground, markersize=2.5)
        (poor,) = axes.plot(hertz[~is_good], measured[~is_good], "x", color=theme.guide, markersize=2.5, alpha=0.5)
        ends = np.concatenate([measured[is_good], fitted[hertz <= hertz[is_good][-1]]])
        axes.set_ylim(ends.min() - 0.1 * np.ptp(ends) - 3, ends.max() + 0.1 * np.ptp(ends) + 3)
    is_heard = response.coherence >= DOUBTFUL_COHERENCE
    gain.set_xlim(hertz[0] / 1.1, 1.1 * min(hertz[-1], max(3 * hertz[is_good][-1], hertz[is_heard][-1])))
    for axes, (low, high) in product((gain, phase), gaps):
        shade = axes.axvspan(low / HERTZ, high / HERTZ, facecolor=theme.guide, alpha=0.15)
    title = "Fitted as rigid, but a gap may hold a resonance" if gaps else "No resonance in the measured band"
    if found.resonance_hz and found.antiresonance_hz:
        title = f"Antiresonance {found.antiresonance_hz.value:.4g} Hz, resonance {found.resonance_hz.value:.4g} Hz"
    labels = ["m/s per N (dB)" if found.is_linear else "rad/s per Nm (dB)", "Phase (°)", "Coherence"]
    if has_coherence:
        panels[2].plot(hertz, response.coherence, color=colour_of("de-eda"), linewidth=0.8)
        panels[2].axhline(GOOD_COHERENCE, **style.guide_look(theme))
        panels[2].set_ylim(0, 1.08)
    for axes, label in zip(panels, labels, strict=False):
        style.dress(axes, theme, "Frequency (Hz)" if axes is panels[-1] else "", label, title if axes is gain else "")
        style.read_in(axes, "Frequency (Hz)", label)
    source = "" if response.reference_lag is None else ", from the reference"
    items: Items = [(dots, f"Measured response{source}"), (line, "Fitted response")]
    items += [(poor, "Not coherent, so not used")] * (not is_good.all())
    return [*items, (shade, "Not measured")] if gaps else items


def draw_fit(figure: Figure, found: Identification, theme: Theme = LIGHT, title: str = "") -> None:
    style.start(figure, theme, title)
    parts = [_draw_run] * bool(len(found.time)) + [_draw_response] * bool(found.response)
    for number, draw in enumerate(parts):
        style.legend(figure, theme, draw(_Column(figure, number, len(parts)), found, theme))


def _shown(laid: Overlay) -> slice:
    """Return the samples that were compared, with a margin on each side."""
    if laid.predicted is None:
        return slice(None)
    first, last = np.flatnonzero(np.isfinite(laid.predicted))[[0, -1]]
    margin = round(_MARGIN * (last - first))
    return slice(max(first - margin, 0), last + margin + 1)


def draw_overlay(figure: Figure, laid: Overlay, theme: Theme = LIGHT, title: str = "") -> None:
    style.start(figure, theme, title)
    shown, loop = _shown(laid), resolve(laid.job).loop
    unit = loop.output_unit
    time_symbol, per_second = time_unit(laid.time[shown][-1])
    time = laid.time[shown] * per_second
    of_the_log = {"color": theme.foreground, "linewidth": 0.7, "marker": "." * (len(time) <= _MOST_DOTS), "ms": 2.5}
    of_the_model = {"color": colour_of("fegeda"), "linewidth": 2.6, "zorder": 1.9}

    def plot(axes: Axes, values: Floats, look: dict) -> Line2D:
        return axes.plot(*thinned(time, values[shown]), **look)[0]

    labels = [f"{loop.controls.capitalize()} ({unit.symbol})"]
    labels += ["Gap (%)"] * (laid.predicted is not None) + ["Current (A)"] * (laid.logged_current is not None)
    panels = figure.subplots(len(labels), 1, sharex=True, squeeze=False, height_ratios=(2.6, 1, 1)[: len(labels)])[:, 0]
    items = [(plot(panels[0], laid.logged / unit.size, of_the_log), "Log")]
    if laid.predicted is not None and laid.setpoint is not None and laid.step_size:
        items.append(
            (plot(panels[0], laid.predicted / unit.size, of_the_model), f"Model, {style.as_text(laid.entry.label)}")
        )
        if laid.fitted is not None:
            look = {"color": colour_of("ga"), "linewidth": 1.3, "linestyle": "--", "zorder": 2.1}
            items.append((plot(panels[0], laid.fitted / unit.size, look), "Best-fitting model"))
        items.append((plot(panels[0], laid.setpoint / unit.size, style.guide_look(theme)), "Set point"))
        gap = 100 * (laid.logged - laid.predicted) / laid.step_size
        items.append(
            (plot(panels[1], gap, {"color": colour_of("de-eda"), "linewidth": 0.9}), "Log − model, % of the step")
        )
        panels[1].axhline(0, **style.guide_look(theme))
    for current, look in ((laid.logged_current, of_the_log), (laid.predicted_current, of_the_model)):
        if current is not None and laid.logged_current is not None:
            plot(panels[-1], current, look)
    for axes, label in zip(panels, labels, strict=True):
        style.dress(axes, theme, f"Time ({time_symbol})" if axes is panels[-1] else "", label)
        style.read_in(axes, f"Time ({time_symbol})", label)
    style.legend(figure, theme, items)
