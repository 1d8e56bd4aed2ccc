"""A figure in the window, with zoom, pan and a cursor read-out. It is built and rendered on another thread."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from matplotlib.backend_bases import MouseButton
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_qt import NavigationToolbar2QT
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from PySide6.QtCore import QEvent, Qt, Signal
from PySide6.QtWidgets import QLabel, QSizePolicy, QToolButton, QWidget

from gui.theme import plot_theme
from gui.widgets import column, having, holding, row
from gui.worker import Workers, delayed
from pidtune.output.figures import style
from pidtune.output.figures.palette import LIGHT, Theme
from pidtune.output.figures.rulers import LightFigure
from pidtune.output.figures.style import read_out

# A function that draws on a figure, on any thread. Lines that it marks as animated can be moved afterwards.
Drawing = Callable[[Figure, Theme], Any]
Limits = list[tuple[tuple[float, float], tuple[float, float]]]
Size = tuple[int, int, float]  # Width and height in device pixels, and pixels per inch.

_DPI = 96
_SETTLE_MS = 120  # How long resizing must pause before the figure is laid out again.
_TOOLS = {
    "Zoom": "Drag a box to zoom in",
    "Pan": "Drag to pan; drag with the right button to stretch",
    "Reset": "Back to the whole view",
}


def limits_of(figure: Figure) -> Limits:
    return [(axes.get_xlim(), axes.get_ylim()) for axes in figure.axes]


def set_limits(figure: Figure, limits: Limits) -> None:
    """Apply the limits, unless they are for a different number of axes."""
    for axes, (across, up) in zip(figure.axes, limits * (len(limits) == len(figure.axes)), strict=False):
        axes.set(xlim=across, ylim=up)


@dataclass(frozen=True)
class Rendered:
    """A figure, the value that its drawing returned, its limits before any zoom, and its pixels."""

    figure: Figure
    plot: Any
    home: Limits
    size: Size
    picture: Any


def blank_figure(size: Size, spare_axes: int = 0) -> Figure:
    width, height, dpi = size
    return LightFigure(((width + 0.01) / dpi, (height + 0.01) / dpi), dpi, spare_axes=spare_axes)


def render(drawing: Drawing, theme: Theme, size: Size, zoom: Limits, blank: Figure | None = None) -> Rendered:
    """Render the drawing on a new `blank_figure`, which no other thread can touch meanwhile."""
    figure = blank or blank_figure(size)
    canvas = FigureCanvasAgg(figure)
    plot, home = drawing(figure, theme), limits_of(figure)
    set_limits(figure, zoom)
    canvas.draw()
    figure.set_layout_engine("none")  # Otherwise the axes would shift under a pan.
    return Rendered(figure, plot, home, size, canvas.copy_from_bbox(figure.bbox))


class _Navigation(NavigationToolbar2QT):
    """Matplotlib's zoom and pan, without its buttons."""

    toolitems: list[Any] = []  # noqa: RUF012


class Surface(FigureCanvasQTAgg):
    """The widget that shows a figure. `handlers` are Matplotlib's event callbacks, by the event's name."""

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
        """Redraw only the animated lines."""
        if self._still is not None:
            self.restore_region(self._still)
            self._draw_animated()
            self.update()

    def _connect(self) -> None:
        """Connect the callbacks again, since Matplotlib keeps them with the figure."""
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


def message(text: str) -> Drawing:
    """Return a drawing that shows only this text."""

    def draw(figure: Figure, theme: Theme) -> None:
        style.start(figure, theme)
        figure.text(0.5, 0.5, text, ha="center", va="center", color=theme.guide, fontsize=11, linespacing=1.6)

    return draw


