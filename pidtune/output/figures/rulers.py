"""An axes' grid, ticks, labels and title, drawn as one artist.

Matplotlib uses five artists for each tick and renders each letter afresh, which takes most of a figure's drawing time.
"""

import io
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis, YAxis
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.gridspec import SubplotSpec
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.ticker import AutoLocator, LogFormatter, MaxNLocator, ScalarFormatter
from matplotlib.transforms import Affine2D, Bbox, IdentityTransform

from pidtune.arrays import Floats
from pidtune.output.figures.palette import Theme

# All in points. At 96 pixels an inch, letters of this size are a whole number of pixels high, and so sharp.
SIZE, CAPITAL_HEIGHT, LINE_HEIGHT = 8.25, 6.0, 10.5
POINTS_PER_INCH = 72
_TICK, _GAP = 3.0, 3.0  # Points, as are all lengths here.
# The least spacing of ticks in x and y, and the most intervals on an axis.
_LEAST_ACROSS, _LEAST_UP, _MOST_STEPS = 26.0, 11.0, 10
_OVERHANG = 8.0  # How far a label or a title may reach past each end of its axis.

Segment = tuple[tuple[float, float], tuple[float, float]]


class Words(NamedTuple):
    """A line of text, placed by its baseline in points. `anchor` is 0 to place its start, and 1 its end."""

    text: str
    x: float
    y: float
    anchor: float = 0.5
    reads_upward: bool = False


class _Letter(NamedTuple):
    vertices: Floats
    codes: np.ndarray
    advance: float


def _ink_width(text: str) -> float:
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=SIZE), ismath=False)[0]


@lru_cache(maxsize=1024)
def _letter(character: str) -> _Letter:
    vertices, codes = text_to_path.get_text_path(FontProperties(size=SIZE), character)
    outline = np.reshape(vertices, (-1, 2)) * SIZE / text_to_path.FONT_SCALE
    return _Letter(outline, np.array(codes, dtype=Path.code_type), _ink_width(f"|{character}|") - _ink_width("||"))


def _plain(text: str) -> str:
    """Remove the escapes that stop Matplotlib from reading the text as mathematics."""
    return text.replace(r"\$", "$")


def width(text: str) -> float:
    return sum(_letter(character).advance for character in _plain(text))


def wrapped(text: str, room: float) -> list[str]:
    """Break the text into lines no wider than `room`, as far as its words allow."""
    lines: list[str] = []
    for paragraph in text.splitlines():
        first, *words = paragraph.split(" ")
        lines.append(first)
        for word in words:
            if width(f"{lines[-1]} {word}") <= room:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
    return lines


@lru_cache(maxsize=1024)
def _outline(text: str) -> tuple[Floats, np.ndarray]:
    letters = [_letter(character) for character in _plain(text)]
    starts = np.cumsum([0.0, *(letter.advance for letter in letters[:-1])])
    vertices = [letter.vertices + np.array([start, 0]) for letter, start in zip(letters, starts, strict=True)]
    return np.concatenate(vertices), np.concatenate([letter.codes for letter in letters])


def _start(words: Words) -> tuple[float, float]:
    back = words.anchor * width(words.text)
    return (words.x, words.y - back) if words.reads_upward else (words.x - back, words.y)


def _draw_as_outlines(renderer: RendererAgg, lines: Sequence[Words], colour: str) -> None:
    pixels, all_vertices, all_codes = renderer.points_to_pixels(1.0), [], []
    for words in lines:
        vertices, codes = _outline(words.text)
        turned = vertices[:, ::-1] * (-1, 1) if words.reads_upward else vertices
        all_vertices.append(turned * pixels + np.round(np.multiply(_start(words), pixels)))
        all_codes.append(codes)
    pen = renderer.new_gc()
    pen.set_linewidth(0)
    pen.set_snap(False)
    path = Path(np.concatenate(all_vertices), np.concatenate(all_codes))
    renderer.draw_path(pen, path, IdentityTransform(), to_rgba(colour))
    pen.restore()


def _draw_as_text(renderer: Any, lines: Sequence[Words], colour: str) -> None:
    """Draw the lines as real text, so that a PDF can be searched."""
    pen, font = renderer.new_gc(), FontProperties(size=SIZE)
    pen.set_foreground(colour)
    for words in lines:
        x, y = map(renderer.points_to_pixels, _start(words))
        y = renderer.get_canvas_width_height()[1] - y if renderer.flipy() else y
        renderer.draw_text(pen, x, y, _plain(words.text), font, 90 * words.reads_upward)
    pen.restore()


