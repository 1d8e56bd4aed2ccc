"""A table that sorts, and whose cells copy to a spreadsheet."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import product

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QColor, QKeyEvent, QKeySequence, QPainter, QPixmap, QStandardItem, QStandardItemModel
from PySide6.QtWidgets import QApplication, QTableView

from gui.theme import plot_theme, signal_colour
from gui.widgets import having
from pidtune import Entry
from pidtune.output.escaping import csv_text, one_line
from pidtune.output.figures.palette import colour_of, with_looks_for

_SORT_ROLE, _COPY_ROLE, _ROW_ROLE, _MEANING_ROLE = (Qt.ItemDataRole.UserRole + n for n in range(4))


@cache
def _alignment(is_number: bool) -> Qt.AlignmentFlag:
    return (Qt.AlignmentFlag.AlignRight if is_number else Qt.AlignmentFlag.AlignLeft) | Qt.AlignmentFlag.AlignVCenter


def fill_cell(item: QStandardItem, text: str, is_number: bool) -> QStandardItem:
    """Set a cell's text, and return the cell. In a numeric column, a cell without a number sorts last."""
    text = one_line(text)
    try:
        order: float | str = float(text.removesuffix("%")) if is_number else text.lower()
    except ValueError:
        order = math.inf
    item.setText(text)
    item.setData(order, _SORT_ROLE)
    item.setData("" if text == "–" else text, _COPY_ROLE)
    item.setEditable(False)
    item.setTextAlignment(_alignment(is_number))
    return item


def colour_cell(item: QStandardItem, meaning: str | None) -> None:
    """Colour a cell by one of `signal_colour`'s meanings, or restore its plain colour with None."""
    if not meaning and not item.data(_MEANING_ROLE):
        return
    item.setData(meaning, _MEANING_ROLE)
    item.setData(QColor(signal_colour(meaning)) if meaning else None, Qt.ItemDataRole.ForegroundRole)


def swatch_of(name: str, entries: Sequence[Entry]) -> QPixmap:
    """Return a square of the named entry's plot colour, with a rim that keeps it visible in a selected row."""
    theme, swatch = with_looks_for(entries, plot_theme()), QPixmap(12, 12)
    swatch.fill(theme.background)
    with QPainter(swatch) as painter:
        painter.fillRect(1, 1, 10, 10, QColor(colour_of(name, theme)))
    return swatch


class TextTable(QTableView):
    widest_column = 80  # Characters.

    def __init__(self, name: str) -> None:
        super().__init__()
        having(self, accessibleName=name, tabKeyNavigation=False, showGrid=False, wordWrap=False)
        self.cells = QStandardItemModel(self)
        self.cells.setSortRole(_SORT_ROLE)
        self.setModel(self.cells)
        self.setAlternatingRowColors(True)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.setVerticalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(1)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 3)
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.horizontalHeader().sortIndicatorChanged.connect(lambda: self.fit_columns())
        self.setSortingEnabled(True)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        for text, act in (
            ("Copy", self.copy),
            ("Copy the whole table", self.copy_all),
            ("Sort by this column", self.sort_here),
        ):
            self.addAction(text).triggered.connect(act)

    def show_rows(self, rows: Sequence[Sequence[str]], numbers: Sequence[int] | None = None) -> None:
        """Show rows whose first holds the headings. `numbers` lists the numeric columns, by default from the second."""
        self.cells.clear()
        self.cells.setHorizontalHeaderLabels(list(rows[0]))
        are_numbers = [place > 0 if numbers is None else place in numbers for place in range(len(rows[0]))]
        for place, is_number in enumerate(are_numbers):
            self.cells.horizontalHeaderItem(place).setTextAlignment(_alignment(is_number))
        for index, texts in enumerate(rows[1:]):
            items = [fill_cell(QStandardItem(), *cell) for cell in zip(texts, are_numbers, strict=True)]
            items[0].setData(index, _ROW_ROLE)
            self.cells.appendRow(items)
        self.fit_columns()

    def fit_columns(self) -> None:
        """Fit the columns to their text. Qt's own fit leaves room for a sort arrow in each, which wastes a third."""
        metrics = self.fontMetrics()
        character = metrics.averageCharWidth()
        for place in range(self.cells.columnCount()):
            heading = max(map(metrics.horizontalAdvance, self.cells.horizontalHeaderItem(place).text().split("\n")))
            if place == self.horizontalHeader().sortIndicatorSection():
                heading += 3 * character
            width = max(heading + character, self.sizeHintForColumn(place)) + character
            self.setColumnWidth(place, min(width, self.widest_column * character))

    def keep_sorted(self) -> None:
        header = self.horizontalHeader()
        if 0 <= header.sortIndicatorSection() < self.cells.columnCount():
            self.cells.sort(header.sortIndicatorSection(), header.sortIndicatorOrder())

    def source_row(self, row: int) -> int:
        """Return the index that this row had before sorting."""
        return self.cells.item(row, 0).data(_ROW_ROLE)

    def sort_here(self) -> None:
        self.sortByColumn(max(self.currentIndex().column(), 0), Qt.SortOrder.AscendingOrder)

    def copy(self) -> None:
        """Copy the selected cells, with the headings if all cells are selected."""
        self._copy({(index.row(), index.column()) for index in self.selectedIndexes()})

    def copy_all(self) -> None:
        """Copy the whole table, including its hidden columns."""
        self._copy(set(product(range(self.cells.rowCount()), range(self.cells.columnCount()))))

    def _copy(self, chosen: set[tuple[int, int]]) -> None:
        columns = sorted({column for _, column in chosen})
        rows = [
            [self.cells.item(row, column).data(_COPY_ROLE) if (row, column) in chosen else "" for column in columns]
            for row in sorted({row for row, _ in chosen})
        ]
        if len(chosen) >= self.cells.rowCount() * (
            self.cells.columnCount() - self.horizontalHeader().hiddenSectionCount()
        ):
            rows.insert(0, [one_line(self.cells.horizontalHeaderItem(column).text()) for column in columns])
        if chosen:
            QApplication.clipboard().setText(csv_text(rows, "\t").removesuffix("\n"))

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange and self.model():
            self.recolour()
        super().changeEvent(event)

    def recolour(self) -> None:
        for row, place in product(range(self.cells.rowCount()), range(self.cells.columnCount())):
            if meaning := (item := self.cells.item(row, place)).data(_MEANING_ROLE):
                colour_cell(item, meaning)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            self.copy()
        else:
            super().keyPressEvent(event)
