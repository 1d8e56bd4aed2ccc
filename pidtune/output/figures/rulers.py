"""An axes' grid, ticks, labels and title as one artist. Matplotlib's own take five artists for each tick."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.path import Path
from matplotlib.ticker import AutoLocator, LogFormatter, MaxNLocator, ScalarFormatter
from matplotlib.transforms import Affine2D

from pidtune.arrays import Floats
from pidtune.output.figures.lettering import CAPITAL_HEIGHT, LINE_HEIGHT, Words, draw_words, width, wrapped
from pidtune.output.figures.palette import Theme

POINTS_PER_INCH = 72
_TICK, _GAP = 3.0, 3.0  # Points, as are all lengths here.
_LEAST_ACROSS, _LEAST_UP, _MOST_STEPS = 26.0, 11.0, 10  # From one tick to the next.
_OVERHANG = 8.0  # How far a label or a title may reach past each end of its axis.

Segment = tuple[tuple[float, float], tuple[float, float]]


class Room(NamedTuple):
    """What the lettering takes on each side of an axes."""

    left: float
    right: float
    bottom: float
    top: float


class _Ticks(NamedTuple):
    """Places are from the figure's edge."""

    major: Floats
    minor: Floats
    labels: list[tuple[float, str]]


def _in_view(axis: Axis, values: Any) -> Floats:
    low, high = sorted(axis.get_view_interval())
    values, slack = np.asarray(values, dtype=float), 1e-9 * min(high - low, max(abs(low), abs(high)))
    return values[(values >= low - slack) & (values <= high + slack)]


def _major_values(axis: Axis, steps_that_fit: float) -> Floats:
    locator = axis.get_major_locator()
    if not isinstance(locator, AutoLocator):
        return _in_view(axis, locator())
    locator = MaxNLocator(int(np.clip(steps_that_fit, 2, _MOST_STEPS)), steps=[1, 2, 5, 10])
    return _in_view(axis, locator.tick_values(*axis.get_view_interval()))


def _labels(axis: Axis, values: Floats) -> list[str]:
    """Plain numbers, unless the axis was given a format."""
    formatter = axis.get_major_formatter()
    if not isinstance(formatter, ScalarFormatter | LogFormatter):
        return formatter.format_ticks(list(values))
    if axis.get_scale() == "linear":
        values = np.where(np.abs(values) < 1e-9 * np.abs(values).max(initial=0), 0.0, values)
    return [f"{value:.10g}".replace("-", "−") for value in values]


def _apart(labels: list[tuple[float, str]], is_across: bool) -> list[tuple[float, str]]:
    """Less those that would run into the one before."""
    kept, taken = [], -np.inf
    for place, text in sorted(labels):
        half = (width(text) if is_across else CAPITAL_HEIGHT) / 2 + _GAP / 2
        if place - half >= taken:
            kept.append((place, text))
            taken = place + half
    return kept


def _shows_labels(axis: Axis) -> bool:
    settings = axis.get_tick_params()
    return bool(settings.get("labelbottom", settings.get("labelleft", True)))


