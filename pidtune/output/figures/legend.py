"""A figure's legend, along its foot, in as few rows as fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.transforms import Affine2D

from pidtune.output.figures.lettering import CAPITAL_HEIGHT, LINE_HEIGHT, Words, draw_words, width
from pidtune.output.figures.palette import Theme
from pidtune.output.figures.rulers import POINTS_PER_INCH

# A line or a filled shape, and what it stands for. With None in its place, the words are a note.
Item = tuple[Any, str]

_SAMPLE, _GAP, _SPACING, _FOOT = 20.0, 4.0, 12.0, 5.0  # Points.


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
        """Points."""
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
