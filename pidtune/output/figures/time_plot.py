"""The base of the time plots: their lines, their marks, and the side-by-side layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pidtune.arrays import Floats
from pidtune.design import Design
from pidtune.gains import Gains
from pidtune.output.figures import style
from pidtune.output.figures.curves import Curve, Response, envelope, response, time_unit
from pidtune.output.figures.palette import LIGHT, Theme, colour_of
from pidtune.search.entries import HAND, Entry
from pidtune.simulation.problem import scenario_cases

BAND_ALPHA = 0.16
_MOTOR_LOOK: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.7, "linestyle": "-"}


@dataclass(frozen=True)
class View:
    """The choice of run and layout for a plot, and of the loop that a Bode or Nyquist plot shows."""

    scenario: int = 0
    small_step: bool = False
    side_by_side: bool = False
    loop: str = "command"
    is_closed: bool = False  # Whether a Bode plot shows the closed loop.


class TimePlot:
    """A plot of the entries' responses against time.

    An entry whose gains came from another job is simulated on this job.
    """

    def __init__(
        self,
        figure: Figure,
        design: Design,
        entries: Sequence[Entry],
        best: str | None = None,
        view: View | None = None,
        theme: Theme = LIGHT,
        title: str = "",
    ) -> None:
        self._design, self._entries, self._view, self._theme = design, entries, view or View(), theme
        self._best = best
        self._case = scenario_cases(design, self._view.scenario)[0]
        unit, self._per_second = time_unit(self._case.stimulus.duration)
        self._time_label = f"Time ({unit})"
        self._lines: dict[str, list[tuple[Line2D, str]]] = {entry.name: [] for entry in entries}
        self._marks: dict[str, Any] = {}
        self._signal_on: dict[Axes, str] = {}

        style.start(figure, theme, title)
        items = []
        if self._view.side_by_side and entries:
            self._draw_side_by_side(figure)
        else:
            self._draw_overlaid(figure)
            items = style.entry_items(entries, best, theme)
        for axes, signal in self._signal_on.items():
            style.read_in(axes, self._time_label, self._label(signal))
        style.legend(figure, theme, items + [(handle, label) for label, handle in self._marks.items()])

    def retrace(self, name: str, gains: Gains) -> list[Line2D]:
        """Redraw one entry's lines for other gains, and return the lines."""
        run = self._run(gains)
        for line, signal in self._lines.get(name, ()):
            line.set_data(*run[signal])
        return [line for line, _ in self._lines.get(name, ())]

    def _label(self, signal: str) -> str:
        """Return a signal's axis label, with its unit in brackets."""
        raise NotImplementedError

    def _draw_overlaid(self, figure: Figure) -> None:
        raise NotImplementedError

    def _draw_output(self, axes: Axes, entries: Sequence[Entry]) -> None:
        raise NotImplementedError

    def _draw_command(self, axes: Axes, entries: Sequence[Entry]) -> None:
        raise NotImplementedError

    def _frame(self, axes: Axes, start: float, end: float) -> None:
        """Scale the output's axes to this interval of time."""
        raise NotImplementedError

    def _draw_side_by_side(self, figure: Figure) -> None:
        count = len(self._entries)
        grid = figure.subplots(2, count, sharex=True, sharey="row", height_ratios=(1.8, 1), squeeze=False)
        for column, entry in enumerate(self._entries):
            output, command = grid[:, column]
            self._draw_output(output, [entry])
            self._draw_command(command, [entry])
            title = style.caption(entry, self._best).replace(" (", "\n(")
            style.dress(output, self._theme, y_label="" if column else self._label("output"), title=title)
            style.dress(command, self._theme, self._time_label, "" if column else self._label("command"))
        self._frame(grid[0, 0], 0, self._end)

    def _run(self, gains: Gains | None = None) -> Response:
        """Return the response with these gains. Without gains, only its set points are meaningful."""
        return response(self._design, gains or self._design.loop.no_gains, self._view.scenario, self._view.small_step)

    def _time_of(self, sample: int) -> float:
        return sample * self._case.timeline.sample_time * self._per_second

    @property
    def _end(self) -> float:
        return self._time_of((self._case.small_step if self._view.small_step else self._case.setup).timeline.samples)

    def _curves(self, signal: str) -> list[Curve]:
        """Return the curves that set the axes' scale: those of the stable entries, or all if none is stable."""
        shown = [entry for entry in self._entries if entry.metrics["stable"]] or self._entries
        return [self._run(entry.gains)[signal] for entry in shown]

    def _outputs_between(self, start: float, end: float) -> list[Floats]:
        """Return the values of the output curves and of their envelopes' edges within this interval."""
        curves = self._curves("output")
        curves += [(band[0], edge) for entry in self._entries if (band := self._envelope(entry)) for edge in band[1:]]
        return [values[(time >= start) & (time <= end)] for time, values in curves]

    def _envelope(self, entry: Entry) -> Any:
        is_shown = entry.metrics["stable"] and entry.name != HAND  # Hand-tuned gains change too often for an envelope.
        return envelope(self._design, entry.gains, self._view.scenario, self._view.small_step) if is_shown else None

    def _draw_lines(self, axes: Axes, entries: Sequence[Entry], signal: str) -> None:
        """Draw each entry's signal, for both the motor and the load if they differ."""
        self._signal_on[axes], at_motor = signal, f"motor_{signal}"
        for entry in entries:
            run, look = self._run(entry.gains), style.entry_look(entry, self._theme, self._best)
            if len(entries) == 1:  # A single line needs no dashes or fading to distinguish it.
                look |= {"alpha": 1.0, "linestyle": "-"}
            elif "alpha" in look and self._view.small_step:
                continue  # With no limit to hold it, an unstable loop would stripe the whole plot.
            self._lines[entry.name].append((axes.plot(*run[signal], **look)[0], signal))
        for entry in entries:
            if entry.metrics["stable"] and at_motor in (run := self._run(entry.gains)):
                (line,) = axes.plot(*run[at_motor], **style.entry_look(entry, self._theme) | _MOTOR_LOOK)
                self._lines[entry.name].append((line, at_motor))
                thin = Line2D([], [], color=self._theme.foreground, **_MOTOR_LOOK)
                self._marks["Motor (bold: load)"] = thin

    def _draw_envelopes(self, axes: Axes, entries: Sequence[Entry]) -> None:
        for entry in entries:
            if corners := self._envelope(entry):
                colour = colour_of(entry.name, self._theme)
                axes.fill_between(*corners, color=colour, alpha=BAND_ALPHA, linewidth=0)
                self._marks["Tolerances"] = Patch(color=colour, alpha=0.3)

    def _mark_setpoint(self, axes: Axes, signal: str) -> None:
        (self._marks["Set point"],) = axes.plot(*self._run()[signal], **style.guide_look(self._theme))

    def _mark_band(self, axes: Axes, low: float, high: float, label: str) -> None:
        self._marks[label] = axes.axhspan(low, high, color=self._theme.guide, alpha=BAND_ALPHA, linewidth=0)

    def _mark_load(self, axes: Axes) -> None:
        scenario = self._case.stimulus
        if scenario.load_torque and not self._view.small_step:
            label = (
                f"{'Brake' if scenario.is_brake else 'Load step'}, {self._design.loop.show_load(scenario.load_torque)}"
            )
            for time in filter(None, (scenario.load_time, scenario.release_time)):
                self._marks[label] = axes.axvline(time * self._per_second, **style.guide_look(self._theme, ":"))

    def _mark_limit(self, axes: Axes, limit: float, label: str) -> None:
        for side in (-1, 1):
            self._marks[label] = axes.axhline(side * limit, **style.guide_look(self._theme, "-."))

    def _peak(self, signal: str) -> float:
        """Return the signal's largest magnitude over the stable entries, or 0 if none is stable."""
        runs = (self._run(entry.gains) for entry in self._entries if entry.metrics["stable"])
        return max((float(np.abs(run[signal][1]).max()) for run in runs), default=0.0)