class Rulers(Artist):
    """It follows the axes' limits, scales, locators, formatters and `tick_params(labelbottom=…)`."""

    zorder = 0.5

    def __init__(self, axes: Axes, theme: Theme) -> None:
        super().__init__()
        self._of, self._theme = axes, theme

    @property
    def _box(self) -> Floats:
        """Left, bottom, right and top."""
        return np.array(self._of.bbox.extents) * POINTS_PER_INCH / self._of.figure.dpi

    def _ticks(self, axis: Axis) -> _Ticks:
        is_across = axis is self._of.xaxis
        ends = self._box[::2] if is_across else self._box[1::2]
        major = _major_values(axis, (ends[1] - ends[0]) / (_LEAST_ACROSS if is_across else _LEAST_UP))
        minor = _in_view(axis, axis.get_minor_locator()())
        if len(major) < 2:  # Less than a decade is in view.
            major = np.union1d(major, minor)
        scaled = axis.get_transform().transform
        low, high = scaled(axis.get_view_interval())

        def places(values: Floats) -> Floats:
            return ends[0] + (scaled(values) - low) / (high - low) * (ends[1] - ends[0])

        labels = list(zip(places(major), _labels(axis, major), strict=True)) if _shows_labels(axis) else []
        return _Ticks(places(major), places(minor), _apart(labels, is_across))

    def _lines_of_text(self) -> tuple[list[str], list[str], list[str]]:
        """Of the title, the x label and the y label."""
        axes, (left, bottom, right, top) = self._of, self._box
        across, up = right - left + _OVERHANG, top - bottom + 2 * _OVERHANG
        return wrapped(axes.get_title(), across), wrapped(axes.get_xlabel(), across), wrapped(axes.get_ylabel(), up)

    def room(self) -> Room:
        """At the axes' present size."""
        across, up = self._ticks(self._of.xaxis), self._ticks(self._of.yaxis)
        title, x_label, y_label = self._lines_of_text()
        numbers = max((width(text) + _GAP for _, text in up.labels), default=0.0)
        return Room(
            left=_TICK + numbers + LINE_HEIGHT * len(y_label) + _GAP,
            right=max((place + width(text) / 2 - self._box[2] for place, text in across.labels), default=0.0),
            bottom=_TICK + LINE_HEIGHT * (bool(across.labels) + len(x_label)) + _GAP,
            top=LINE_HEIGHT * len(title) + _GAP,
        )

    def _words(self, across: _Ticks, up: _Ticks) -> list[Words]:
        left, bottom, right, top = self._box
        title, x_label, y_label = self._lines_of_text()
        centre, middle = (left + right) / 2, (bottom + top) / 2
        below, beside = bottom - _TICK - _GAP - CAPITAL_HEIGHT, left - _TICK - _GAP
        words = [Words(text, place, below) for place, text in across.labels]
        words += [Words(text, beside, place - CAPITAL_HEIGHT / 2, anchor=1) for place, text in up.labels]
        below -= LINE_HEIGHT * bool(across.labels)
        beside -= max((width(text) for _, text in up.labels), default=0.0) + 1.5 * _GAP
        words += [Words(line, centre, top + 1.5 * _GAP + n * LINE_HEIGHT) for n, line in enumerate(reversed(title))]
        words += [Words(line, centre, below - n * LINE_HEIGHT) for n, line in enumerate(x_label)]
        for n, line in enumerate(reversed(y_label)):
            words.append(Words(line, beside - n * LINE_HEIGHT, middle, reads_upward=True))
        return words

    def draw(self, renderer: Any) -> None:
        left, bottom, right, top = self._box
        across, up = self._ticks(self._of.xaxis), self._ticks(self._of.yaxis)
        grid = [((x, bottom), (x, top)) for x in across.major] + [((left, y), (right, y)) for y in up.major]
        frame = [((left, bottom), (right, bottom)), ((left, bottom), (left, top))]
        for xs, ys, length in ((across.major, up.major, _TICK), (across.minor, up.minor, _TICK / 2)):
            frame += [((x, bottom), (x, bottom - length)) for x in xs] + [((left, y), (left - length, y)) for y in ys]
        _draw_segments(renderer, grid, self._theme.grid)
        _draw_segments(renderer, frame, self._theme.guide)
        draw_words(renderer, self._words(across, up), self._theme.foreground)


def _draw_segments(renderer: Any, segments: list[Segment], colour: str) -> None:
    pen = renderer.new_gc()
    pen.set_foreground(colour)
    pen.set_linewidth(0.75)
    pen.set_snap(True)
    path = Path(np.reshape(segments, (-1, 2)), [Path.MOVETO, Path.LINETO] * len(segments))
    renderer.draw_path(pen, path, Affine2D().scale(renderer.points_to_pixels(1.0)))
    pen.restore()
