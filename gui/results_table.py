"""The results table under the plots, with a row for each set of gains and a choice of columns."""

from collections.abc import Sequence
from functools import partial
from typing import Any
from urllib.parse import quote, unquote

from PySide6.QtCore import QModelIndex, QPersistentModelIndex, QSettings, QSignalBlocker, QSize, Qt
from PySide6.QtGui import QPalette, QResizeEvent, QStandardItem
from PySide6.QtWidgets import QApplication, QMenu, QStyledItemDelegate, QWidget

from gui.session import Session, units_title
from gui.text_table import TextTable, colour_cell, fill_cell, swatch_of
from gui.widgets import STRETCH, Note, as_markup, column, font_like, menu_button, row
from pidtune import Entry, Job
from pidtune.findings.review import describe_violation, describe_violations
from pidtune.job import resolve
from pidtune.output.escaping import one_line
from pidtune.output.headline import headline_severity
from pidtune.output.table import (
    Column,
    columns,
    deciding_case,
    per_sample_columns,
    severity,
    shown_columns,
    verdict,
)
from pidtune.search.entries import HAND
from pidtune.tuning.result import is_recommended, is_unfinished

_WORST_CASE = "worst_case"
_WORTH_MOST = ("deflection", "overshoot", "max_sensitivity", "dip", "settling_time", "following_error")
_USUAL_ROWS = 7
_CAPTION = "Gains in {}. Tick a row to plot it, or select it to see its card."


def _heading(column: Column) -> str:
    """Return the heading on two lines, so that the column is narrow."""
    if column.unit.startswith("×"):
        return f"{column.label}\n({column.unit})"
    words = column.heading.replace("Sensitivity peak", "Ms").split(" ")
    splits = [[" ".join(words[:n]), " ".join(words[n:])] for n in range(1, len(words))] or [words]
    return "\n".join(min(splits, key=lambda lines: max(map(len, lines))))


class _Ticks(QStyledItemDelegate):
    """A delegate that recolours the tick boxes, which would otherwise be invisible in the dark theme."""

    def initStyleOption(self, option: Any, index: QModelIndex | QPersistentModelIndex) -> None:
        super().initStyleOption(option, index)
        option.palette.setBrush(QPalette.ColorRole.Base, QApplication.palette("QCheckBox").base())  # type: ignore[call-overload]


