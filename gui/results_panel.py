"""What stands under the plots: the table, and a choice of its columns."""

from functools import partial

from PySide6.QtCore import QSettings, QSize
from PySide6.QtWidgets import QMenu, QWidget

from gui.results_table import ResultsTable
from gui.session import Session
from gui.widgets import STRETCH, Note, column, menu_button, row
from pidtune.output.text import one_line

_USUAL_ROWS = 7
_CAPTION = "Gains in SI. Tick a row to draw it; select it to see it on the right."


class ResultsPanel(QWidget):
    """The columns that the user has ticked or unticked are remembered."""

    def __init__(self, session: Session, settings: QSettings, *buttons: QWidget) -> None:
        super().__init__()
        self._settings, self.table, caption = settings, ResultsTable(session), Note("aside", _CAPTION)
        caption.setWordWrap(False)
        caption.setMinimumWidth(1)
        chosen = str(settings.value("columns", "")).split()
        self.table.chosen_columns = {word[1:]: word[0] == "+" for word in chosen}
        self.columns = QMenu(self)
        self.columns.aboutToShow.connect(self.list_columns)
        choose = menu_button("Columns", self.columns, "Choose the table's columns")
        self.setLayout(column(self.table, row(caption, STRETCH, *buttons, choose, margin=1)))

    def sizeHint(self) -> QSize:
        """Room for the usual rows, under headings of two lines."""
        line = self.table.verticalHeader().defaultSectionSize()
        return QSize(super().sizeHint().width(), (_USUAL_ROWS + 4) * line - 4)

    def list_columns(self) -> None:
        self.columns.clear()
        for place, name in self.table.optional_columns.items():
            action = self.columns.addAction(one_line(self.table.cells.horizontalHeaderItem(place).text()))
            action.setCheckable(True)
            action.setChecked(not self.table.isColumnHidden(place))
            action.toggled.connect(partial(self._choose, name))
        self.columns.addSeparator()
        self.columns.addAction("As many as fit", lambda: self._show({}))

    def _choose(self, name: str, is_shown: bool) -> None:
        self._show(self.table.chosen_columns | {name: is_shown})

    def _show(self, chosen: dict[str, bool]) -> None:
        self.table.chosen_columns = chosen
        self._settings.setValue("columns", " ".join("-+"[is_shown] + name for name, is_shown in chosen.items()))
        self.table.fit_columns()
