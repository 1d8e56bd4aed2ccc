"""One group of keys: a heading that folds it, and a field for each."""

from collections.abc import Mapping
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QWidget

from gui.document import Document
from gui.form.field import Field, OtherForms
from gui.form.fields import LinesEditor, SeveralEditor
from gui.form.layout import FORMS, GROUPS, PROMINENT, keys_in
from gui.widgets import STRETCH, Note, Toggle, as_markup, column, holding, row
from pidtune.job.paths import get_value
from pidtune.job.schema import Relevance, section_help
from pidtune.job.sections import SECTIONS


class Section(QWidget):
    """A key that is rare, or that does not bear on the job, is left out unless it has a value or an error.

    Attributes:
        notes: Room for a remark under a field, by its path; for a thing of several forms, by that of its last.
    """

    def __init__(self, group: str, document: Document, number: int = 0) -> None:
        """`number` is that of a scenario after the first."""
        super().__init__()
        self._document, self.group = document, GROUPS[group]
        self.fields = [
            Field(key, f"scenario.{number}.{key.name}" if number else key.path, document) for key in keys_in(group)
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
        """`defaults` are tables of the values that apply where none is given; empty while the job is not valid."""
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
        """Put the cursor in it, whatever hid it."""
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
