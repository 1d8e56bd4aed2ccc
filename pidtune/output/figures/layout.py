"""A figure's layout: the axes on their grid, with just enough room for their text, and the legend at the bottom."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import LayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.transforms import Affine2D

from pidtune.output.figures.palette import Theme
from pidtune.output.figures.rulers import (
    CAPITAL_HEIGHT,
    LINE_HEIGHT,
    POINTS_PER_INCH,
    Room,
    Rulers,
    Words,
    draw_words,
    width,
)

# A legend entry: a line or filled shape, and its label. If the first is None, the label is a note.
Item = tuple[Any, str]

_SAMPLE, _GAP, _SPACING, _FOOT = 20.0, 4.0, 12.0, 5.0  # Points.
_PAD = 3.0  # Points, on each side of the text round an axes.
_TITLE_HEIGHT = 20.0
_LEAST_FOR_AXES = 0.2  # The fraction of the figure that the axes keep, however much text there is.

Span = tuple[float, float]


def _length(item: Item) -> float:
    handle, label = item
    return width(label) + (0 if handle is None else _SAMPLE + _GAP)


def _row_length(row: Sequence[Item]) -> float:
    return sum(map(_length, row)) + _SPACING * (len(row) - 1)


def _sample(handle: Any, x: float, y: float) -> Artist:
    if not isinstance(handle, Line2D):
        colour = tuple(np.ravel(handle.get_facecolor())[:4])
        return Rectangle((x, y), _SAMPLE, CAPITAL_HEIGHT, facecolor=colour, linewidth=0)
    line = Line2D(x + _SAMPLE * np.array([0, 0.5, 1]), [y + CAPITAL_HEIGHT / 2] * 3, markevery=[1])
    line.update_from(handle)
    line.set_clip_on(False)
    return line


class Legend(Artist):
    def __init__(self, theme: Theme, items: Sequence[Item]) -> None:
        super().__init__()
        self.items, self._theme = list(items), theme

    @property
    def labels(self) -> list[str]:
        return [label for _, label in self.items]

    @property
    def _room(self) -> float:
        return self.figure.bbox.width * POINTS_PER_INCH / self.figure.dpi

    def _rows(self) -> list[list[Item]]:
        rows: list[list[Item]] = []
        for item in self.items:
            if rows and _row_length([*rows[-1], item]) <= self._room - _SPACING:
                rows[-1].append(item)
            else:
                rows.append([item])
        return rows

    @property
    def height(self) -> float:
        """The height in points."""
        return LINE_HEIGHT * len(self._rows()) + _FOOT * bool(self.items)

    def draw(self, renderer: Any) -> None:
        to_pixels, words = Affine2D().scale(renderer.points_to_pixels(1.0)), []
        for number, row in enumerate(reversed(self._rows())):
            x, y = max(self._room - _row_length(row), 0) / 2, _FOOT + number * LINE_HEIGHT
            for handle, label in row:
                if handle is not None:
                    sample = _sample(handle, x, y)
                    sample.set_figure(self.figure)
                    sample.set_transform(to_pixels)
                    sample.draw(renderer)
                x += _length((handle, label))
                words.append(Words(label, x, y, anchor=1))
                x += _SPACING
        draw_words(renderer, words, self._theme.foreground)


def legend_of(figure: Figure) -> Legend | None:
    return next((artist for artist in figure.artists if isinstance(artist, Legend)), None)


def _part(ratios: Sequence[float], cells: range) -> Span:
    edges = np.cumsum([0, *ratios]) / sum(ratios)
    return round(edges[cells.start], 6), round(edges[cells.stop], 6)


def _cell(place: Any) -> tuple[Span, Span]:
    """Return a subplot's fractions of the figure from the left and the top, ignoring text. Grids do not nest."""
    grid = place.get_gridspec()
    return _part(grid.get_width_ratios(), place.colspan), _part(grid.get_height_ratios(), place.rowspan)


def _spread(cells: Sequence[Span], margins: Sequence[Span], start: float, length: float) -> list[Span]:
    """Place cells along one direction. Axes that share an edge get the widest of their margins there, to line up."""
    before: dict[float, float] = {}
    after: dict[float, float] = {}
    for (first, last), (lead, trail) in zip(cells, margins, strict=True):
        before[first] = max(before.get(first, 0), lead + _PAD)
        after[last] = max(after.get(last, 0), trail + _PAD)
    taken = sum(before.values()) + sum(after.values())
    squeeze = min(1.0, (1 - _LEAST_FOR_AXES) * length / taken)

    def place(edge: float) -> float:
        """Return an edge's position, between the margins of the cells that end there and those that start there."""
        passed = sum(size for at, size in before.items() if at < edge)
        passed += sum(size for at, size in after.items() if at <= edge)
        return start + edge * (length - squeeze * taken) + squeeze * passed

    return [(place(first) + squeeze * before[first], place(last) - squeeze * after[last]) for first, last in cells]


def _spread_down(cells: Sequence[tuple[Span, Span]], rooms: Sequence[Room], start: float, length: float) -> list[Span]:
    """Place cells vertically.

    Columns share only their top and bottom margins. If an axes spans several columns, all are placed together.
    """
    placed = [(top, bottom, room) for (_, (top, bottom)), room in zip(cells, rooms, strict=True)]
    head = max((room.top for top, _, room in placed if top == 0), default=0.0)
    foot = max((room.bottom for _, bottom, room in placed if bottom == 1), default=0.0)
    margins = [(head if top == 0 else room.top, foot if bottom == 1 else room.bottom) for top, bottom, room in placed]
    columns = sorted({across for across, _ in cells})
    are_apart = all(left[1] <= right[0] for left, right in pairwise(columns))
    found: dict[int, Span] = {}
    for column in columns if are_apart else [None]:
        members = [n for n, (across, _) in enumerate(cells) if column in (None, across)]
        spans = _spread([cells[n][1] for n in members], [margins[n] for n in members], start, length)
        found |= zip(members, spans, strict=True)
    return [found[n] for n in range(len(cells))]


def _room(axes: Axes) -> Room:
    axes.apply_aspect()
    return next((each.room() for each in axes.artists if isinstance(each, Rulers)), Room(0, 0, 0, 0))


class Layout(LayoutEngine):
    adjust_compatible = colorbar_gridspec = False

    def execute(self, fig: Figure) -> None:
        if not fig.axes:
            return
        width, height = fig.get_size_inches() * POINTS_PER_INCH
        head, legend = _TITLE_HEIGHT * bool(fig.get_suptitle()), legend_of(fig)
        free_height = max(height - head - (legend.height if legend else 0), _LEAST_FOR_AXES * height)
        cells = [_cell(axes.get_subplotspec()) for axes in fig.axes]
        for _ in range(2):  # The ticks and line breaks depend on the size in turn, so make two passes.
            rooms = [_room(axes) for axes in fig.axes]
            sides = [(room.left, max(room.right, _PAD)) for room in rooms]
            across = _spread([column for column, _ in cells], sides, 0, width)
            down = _spread_down(cells, rooms, head, free_height)
            for axes, (left, right), (top, bottom) in zip(fig.axes, across, down, strict=True):
                axes.set_position((left / width, 1 - bottom / height, (right - left) / width, (bottom - top) / height))
