"""One group of keys in the form: a heading that folds it, and a row for each key and its other forms."""

import html
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QShortcut
from PySide6.QtWidgets import QGridLayout, QLabel, QMenu, QWidget

from gui.document import Document
from gui.form.editors import LinesEditor, SeveralEditor, editor_for
from gui.form.layout import FORMS, GROUPS, PROMINENT, Forms, keys_in
from gui.widgets import STRETCH, Note, Toggle, as_markup, column, holding, in_window_words, row
from pidtune.errors import is_missing
from pidtune.job.paths import get_value
from pidtune.job.schema import Key, Relevance, section_help
from pidtune.job.sections import SECTIONS

_LABEL_WIDTH = 26  # Characters; the same in every section, so that the fields line up.
_IN_THE_FIELD = Qt.ShortcutContext.WidgetWithChildrenShortcut


class _Label(QLabel):
    def changeEvent(self, event: QEvent) -> None:
        """Set a link's text again when the theme changes, since a link keeps its first colour."""
        if event.type() == QEvent.Type.PaletteChange and (text := self.text()).startswith("<a "):
            self.setText("")
            self.setText(text)
        super().changeEvent(event)


class Field:
    """A key's label, editor and error. A missing value is marked in the editor, without an error message."""

    def __init__(self, key: Key, path: str, document: Document) -> None:
        self.key, self.path = key, path
        self.editor, self.error = editor_for(key), Note("error")
        self.label = _Label(key.label.replace("&", "&&"), textFormat=Qt.TextFormat.PlainText)
        self.label.setBuddy(self.editor)
        self.label.setWordWrap(True)
        self.label.setFixedWidth(_LABEL_WIDTH * self.label.fontMetrics().averageCharWidth())
        for widget in (self.label, self.editor):
            widget.setToolTip(as_markup(f"{key.description} {key.unit_help}\nIn a job file: {path}"))
        self.write: Callable[[Any], object] = partial(document.set_value, path)
        self.editor.edited.connect(lambda value: self.write(value))
        self.problem = ""
        self.has_value = self.is_in_use = self.is_missing = False

    def refresh(self, value: Any, default: Any, problem: str) -> None:
        self.editor.show_value(value, default)
        words = in_window_words(problem)
        self.problem = words[:1].upper() + words[1:]
        self.is_missing = value is None and is_missing(problem)
        self.error.say(f"⚠ {self.problem}" if problem and not self.is_missing else "")
        self.editor.mark_missing(self.is_missing)
        self.has_value = value is not None
        self.is_in_use = self.has_value or bool(problem) or self.editor.hasFocus()

    def set_shown(self, is_shown: bool) -> None:
        self.label.setVisible(is_shown)
        self.editor.setVisible(is_shown)


class OtherForms:
    """Alternative forms of one quantity, such as Kt, Kv and Ke. The given form is shown, and its label offers the rest.

    Picking a form adds its field, with the equivalent value in grey. Typing a value there replaces the old form.
    """

    def __init__(
        self, forms: Forms, fields: Mapping[str, Field], document: Document, redraw: Callable[[], object]
    ) -> None:
        self._document, self._redraw = document, redraw
        self._forms = [[fields[path] for path in form] for form in forms]
        self.fields = [field for form in self._forms for field in form]
        self._picked: list[Field] = []
        self.menu = QMenu(self.fields[0].label)
        for form in self._forms:
            self.menu.addAction(" and ".join(field.key.label for field in form), partial(self._pick, form))
            for field in form:
                field.write = partial(self._write, form, field)
                label = field.label
                label.setTextFormat(Qt.TextFormat.RichText)
                label.setText(
                    f'<a href="forms" style="text-decoration: none">{html.escape(field.key.label)}&nbsp;▾</a>'
                )
                label.setTextInteractionFlags(Qt.TextInteractionFlag.LinksAccessibleByMouse)
                QShortcut("Alt+Down", field.editor, partial(self._offer, field), context=_IN_THE_FIELD)
                label.linkActivated.connect(partial(self._offer, field))
        document.loaded.connect(self.forget)

    @property
    def shown(self) -> list[Field]:
        """The fields to show. A field that has a value is always among them."""
        given = [field for field in self.fields if self._document.value(field.path) is not None]
        whole = [self._picked] if self._picked else [form for form in self._forms if set(form) & set(given)]
        offered = [field for form in whole or self._forms[:1] for field in form]
        return [field for field in self.fields if field in given or field in offered]

    def rerouted(self, problems: Mapping[str, str]) -> dict[str, str]:
        """Return the first problem of the hidden fields, under the path of a visible field."""
        shown = self.shown
        hidden = [problems[field.path] for field in self.fields if field.path in problems and field not in shown]
        if not hidden:
            return {}
        field = next((each for each in shown if self._document.value(each.path) is None), shown[0])
        return {field.path: hidden[0]}

    def reveal(self, field: Field) -> None:
        if field not in self.shown:
            self._pick(next(form for form in self._forms if field in form))

    def _offer(self, field: Field, *_: object) -> None:
        self.menu.popup(field.label.mapToGlobal(field.label.rect().bottomLeft()))

    def forget(self) -> None:
        self._picked = []

    def _pick(self, form: list[Field]) -> None:
        self._picked = form
        self._redraw()
        form[0].editor.setFocus()

    def _write(self, form: list[Field], field: Field, value: Any) -> None:
        is_replacing = form is self._picked and not field.has_value
        self._picked = form
        self._document.set_value(field.path, value, in_place_of_twins=is_replacing)


