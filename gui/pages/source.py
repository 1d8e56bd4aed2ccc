"""Widgets that choose a table or a log and how to read it, and the base class of the pages that read a log."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

from PySide6.QtCore import Signal, SignalInstance
from PySide6.QtWidgets import QGridLayout, QLabel, QLineEdit, QWidget

from gui.canvas import Canvas, message
from gui.dialogs import RECORDINGS, TABLES, Kinds, file_to_open
from gui.pages.page import Page
from gui.text_table import TextTable
from gui.widgets import Choice, Remarks, button, having, in_window_words, label_for, row
from gui.worker import Workers
from pidtune import InputError
from pidtune.errors import message_of
from pidtune.logs.recordings import column_units, response
from pidtune.logs.recordings import columns as names
from pidtune.logs.recordings.recording import Recording, open_recording
from pidtune.logs.recordings.step_log import NO_COLUMN, usual_setpoints
from pidtune.output.escaping import one_line
from pidtune.tables import Heading

_UNITS = {**column_units.USUAL_UNITS, **response.USUAL_UNITS}


class Columns(QWidget):
    """A choice of column and unit for each of several signals. Columns with the usual names are preselected."""

    changed = Signal()
    places: ClassVar[dict[str, tuple[str, ...]]]  # The possible roles of each signal, by the signal's name.
    places_in_a_row = 3
    first_optional = 3  # From this place on, the recording may lack the signal.

    def __init__(self) -> None:
        super().__init__()
        self._headings: Sequence[Heading] = ()
        self._roles = list(self.places.values())
        self._confirmed: set[int] = set()  # The places whose unit the user has chosen.
        self.roles = [Choice(name.capitalize(), characters=6) for name in self.places]
        self.columns = [Choice(f"Column of {name}", characters=5) for name in self.places]
        self.units = [Choice(f"Unit of {name}", characters=5) for name in self.places]
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        for place, (name, roles) in enumerate(self.places.items()):
            self.roles[place].addItems([role.capitalize() for role in roles])
            line, first = place // self.places_in_a_row, 3 * (place % self.places_in_a_row)
            role = self.roles[place] if len(roles) > 1 else QLabel(name.capitalize(), indent=4)
            for offset, part in enumerate((role, self.columns[place], self.units[place])):
                layout.addWidget(part, line, first + offset)
            layout.setColumnStretch(first + 1, 1)
            self.roles[place].activated.connect(lambda _, place=place: self._on_role(place))
            self.columns[place].activated.connect(lambda _, place=place: self._on_column(place))
            self.units[place].activated.connect(lambda _, place=place: self._on_unit(place))
        self.offer(())

    def _role(self, place: int) -> str:
        return self._roles[place][self.roles[place].currentIndex()]

    def _column(self, index: int) -> str:
        """Return the column's heading, or its number if the heading is empty or repeated."""
        texts = [heading.text for heading in self._headings]
        if index == len(texts):
            return NO_COLUMN
        return texts[index] if texts[index] and texts.count(texts[index]) == 1 else str(index + 1)

    @property
    def chosen_columns(self) -> dict[str, str]:
        places = {self._role(place): choice.currentIndex() for place, choice in enumerate(self.columns)}
        return {role: self._column(index) for role, index in places.items() if index >= 0}

    @property
    def chosen_units(self) -> dict[str, str]:
        return {self._role(place): self.units[place].currentText() for place in self._confirmed}

    def offer(self, headings: Sequence[Heading]) -> None:
        self._headings = headings
        self.setEnabled(bool(headings))
        for place, choice in enumerate(self.columns):
            choice.clear()
            choice.setPlaceholderText("choose")
            choice.addItems([one_line(each.text) for each in headings] + [NO_COLUMN] * (place >= self.first_optional))
        self._take_roles(self._usual_roles())

    def _usual_roles(self) -> Sequence[str]:
        raise NotImplementedError

    def _usual_columns(self, role: str) -> list[int]:
        return names.usual_columns(role, self._headings)

    def _usual_units(self, role: str) -> Sequence[str]:
        return _UNITS[role]

    def _take_roles(self, roles: Sequence[str]) -> None:
        for place, role in enumerate(roles):
            self.roles[place].setCurrentIndex(self._roles[place].index(role))
            self._choose_usual(place)

    def _choose_usual(self, place: int) -> None:
        usual = self._usual_columns(self._role(place)) or [len(self._headings)] * (place >= self.first_optional)
        self.columns[place].setCurrentIndex(usual[0] if len(usual) == 1 else -1)
        self._offer_units(place)

    def _offer_units(self, place: int) -> None:
        index, choice = self.columns[place].currentIndex(), self.units[place]
        stated = names.stated_unit(self._headings[index]) if 0 <= index < len(self._headings) else ""
        self._confirmed.discard(place)
        choice.clear()
        choice.setEnabled(index < len(self._headings))
        choice.setPlaceholderText("unit?" * choice.isEnabled() or " ")
        choice.addItems(list(dict.fromkeys(filter(None, (stated, *self._usual_units(self._role(place)))))))
        choice.setCurrentIndex(0 if stated else -1)

    def _on_role(self, place: int) -> None:
        self._choose_usual(place)
        self.changed.emit()

    def _on_column(self, place: int) -> None:
        self._offer_units(place)
        self.changed.emit()

    def _on_unit(self, place: int) -> None:
        self._confirmed.add(place)
        self.changed.emit()


