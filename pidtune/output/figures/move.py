"""A position job's run against time, in the load's own units: the move, its following error, and the load step."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec

from pidtune.arrays import Floats
from pidtune.loops import PositionLoop
from pidtune.output.figures import style
from pidtune.output.figures.curves import Curve
from pidtune.output.figures.time_plot import TimePlot
from pidtune.search.entries import Entry
from pidtune.simulation.kernel.tallies import RECOVERY_BAND

# As a fraction of the move. A step's initial error is the whole move, which would hide the arrival.
_STEP_CLOSE_UP = 0.02
_NEAR_THE_WINDOW = 3  # An error plot includes the position tolerance, unless that is this many times the error.
_FAR_FROM_THE_LIMIT = 0.2  # A current below this fraction of its limit would look flat if the limit were drawn.
_ROOM_FOR_SOFTER_GAINS = 2.5  # The deflection plot extends to at most this many times the chosen gains' peak.
_WIDTH_FOR_THE_MOVE = 9.5  # Inches. A narrower figure omits position and speed, which are the least informative.


def _fit(axes: Axes, values: Sequence[Floats], most: float = np.inf) -> None:
    """Scale the y axis to include zero and these values, clipped at `most`."""
    found = np.concatenate([[0.0], *values])
    found = np.minimum(found[np.isfinite(found)], most)
    margin = 0.07 * np.ptp(found) or 1.0
    axes.set_ylim(found.min() - margin, found.max() + margin)


def _calm_after(errors: Sequence[Curve], start: float, end: float, window: float = 0.0) -> float:
    """Return the time by which the errors have settled within this interval.

    An error settles into the position tolerance `window` if that is given. Otherwise it settles near its final value,
    since a loaded shaft stays twisted. The slowest curve counts, up to three times the time that the fastest takes.
    """
    times = []
    for time, error in errors:
        inside = (time >= start) & (time < end)
        size = np.nan_to_num(np.abs(error[inside] - (0.0 if window else error[inside][-1:])))
        times.append(time[inside][size > (window or RECOVERY_BAND * size.max(initial=0))].max(initial=start) - start)
    return start + min(max(times), 3 * min(times)) if times else end


class MovePlot(TimePlot):
    """A plot of a move. Its output is the following error, since the positions for all good gains coincide."""

    @property
    def _loop(self) -> PositionLoop:
        assert isinstance(self._design.loop, PositionLoop)
        return self._design.loop

    def _label(self, signal: str) -> str:
        return {
            "position": f"Position ({self._loop.output_unit.symbol})",
            "speed": f"Speed ({self._loop.speed_unit.symbol})",
            "output": f"Following error ({self._loop.error_unit.symbol})",
            "command": "Current iq (A)",
        }[signal]

    @property
    def _error_label(self) -> str:
        """A label that is short enough for a low panel."""
        return f"Error ({self._loop.error_unit.symbol})"

    @property
    def _window(self) -> float:
        return self._loop.move.window / self._loop.error_unit.size

    def _draw_overlaid(self, figure: Figure) -> None:
        """Draw the move (if there is room), the whole run, and close-ups of the error, from left to right."""
        case, entries, theme = self._case, self._entries, self._theme
        profile_end, load_start = self._loop.move.duration * self._per_second, self._time_of(case.timeline.step_end)
        arrived = _calm_after(self._curves("output"), 0, max(load_start, profile_end), self._window)
        arrived = min(max(1.15 * arrived, 1.4 * profile_end), self._end)
        if figure.get_figwidth() >= _WIDTH_FOR_THE_MOVE:
            grid = figure.add_gridspec(2, 3, width_ratios=(1, 1.35, 1))
            position, speed = self._add_pair(figure, grid, 0)
            for axes, signal in ((position, "position"), (speed, "speed")):
                self._draw_motion(axes, signal, arrived)
            style.dress(position, theme, y_label=self._label("position"), title="The move")
            style.dress(speed, theme, self._time_label, self._label("speed"))
        else:
            grid = figure.add_gridspec(2, 2, width_ratios=(1.7, 1))
        error, current = self._add_pair(figure, grid, -2)
        self._draw_output(error, entries)
        self._draw_command(current, entries)
        self._frame(error, 0, self._end)
        style.dress(error, theme, y_label=self._error_label, title="Following error, over the whole run")
        style.dress(current, theme, self._time_label, self._label("command"))
        self._draw_arrival(figure.add_subplot(grid[0, -1] if case.has_load_step else grid[:, -1]), profile_end, arrived)
        if case.has_load_step:
            self._draw_deflection(figure.add_subplot(grid[1, -1]), load_start)

    @staticmethod
    def _add_pair(figure: Figure, grid: GridSpec, column: int) -> tuple[Axes, Axes]:
        """Add two axes, one above the other, that share a time axis."""
        above = figure.add_subplot(grid[0, column])
        above.tick_params(labelbottom=False)
        return above, figure.add_subplot(grid[1, column], sharex=above)

    def _draw_deflection(self, axes: Axes, start: float) -> None:
        """Draw the deflection, scaled to the recommended or given gains so that a soft baseline cannot flatten them."""
        self._draw_output(axes, self._entries)
        stable = [entry for entry in self._entries if entry.metrics["stable"]]
        chosen = [self._run(each.gains)["output"] for each in stable if each.name == self._best or each.kind == "given"]
        calm = _calm_after(chosen or self._curves("output"), start, self._time_of(self._case.timeline.load_end))
        span = max(2 * (calm - start), 0.05 * (self._end - start))
        peak = max((float(error[time >= start].max()) for time, error in chosen), default=np.inf)
        most = _ROOM_FOR_SOFTER_GAINS * peak if peak > 0 else np.inf
        self._frame(axes, start - 0.05 * span, min(start + span, self._end), most, with_window=False)
        label = f"Deflection ({self._loop.error_unit.symbol})"
        style.dress(axes, self._theme, self._time_label, label, "Load step")

    def _frame(self, axes: Axes, start: float, end: float, most: float = np.inf, with_window: bool = True) -> None:
        values = self._outputs_between(start, end)
        if self._case.setup.motor.is_elastic:
            values += [error[(time >= start) & (time <= end)] for time, error in self._curves("motor_output")]
        if with_window and any(_NEAR_THE_WINDOW * np.abs(each).max(initial=0) > self._window for each in values):
            values.append(np.array([-self._window, self._window]))
        _fit(axes, values, most)
        axes.set_xlim(start, end)

    def _draw_arrival(self, axes: Axes, profile_end: float, end: float) -> None:
        self._draw_output(axes, self._entries)
        if self._loop.move.is_step:
            most = max(_STEP_CLOSE_UP * self._loop.move.distance / self._loop.error_unit.size, 3 * self._window)
            self._frame(axes, 0, end, most)
        else:
            self._marks["End of the profile"] = axes.axvline(profile_end, **style.guide_look(self._theme, "-"))
            self._frame(axes, 0.6 * profile_end, end)
        time_label = "" if self._case.has_load_step else self._time_label
        style.dress(axes, self._theme, time_label, self._error_label, "Into position")

    def _draw_motion(self, axes: Axes, signal: str, end: float) -> None:
        setpoint = "setpoint" if signal == "position" else "speed_setpoint"
        if signal == "position" or not self._loop.move.is_step:
            self._mark_setpoint(axes, setpoint)
        self._draw_lines(axes, self._entries, signal)
        _fit(axes, [values[time <= end] for time, values in (*self._curves(signal), self._run()[setpoint])])
        axes.set_xlim(0, end)

    def _draw_output(self, axes: Axes, entries: Sequence[Entry]) -> None:
        self._mark_band(axes, -self._window, self._window, f"In position, ±{self._loop.move_values()['window']}")
        self._mark_load(axes)
        self._draw_envelopes(axes, entries)
        self._draw_lines(axes, entries, "output")

    def _draw_command(self, axes: Axes, entries: Sequence[Entry]) -> None:
        self._draw_lines(axes, entries, "command")
        limit, peak = self._design.drive.max_current, self._peak("command")
        if not peak or peak > _FAR_FROM_THE_LIMIT * limit:
            self._mark_limit(axes, limit, "Current limit")
            peak = max(peak, limit)
        highest = 1.15 * peak
        axes.set_ylim(-highest, highest)
