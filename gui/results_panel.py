"""What stands under the plots: the table, the hand-tuning sliders and the advice."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from gui.hand_tuning import HandTuning
from gui.results_table import ResultsTable
from gui.session import Session
from gui.widgets import Note, Remarks, column, splitter
from pidtune.output.table import law, recommendation

_STALE = "Stale: the job has changed since these results were made. Press Tune to renew them."


class ResultsPanel(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.stale, self.table = Note("warning"), ResultsTable(session)
        self.hand, self.advice = HandTuning(session), Remarks("Advice")
        below = splitter("below", Qt.Orientation.Horizontal, self.hand, self.advice)
        below.setSizes([2000, 3000])
        self._parts = splitter("results", Qt.Orientation.Vertical, self.table, below)
        self._parts.setStretchFactor(0, 1)
        self._parts.setSizes([1, self.hand.sizeHint().height()])
        layout = column(self.stale, self._parts)
        layout.setStretchFactor(self._parts, 1)
        self.setLayout(layout)
        session.entries_changed.connect(self._show_advice)
        session.staleness_changed.connect(lambda: self.stale.say(_STALE * session.is_stale))

    def _show_advice(self) -> None:
        remarks, result = [], self._session.result
        if result:
            if text := recommendation(result):
                remarks.append((text, "good"))
            advice = [(remark.text, "warning" if remark.level == "warning" else "") for remark in result.advice]
            remarks += [each for each in advice if each[1]] + [(f"{law(result.job)}.", "")]
            remarks += [each for each in advice if not each[1]]
        self.advice.show_remarks(remarks)
