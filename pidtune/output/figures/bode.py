"""Bode plots of the open loop, the closed loop and the current loop, with their margins and sensitivity."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from pidtune.analysis.loop import OUTER, SPEED
from pidtune.analysis.margins import Bode, decibels
from pidtune.constants import HERTZ
from pidtune.design import Design
from pidtune.output.figures import style
from pidtune.output.figures.curves import Curve, time_unit
from pidtune.output.figures.layout import Item
from pidtune.output.figures.loop_plot import DOTS, LoopPlot, OpenLoop, whose_loop
from pidtune.output.figures.palette import LIGHT, Theme, line_look
from pidtune.output.implied import current_gains_text, current_margins_text, current_step_text
from pidtune.quantities import units
from pidtune.simulation.current_response import CurrentLoop, current_loops
from plant_models.linear import shaft_response
from plant_models.mechanics import Machine

_COLOURED_AS = ("de-eda", "compare")
_AT_SPEED: dict[str, Any] = {"linestyle": "--", "linewidth": 1.0}
_MOST_SHOWN = 3.0  # The step response is clipped here, since an unstable one would hide the other curves.


def bode_curves(plot: Bode, is_stable: bool) -> list[Curve]:
    """Return the gain, phase and sensitivity curves, followed by the bars for the gain and phase margins."""
    hertz = plot.frequency / HERTZ
    at_crossover = np.interp(plot.gain_crossover, plot.frequency, plot.phase_deg)
    return [
        (hertz, plot.gain_db),
        (hertz, plot.phase_deg),
        (hertz, plot.sensitivity if is_stable else np.full(len(hertz), np.nan)),  # It would mislead if unstable.
        (np.full(2, plot.phase_crossover / HERTZ), np.array([-plot.gain_margin_db, 0])),
        (np.full(2, plot.gain_crossover / HERTZ), np.array([at_crossover, at_crossover - plot.phase_margin_deg])),
    ]


def _measured_curves(loop: OpenLoop, is_stable: bool) -> list[Curve]:
    """Return the gain, phase and sensitivity at the measured points, with the phase within 180° of the model's."""
    if not loop.measured:
        return []
    plot, is_measured = loop.model, loop.measured.is_measured
    frequency, response = loop.measured.frequency[is_measured], loop.measured.response[is_measured]
    modelled = np.interp(frequency, plot.frequency, plot.phase_deg)
    phase = modelled + (np.angle(response, deg=True) - modelled + 180) % 360 - 180
    curves = 20 * np.log10(np.abs(response)), phase, (1 if is_stable else np.nan) / np.abs(1 + response)
    return [(frequency / HERTZ, curve) for curve in curves]


def _all_curves(loop: OpenLoop, is_stable: bool) -> list[Curve]:
    return bode_curves(loop.model, is_stable) + _measured_curves(loop, is_stable)


def margin_bar(look: dict[str, Any]) -> dict[str, Any]:
    return look | {"linestyle": "-", "marker": "_", "linewidth": 1.0}


def dress_open_loop(gain: Axes, phase: Axes, sensitivity: Axes, theme: Theme, title: str) -> None:
    gain.axhline(0, **style.guide_look(theme))
    phase.axhline(-180, **style.guide_look(theme))
    gain.tick_params(labelbottom=False)
    style.dress(gain, theme, y_label="Gain (dB)", title=title)
    style.read_in(gain, "Frequency (Hz)", "Gain (dB)")
    style.dress(phase, theme, "Frequency (Hz)", "Phase (°)")
    style.dress(sensitivity, theme, "Frequency (Hz)", title="Sensitivity, 1/|1 + L|")


def _draw_plant(axes: Axes, machine: Machine, speed: float, span: tuple[float, float], theme: Theme) -> list[Item]:
    """Draw the response from iq to the motor and load speeds over a span in rad/s, and return the legend's items."""
    frequency = np.union1d(np.geomspace(*span, 1500), [machine.antiresonance, machine.resonance])
    lines = [
        axes.plot(
            frequency / HERTZ, 20 * np.log10(np.abs(response)), color=theme.foreground, linewidth=1, linestyle=dashes
        )[0]
        for response, dashes in zip(shaft_response(machine, speed, frequency), ("-", "--"), strict=True)
    ]
    title = f"Resonance {machine.resonance / HERTZ:.4g} Hz, antiresonance {machine.antiresonance / HERTZ:.4g} Hz"
    style.dress(axes, theme, y_label="rad/s per A (dB)", title=title)
    style.read_in(axes, "Frequency (Hz)", "Gain (dB)")
    axes.tick_params(labelbottom=False)
    return list(zip(lines, ("Plant, to the motor", "Plant, to the load"), strict=True))