class ResultsTable(TextTable):
    """A table with the columns that the user chose, and then as many others as fit, the most useful first."""

    widest_column = 30

    def __init__(self, session: Session) -> None:
        super().__init__("Results")
        self._session, self._is_filling = session, False
        self._columns: list[Column] = []
        self._names: list[str] = []
        self._fitted_width = 0
        self._names_cases = False
        self.chosen_columns: dict[str, bool] = {}  # Whether to show each, by its name.
        self.setItemDelegateForColumn(0, _Ticks(self))
        self.cells.itemChanged.connect(self._on_tick)
        self.selectionModel().currentRowChanged.connect(self._on_row)
        session.entries_changed.connect(self.refresh)
        session.hand_moved.connect(self._refresh_hand)
        session.selection_changed.connect(self._follow_selection)

    def row_of(self, name: str) -> int:
        return next(row for row in range(len(self._names)) if self._names[self.source_row(row)] == name)

    @property
    def optional_columns(self) -> dict[int, str]:
        """The names of the columns that can be hidden, by their index."""
        return dict(enumerate([_WORST_CASE] * self._names_cases + [each.name for each in self._columns], 2))

    def fit_columns(self) -> None:
        places, result = self.optional_columns, self._session.result
        for place in places:
            self.showColumn(place)
        super().fit_columns()
        if not result:
            return
        missed = [name for entry in self._session.entries if entry.kind != "baseline" for name in entry.missed]
        gains = shown_columns(resolve(result.job), [entry.gains for entry in self._session.entries])
        idle = [gain.name for gain in gains if not any(gain.value(entry) for entry in self._session.entries)]
        idle += [gain.name for gain in gains if gain.setting and gain.setting[1].part == "inertia"]  # It is the job's.
        chosen = dict.fromkeys(idle, False) | self.chosen_columns
        first = [*(each.name for each in (*gains, *per_sample_columns(resolve(result.job)))), *missed, *_WORTH_MOST]
        worth = {
            name: rank for rank, name in enumerate(dict.fromkeys([*first, *list(places.values())[self._names_cases :]]))
        }
        room = self.width() - 2 * self.frameWidth() - self.verticalScrollBar().sizeHint().width()
        room -= sum(map(self.columnWidth, (0, 1, *(at for at, name in places.items() if chosen.get(name)))))
        for place, name in sorted(places.items(), key=lambda item: worth.get(item[1], len(worth))):
            fits = self.columnWidth(place) <= room
            if name not in chosen and (fits or name not in _WORTH_MOST):  # Later columns stop at the first misfit.
                room -= self.columnWidth(place)
            self.setColumnHidden(place, not chosen.get(name, fits))

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        if self.width() != self._fitted_width:
            self._fitted_width = self.width()
            self.fit_columns()

    def refresh(self) -> None:
        """Fill the table. Cells are reused where possible, since creating them takes much of a retuning's time."""
        result, entries = self._session.result, self._session.entries
        across, before = self.horizontalScrollBar().value(), (self._names, self._columns, self._names_cases)
        self._is_filling, self._names = True, [entry.name for entry in entries]
        self._columns = columns(resolve(result.job), entries) if result else []
        self._names_cases = any(entry.worst_case for entry in entries)
        if before != (self._names, self._columns, self._names_cases):
            headings = ["Gains", "Verdict", "Worst case"] if self._names_cases else ["Gains", "Verdict"]
            headings += map(_heading, self._columns)
            blank = [headings if result else [], *([""] * len(headings) for _ in entries)]
            self.show_rows(blank, numbers=range(len(headings) - len(self._columns), len(headings)))
        self._fill_rows(entries)
        self.fit_columns()
        self.keep_sorted()
        self.updateGeometries()
        self.horizontalScrollBar().setValue(across)
        self._is_filling = False

    def _fill_rows(self, entries: Sequence[Entry]) -> None:
        with QSignalBlocker(self.cells):
            for entry in entries:
                self._fill(self.row_of(entry.name), entry)
        self.viewport().update()

    def recolour(self) -> None:
        if self.cells.rowCount():
            self.refresh()
            self._follow_selection()

    def _refresh_hand(self) -> None:
        if entry := self._session.entry(HAND):
            self._fill_rows([entry])

    def _fill(self, row: int, entry: Entry) -> None:
        result = self._session.result
        assert result
        is_best = is_recommended(result, entry)
        items = [self.cells.item(row, place) for place in range(self.cells.columnCount())]
        judgement = verdict(result, entry)
        words = [entry.label, f"★ {judgement}" if is_best and not is_unfinished(result) else judgement]
        if self._names_cases:
            words.append(deciding_case(entry))
        for item, text in zip(items, words, strict=False):
            fill_cell(item, text, is_number=False).setToolTip(as_markup(text))
        for item, shown in zip(items[len(words) :], self._columns, strict=True):
            self._fill_value(item, shown, result.job, entry)
        name, judged = items[:2]
        name.setData(swatch_of(entry.name, self._session.entries), Qt.ItemDataRole.DecorationRole)
        name.setCheckable(True)
        name.setCheckState(Qt.CheckState.Checked if self._session.is_shown(entry) else Qt.CheckState.Unchecked)
        colour_cell(judged, headline_severity(result) if is_best else severity(entry))
        in_full = (
            verdict(result, entry, by_how_much=True)
            if entry.feasible
            else describe_violations(resolve(result.job), entry)
        )
        judged.setToolTip(as_markup(in_full))
        if name.font().bold() != is_best:
            font = font_like(self, is_bold=is_best)
            for item in items:
                item.setFont(font)

    def _fill_value(self, item: QStandardItem, column: Column, job: Job, entry: Entry) -> None:
        fill_cell(item, column.text(entry), is_number=True)
        is_missed, case = column.is_violated_by(entry), entry.worst_case.get(column.name)
        colour_cell(item, severity(entry, column.name) if is_missed else None)
        tip = describe_violation(resolve(job), entry, column.name) if is_missed else case and f"Worst case: {case}"
        item.setToolTip(as_markup(tip) if tip else "")
        if is_missed:
            item.setText(f"! {item.text()}")

    def _on_tick(self, item: QStandardItem) -> None:
        if not self._is_filling:
            self._session.show_curve(
                self._names[self.source_row(item.row())], item.checkState() == Qt.CheckState.Checked
            )

    def _on_row(self, index: QModelIndex) -> None:
        if index.isValid() and not self._is_filling:
            self._session.select(self._names[self.source_row(index.row())])

    def _follow_selection(self) -> None:
        entry = self._session.selected
        if entry and self.currentIndex().row() != (row := self.row_of(entry.name)):
            self._is_filling = True
            self.setAutoScroll(False)
            self.setCurrentIndex(self.cells.index(row, 0))
            self.setAutoScroll(True)
            self._is_filling = False
        if entry:
            self.scrollTo(self.cells.index(row, max(self.columnAt(self.viewport().width() // 2), 0)))


class ResultsPanel(QWidget):
    """The table with its caption and buttons. The user's choice of columns is remembered."""

    def __init__(self, session: Session, settings: QSettings, *buttons: QWidget) -> None:
        super().__init__()
        self._settings, self.table = settings, ResultsTable(session)
        self.caption = caption = Note("aside", _CAPTION.format(units_title(session.result)))
        session.entries_changed.connect(lambda: caption.say(_CAPTION.format(units_title(session.result))))
        caption.setWordWrap(False)
        caption.setMinimumWidth(1)
        chosen = str(settings.value("columns", "")).split()
        self.table.chosen_columns = {unquote(word[1:]): word[0] == "+" for word in chosen}
        self.columns = QMenu(self)
        self.columns.aboutToShow.connect(self.list_columns)
        choose = menu_button("Columns", self.columns, "Choose the table's columns")
        self.setLayout(column(self.table, row(caption, STRETCH, *buttons, choose, margin=1)))

    def sizeHint(self) -> QSize:
        """Ask for room for the usual number of rows, under headings of two lines."""
        line = self.table.verticalHeader().defaultSectionSize()
        return QSize(super().sizeHint().width(), (_USUAL_ROWS + 4) * line - 4)

    def list_columns(self) -> None:
        self.columns.clear()
        for place, name in self.table.optional_columns.items():
            action = self.columns.addAction(
                one_line(self.table.cells.horizontalHeaderItem(place).text()).replace("&", "&&")
            )
            action.setCheckable(True)
            action.setChecked(not self.table.isColumnHidden(place))
            action.toggled.connect(partial(self._choose, name))
        self.columns.addSeparator()
        self.columns.addAction("As many as fit", lambda: self._show({}))

    def _choose(self, name: str, is_shown: bool) -> None:
        self._show(self.table.chosen_columns | {name: is_shown})

    def _show(self, chosen: dict[str, bool]) -> None:
        self.table.chosen_columns = chosen
        self._settings.setValue("columns", " ".join("-+"[is_shown] + quote(name) for name, is_shown in chosen.items()))
        self.table.fit_columns()