class Canvas(QWidget):
    """A plot below a row of tools and `controls`. A small plot can omit that row."""

    clicked = Signal(float)  # The x coordinate of the click.
    drawn = Signal()

    def __init__(self, workers: Workers, *controls: QWidget, has_tools: bool = True) -> None:
        super().__init__()
        self._worker, self._drawing = workers.new(announced=False), message("")
        self._frame: Hashable = None
        self._home: Limits = []
        self._last: Rendered | None = None
        self._blanks: dict[Size, Figure] = {}  # At most one, prepared in idle time for the next drawing.
        self._redraw = delayed(self, _SETTLE_MS, self._render)
        self.surface = Surface(
            {
                "resize_event": lambda _: self._redraw.start(),
                "motion_notify_event": self._on_motion,
                "button_press_event": self._on_press,
            }
        )
        having(self.surface, minimumHeight=80, focusPolicy=Qt.FocusPolicy.NoFocus)
        self.read_out = QLabel(textFormat=Qt.TextFormat.PlainText)
        self.read_out.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.read_out.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.tools = {
            name: having(QToolButton(), text=name, toolTip=tip, checkable=name != "Reset")
            for name, tip in _TOOLS.items()
        }
        self.tools["Zoom"].clicked.connect(lambda: self._use_tool("Pan"))
        self.tools["Pan"].clicked.connect(lambda: self._use_tool("Zoom"))
        self.tools["Reset"].clicked.connect(self._reset)
        top = row(*controls, self.read_out, *self.tools.values())
        top.setContentsMargins(6, 2, 4, 2)
        top.setStretchFactor(self.read_out, 1)
        layout = column(tools := holding(top), self.surface)
        tools.setHidden(not has_tools)
        layout.setSpacing(0)
        layout.setStretchFactor(self.surface, 1)
        self.setLayout(layout)

    @property
    def figure(self) -> Figure:
        return self.surface.figure

    @property
    def plot(self) -> Any:
        """The value that the present drawing returned."""
        return self._last.plot if self._last else None

    def show_drawing(self, drawing: Drawing, frame: Hashable = None) -> None:
        """Show a drawing. `frame` identifies what the axes show, and the user's zoom is kept while it is unchanged."""
        if frame != self._frame:
            self._home = limits_of(self.figure)
        self._drawing, self._frame = drawing, frame
        self._render()

    def save(self, path: Path) -> None:
        """Save the figure as the command line would draw it, but with the user's zoom."""

        def draw(figure: Figure) -> None:
            if self._zoom:  # The zoom belongs to these axes, and a figure of another size may have other axes.
                figure.set_size_inches(self.figure.get_figwidth(), figure.get_figheight())
            self._drawing(figure, LIGHT)
            set_limits(figure, self._zoom)

        style.save_drawing(path, draw)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange:
            self._redraw.start()
        super().changeEvent(event)

    @property
    def _zoom(self) -> Limits:
        limits = limits_of(self.figure)
        return [] if limits == self._home else limits

    def _render(self) -> None:
        self._redraw.stop()
        size = self.surface.pixels
        arguments = (self._drawing, replace(plot_theme(), over_table=True), size, self._zoom, self._blanks.get(size))
        self._blanks.clear()
        self._worker.submit("", lambda _: render(*arguments), self._take)

    def _take(self, rendered: Rendered) -> None:
        if rendered.size != self.surface.pixels:
            self._render()
            return
        self._home, self._last = rendered.home, rendered
        self.surface.take(rendered)
        self._use_tool()
        size, count = rendered.size, len(rendered.figure.axes)
        self._worker.submit("", lambda _: {size: blank_figure(size, count)}, self._blanks.update)
        self.drawn.emit()

    def _use_tool(self, instead_of: str = "") -> None:
        if instead_of:
            self.tools[instead_of].setChecked(False)
        navigation = self.surface.navigation
        for name, toggle in (("Zoom", navigation.zoom), ("Pan", navigation.pan)):
            if self.tools[name].isChecked() != (navigation.mode.name == name.upper()):
                toggle()

    def _reset(self) -> None:
        set_limits(self.figure, self._home)
        self.surface.draw_idle()

    def _on_motion(self, event: Any) -> None:
        self.read_out.setText(read_out(event.inaxes, event.x, event.y) if event.inaxes else "")

    def _on_press(self, event: Any) -> None:
        if event.inaxes and event.button == MouseButton.LEFT and not self.surface.navigation.mode.value:
            self.clicked.emit(event.xdata)