class BodePlot(LoopPlot):
    def _draw(self, figure: Figure) -> list[Item]:
        design, case, theme = self._design, self._case, self._theme
        grid = figure.add_gridspec(2, 2, width_ratios=(1.4, 1))
        gain = figure.add_subplot(grid[0, 0], xscale="log")
        machine = design.machine
        shows_plant = machine.is_elastic and self._cut != OUTER
        places = grid[1, 0], grid[1, 1] if shows_plant else grid[:, 1]
        phase, sensitivity = (figure.add_subplot(place, sharex=gain) for place in places)

        crossovers, peaks = [1 / (2 * case.loop.lag)], [2.0]
        for entry in self._entries:
            loop, look = self._loop_of(entry.gains), self._look(entry)
            bar, dots = margin_bar(look), look | DOTS
            curves = zip(
                (gain, phase, sensitivity, gain, phase, gain, phase, sensitivity),
                (look, look, look, bar, bar, dots, dots, dots),
                _all_curves(loop, entry.metrics["stable"]),
                strict=False,
            )
            self._lines[entry.name] = [axes.plot(*curve, **kind)[0] for axes, kind, curve in curves]
            crossovers.append(loop.model.gain_crossover)
            peaks.append(loop.model.sensitivity.max() if entry.metrics["stable"] else 0)
            peaks.append(self._shows_measurement * (entry.metrics["measured_sensitivity"] or 0))

        items: list[Item] = []
        if limit := design.limits.get("max_sensitivity"):
            items.append((sensitivity.axhline(limit, **style.guide_look(theme, "-.")), f"Sensitivity limit, {limit:g}"))
        top = min(math.pi / case.loop.period, 100 * np.nanmax(crossovers))
        if case.measured_loop and self._shows_measurement:
            top = max(top, 1.2 * case.measured_loop.frequency[-1])
        if shows_plant:
            top = max(top, 2 * machine.resonance)
            speed, lowest = case.stimulus.final_speed, np.nanmin(crossovers) / 50
            items += _draw_plant(figure.add_subplot(grid[0, 1], sharex=gain), machine, speed, (lowest, top), theme)
        gain.set(xlim=(np.nanmin(crossovers) / 50 / HERTZ, top / HERTZ), ylim=(-50, 60))
        highest = 180 if machine.is_elastic else 0
        phase.set(ylim=(-290, highest + 20), yticks=range(-270, highest + 1, 90))
        sensitivity.set_ylim(0, 1.1 * min(max(*peaks, limit or 0), 10))
        dress_open_loop(gain, phase, sensitivity, theme, f"{whose_loop(design, self._cut)}; the bars are the margins")
        return items

    def _move(self, lines: list[Line2D], loop: OpenLoop, is_stable: bool) -> None:
        for line, curve in zip(lines, _all_curves(loop, is_stable), strict=True):
            line.set_data(*curve)


def _closed_curves(plot: Bode, is_stable: bool) -> list[Curve]:
    """Return the closed loop's gain, phase and −3 dB point. They are NaN for an unstable loop."""
    hertz, closed = plot.frequency / HERTZ, plot.response / (1 + plot.response)
    shown = 1.0 if is_stable else np.nan
    return [
        (hertz, shown * decibels(closed)),
        (hertz, shown * np.degrees(np.unwrap(np.angle(closed)))),
        (np.array([plot.bandwidth / HERTZ]), np.array([-3.0 * shown])),
    ]


