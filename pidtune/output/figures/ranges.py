"""The figure of the checks beyond the job's run: each loop's sensitivity peak against speed, and the long hold."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pidtune.arrays import Floats
from pidtune.constants import RPM
from pidtune.design import Design
from pidtune.gains import Gains
from pidtune.loops import PositionLoop
from pidtune.output.figures import style
from pidtune.output.figures.layout import Item
from pidtune.output.figures.palette import LIGHT, Theme
from pidtune.output.figures.time_plot import BAND_ALPHA
from pidtune.output.table import speeds_text
from pidtune.search.choice import EXISTING
from pidtune.search.entries import Entry
from pidtune.simulation.hold import held, in_stretches, real_runs, stacked, stretches, unrest_in
from pidtune.simulation.kernel.setup import Setup
from pidtune.simulation.metrics import fragile_from
from pidtune.simulation.problem import PreparedCase, problem_of
from pidtune.simulation.speed_sweep import current_peak, peaks_over, span_of, steepest_friction

_SPEEDS = 10  # The number of logarithmically spaced speeds. Half as many are linearly spaced.
_HIGHEST_SHOWN = 5.0  # A higher peak, or an unstable loop, leaves the plot at the top.
_POINTS_OF_A_HOLD = 800


def _speeds(design: Design, entries: Sequence[Entry]) -> tuple[float, ...]:
    """Return the speeds to plot. They are denser near the ends of each speed range, where the curves are steep."""
    lowest, set_speed, highest = span_of(design)
    ends = [factor * end for entry in entries for end in entry.speed_range or () for factor in (0.85, 1, 1.15)]
    even = np.linspace(set_speed, highest, _SPEEDS // 2)
    speeds = {*np.geomspace(lowest, highest, _SPEEDS), *even, *ends, *steepest_friction(design)}
    return tuple(sorted(float(speed) for speed in speeds if lowest <= speed <= highest))


@lru_cache(maxsize=4)  # The window redraws at every resize.
def _peaks(design: Design, gains: tuple[Gains, ...], speeds: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Return the sensitivity peaks at each speed, for the gains (one column each) and for the current loop."""
    of_gains = peaks_over(design, np.concatenate([design.candidate(each) for each in gains]), speeds)
    of_current = np.array([current_peak(design, speed) for speed in speeds])
    return np.minimum(of_gains, 2 * _HIGHEST_SHOWN), np.minimum(of_current, 2 * _HIGHEST_SHOWN)


def _draw_peaks(
    axes: Axes, design: Design, entries: Sequence[Entry], leader: Entry, best: str | None, theme: Theme
) -> list[Item]:
    speeds, bound = _speeds(design, entries), fragile_from(design.limits.get("max_sensitivity"))
    rpm, (peaks, of_current) = np.array(speeds) / RPM, _peaks(design, tuple(each.gains for each in entries), speeds)
    for entry, curve in zip(entries, peaks.T, strict=True):
        axes.plot(rpm, curve, **style.entry_look(entry, theme, best))
    items: list[Item] = []
    if design.drive.has_current_loop:
        (line,) = axes.plot(rpm, of_current, color=theme.foreground, linestyle="--", linewidth=1, label="Current loop")
        items.append((line, "Current loop"))
    items.append((axes.axhline(bound, **style.guide_look(theme, "-.")), f"Fragile above {bound:g}"))
    items.append((axes.axvline(span_of(design).set_speed / RPM, **style.guide_look(theme, ":")), "Set speed"))
    if leader.speed_range:
        low, high = leader.speed_range
        band = axes.axvspan(low / RPM, high / RPM, color=theme.guide, alpha=BAND_ALPHA, linewidth=0)
        items.append((band, f"Range of {style.as_text(leader.label)}: {speeds_text((low, high))} rpm"))
    axes.set(xlim=(0.95 * rpm[0], 1.05 * rpm[-1]))
    axes.set_ylim(1, min(1.1 * max(peaks.max(), of_current.max(), 1.1 * bound), max(_HIGHEST_SHOWN, 1.2 * bound)))
    whose = "worst corner, with or without the load" if len(design.corners) > 1 else "with or without the load"
    style.dress(axes, theme, "Motor speed (rpm)", "Sensitivity peak", f"{design.loop.title}: {whose}")
    return items


