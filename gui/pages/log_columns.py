"""The chooser of a log's columns and their units."""

from collections.abc import Sequence

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from gui.widgets import Choice, label_for, row
from pidtune.identification.columns import ROLES, USUAL_UNITS, stated_unit, usual_columns
from pidtune.output.text import one_line
from pidtune.tables import Heading


class LogColumns(QWidget):
    """A column and a unit for time, for speed, and for current or torque. The usual names are chosen at first."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._headings: Sequence[Heading] = ()
        self.effort = Choice("Current or torque", characters=7)
        self.effort.addItems([role.capitalize() for role in ROLES[2:]])
        self.columns = [Choice(f"Column of {name}") for name in ("time", "speed", "current or torque")]
        self.units = [Choice(f"Unit of {name}", characters=7) for name in ("time", "speed", "current or torque")]
        layout = row()
        labels = (label_for("Time", self.columns[0]), label_for("Speed", self.columns[1]), self.effort)
        for place, label in enumerate(labels):
            layout.addWidget(label)
            layout.addWidget(self.columns[place], 1)
            layout.addWidget(self.units[place])
            layout.addSpacing(8)
            self.columns[place].activated.connect(lambda _, place=place: self._on_column(place))
            self.units[place].activated.connect(self.changed)
        self.effort.activated.connect(self._on_effort)
        self.setLayout(layout)
        self.offer(())

    @property
    def _roles(self) -> tuple[str, ...]:
        return *ROLES[:2], ROLES[2 + self.effort.currentIndex()]

    @property
    def chosen_columns(self) -> dict[str, str]:
        """Each by its heading, or by its number where that is not enough."""
        texts = [heading.text for heading in self._headings]
        places = {role: choice.currentIndex() for role, choice in zip(self._roles, self.columns, strict=True)}
        return {
            role: texts[n] if texts[n] and texts.count(texts[n]) == 1 else str(n + 1)
            for role, n in places.items()
            if n >= 0
        }

    @property
    def chosen_units(self) -> dict[str, str]:
        return {
            role: unit.currentText()
            for role, unit in zip(self._roles, self.units, strict=True)
            if unit.currentIndex() > 0
        }

    def offer(self, headings: Sequence[Heading]) -> None:
        self._headings = headings
        self.setEnabled(bool(headings))
        self.effort.setCurrentIndex(bool(usual_columns("torque", headings)) and not usual_columns("current", headings))
        for place, choice in enumerate(self.columns):
            choice.clear()
            choice.setPlaceholderText("choose")
            choice.addItems([one_line(heading.text) for heading in headings])
            self._choose_usual(place)

    def _choose_usual(self, place: int) -> None:
        usual = usual_columns(self._roles[place], self._headings)
        self.columns[place].setCurrentIndex(usual[0] if len(usual) == 1 else -1)
        self._offer_units(place)

    def _offer_units(self, place: int) -> None:
        index, choice = self.columns[place].currentIndex(), self.units[place]
        stated = stated_unit(self._headings[index]) if index >= 0 else ""
        choice.clear()
        choice.addItems([stated or "unit?", *(unit for unit in USUAL_UNITS[self._roles[place]] if unit != stated)])

    def _on_column(self, place: int) -> None:
        self._offer_units(place)
        self.changed.emit()

    def _on_effort(self) -> None:
        self._choose_usual(2)
        self.changed.emit()