class ClosedLoopPlot(LoopPlot):
    """The Bode plot of the closed loop, L/(1 + L)."""

    _shows_measurement = False

    def _draw(self, figure: Figure) -> list[Item]:
        design, theme, grid = self._design, self._theme, figure.add_gridspec(2, 1)
        gain = figure.add_subplot(grid[0, 0], xscale="log")
        phase = figure.add_subplot(grid[1, 0], sharex=gain)
        bandwidths, peaks = [], [3.0]
        for entry in self._entries:
            plot, look = self._loop_of(entry.gains).model, self._look(entry)
            curves = _closed_curves(plot, entry.metrics["stable"])
            looks = look, look, look | {"linestyle": "", "marker": "o", "markersize": 5}
            drawn = zip((gain, phase, gain), looks, curves, strict=True)
            self._lines[entry.name] = [axes.plot(*curve, **kind)[0] for axes, kind, curve in drawn]
            if entry.metrics["stable"] and math.isfinite(plot.bandwidth):
                bandwidths.append(plot.bandwidth / HERTZ)
                peaks.append(float(curves[0][1].max()))
        items: list[Item] = [(gain.axhline(-3, **style.guide_look(theme, ":")), "−3 dB")]
        if (limit := design.limits.get("speed_bandwidth_hz")) and self._cut != OUTER:
            items.append((gain.axvline(limit, **style.guide_look(theme, "-.")), f"Largest bandwidth, {limit:g} Hz"))
        bandwidths = bandwidths or [1 / (self._case.loop.lag * HERTZ)]
        top = min(0.5 / self._case.loop.period, 10 * max(bandwidths))
        gain.set(xlim=(min(bandwidths) / 50, top), ylim=(-30, min(max(peaks), 20) + 2))
        phase.set(ylim=(-290, 20), yticks=range(-270, 1, 90))
        phase.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))  # Enough to read a bandwidth from.
        gain.tick_params(labelbottom=False)
        whose = "position" if self._cut == OUTER else "speed" if self._cut == SPEED else design.loop.controls
        style.dress(gain, theme, y_label="Gain (dB)", title=f"Closed {whose} loop; the dots are the bandwidths")
        style.read_in(gain, "Frequency (Hz)", "Gain (dB)")
        style.dress(phase, theme, "Frequency (Hz)", "Phase (°)")
        return items

    def _move(self, lines: list[Line2D], loop: OpenLoop, is_stable: bool) -> None:
        for line, curve in zip(lines, _closed_curves(loop.model, is_stable), strict=True):
            line.set_data(*curve)

    def _margins(self, loop: OpenLoop) -> str:
        return f"{loop.model.bandwidth / HERTZ:.3g} Hz" if math.isfinite(loop.model.bandwidth) else ""


def current_look(number: int, loop: CurrentLoop, theme: Theme) -> dict[str, Any]:
    """Return a current loop's line style. `number` is its index in `current_loops`."""
    return line_look(_COLOURED_AS[number], theme) | {"label": loop.label, "linestyle": "-"}


def draw_current_loop(figure: Figure, design: Design, theme: Theme = LIGHT, title: str = "") -> None:
    """Draw the job's current loop, and the existing one if the job gives it. The job must have a current loop."""
    loops = current_loops(design)
    style.start(figure, theme, title)
    grid = figure.add_gridspec(2, 2)
    gain, step = figure.add_subplot(grid[0, 0], xscale="log"), figure.add_subplot(grid[0, 1])
    phase, sensitivity = (figure.add_subplot(grid[1, column], sharex=gain) for column in (0, 1))
    (unit, per_second), ours = time_unit(loops[0].time[-1]), loops[0]
    items: list[Item] = []
    for number, loop in enumerate(loops):
        look = current_look(number, loop, theme)
        at_speed, is_stable = look | _AT_SPEED, math.isfinite(loop.max_sensitivity)
        looks = (look, look, look, margin_bar(look), margin_bar(look))
        curves = zip((gain, phase, sensitivity, gain, phase), looks, bode_curves(loop.bode, is_stable), strict=True)
        lines = [axes.plot(*curve, **kind)[0] for axes, kind, curve in curves]
        step.plot(loop.time * per_second, 100 * loop.steps[0], **look)
        if loop.top_speed:
            step.plot(loop.time * per_second, 100 * loop.steps[1].clip(-_MOST_SHOWN, _MOST_SHOWN), **at_speed)
        if loop.top_speed and is_stable:
            sensitivity.plot(loop.bode.frequency / HERTZ, loop.at_speed, **at_speed)
        items += [(lines[0], f"{loop.label}: {current_gains_text(loop)}"), (None, current_margins_text(loop))]
    if ours.top_speed:
        dashed = Line2D([], [], color=theme.foreground, **_AT_SPEED)
        items.append((dashed, f"At {units.show(ours.top_speed, units.SPEED)}; solid lines are at rest"))
    step.axhline(100, **style.guide_look(theme, ":"))
    step.set_xlim(0, ours.time[-1] * per_second)
    step.set_ylim(max(step.get_ylim()[0], -50), min(step.get_ylim()[1], 100 * _MOST_SHOWN))
    sensitivity.set_ylim(0, min(max(sensitivity.get_ylim()[1], 1.5), 10))
    gain.set(xlim=(ours.bode.frequency[0] / HERTZ, ours.bode.frequency[-1] / HERTZ), ylim=(-45, 45))
    phase.set(ylim=(-290, 20), yticks=range(-270, 1, 90))
    dress_open_loop(gain, phase, sensitivity, theme, "Open loop on the q axis; the bars are the margins")
    about_step = current_step_text(ours)
    style.dress(step, theme, f"Time ({unit})", "iq (% of step)", f"Small step{': ' if about_step else ''}{about_step}")
    style.legend(figure, theme, items)