def draw_words(renderer: Any, lines: Sequence[Words], colour: str) -> None:
    if lines := [words for words in lines if words.text.strip()]:
        (_draw_as_outlines if isinstance(renderer, RendererAgg) else _draw_as_text)(renderer, lines, colour)


class Room(NamedTuple):
    """The space that text takes on each side of an axes, in points."""

    left: float
    right: float
    bottom: float
    top: float


class _Ticks(NamedTuple):
    """The ticks of one axis. Positions are measured from the figure's edge."""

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
    """Return the tick labels: plain numbers, unless the axis has its own formatter."""
    formatter = axis.get_major_formatter()
    if not isinstance(formatter, ScalarFormatter | LogFormatter):
        return formatter.format_ticks(list(values))
    if axis.get_scale() == "linear":
        values = np.where(np.abs(values) < 1e-9 * np.abs(values).max(initial=0), 0.0, values)
    return [f"{value:.10g}".replace("-", "−") for value in values]


def _apart(labels: list[tuple[float, str]], is_across: bool) -> list[tuple[float, str]]:
    """Return the labels without any that would overlap the previous label."""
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
    """An artist that follows the axes' limits, scales, locators, formatters and `tick_params(labelbottom=…)`."""

    zorder = 0.5

    def __init__(self, axes: Axes, theme: Theme) -> None:
        super().__init__()
        self._of, self._theme = axes, theme
        self.set_clip_on(False)

    @property
    def _box(self) -> Floats:
        """The left, bottom, right and top of the axes."""
        return np.array(self._of.bbox.extents) * POINTS_PER_INCH / self._of.figure.dpi

    def get_tightbbox(self, renderer: Any = None) -> Bbox:
        """Return the whole figure, which has no margin to trim. Otherwise a notebook would crop all the text."""
        return self._of.figure.bbox.frozen()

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
        """Return the wrapped lines of the title, the x label and the y label."""
        axes, (left, bottom, right, top) = self._of, self._box
        across, up = right - left + _OVERHANG, top - bottom + 2 * _OVERHANG
        return wrapped(axes.get_title(), across), wrapped(axes.get_xlabel(), across), wrapped(axes.get_ylabel(), up)

    def room(self) -> Room:
        """Return the space that the text needs at the axes' present size."""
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


class _Tickless:
    """Overrides for the methods that a new axes calls. Matplotlib's versions would each create a first tick."""

    _settings: Mapping[str, Any] = {}

    def set_tick_params(self, which: str = "major", reset: bool = False, **settings: Any) -> None:
        if which != "minor":
            self._settings = {**self._settings, **settings}

    def get_tick_params(self, which: str = "major") -> dict[str, Any]:
        return dict(self._settings)

    def grid(self, *_: Any, **__: Any) -> None:
        pass

    def set_clip_path(self, *_: Any, **__: Any) -> None:
        pass


class _XAxis(_Tickless, XAxis):
    pass


class _YAxis(_Tickless, YAxis):
    pass


class _LightAxes(Axes):
    def _init_axis(self) -> None:
        """Override Matplotlib's private hook for custom axis types. If it is never called, drawing is only slower."""
        self.xaxis, self.yaxis = _XAxis(self), _YAxis(self)


class LightFigure(Figure):
    """A figure with lightweight axes. It can create `spare_axes` of them before their contents are known."""

    def __init__(self, *arguments: Any, spare_axes: int = 0) -> None:
        super().__init__(*arguments)
        self._spares = [_LightAxes(self, (0, 0, 1, 1)) for _ in range(spare_axes)]

    def add_subplot(self, *place: Any, sharex: Any = None, sharey: Any = None, **options: Any) -> Any:
        if not (self._spares and place and isinstance(place[0], SubplotSpec)):
            return super().add_subplot(*place, axes_class=_LightAxes, sharex=sharex, sharey=sharey, **options)
        axes = self._spares.pop()
        axes.set_subplotspec(place[0])
        if sharex:
            axes.set_xscale(sharex.get_xscale())  # Sharing alone would leave its transform linear.
            axes.sharex(sharex)
        if sharey:
            axes.set_yscale(sharey.get_yscale())
            axes.sharey(sharey)
        axes.set(**options)
        return super().add_subplot(axes)

    def _repr_png_(self) -> bytes:
        """Return the PNG that a notebook displays, whether or not pyplot is in use."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()
