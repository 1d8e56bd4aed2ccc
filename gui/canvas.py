"""A figure in the window, with zoom, pan and a cursor read-out."""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.backend_bases import MouseButton
from matplotlib.figure import Figure
from PySide6.QtCore import QEvent, Qt, Signal
from PySide6.QtWidgets import QLabel, QSizePolicy, QToolButton, QWidget

from gui.surface import Drawing, Limits, Rendered, Size, Surface, blank_figure, limits_of, render, set_limits
from gui.theme import plot_theme
from gui.widgets import column, having, row
from gui.worker import Workers, delayed
from pidtune.output.figures import style
from pidtune.output.figures.cursor import read_out
from pidtune.output.figures.palette import LIGHT, Theme

_SETTLE_MS = 120  # Of no resizing, before the figure is laid out anew.
_TOOLS = {
    "Zoom": "Drag a box to zoom in",
    "Pan": "Drag to pan; drag with the right button to stretch",
    "Reset": "Back to the whole view",
}


def message(text: str) -> Drawing:
    """A drawing that only says something."""

    def draw(figure: Figure, theme: Theme) -> None:
        style.start(figure, theme)
        figure.text(0.5, 0.5, text, ha="center", va="center", color=theme.guide, fontsize=11, linespacing=1.6)

    return draw


class Canvas(QWidget):
    """`controls` stand in the row of its tools."""

    clicked = Signal(float)  # Where along the x axis.
    drawn = Signal()

    def __init__(self, workers: Workers, *controls: QWidget) -> None:
        super().__init__()
        self._worker, self._drawing = workers.new(announced=False), message("")
        self._frame: Hashable = None
        self._home: Limits = []
        self._last: Rendered | None = None
        self._blanks: dict[Size, Figure] = {}  # At most one, made while nothing waited for it.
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
        layout = column(top, self.surface)
        layout.setSpacing(0)
        layout.setStretchFactor(self.surface, 1)
        self.setLayout(layout)

    @property
    def figure(self) -> Figure:
        return self.surface.figure

    @property
    def plot(self) -> Any:
        """What the drawing on show gave."""
        return self._last.plot if self._last else None

    def show_drawing(self, drawing: Drawing, frame: Hashable = None) -> None:
        """The user's zoom is kept as long as `frame`, which stands for what the axes show, stays the same."""
        if frame != self._frame:
            self._home = limits_of(self.figure)
        self._drawing, self._frame = drawing, frame
        self._render()

    def save(self, path: Path) -> None:
        """As the command line would draw it, but with the user's zoom."""

        def draw(figure: Figure) -> None:
            if self._zoom:  # It is of these very axes, and another size may have others.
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
