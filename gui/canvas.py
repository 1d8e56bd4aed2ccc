"""A Matplotlib figure in the window, with zoom, pan and a cursor read-out."""

from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.backend_bases import MouseButton
from matplotlib.backends.backend_qt import NavigationToolbar2QT
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PySide6.QtCore import QEvent, QSize, Qt, Signal
from PySide6.QtWidgets import QLabel, QSizePolicy, QWidget

from gui.theme import plot_theme
from gui.widgets import column, row
from gui.worker import delayed
from pidtune.output.figures import style
from pidtune.output.figures.cursor import read_out
from pidtune.output.figures.palette import LIGHT, Theme

# It draws on the figure, and may give something that moves lines there.
Drawing = Callable[[Figure, Theme], Any]
_Limits = list[tuple[tuple[float, float], tuple[float, float]]]

_SETTLE_MS = 120  # Of no resizing, before the figure is laid out anew.


def message(text: str) -> Drawing:
    """A drawing that only says something."""

    def draw(figure: Figure, theme: Theme) -> None:
        style.start(figure, theme)
        figure.text(0.5, 0.5, text, ha="center", va="center", color=theme.guide, fontsize=11, linespacing=1.6)

    return draw


def _limits(figure: Figure) -> _Limits:
    return [(axes.get_xlim(), axes.get_ylim()) for axes in figure.axes]


def _set_limits(figure: Figure, limits: _Limits) -> None:
    for axes, (across, up) in zip(figure.axes, limits, strict=False):
        axes.set(xlim=across, ylim=up)


class _Tools(NavigationToolbar2QT):
    toolitems: list[Any] = [item for item in NavigationToolbar2QT.toolitems if item[0] in ("Home", "Pan", "Zoom")]  # noqa: RUF012


class _Surface(FigureCanvasQTAgg):
    def draw(self) -> None:
        with style.drawing_quietly():
            super().draw()


class Canvas(QWidget):
    """`controls` stand in the row of its tools."""

    clicked = Signal(float)  # Where along the x axis.

    def __init__(self, *controls: QWidget) -> None:
        super().__init__()
        self.figure = Figure(dpi=96)
        self.plot: Any = None  # What the drawing gave.
        self.surface = _Surface(self.figure)
        self.surface.setMinimumHeight(160)
        self.surface.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.tools = _Tools(self.surface, self, coordinates=False)
        self.tools.setIconSize(QSize(16, 16))
        self.read_out = QLabel(
            textFormat=Qt.TextFormat.PlainText, alignment=Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        )
        self.read_out.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        top = row(*controls, self.read_out, self.tools)
        top.setContentsMargins(6, 0, 0, 0)
        top.setStretchFactor(self.read_out, 1)
        layout = column(top, self.surface)
        layout.setSpacing(0)
        layout.setStretchFactor(self.surface, 1)
        self.setLayout(layout)

        self._drawing = message("")
        self._frame: Hashable = None
        self._home: _Limits = []
        self._moving: Sequence[Line2D] = ()
        self._still: Any = None  # The picture without the moving lines.
        self._redraw = delayed(self, _SETTLE_MS, lambda: self.show_drawing(self._drawing, self._frame))
        self.surface.mpl_connect("resize_event", lambda _: self._redraw.start())
        self.surface.mpl_connect("draw_event", self._on_draw)
        self.surface.mpl_connect("motion_notify_event", self._on_motion)
        self.surface.mpl_connect("button_press_event", self._on_press)

    def show_drawing(self, drawing: Drawing, frame: Hashable = None) -> None:
        """The user's zoom is kept as long as `frame`, which stands for what the axes show, stays the same."""
        zoomed = _limits(self.figure) if frame == self._frame and _limits(self.figure) != self._home else []
        self._redraw.stop()
        self._drawing, self._frame, self._moving, self._still = drawing, frame, (), None
        self.plot = drawing(self.figure, plot_theme())
        self._home = _limits(self.figure)
        self.tools.update()
        self.tools.push_current()
        if len(zoomed) == len(self._home):
            _set_limits(self.figure, zoomed)
        self.surface.draw_idle()

    def move_lines(self, lines: Sequence[Line2D]) -> None:
        """Show lines that have new data, without drawing the rest again."""
        if list(lines) != list(self._moving):
            self._moving, self._still = lines, None
            for line in lines:
                line.set_animated(True)
        if self._still is None:
            self.surface.draw_idle()
        else:
            self.surface.restore_region(self._still)
            self._draw_moving()
            self.surface.update()

    def save(self, path: Path) -> None:
        """As the command line would draw it, but with the user's zoom."""

        def draw(figure: Figure) -> None:
            self._drawing(figure, LIGHT)
            if _limits(self.figure) != self._home:
                _set_limits(figure, _limits(self.figure))

        style.save_drawing(path, draw)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange:
            self._redraw.start()
        super().changeEvent(event)

    def _draw_moving(self) -> None:
        for line in self._moving:
            self.figure.draw_artist(line)

    def _on_draw(self, _: object) -> None:
        self.figure.set_layout_engine("none")  # Laying out again would slow every pan.
        if self._moving:
            self._still = self.surface.copy_from_bbox(self.figure.bbox)
            self._draw_moving()

    def _on_motion(self, event: Any) -> None:
        self.read_out.setText(read_out(event.inaxes, event.x, event.y) if event.inaxes else "")

    def _on_press(self, event: Any) -> None:
        if event.inaxes and event.button == MouseButton.LEFT and not self.tools.mode:
            self.clicked.emit(event.xdata)
