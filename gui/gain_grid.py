"""The card's table of gains, each beside the existing value and a Copy button."""

import re
from collections.abc import Sequence
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QFont
from PySide6.QtWidgets import QApplication, QGridLayout, QToolButton, QWidget

from gui.widgets import Note, column, font_like, having, holding
from pidtune.output.answer import Row

_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


def _breakable(name: str) -> str:
    """Return the name with a possible line break after each dot and underscore."""
    return re.sub(r"(?<=[._])(?=\w)", "\u200b", name)


def _grid(rows: Sequence[Row], font: QFont) -> QGridLayout:
    """Return a grid of the names, any existing values, and the new values."""
    grid, has_existing = QGridLayout(), any(each.today for each in rows)
    grid.setContentsMargins(0, 2, 3, 2)
    grid.setVerticalSpacing(1)
    grid.setHorizontalSpacing(10)
    grid.setColumnStretch(0, 1)
    for across, heading in ((1, "Existing"), (2, "New")) if has_existing else ():
        grid.addWidget(Note("aside", heading), 0, across, _RIGHT)
    for down, each in enumerate(rows, 1):
        unit = f" ({each.unit})".replace("/", "/\u2060") if each.unit else ""  # A unit must not wrap.
        name = having(Note("", _breakable(each.name) + unit), minimumWidth=1)
        name.setTextInteractionFlags(Qt.TextInteractionFlag.NoTextInteraction)
        grid.addWidget(name, down, 0)
        grid.addWidget(having(Note("", each.value), wordWrap=False, font=font), down, 2, _RIGHT)
        if has_existing:
            grid.addWidget(having(Note("aside", each.today or "–"), wordWrap=False), down, 1, _RIGHT)
    return grid


class GainGrid(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.rows: Sequence[Row] = ()
        self.compared: Sequence[Row] = ()
        self.copy: dict[str, QToolButton] = {}
        self._body = QWidget()
        self._layout = column(self._body)
        self.setLayout(self._layout)

    def show_rows(self, gains: Sequence[Row], compared: Sequence[Row] = (), *, offers_copy: bool = True) -> None:
        """Show the gains, and under them the `compared` figures of the response."""
        self.rows, self.compared, self.copy = gains, compared, {}
        of_gains = _grid(gains, font_like(self, is_bold=True, scale=1.1))
        for down, gain in enumerate(gains if offers_copy else (), 1):
            of_gains.addWidget(self._copy_button(gain), down, 3)
        body = holding(column(of_gains, _grid(compared, self.font())))
        self._layout.replaceWidget(self._body, body)
        self._body.hide()
        self._body.deleteLater()
        self._body = body

    def allow_copying(self, is_allowed: bool) -> None:
        for each in self.copy.values():
            each.setEnabled(is_allowed)

    def _copy_button(self, gain: Row) -> QToolButton:
        made = self.copy[gain.name] = having(QToolButton(), text="Copy", accessibleName=f"Copy {gain.name}")
        made.setFont(font_like(self, scale=0.9))
        made.setFixedSize(made.sizeHint().width(), self.fontMetrics().height() + 5)
        made.clicked.connect(partial(self._copy, gain))
        return made

    def _copy(self, gain: Row, *_: object) -> None:
        QApplication.clipboard().setText(gain.value)
        for name, each in self.copy.items():
            each.setText("✓" if name == gain.name else "Copy")
