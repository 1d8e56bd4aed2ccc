"""Figures of the whole axis: its torque-speed curve, and a reversal through a gear's backlash."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pidtune.arrays import Floats
from pidtune.constants import RPM
from pidtune.design import Design
from pidtune.loops import PositionLoop
from pidtune.output.figures import style
from pidtune.output.figures.curves import thinned, time_unit
from pidtune.output.figures.layout import Item
from pidtune.output.figures.palette import LIGHT, Theme
from pidtune.output.figures.time_plot import BAND_ALPHA
from pidtune.quantities import units
from pidtune.search.entries import Entry
from pidtune.simulation.problem import problem_of
from pidtune.simulation.reversal import reversal
from pidtune.simulation.speed_sweep import span_of
from pidtune.simulation.trace import trace_case
from plant_models import dq
from plant_models.capability import Capability

_SPEEDS = 200
_ROOM = 1.15  # A factor on the highest speed of interest.


def shows_torque_and_speed(design: Design) -> bool:
    """Return whether a report includes the torque-speed plot. For a plain motor it adds little to the top speed."""
    return bool(design.chain.reference or design.drivetrain.rated_current or design.machine.most_weight)


def _envelope(plant: Capability, speeds: Floats) -> Floats:
    return np.array([max(plant.most_torque(speed), 0.0) for speed in speeds.tolist()])


def _rated_envelope(design: Design, speeds: Floats) -> Floats | None:
    rated = design.drivetrain.rated_current
    return _envelope(design.plant.within(rated), speeds) if rated and rated < design.drive.max_current else None


def draw_torque_and_speed(
    figure: Figure, design: Design, leader: Entry, best: str | None = None, theme: Theme = LIGHT, title: str = ""
) -> None:
    """Draw the maximum torque against speed, each case's steady point, and the paths of the leader's runs."""
    style.start(figure, theme, title)
    axes, plant, machine = figure.add_subplot(), design.plant, design.machine
    highest = _ROOM * (span_of(design).highest if plant.is_speed_unbounded else plant.top_speed)
    speeds = np.linspace(0, highest, _SPEEDS)
    most, items = _envelope(plant, speeds), list[Item]()

    def curve(torques: Floats, label: str, **look: Any) -> None:
        items.append((axes.plot(speeds / RPM, torques, label=label, **look)[0], label))

    curve(most, f"Max. torque at {design.drive.max_current:.3g} A", color=theme.foreground, linewidth=1.8)
    if len(design.corners) > 1:
        corners = np.array([_envelope(corner.plant, speeds) for corner in design.corners])
        if np.ptp(corners, axis=0).any():
            low, high = corners.min(axis=0), corners.max(axis=0)
            band = axes.fill_between(speeds / RPM, low, high, color=theme.guide, alpha=BAND_ALPHA, linewidth=0)
            items.append((band, "Tolerances"))
    if design.chain.reference:
        plain = Capability(machine, plant.max_voltage, plant.max_current, plant.max_power)
        curve(_envelope(plain, speeds), "With id = 0", **style.guide_look(theme, "--"))
    if (rated := _rated_envelope(design, speeds)) is not None:
        curve(rated, f"At the rated {design.drivetrain.rated_current:.3g} A", **style.guide_look(theme, "-."))
    cases, magnetics = problem_of(design).cases, (machine.ld, machine.lq, machine.flux, machine.pole_pairs)
    for case in cases[:: len(design.corners)] if leader.metrics["stable"] else ():
        run = trace_case(case, design.candidate(leader.gains))
        made = np.asarray(dq.torque(run.current_d, run.current_q, *magnetics))  # type: ignore[arg-type]
        sign = math.copysign(1, case.stimulus.speed)
        look: dict[str, Any] = style.entry_look(leader, theme, best) | {"linewidth": 1.0, "linestyle": "-"}
        (line,) = axes.plot(*thinned(sign * run.speed / RPM, sign * made), **look)
        items += [(line, f"Run with {style.caption(leader, best)}")] * (not case.scenario_index)
    points = np.array([case.corner.loaded(case.stimulus.final_speed, case.stimulus.load_torque) for case in cases])
    dots: dict[str, Any] = {"color": theme.foreground, "marker": "o", "linestyle": "", "zorder": 5, "clip_on": False}
    items.append((axes.plot(points[:, 0] / RPM, points[:, 1], **dots)[0], "Holding the load"))
    if (cap := plant.fastest(design.drive.speed_cap)) < plant.top_speed:
        items.append((axes.axvline(cap / RPM, **style.guide_look(theme, ":")), "Firmware speed limit"))
    axes.axhline(0, **style.guide_look(theme, "-"))
    axes.set_xlim(-0.01 * highest / RPM, highest / RPM)
    labels = "Motor speed (rpm)", "Motor torque (Nm)"
    style.dress(axes, theme, *labels, "Torque-speed curve")
    style.read_in(axes, *labels)
    style.legend(figure, theme, items)


def draw_reversal(
    figure: Figure, design: Design, leader: Entry, best: str | None = None, theme: Theme = LIGHT, title: str = ""
) -> None:
    """Draw a reversal through the backlash. The job must have backlash."""
    style.start(figure, theme, title)
    run, loop, ratio = reversal(design, design.candidate(leader.gains)), design.loop, design.drivetrain.gear_ratio
    symbol, size = units.PLAY.shown_in or ("rad", 1.0)
    symbol, size = loop.error_unit if isinstance(loop, PositionLoop) else (symbol, size * ratio)
    time_symbol, per_second = time_unit(float(run.time[-1]))
    angles, play, current = figure.subplots(3, 1, sharex=True, height_ratios=(2, 1, 1))
    time = run.time * per_second
    look = style.entry_look(leader, theme, best) | {"linestyle": "-", "alpha": 1.0, "linewidth": 1.8}
    thin = look | {"color": theme.foreground, "linewidth": 0.9}
    angles.plot(*thinned(time, run.target / size), **style.guide_look(theme))
    angles.plot(*thinned(time, run.load / size), **look | {"label": "Load"})
    angles.plot(*thinned(time, run.motor / size), **thin | {"label": "Motor"})
    half = design.machine.backlash / 2 / size
    band = play.axhspan(-half, half, color=theme.guide, alpha=BAND_ALPHA, linewidth=0)
    play.plot(*thinned(time, (run.motor - run.load) / size), **look)
    current.plot(*thinned(time, run.current), **look)
    heading = f"Reversal through the backlash, with no load or weight: {style.caption(leader, best)}"
    labels = f"Position ({symbol})", f"Motor − load ({symbol})", "Current iq (A)"
    for axes, label in zip((angles, play, current), labels, strict=True):
        style.dress(axes, theme, f"Time ({time_symbol})" * (axes is current), label, heading * (axes is angles))
        style.read_in(axes, f"Time ({time_symbol})", label)
        axes.tick_params(labelbottom=axes is current)
    current.set_xlim(0, time[-1])
    lines = {"Set point": style.guide_look(theme), "Motor": thin, "Load": look}
    style.legend(figure, theme, [*((Line2D([], [], **each), name) for name, each in lines.items()), (band, "Backlash")])
