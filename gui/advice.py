"""A result's advice, sorted by how much it matters, and the list of warnings that open into their detail."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QWidget

from gui.widgets import Paragraphs, Toggle, column, having, in_window_words, row
from pidtune import Result
from pidtune.messages import as_told
from pidtune.output.headline import leading_advice, line_and_detail, needs_a_line
from pidtune.tuning.result import Advice


class SortedAdvice(NamedTuple):
    """Every piece of a result's advice, each in one place."""

    verdict: Advice | None  # None for recommended gains.
    range: Advice | None
    risk: Advice | None
    warnings: list[str]  # All the other warnings.
    remarks: list[str]


def sorted_advice(result: Result) -> SortedAdvice:
    leading = leading_advice(result)
    rest = [each for each in result.advice if each not in leading]
    warnings = [as_told(each, "text") for each in rest if needs_a_line(each)]
    remarks = sorted((each for each in rest if not needs_a_line(each)), key=lambda each: not each.topic)
    return SortedAdvice(*leading, warnings, [as_told(each, "text") for each in remarks])


class _ClickableText(Paragraphs):
    """Text that reports a click, unless the click follows a link or selects something."""

    clicked = Signal()

    def __init__(self, *, links_keys: bool) -> None:
        super().__init__(links_keys=links_keys)
        self._link = ""
        self.linkHovered.connect(self._on_hover)

    def _on_hover(self, link: str) -> None:
        self._link = link

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        super().mouseReleaseEvent(event)
        if event.button() == Qt.MouseButton.LeftButton and not self._link and not self.hasSelectedText():
            self.clicked.emit()


class WarningLine(QWidget):
    """A warning's first sentence. Its arrow, or a click on the text, shows the rest."""

    def __init__(self, warning: str, meaning: str, *, links_keys: bool) -> None:
        super().__init__()
        self.meaning = meaning
        self.warning, (self._line, detail) = warning, line_and_detail(warning)
        self.text, self.arrow = _ClickableText(links_keys=links_keys), Toggle("" if detail else "•")
        having(self.arrow, enabled=bool(detail), accessibleName=f"Details of: {in_window_words(self._line)}")
        self.arrow.setFixedSize(side := self.fontMetrics().height() + 2, side)
        if detail:
            self.arrow.toggled.connect(self._show)
            self.text.clicked.connect(self.arrow.toggle)
        layout = row(self.arrow, self.text)
        layout.setSpacing(1)
        layout.setAlignment(self.arrow, Qt.AlignmentFlag.AlignTop)
        self.setLayout(layout)
        self._show(False)

    def _show(self, is_open: bool) -> None:
        if self.arrow.isEnabled():
            self.arrow.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)
        self.text.show_paragraphs([(self.warning if is_open else self._line, self.meaning)])


class WarningList(QWidget):
    """One line for each warning. It takes no room while there are none."""

    linkActivated = Signal(str)  # The path of a job key that a warning names.

    def __init__(self, *, links_keys: bool = True) -> None:
        super().__init__()
        self.lines: list[WarningLine] = []
        self._links_keys = links_keys
        self._layout = column()
        self._layout.setSpacing(2)
        self.setLayout(self._layout)

    def show_warnings(self, warnings: Sequence[str], after: QWidget, meaning: str = "warning") -> None:
        """Show these lines, following `after` in the Tab order. If they are unchanged, any open ones stay open."""
        if [(each, meaning) for each in warnings] != [(line.warning, line.meaning) for line in self.lines]:
            for line in self.lines:
                line.hide()
                line.deleteLater()
            self.lines = [WarningLine(warning, meaning, links_keys=self._links_keys) for warning in warnings]
            for line in self.lines:
                line.text.linkActivated.connect(self.linkActivated)
                self._layout.addWidget(line)
        for first, second in pairwise([after, *(each for line in self.lines for each in (line.arrow, line.text))]):
            self.setTabOrder(first, second)
