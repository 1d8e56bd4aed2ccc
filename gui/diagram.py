"""The job's drive as a block diagram. A click on a block opens its settings."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

from PySide6.QtCore import QPointF, QRect, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QFontMetrics, QPainter, QPaintEvent, QPen, QResizeEvent
from PySide6.QtWidgets import QAbstractButton, QWidget

from gui.document import Document, starting_tables
from gui.form.layout import WITH_GAINS
from gui.session import Session
from gui.theme import signal_colour
from gui.widgets import as_markup, font_like
from pidtune import InputError, Job
from pidtune.job.paths import set_values
from pidtune.job.sections import SECTIONS
from pidtune.output.diagram import ShownBlock, drive_blocks

_FEEDBACK = ("sensor", "estimator")
_MARGIN, _ARROW, _ROW_GAP = 6, 5, 14  # Pixels.
_WIDEST_BLOCK, _SIDE_WIDTH, _FEEDBACK_WIDTH = 24, 23, 36  # Characters.


class BlockButton(QAbstractButton):
    """A block with its title above its values, or to their left if the block is one line high."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.block = ShownBlock("", "")
        self.is_open = self.has_error = self._is_dimmed = False
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_Hover)

    def show_block(self, block: ShownBlock) -> None:
        self.block = block
        self.setAccessibleName(f"Settings of: {block.title}")
        self.setAccessibleDescription(", ".join(block.lines))
        self.setToolTip(as_markup("\n".join([block.title, *block.lines, "Click for its settings."])))
        self.update()

    def dim(self, is_dimmed: bool) -> None:
        self._is_dimmed = is_dimmed
        self.update()

    def mark(self, *, is_open: bool, has_error: bool) -> None:
        self.is_open, self.has_error = is_open, has_error
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        palette, error = self.palette(), QColor(signal_colour("error"))
        accent, is_pointed_at = palette.link().color(), self.underMouse() or self.hasFocus()
        rim = (
            error if self.has_error else accent if self.is_open or is_pointed_at else palette.placeholderText().color()
        )
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            thickness = 2 if self.is_open or self.has_error else 1
            outline = QRectF(self.rect()).adjusted(thickness / 2, thickness / 2, -thickness / 2, -thickness / 2)
            painter.setPen(QPen(rim, thickness, Qt.PenStyle.DashLine if self.hasFocus() else Qt.PenStyle.SolidLine))
            painter.setBrush(palette.base())
            painter.drawRoundedRect(outline, 4, 4)
            if self.is_open:
                accent.setAlphaF(0.13)
                painter.setBrush(accent)
                painter.drawRoundedRect(outline, 4, 4)
            self._paint_words(painter, error if self.has_error else palette.text().color())

    def _paint_words(self, painter: QPainter, title_colour: QColor) -> None:
        def write(place: QRect, text: str, alignment: Qt.AlignmentFlag) -> None:
            fitted = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, place.width())
            painter.drawText(place, alignment | Qt.AlignmentFlag.AlignVCenter, fitted)

        title, bold = "⚠ " * self.has_error + self.block.title, font_like(self, is_bold=True, scale=0.95)
        line, room = self.fontMetrics().height(), self.rect().adjusted(5, 3, -5, -3)
        if room.height() < 2 * line:
            alignments = Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight
            places = [room, room.adjusted(QFontMetrics(bold).horizontalAdvance(f"{title} "), 0, 0, 0)]
        else:
            alignments = Qt.AlignmentFlag.AlignHCenter, Qt.AlignmentFlag.AlignHCenter
            top = room.top() + (1 if self.block.lines else line)
            places = [QRect(room.left(), top + number * line, room.width(), line) for number in range(3)]
        painter.setFont(bold)
        painter.setPen(title_colour)
        write(places[0], title, alignments[0])
        painter.setFont(font_like(self, scale=0.92))
        painter.setPen((self.palette().placeholderText() if self._is_dimmed else self.palette().text()).color())
        for place, text in zip(places[1:], self.block.lines, strict=False):
            write(place, text, alignments[1])


