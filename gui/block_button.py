"""One box of the block diagram."""

from PySide6.QtCore import QRect, QRectF, Qt
from PySide6.QtGui import QColor, QFontMetrics, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QAbstractButton, QWidget

from gui.theme import signal_colour
from gui.widgets import as_markup, font_like
from pidtune.output.diagram import ShownBlock


class BlockButton(QAbstractButton):
    """Its title stands over its values; or, in a box of one line, before them."""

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