class LogColumns(Columns):
    """The columns of a log or a frequency response that is to be fitted."""

    places: ClassVar = {
        "time or frequency": ("time", "frequency"),
        "speed, position or gain": (*names.MOTIONS, "gain"),
        "current, torque or phase": (*names.EFFORTS, "phase"),
    }

    def _roles_of(self, is_a_response: bool) -> Sequence[str]:
        of_a_log = "time", names.usual_motion(self._headings), names.usual_effort(self._headings)
        return names.RESPONSE_ROLES[:3] if is_a_response else of_a_log

    def _usual_roles(self) -> Sequence[str]:
        return self._roles_of(names.is_a_response(self._headings, {}))

    def _on_role(self, place: int) -> None:
        chosen, kinds = self.roles[place].currentIndex(), {self._role(n) in names.RESPONSE_ROLES for n in range(3)}
        if len(kinds) > 1:
            self._take_roles(self._roles_of(self._role(place) in names.RESPONSE_ROLES))
            self.roles[place].setCurrentIndex(chosen)
        super()._on_role(place)


class StepColumns(Columns):
    """The columns of a closed loop's log."""

    places: ClassVar = {
        "time": ("time",),
        "speed or position": names.MOTIONS,
        "set point": ("setpoint",),
        "current or torque": names.EFFORTS,
    }
    places_in_a_row = first_optional = 2
    _controlled = "speed"

    def hold(self, controlled: str) -> None:
        """Set whether the loop controls the "speed" or the "position"."""
        if controlled != self._controlled:
            self._controlled = controlled
            self.offer(self._headings)

    def _usual_roles(self) -> Sequence[str]:
        motion = "position" if self._controlled == "position" else names.usual_motion(self._headings)
        return "time", motion, "setpoint", names.usual_effort(self._headings)

    def _usual_columns(self, role: str) -> list[int]:
        return usual_setpoints(self._controlled, self._headings) if role == "setpoint" else super()._usual_columns(role)

    def _usual_units(self, role: str) -> Sequence[str]:
        return _UNITS[self._controlled if role == "setpoint" else role]


