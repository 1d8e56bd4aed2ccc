"""Small widgets that several panels use. All of them keep Qt from reading a user's text as markup."""

import html
import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QAction, QColor, QFont, QFontInfo, QKeySequence, QPalette, QWheelEvent
from PySide6.QtWidgets import (
    QAbstractButton,
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMenu,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QSplitter,
    QStyle,
    QStyleOptionToolButton,
    QTextBrowser,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from gui.theme import signal_colour
from pidtune.job.schema import keys_by_path
from pidtune.messages import Mention, reworded

Q = TypeVar("Q", bound=QObject)
B = TypeVar("B", bound=QAbstractButton)

STRETCH = None  # Stands for stretchable space in `row` and `column`.
_WINDOW_WORDS = {  # By the topic of what a message mentions.
    "identify": "the Identify tab",
    "excite": 'a "Test signal"',
    "flag": "{field}",
    "with flag": 'under "{field}"',
    "give unit": "choose the {subject}'s unit",
    "encoding": 'fill in "Encoding"',
    "job": "complete the job's motor",
    "import a move": "import the drive's files again, keeping this job's values",
    "trial": '"Trial current"',
}


def having(part: Q, **properties: object) -> Q:
    """Set these Qt properties, and return the object. PySide's type stubs lack inherited properties as arguments."""
    for name, value in properties.items():
        # Call the setter, since before PySide6 6.10 `setProperty` takes no enum.
        getattr(part, f"set{name[0].upper()}{name[1:]}")(value)
    return part


def as_markup(text: str) -> str:
    """Return markup that shows the text literally. Qt wraps a tooltip only if it is markup."""
    return f"<span>{html.escape(text).replace(chr(10), '<br>')}</span>"


def in_window_words(message: str) -> str:
    """Return a library message with the window's controls named in place of the command line's flags."""

    def words_for(mention: Mention) -> str:
        words = _WINDOW_WORDS.get(mention.topic)
        field = mention.subject.capitalize().replace("-", " ")
        return words.format(subject=mention.subject, field=field) if words else mention.words

    return reworded(message, words_for)


class Note(QLabel):
    """A wrapped label that is hidden while it is empty. `meaning` selects its colour, as in `signal_colour`."""

    def __init__(self, meaning: str = "", text: str = "") -> None:
        super().__init__(text, textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._meaning = meaning
        if text:
            self._colour()
        else:
            self.hide()

    def say(self, text: str, meaning: str | None = None) -> None:
        meaning = self._meaning if meaning is None else meaning
        if (text, meaning) == (self.text(), self._meaning):
            return
        self._meaning = meaning
        self.setText(text)
        self.setVisible(bool(text))
        self._colour()

    def _colour(self) -> None:
        palette = QPalette()
        if self._meaning:
            for role in (QPalette.ColorRole.WindowText, QPalette.ColorRole.Text):
                palette.setColor(role, QColor(signal_colour(self._meaning)))
        self.setPalette(palette)

    def changeEvent(self, event: QEvent) -> None:
        is_coloured = event.type() == QEvent.Type.PaletteChange and self._meaning
        if is_coloured and self.palette().windowText().color() != QColor(signal_colour(self._meaning)):
            self._colour()
        super().changeEvent(event)


def _with_keys_linked(markup: str) -> str:
    """Replace each job key in the markup with a link that shows the label of its field."""

    def link(found: re.Match[str]) -> str:
        key = keys_by_path().get(found[0])
        return f'<a href="{key.path}">{html.escape(key.label.partition(",")[0])}</a>' if key else found[0]

    return re.sub(r"\b[a-z]+\.[a-z_0-9]+\b", link, markup)


def _paragraphs(remarks: Sequence[tuple[str, str]]) -> str:
    """Return markup with a paragraph for each text, in the colour of its meaning."""
    styles = (f"color: {signal_colour(meaning)};" if meaning else "" for _, meaning in remarks)
    return "".join(
        f'<p style="margin: 0 0 5px 0; {style}">{as_markup(text)}</p>'
        for (text, _), style in zip(remarks, styles, strict=True)
    )


class Paragraphs(QLabel):
    """A label of coloured paragraphs, in which each job key can be a link to its field."""

    def __init__(self, *, links_keys: bool = True) -> None:
        super().__init__(textFormat=Qt.TextFormat.RichText, wordWrap=True)
        self._links_keys = links_keys
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextBrowserInteraction)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._remarks: Sequence[tuple[str, str]] = ()

    @property
    def words(self) -> str:
        return "\n".join(text for text, _ in self._remarks)

    def show_paragraphs(self, remarks: Sequence[tuple[str, str]]) -> None:
        self._remarks = remarks
        markup = _paragraphs([(in_window_words(text), meaning) for text, meaning in remarks])
        self.setText(_with_keys_linked(markup) if self._links_keys else markup)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange:
            self.show_paragraphs(self._remarks)
        super().changeEvent(event)


class Remarks(QTextBrowser):
    """A list of remarks, each a text and its meaning."""

    def __init__(self, name: str) -> None:
        super().__init__()
        having(self, accessibleName=name, tabChangesFocus=True)
        self._remarks: list[tuple[str, str]] = []
        self.setMinimumHeight(3 * self.fontMetrics().height())

    def show_remarks(self, remarks: list[tuple[str, str]]) -> None:
        self._remarks = remarks
        self.setHtml(_paragraphs([("Warning: " * (meaning == "warning") + text, meaning) for text, meaning in remarks]))

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange:
            self.show_remarks(self._remarks)
        super().changeEvent(event)


class Toggle(QToolButton):
    """A checkable button that is never drawn pressed in, since its arrow or its text shows its state."""

    def __init__(self, text: str, *, is_bold: bool = False) -> None:
        super().__init__()
        having(self, text=text, checkable=True, autoRaise=True, focusPolicy=Qt.FocusPolicy.TabFocus)
        self.setFont(font_like(self, is_bold=is_bold))

    def initStyleOption(self, option: QStyleOptionToolButton) -> None:
        super().initStyleOption(option)
        option.state &= ~QStyle.StateFlag.State_On


class Choice(QComboBox):
    """A drop-down list that can be narrow, and that ignores the mouse wheel."""

    def __init__(self, name: str, characters: int = 10) -> None:
        super().__init__()
        having(self, minimumContentsLength=characters, accessibleName=name, maxVisibleItems=20)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


def performing(made: B, action: QAction, text: str) -> B:
    """Make the button trigger a menu's action, and return it."""
    keys = action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)
    made.setText(text)
    made.setToolTip(as_markup(f"{action.toolTip()} ({keys})" if keys else action.toolTip()))
    made.setEnabled(action.isEnabled())
    made.clicked.connect(lambda: action.trigger())
    action.enabledChanged.connect(made.setEnabled)
    return made