def _skeleton(document: Document) -> list[ShownBlock]:
    """Return the blocks that an incomplete job will have, without any values."""
    tables = starting_tables()
    job = Job.from_dict(tables)
    with suppress(InputError):
        set_values(tables, {path: document.value(path) for path in ("drive.firmware", "drive.loop")})
        set_values(tables, {"position.move": document.value("position.move") and "90 deg"})
        job = Job.from_dict(tables)
    return [replace(block, lines=()) for block in drive_blocks(job)]


def _counted(spreads: list[str]) -> str:
    return f"{len(spreads)} values" if spreads[1:] else "".join(spreads).replace("dc_", "") or "none"


def _beside_the_loop(document: Document) -> list[ShownBlock]:
    job = document.job
    spreads = [name for name in SECTIONS["tolerance"].model_fields if job and getattr(job.tolerance, name)]
    return [
        ShownBlock("firmware", "Firmware", (Path(str(document.value("drive.firmware") or "none")).name,)),
        ShownBlock("limits", "Limits and cost"),
        ShownBlock("tolerance", "Tolerances", (_counted(spreads),) if job else ()),
        ShownBlock("search", "Search"),
    ]


class Diagram(QWidget):
    """The block diagram. It dims out-of-date gains, and keeps its last blocks, dimmed, while the job is invalid."""

    chosen = Signal(str)

    def __init__(self, document: Document, session: Session) -> None:
        super().__init__()
        self._document, self._session = document, session
        self.buttons: dict[str, BlockButton] = {}
        self._loop: list[ShownBlock] = []
        self._side: list[ShownBlock] = []
        self._topic, self._in_error = "", set[str]()
        self._line = self.fontMetrics().height()
        self.setFixedHeight(4 * self._line + 18 + _ROW_GAP + 2 * _MARGIN)
        session.staleness_changed.connect(self._dim)
        document.loaded.connect(lambda: self._loop.clear())
        for signal in (document.changed, session.selection_changed, session.hand_moved):
            signal.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        document, job = self._document, self._document.job
        if job:
            entry = self._session.selected if self._session.suits(job) else None
            try:
                self._loop = drive_blocks(job, entry.gains if entry else None)
            except InputError:  # The job has changed so that these gains cannot run on it.
                self._loop = drive_blocks(job)
        self._loop, self._side = self._loop or _skeleton(document), _beside_the_loop(document)
        blocks = {block.topic: block for block in (*self._forward, *self._loop, *self._side)}
        if is_new := list(blocks) != list(self.buttons):
            self._renew_buttons(list(blocks))
        for topic, block in blocks.items():
            self.buttons[topic].show_block(block)
        self._dim()
        if is_new:
            self._place()
        self.mark(self._topic, self._in_error)
        self.update()

    def _dim(self) -> None:
        for topic, each in self.buttons.items():
            each.dim(not self._document.job or (topic in WITH_GAINS and self._session.is_stale))

    def mark(self, topic: str, in_error: set[str]) -> None:
        """Mark the block whose settings are open, and the blocks that have an error."""
        self._topic, self._in_error = topic, in_error
        absent = {"controller" if each in ("filters", "position") else each for each in in_error - set(self.buttons)}
        for name, each in self.buttons.items():
            each.mark(is_open=name == topic, has_error=name in in_error | absent)

    @property
    def _forward(self) -> list[ShownBlock]:
        return [block for block in self._loop if block.topic not in _FEEDBACK]

    def _renew_buttons(self, topics: list[str]) -> None:
        for topic in self.buttons.keys() - topics:
            self.buttons[topic].hide()
            self.buttons[topic].deleteLater()
        for topic in (topic for topic in topics if topic not in self.buttons):
            self.buttons[topic] = BlockButton(self)
            self.buttons[topic].clicked.connect(partial(self._on_click, topic))
            self.buttons[topic].show()
        self.buttons = {topic: self.buttons[topic] for topic in topics}
        for first, second in pairwise(self.buttons.values()):
            self.setTabOrder(first, second)

    def _on_click(self, topic: str, *_: object) -> None:
        self.chosen.emit(topic)

    def _place(self) -> None:
        character, forward = self.fontMetrics().averageCharWidth(), self._forward
        side = _SIDE_WIDTH * character
        room = self.width() - side - 5 * _MARGIN
        width = min(_WIDEST_BLOCK * character, (room - 3 * _ARROW * (len(forward) - 1)) // len(forward))
        pitch, tall, low = (room - width) / (len(forward) - 1), 3 * self._line + 8, self._line + 6
        for place, block in enumerate(forward):
            self.buttons[block.topic].setGeometry(_MARGIN + round(place * pitch), _MARGIN, width, tall)
        left, right = self._box("controller").center().x(), self._box("motor").center().x()
        width = min(_FEEDBACK_WIDTH * character, (right - left - 12 * _ARROW) // 2)
        gap = (right - left - 2 * width) // 3
        for topic, x in (("estimator", left + gap), ("sensor", right - gap - width)):
            self.buttons[topic].setGeometry(x, _MARGIN + tall + _ROW_GAP, width, low)
        pitch = (self.height() - 2 * _MARGIN - low) / (len(self._side) - 1)
        for place, block in enumerate(self._side):
            self.buttons[block.topic].setGeometry(
                self.width() - side - _MARGIN, _MARGIN + round(place * pitch), side, low
            )

    def _box(self, topic: str) -> QRect:
        return self.buttons[topic].geometry()

    def _wires(self) -> list[list[tuple[int, int]]]:
        """Return the corner points of each wire, from its source to its arrowhead."""
        motor, sensor, estimator = map(self._box, ("motor", *_FEEDBACK))
        upper, lower, under = motor.center().y(), sensor.center().y(), motor.bottom()
        boxes = [self._box(block.topic) for block in self._forward]
        wires = [[(first.right(), upper), (second.left(), upper)] for first, second in pairwise(boxes)]
        wires.append([(motor.center().x(), under), (motor.center().x(), lower), (sensor.right(), lower)])
        wires.append([(sensor.left(), lower), (estimator.right(), lower)])
        # For each feedback wire: the x and y of its start, and the y along which it runs back.
        between = (sensor.left() + estimator.right()) // 2
        starts = {
            "inverter": (
                (self._box("inverter").right() + motor.left()) // 2 - _ARROW // 2,
                upper,
                under + _ROW_GAP - 5,
            ),
            "estimator": (estimator.left(), lower, lower),
            "sensor": (between, lower, sensor.bottom() + 5),
        }
        for block, box in zip(self._forward, boxes, strict=True):
            for place, source in enumerate(block.fed_back_from):
                (x, y, lane), end = (
                    starts[source],
                    box.center().x() - 4 * _ARROW * (len(block.fed_back_from) - 1 - place),
                )
                wires.append([(x, y), (x, lane), (end, lane), (end, under)])
        return wires

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._place()

    def paintEvent(self, event: QPaintEvent) -> None:
        colour = self.palette().placeholderText().color()
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.translate(0.5, 0.5)
            painter.setBrush(colour)
            for wire in self._wires():
                *_, before, tip = points = [QPointF(*point) for point in wire]
                painter.setPen(QPen(colour, 1))
                painter.drawPolyline(points)
                back = (before - tip) * (_ARROW + 1) / max((before - tip).manhattanLength(), 1)
                across = QPointF(back.y(), back.x()) * 0.55
                painter.setPen(Qt.PenStyle.NoPen)
                painter.drawPolygon([tip, tip + back + across, tip + back - across])
            painter.fillRect(QRectF(-1, self.height() - 1.5, self.width() + 1, 1), self.palette().mid())