class Section(QWidget):
    """A group of fields. A key that is rare or does not apply to the job is hidden, unless it has a value or an error.

    Attributes:
        notes: A label under each quantity that has several forms, by the path of its last form.
    """

    def __init__(self, group: str, document: Document, number: int = 0, own: Sequence[Key] = ()) -> None:
        """`number` identifies a scenario after the first, and `own` holds the keys from a drive file."""
        super().__init__()
        self._document, self.group = document, GROUPS[group]
        self.fields = [
            Field(key, f"scenario.{number}.{key.name}" if number else key.path, document)
            for key in own or keys_in(group)
        ]
        by_path = {field.path: field for field in self.fields}
        self.other_forms = [
            OtherForms(each, by_path, document, self._redraw) for each in FORMS if each[0][0] in by_path
        ]
        self.notes = {each.fields[-1].path: Note("aside") for each in self.other_forms}
        self._applicable = list(self.fields)
        self._last: tuple[Mapping[str, Any], Relevance, Mapping[str, str]] | None = None

        title = f"{self.group.title} {number}" if number else self.group.title
        self.heading, self.more = Toggle(title, is_bold=True), Toggle("More…")
        self.heading.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.heading.setToolTip(as_markup(section_help(group)) if group in SECTIONS else "")
        self.heading.setChecked(self.group.starts_open)
        self.more.setAccessibleName(f"More keys of {title}")
        self.more.setToolTip("Show the keys that are rarely needed")
        grid = QGridLayout()
        grid.setContentsMargins(6, 0, 0, 4)
        grid.setVerticalSpacing(1)
        grid.setColumnStretch(1, 1)
        for index, field in enumerate(self.fields):
            grid.addWidget(field.label, 4 * index, 0)
            if isinstance(field.editor, LinesEditor | SeveralEditor):
                grid.addWidget(field.editor, 4 * index + 1, 0, 1, 2)
            else:
                grid.addWidget(field.editor, 4 * index, 1)
            grid.addWidget(field.error, 4 * index + 2, 0, 1, 2)
            if note := self.notes.get(field.path):
                grid.addWidget(note, 4 * index + 3, 0, 1, 2)
        self.header, self._body = row(self.heading, STRETCH, self.more), holding(grid)
        self.setLayout(column(self.header, self._body))
        for toggle in (self.heading, self.more):
            toggle.toggled.connect(self._fold)

    @property
    def is_empty(self) -> bool:
        return not self._applicable and not any(field.is_in_use for field in self.fields)

    def refresh(self, defaults: Mapping[str, Any], relevance: Relevance, problems: Mapping[str, str]) -> None:
        """Show the document's values. `defaults` holds the default values, and is empty while the job is invalid."""
        self._last, own = (defaults, relevance, problems), dict(problems)
        for each in self.other_forms:
            hidden = {field.path for field in each.fields} - {field.path for field in each.shown}
            own = each.rerouted(problems) | {path: text for path, text in own.items() if path not in hidden}
        had_values = any(field.is_in_use for field in self.fields)
        for field in self.fields:
            value = self._document.value(field.path)
            derived = get_value(defaults, field.path) if value is None else None
            field.refresh(value, field.key.default if derived is None else derived, own.get(field.path, ""))
        self._applicable = [field for field in self.fields if relevance.applies(field.key)]
        has_news = not had_values and any(field.is_in_use for field in self.fields)
        if (has_news and self.group.opens_on_a_value) or any(field.path in own for field in self.fields):
            self.heading.setChecked(True)
        self._fold()

    def reveal(self, field: Field) -> None:
        """Show the field even if it is folded away, and put the cursor in it."""
        self.show()
        self.heading.setChecked(True)
        for each in self.other_forms:
            if field in each.fields:
                each.reveal(field)
        field.set_shown(True)
        field.editor.setFocus()

    def _redraw(self) -> None:
        if self._last:
            self.refresh(*self._last)

    def _fold(self) -> None:
        is_open = self.heading.isChecked()
        self.heading.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)
        self._body.setVisible(is_open)
        of_forms = {field: False for each in self.other_forms for field in each.fields}
        of_forms |= {field: True for each in self.other_forms for field in each.shown}
        plain = [field for field in self._applicable if field not in of_forms]
        usual = [field for field in plain if not field.key.rare or field.key.path in PROMINENT] or plain
        self.more.setVisible(is_open and usual != plain)
        self.more.setText("Fewer" if self.more.isChecked() else "More…")
        offered = plain if self.more.isChecked() else usual
        for field in self.fields:
            field.set_shown(of_forms.get(field, field.is_in_use or field in offered))