def font_like(widget: QWidget, *, is_bold: bool = False, scale: float = 1.0) -> QFont:
    font = widget.font()
    font.setBold(is_bold)
    font.setPointSizeF(scale * QFontInfo(font).pointSizeF())
    return font


def menu_button(text: str, menu: QMenu, tip: str = "") -> QToolButton:
    made = having(QToolButton(), text=f"{text} ▾", toolTip=tip, accessibleName=text)
    made.clicked.connect(lambda: menu.popup(made.mapToGlobal(made.rect().bottomLeft())))
    return made


def scrolling(content: QWidget) -> QScrollArea:
    """Return a scroll area that scrolls only vertically."""
    area = having(QScrollArea(), widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    content.setMinimumWidth(1)  # The content must never be wider than the area.
    area.setWidget(content)
    return area


def button(text: str, on_click: Callable[[], object], tip: str = "") -> QPushButton:
    made = QPushButton(text, autoDefault=False)
    made.setToolTip(as_markup(tip) if tip else "")
    made.clicked.connect(lambda: on_click())
    return made


def label_for(text: str, widget: QWidget) -> QLabel:
    """Return a label that is tied to the widget, for screen readers and for its Alt shortcut."""
    label = QLabel(text, textFormat=Qt.TextFormat.PlainText)
    label.setBuddy(widget)
    return label


def _filled(layout: QBoxLayout, parts: tuple[QWidget | QLayout | None, ...], margin: int) -> QBoxLayout:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(4 if isinstance(layout, QVBoxLayout) else 6)
    for part in parts:
        if isinstance(part, QWidget):
            layout.addWidget(part)
        elif part is None:
            layout.addStretch(1)
        else:
            layout.addLayout(part)
    return layout


def row(*parts: QWidget | QLayout | None, margin: int = 0) -> QBoxLayout:
    return _filled(QHBoxLayout(), parts, margin)


def column(*parts: QWidget | QLayout | None, margin: int = 0) -> QBoxLayout:
    return _filled(QVBoxLayout(), parts, margin)


def holding(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def splitter(name: str, orientation: Qt.Orientation, *parts: QWidget) -> QSplitter:
    made = having(QSplitter(orientation), objectName=name, childrenCollapsible=False)
    for part in parts:
        made.addWidget(part)
    return made