def _worst_run(design: Design, entry: Entry) -> tuple[PreparedCase, Setup]:
    """Return the case and the run in which the entry's gains are least steady."""
    cases, name = problem_of(design).cases, entry.worst_case.get(design.loop.unrest_metric)
    case, candidate = next((each for each in cases if each.name == name), cases[0]), design.candidate(entry.gains)
    runs = real_runs(case)
    return case, max(runs, key=lambda setup: unrest_in(case, setup, candidate)) if len(runs) > 1 else runs[0]


def _draw_hold(
    output: Axes, ripple: Axes, design: Design, entries: Sequence[Entry], best: str | None, theme: Theme
) -> list[Item]:
    """Draw the long hold for the first entry's worst run, and return the legend's items."""
    case, run = _worst_run(design, entries[0])
    coarse, loop = held(case, run), design.loop
    timeline, length = coarse.timeline, coarse.timeline.samples - coarse.timeline.tail_start
    fine = in_stretches(run, step := math.ceil(length / _POINTS_OF_A_HOLD), length // step)
    tuned = run.chain.tuned(np.concatenate([design.candidate(entry.gains) for entry in entries]))
    envelope, tails = (stacked(list(stretches(setup, tuned))) for setup in (fine, coarse))
    edges = (timeline.tail_start + timeline.tail_length * np.arange(len(tails.error) + 1)) * timeline.sample_time
    time = np.repeat(np.linspace(edges[0], edges[-1], len(envelope.error)), 2)
    unit = loop.error_unit if isinstance(loop, PositionLoop) else loop.output_unit
    scale = timeline.set_point / unit.size * (1 if case.stimulus.speed < 0 else -1)
    for column, entry in enumerate(entries):
        look: dict[str, Any] = style.entry_look(entry, theme, best) | {"linestyle": "-"}
        thin: dict[str, Any] = look | {"linewidth": 0.8, "alpha": 0.8}
        errors = np.column_stack([envelope.highest[:, column], envelope.lowest[:, column]]).ravel()
        output.plot(time, scale * errors, **thin)
        ripple.step(
            edges, 100 * np.r_[tails.command_ripple[:, column], tails.command_ripple[-1, column]], where="post", **look
        )
    items: list[Item] = [(Line2D([], [], **style.guide_look(theme, "-")), "End of the job's run")]
    for axes in (output, ripple):
        axes.axvline(case.stimulus.duration, **style.guide_look(theme, "-"))
    if design.move:
        band = timeline.settling_band * abs(scale)
        output.axhspan(-band, band, color=theme.guide, alpha=BAND_ALPHA, linewidth=0)
    output.set_xlim(0, edges[-1])
    output.tick_params(labelbottom=False)
    ripple.set_ylim(0, 1.15 * ripple.get_ylim()[1])
    where = ["under the load" if timeline.load_torque and timeline.load_end == timeline.samples else "with no load"]
    where += [style.as_text(case.name)] * (len(design.cases) > 1)
    style.dress(output, theme, y_label=f"Error ({unit.symbol})", title=f"Long hold: {', '.join(where)}")
    style.read_in(output, "Time (s)", f"Error ({unit.symbol})")
    style.dress(ripple, theme, "Time (s)", "Command ripple (%)")
    return items


@np.errstate(all="ignore")
def draw_ranges(
    figure: Figure,
    design: Design,
    entries: Sequence[Entry],
    leader: Entry,
    best: str | None = None,
    theme: Theme = LIGHT,
    title: str = "",
) -> None:
    """Draw the sensitivity peaks against speed, and the long hold.

    The long hold appears only for a move or a job that can ripple, and only for gains that the user may load or run.
    """
    style.start(figure, theme, title)
    entries = entries or [leader]
    chosen = (each for each in entries if each is leader or each.kind == "given" or each.name == EXISTING)
    stable = sorted((each for each in chosen if each.metrics["stable"]), key=lambda each: each is not leader)
    has_hold = bool(stable) and (problem_of(design).cases[0].can_ripple or bool(design.move))
    grid = figure.add_gridspec(2, 1 + has_hold)
    items = _draw_peaks(figure.add_subplot(grid[:, 0], xscale="log"), design, entries, leader, best, theme)
    if has_hold:
        output = figure.add_subplot(grid[0, 1])
        items += _draw_hold(output, figure.add_subplot(grid[1, 1], sharex=output), design, stable, best, theme)
    style.legend(figure, theme, style.entry_items(entries, best, theme) + items)
