"""Step responses, overlaid with close-ups or side by side: a speed job's step, or any job's small step."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pidtune.arrays import Floats
from pidtune.design import Design
from pidtune.design.parts import SETTLING_BAND
from pidtune.output.figures import style
from pidtune.output.figures.move import MovePlot
from pidtune.output.figures.time_plot import TimePlot, View
from pidtune.quantities import units
from pidtune.search.entries import Entry

_FAR_UNDER_THE_LIMIT = 0.1  # Drawn against its limit, a smaller command would look flat.


class ResponsePlot(TimePlot):
    @property
    def _target(self) -> float:
        return 100.0 if self._view.small_step else self._case.stimulus.speed / units.RPM

    @property
    def _scale(self) -> float:
        return self._target or self._case.stimulus.usual_speed / units.RPM

    def _label(self, signal: str) -> str:
        design, small = self._design, self._view.small_step
        if signal == "output":
            return f"{design.loop.controls.capitalize()} (% of step)" if small else "Speed (rpm)"
        return f"Command ({design.drive.command_unit}{design.loop.per_error if small else ''})"

    def _draw_overlaid(self, figure: Figure) -> None:
        has_load_step = not self._view.small_step and self._case.has_load_step
        whole_run, grid = (
            figure.add_gridspec(2, 2, width_ratios=(2.1, 1), height_ratios=heights) for heights in ((1.8, 1), (1, 1))
        )
        output = figure.add_subplot(whole_run[0, 0])
        command = figure.add_subplot(whole_run[1, 0], sharex=output)
        step = figure.add_subplot(grid[0, 1] if has_load_step else grid[:, 1])
        self._draw_output(output, self._entries)
        self._draw_command(command, self._entries)
        self._draw_output(step, self._entries)
        style.dress(output, self._theme, y_label=self._label("output"))
        style.dress(command, self._theme, self._time_label, self._label("command"))
        style.dress(
            step,
            self._theme,
            "" if has_load_step else self._time_label,
            title="Step close-up" if self._target else "Close-up at rest",
        )
        output.tick_params(labelbottom=False)
        self._frame(output, 0, self._end)
        step_end = self._end if self._case.move else self._time_of(self._case.timeline.step_end)
        self._frame(step, 0, self._calm_after(0, step_end), close_up=True)
        if has_load_step:
            load = figure.add_subplot(grid[1, 1])
            self._draw_output(load, self._entries)
            style.dress(load, self._theme, self._time_label, title="Load step close-up")
            calm = self._calm_after(step_end, self._end)
            self._frame(load, step_end - 0.05 * (calm - step_end), calm, close_up=True, from_rest=False)

    def _fraction(self, output: Floats) -> Floats:
        """Return the output as a fraction of the set point. It is 1 at the set point even if that speed is 0."""
        return 1 + (output - self._target) / self._scale

    def _calm_after(self, start: float, end: float) -> float:
        """Return a time within this interval, a little after the fastest curve has settled."""
        settled = [end]
        for time, output in self._curves("output"):
            inside = (time >= start) & (time < end)
            error = np.abs(self._fraction(output[inside]) - 1)
            restless = time[inside][error > min(SETTLING_BAND, 0.3 * error.max(initial=0))]
            settled += restless[-1:].tolist()
        return min(end, start + max(3 * (min(settled) - start), 0.05 * (end - start)))

    def _frame(self, axes: Axes, start: float, end: float, close_up: bool = False, from_rest: bool = True) -> None:
        band = 1 + np.array([-1.5, 1.5]) * (SETTLING_BAND if self._target else 1e-4)
        values = np.concatenate([band, *map(self._fraction, self._outputs_between(start, end))])
        low, high = np.clip([np.nanmin(values), np.nanmax(values)], -1e3, 1e3)
        if from_rest and self._target:
            low = 0.7 if close_up else min(low, 0)
        margin = 0.05 * (high - low)
        axes.set_xlim(start, end)
        axes.set_ylim(*sorted(self._target + (end - 1) * self._scale for end in (low - margin, high + margin)))

    def _draw_output(self, axes: Axes, entries: Sequence[Entry]) -> None:
        self._mark_setpoint(axes, "setpoint")
        if self._target:
            low, high = (self._target * (1 + side * SETTLING_BAND) for side in (-1, 1))
            self._mark_band(axes, low, high, f"±{SETTLING_BAND:.0%} band")
        self._mark_load(axes)
        self._draw_envelopes(axes, entries)
        self._draw_lines(axes, entries, "output")

    def _draw_command(self, axes: Axes, entries: Sequence[Entry]) -> None:
        self._draw_lines(axes, entries, "command")
        limit, peak = self._design.drive.max_command, self._peak("command")
        if self._view.small_step or 0 < peak < _FAR_UNDER_THE_LIMIT * limit:
            limit = peak or 1.0
        else:
            self._mark_limit(axes, limit, "Command limit")
        axes.set_ylim(-1.15 * limit, 1.15 * limit)


def plot_for(design: Design, view: View) -> type[TimePlot]:
    """Return the kind of plot that shows this view of the job."""
    return MovePlot if design.move and not view.small_step else ResponsePlot
