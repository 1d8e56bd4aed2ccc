"""The current loop's Bode plot, sensitivity and step response."""

import math
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pidtune.constants import HERTZ
from pidtune.design import Design
from pidtune.output.current_loop import current_gains_text, current_margins_text, current_step_text
from pidtune.output.figures import style
from pidtune.output.figures.curves import time_unit
from pidtune.output.figures.frequency import bode_curves, dress_open_loop, margin_bar
from pidtune.output.figures.legend import Item
from pidtune.output.figures.palette import LIGHT, Theme, line_look
from pidtune.quantities import units
from pidtune.simulation.current_loop import CurrentLoop, current_loops

_COLOURED_AS = ("de-eda", "compare")
_AT_SPEED: dict[str, Any] = {"linestyle": "--", "linewidth": 1.0}
_MOST_SHOWN = 3.0  # An unstable step would hide the other.


def current_look(number: int, loop: CurrentLoop, theme: Theme) -> dict[str, Any]:
    """`number` is its place in `current_loops`."""
    return line_look(_COLOURED_AS[number], theme) | {"label": loop.label, "linestyle": "-"}


def draw_current_loop(figure: Figure, design: Design, theme: Theme = LIGHT, title: str = "") -> None:
    """The job's, and today's if it gives that. The job must have one."""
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