class TableSource(QWidget):
    changed = Signal()

    def __init__(self, noun: str, kinds: Kinds = TABLES) -> None:
        super().__init__()
        self.path: Path | None = None
        self._shown = having(
            QLineEdit(), readOnly=True, placeholderText=f"No {noun} is open", accessibleName=f"The {noun}'s file"
        )
        self.sheet, self.encoding = (QLineEdit(placeholderText="automatic") for _ in range(2))
        self.sheet.setToolTip("The sheet to read, if the file is a workbook")
        self.encoding.setToolTip("The encoding of a text file, such as cp1251")
        self.browse = button(f"Open {noun}…", lambda: self.open(file_to_open(self, f"Open a {noun}", kinds)))
        self._row = row(self.browse, self._shown)
        for text, line in (("Sheet", self.sheet), ("Encoding", self.encoding)):
            line.editingFinished.connect(lambda line=line: self._on_option(line, self.changed))
            self.add_option(text, line)
        self.setLayout(self._row)

    def add_option(self, label: str, line: QLineEdit) -> None:
        line.setMaximumWidth(12 * line.fontMetrics().averageCharWidth())
        self._row.addWidget(label_for(label, line))
        self._row.addWidget(line)

    @property
    def options(self) -> dict[str, Any]:
        """The sheet and the encoding, as arguments for the library's readers."""
        return {"sheet": self.sheet.text().strip() or None, "encoding": self.encoding.text().strip() or None}

    def open(self, path: Path | None) -> None:
        if path:
            self.name(path)
            self.changed.emit()

    def name(self, path: Path) -> None:
        """Show the name of a file that has already been read."""
        self.path = path
        self._shown.setText(str(path))
        self.sheet.clear()
        self.encoding.clear()

    def _on_option(self, line: QLineEdit, changed: SignalInstance) -> None:
        if self.path and line.isModified():
            line.setModified(False)
            changed.emit()


class LogSource(TableSource):
    """A source with a log's further options, which can change without the file being read again."""

    reading_changed = Signal()

    def __init__(self) -> None:
        super().__init__("log", RECORDINGS)
        self.rate = self.add_line("Rate", "by time", "The sample rate, for a log that has no time column")
        self.rated_torque = self.add_line("Rated torque", "none", "The torque that 100% stands for, such as 2.4 Nm")

    def add_line(self, label: str, placeholder: str, tip: str) -> QLineEdit:
        line = having(QLineEdit(), placeholderText=placeholder, toolTip=tip)
        line.editingFinished.connect(lambda: self._on_option(line, self.reading_changed))
        self.add_option(label, line)
        return line

    def clear_reading(self) -> None:
        self.rate.clear()
        self.rated_torque.clear()

    def reading(self, columns: Columns) -> dict[str, Any]:
        """Return the choices as arguments for `identify` and `overlay`."""
        rate, chosen = self.rate.text().strip(), columns.chosen_columns
        if rate:
            chosen.pop("time", None)
        rated_torque = self.rated_torque.text().strip()
        return {"columns": chosen, "column_units": columns.chosen_units, "rate": rate, "rated_torque": rated_torque}


class LogPage(Page):
    """A page that analyses a recording again whenever its reading options change, and shows a table and remarks."""

    shows_results = False
    canvas: Canvas
    unusable: str  # The text that replaces the plot if the recording is refused.

    def __init__(self, workers: Workers, columns: Columns, table: TextTable, remarks: Remarks, rows: int) -> None:
        super().__init__()
        self._worker, self.source, self.table, self.remarks = workers.new(), LogSource(), table, remarks
        self._columns = columns
        self._recording: Recording | None = None
        for each in (table, remarks):
            each.setFixedHeight(rows * table.verticalHeader().defaultSectionSize())
        self.source.changed.connect(self._read)
        for signal in (self.source.reading_changed, columns.changed):
            signal.connect(self._work)

    def _work(self) -> None:
        raise NotImplementedError

    def _reset(self, text: str) -> None:
        self.canvas.show_drawing(message(text))
        self.remarks.show_remarks([])

    def show_recording(self, recording: Recording) -> None:
        """Show a recording that has already been read."""
        self.source.name(Path(recording.path))
        self._offer(recording)

    def _read(self) -> None:
        path, options = self.source.path, self.source.options
        assert path
        self._recording = None
        self._columns.offer(())
        self._reset("")
        self._worker.submit("Reading the log…", lambda _: open_recording(path, **options), self._offer, self._fail)

    def _offer(self, recording: Recording) -> None:
        self._recording = recording
        self.source.clear_reading()
        self._columns.offer(recording.headings)
        self._work()

    def _fail(self, error: Exception) -> None:
        if isinstance(error, InputError):
            self._reset(self.unusable)
            self._tell([(message_of(error), "error")])
        else:
            self._worker.failed.emit(error)

    def _tell(self, remarks: Sequence[tuple[str, str]]) -> None:
        self.remarks.show_remarks([(in_window_words(text), meaning) for text, meaning in remarks])
