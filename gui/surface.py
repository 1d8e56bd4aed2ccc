"""Matplotlib's Qt canvas, taking figures that were built and rendered on another thread.

That takes long enough to stall the window.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_qt import NavigationToolbar2QT
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure

from pidtune.output.figures.light_axes import LightFigure
from pidtune.output.figures.palette import Theme

# It draws on the figure, on any thread. Lines that it marks as animated can be moved afterwards.
Drawing = Callable[[Figure, Theme], Any]
Limits = list[tuple[tuple[float, float], tuple[float, float]]]
Size = tuple[int, int, float]  # Width and height in the screen's own pixels, and their number an inch.

_DPI = 96


def limits_of(figure: Figure) -> Limits:
    return [(axes.get_xlim(), axes.get_ylim()) for axes in figure.axes]


def set_limits(figure: Figure, limits: Limits) -> None:
    """Unless they are for another set of axes."""
    for axes, (across, up) in zip(figure.axes, limits * (len(limits) == len(figure.axes)), strict=False):
        axes.set(xlim=across, ylim=up)


@dataclass(frozen=True)
class Rendered:
    """A figure, what its drawing gave, its limits before any zoom, and its pixels."""

    figure: Figure
    plot: Any
    home: Limits
    size: Size
    picture: Any


def blank_figure(size: Size, spare_axes: int = 0) -> Figure:
    width, height, dpi = size
    return LightFigure(((width + 0.01) / dpi, (height + 0.01) / dpi), dpi, spare_axes=spare_axes)


def render(drawing: Drawing, theme: Theme, size: Size, zoom: Limits, blank: Figure | None = None) -> Rendered:
    """On a `blank_figure` of that size, so no other thread touches it meanwhile."""
    figure = blank or blank_figure(size)
    canvas = FigureCanvasAgg(figure)
    plot, home = drawing(figure, theme), limits_of(figure)
    set_limits(figure, zoom)
    canvas.draw()
    figure.set_layout_engine("none")  # Or the axes would shift under a pan.
    return Rendered(figure, plot, home, size, canvas.copy_from_bbox(figure.bbox))


class _Navigation(NavigationToolbar2QT):
    """Matplotlib's zoom and pan, without its buttons."""

    toolitems: list[Any] = []  # noqa: RUF012


class Surface(FigureCanvasQTAgg):
    """`handlers` are Matplotlib's event callbacks, by the event's name."""

    def __init__(self, handlers: dict[str, Callable[[Any], object]]) -> None:
        super().__init__(Figure(dpi=_DPI))
        self._handlers = handlers | {"draw_event": self._on_draw}
        self._still: Any = None  # The picture without the animated lines.
        self._connect()

    @property
    def pixels(self) -> Size:
        ratio = self.devicePixelRatioF()
        return round(self.width() * ratio), round(self.height() * ratio), _DPI * ratio

    def take(self, rendered: Rendered) -> None:
        if self.widgetlock.isowner(self.navigation):
            self.widgetlock.release(self.navigation)
        self.navigation.deleteLater()
        self.figure, self._still = rendered.figure, rendered.picture
        self.figure.set_canvas(self)
        self._connect()
        self.show_moved_lines()

    def show_moved_lines(self) -> None:
        """Draw the animated lines as they now are, and nothing else again."""
        if self._still is not None:
            self.restore_region(self._still)
            self._draw_animated()
            self.update()

    def _connect(self) -> None:
        """Matplotlib keeps its callbacks with the figure."""
        self.navigation = _Navigation(self, self, coordinates=False)
        self.navigation.hide()
        for name, handler in self._handlers.items():
            self.mpl_connect(name, handler)  # type: ignore[call-overload]

    def _draw_animated(self) -> None:
        for axes in self.figure.axes:
            for line in axes.get_lines():
                if line.get_animated():
                    axes.draw_artist(line)

    def _on_draw(self, _: object) -> None:
        self._still = self.copy_from_bbox(self.figure.bbox)
        self._draw_animated()
