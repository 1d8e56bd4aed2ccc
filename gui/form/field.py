"""One row of the form; and the rows that are other forms of one thing."""

import html
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QShortcut
from PySide6.QtWidgets import QLabel, QMenu

from gui.document import Document
from gui.form.fields import editor_for
from gui.form.layout import Forms
from gui.widgets import Note, as_markup, in_window_words
from pidtune.errors import is_missing
from pidtune.job.schema import Key

_LABEL_WIDTH = 26  # Characters; the same in every section, so that the fields line up.
_IN_THE_FIELD = Qt.ShortcutContext.WidgetWithChildrenShortcut


class _Label(QLabel):
    def changeEvent(self, event: QEvent) -> None:
        """A link keeps the colour that it was written in."""
        if event.type() == QEvent.Type.PaletteChange and (text := self.text()).startswith("<a "):
            self.setText("")
            self.setText(text)
        super().changeEvent(event)


class Field:
    """A key's label, editor and error. A value that is only missing is marked in the editor, with no more ado."""

    def __init__(self, key: Key, path: str, document: Document) -> None:
        self.key, self.path = key, path
        self.editor, self.error = editor_for(key), Note("error")
        self.label = _Label(key.label)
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
    """Of Kt, Kv and Ke, say, the form shows the one that was given. Its label offers the others.

    Picking one adds its field, with what applies in grey. The first value typed there replaces the old.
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
                label.setText(
                    f'<a href="forms" style="text-decoration: none">{html.escape(field.key.label)}&nbsp;▾</a>'
                )
                label.setTextInteractionFlags(Qt.TextInteractionFlag.LinksAccessibleByMouse)
                QShortcut("Alt+Down", field.editor, partial(self._offer, field), context=_IN_THE_FIELD)
                label.linkActivated.connect(partial(self._offer, field))
        document.loaded.connect(self.forget)

    @property
    def shown(self) -> list[Field]:
        """A value that is in force is never hidden."""
        given = [field for field in self.fields if self._document.value(field.path) is not None]
        whole = [self._picked] if self._picked else [form for form in self._forms if set(form) & set(given)]
        offered = [field for form in whole or self._forms[:1] for field in form]
        return [field for field in self.fields if field in given or field in offered]

    def rerouted(self, problems: Mapping[str, str]) -> dict[str, str]:
        """The problems of its hidden fields, by the path of one that is shown."""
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
