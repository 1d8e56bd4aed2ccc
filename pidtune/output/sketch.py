"""A result's response as a small inline SVG. Matplotlib would take longer to draw it than the job takes to tune."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from pidtune.design import Design
from pidtune.job import resolve
from pidtune.loops import PositionLoop
from pidtune.output.figures.curves import Curve, Response, response, thinned, time_unit
from pidtune.output.figures.palette import LIGHT, colour_of
from pidtune.quantities import units
from pidtune.search.choice import EXISTING
from pidtune.tuning.result import Result

_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 390, 20, 180
_POINTS = 300


def _text(x: float, y: float, words: str, anchor: str = "end", colour: str = LIGHT.guide) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">{escape(words)}</text>'


class _Scale(NamedTuple):
    """What a sketch shows. Its signal is drawn in fractions of `full`, from 0 to `top` at least."""

    title: str
    signal: str
    unit: str
    full: float
    top: float
    is_error: bool = False
    has_title: bool = True


def _scale(design: Design, runs: Sequence[Response]) -> _Scale:
    """Choose what to draw. A profiled move shows the following error, since its position curves would coincide."""
    if not isinstance(loop := design.loop, PositionLoop):
        speed = design.stimuli[0].speed or design.stimuli[0].usual_speed
        return _Scale("Speed", "output", "rpm", speed / units.RPM, 1.1, has_title=False)
    if loop.move.is_step:
        return _Scale("Position", "position", loop.output_unit.symbol, loop.move.distance / loop.output_unit.size, 1.1)
    peak = float(f"{np.nan_to_num(np.abs(runs[-1]['output'][1])).max():.2g}")
    return _Scale("Following error", "output", loop.error_unit.symbol, peak or 1.0, 1.0, is_error=True)


def response_sketch(result: Result) -> str:
    """Return an SVG of the first scenario, with the best gains and one baseline."""
    design, leader = resolve(result.job), result.entry(result.nearest_miss)
    usual = (EXISTING, design.loop.textbook)
    baselines = [entry for entry in result.results if entry.name in usual and entry.metrics["stable"]]
    entries = [*(entry for entry in baselines[-1:] if entry is not leader), leader]
    runs = [response(design, entry.gains, 0, False) for entry in entries]
    unit, per_second = time_unit(design.stimuli[0].duration)
    title, signal, value_unit, target, top, is_error, has_title = _scale(design, runs)
    end = design.stimuli[0].duration * per_second
    fractions = np.clip(np.nan_to_num(np.concatenate([run[signal][1] / target for run in runs])), -5, 5)
    low, high = min(fractions.min(), 0), max(fractions.max(), top)

    def height(fraction: float) -> float:
        return _BOTTOM - (fraction - low) / (high - low) * (_BOTTOM - _TOP)

    def line(curve: Curve, colour: str, dashes: str = "none") -> str:
        time, values = thinned(*curve, _POINTS)
        places = zip(time.tolist(), np.clip(np.nan_to_num(values / target), low, high).tolist(), strict=True)
        points = " ".join(f"{_LEFT + t / end * (_RIGHT - _LEFT):.1f},{height(fraction):.1f}" for t, fraction in places)
        return f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-dasharray="{dashes}"/>'

    time, setpoint = runs[0]["setpoint"]
    corners = [0, int(np.abs(setpoint).argmax()), -1]
    parts = [
        f'<path d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}" fill="none" stroke="{LIGHT.guide}"/>',
        line((time[corners], setpoint[corners] * (not is_error)), LIGHT.guide, "3 3"),
        *(_text(_LEFT - 4, height(fraction) + 3, f"{fraction * target + 0:.4g} {value_unit}") for fraction in (0, 1)),
        *(_text(_LEFT + s * (_RIGHT - _LEFT), _BOTTOM + 13, f"{s * end:g} {unit}") for s in (0.25, 0.5, 0.75, 1)),
    ]
    if has_title:
        parts.append(_text((_LEFT + _RIGHT) / 2, 11, title, "middle"))
    for entry, run, (x, anchor) in zip(entries, runs, [(_RIGHT, "end"), (_LEFT, "start")][-len(runs) :], strict=True):
        parts += [
            line(run[signal], colour_of(entry.name)),
            _text(x, 11, f"— {entry.label}", anchor, colour_of(entry.name)),
        ]
    return f'<svg viewBox="0 0 400 200" role="img" aria-label="{title} against time">{"".join(parts)}</svg>'
