"""The algorithms compared on the job, over many seeds."""

from PySide6.QtWidgets import QSpinBox

import pidtune
from gui.canvas import Canvas, message
from gui.document import Document
from gui.pages.page import Page
from gui.text_table import TextTable
from gui.widgets import Note, button, column, label_for
from gui.worker import Workers
from pidtune import Comparison
from pidtune.output.figures.spread import draw_comparison
from pidtune.output.table import comparison_rows
from pidtune.tuning.comparison import MAX_SEEDS

_INVITATION = "Press Compare to run each of the job's algorithms with many seeds, at equal budgets."
_STALE = "Stale: the job has changed since this comparison. Press Compare to renew it."


class AlgorithmsPage(Page):
    title = "Algorithms"
    shows_results = False
    canvas: Canvas

    def __init__(self, document: Document, workers: Workers) -> None:
        super().__init__()
        self._document, self._worker = document, workers.new()
        self.comparison: Comparison | None = None
        self.seeds = QSpinBox(minimum=1, maximum=MAX_SEEDS)
        self.seeds.setValue(20)
        self.run = button("Compare", self._compare)
        self.canvas = Canvas(workers, label_for("Seeds", self.seeds), self.seeds, self.run)
        self.canvas.show_drawing(message(_INVITATION))
        self.stale, self.table = Note("warning"), TextTable("Comparison")
        self.table.setFixedHeight(8 * self.table.verticalHeader().defaultSectionSize())
        self.setLayout(column(self.canvas, self.stale, self.table))
        document.changed.connect(self.outdate)

    def refresh(self) -> None:
        self.stale.say(_STALE if self.comparison and self.comparison.job != self._document.job else "")

    def _compare(self) -> None:
        job, seeds = self._document.job, self.seeds.value()
        if not job:
            self._worker.failed.emit(self._document.refusal)
            return
        self._worker.submit(
            "Comparing…",
            lambda task: pidtune.compare(job, seeds, progress=task.progress, cancelled=task.cancelled),
            self._take,
        )

    def _take(self, comparison: Comparison) -> None:
        self.comparison = comparison
        self.canvas.show_drawing(lambda figure, theme: draw_comparison(figure, comparison, theme), id(comparison))
        self.table.show_rows(comparison_rows(comparison))
        self.outdate()
