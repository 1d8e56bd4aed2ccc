"""The Compare tab: the algorithms side by side, on one search or over many seeds, below their settings."""

from collections.abc import Sequence
from functools import partial

from matplotlib.figure import Figure
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QRadioButton, QSizePolicy, QSpinBox, QStackedWidget, QWidget

import pidtune
from gui.advice import WarningList, sorted_advice
from gui.canvas import Canvas, message
from gui.dialogs import file_to_save
from gui.document import Document
from gui.form.editors import Editor, SeveralEditor, editor_for
from gui.pages.page import Page
from gui.pages.plots import NO_RESULT, ScenarioChoice, SmallStep
from gui.session import Session
from gui.text_table import TextTable, colour_cell, swatch_of
from gui.widgets import STRETCH, Note, Toggle, as_markup, button, column, in_window_words, label_for, row
from gui.worker import Workers
from pidtune import Comparison, InputError, Result
from pidtune.design.parts import COST_TERMS
from pidtune.errors import describe, reasons_of
from pidtune.files import write_atomically
from pidtune.job import resolve
from pidtune.job.paths import get_value
from pidtune.job.schema import keys_by_path
from pidtune.messages import as_told
from pidtune.output.comparison import cautions, comparison_rows, how_to_read, pair_rows, runs_csv, whose_costs
from pidtune.output.escaping import one_line
from pidtune.output.figures.palette import Theme, with_looks_for
from pidtune.output.figures.responses import plot_for
from pidtune.output.figures.searches import draw_comparison, draw_convergence, draw_search_so_far
from pidtune.output.figures.time_plot import View
from pidtune.output.headline import as_main_risk, headline_severity
from pidtune.output.table import TERM_LABELS, Column, cell_text, metric_column, severity, verdict
from pidtune.search.entries import Proposal, label_of
from pidtune.tuning.comparison import MAX_SEEDS
from pidtune.tuning.result import recommended_name

_ALGORITHMS, _BUDGET, _MEASURE = "search.algorithms", "search.evaluations", "cost.error_measure"
_FIELD_WIDTH = 9  # Characters.
_TO_COMPARE = "Press Run to search with each algorithm many times, each with its whole budget."
_OLD_COMPARISON = "The job has changed since this comparison. Press Run to repeat it."
_OLD_SEARCH = "The job has changed since this search. Press Tune (F5)."
_ROWS_OF_A_TABLE = 7  # Including the headings.


def _in_two_lines(rows: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    """Return the rows with each heading broken into two lines, so that the table is narrow."""
    return [["\n".join(heading.rsplit(" ", 1)) for heading in rows[0]], *rows[1:]]


class _Settings(QWidget):
    """Editors for the job's search and cost keys. The `beside` widgets end the first row."""

    def __init__(self, document: Document, *beside: QWidget) -> None:
        super().__init__()
        self._document, self.problem, keys = document, Note("error"), keys_by_path()
        algorithms = SeveralEditor(keys[_ALGORITHMS], in_one_row=True)
        for name, box in algorithms.boxes.items():
            box.setText(label_of(name))
        weights = {f"cost.{name}": TERM_LABELS[name].capitalize() for name in COST_TERMS}
        self.editors: dict[str, Editor] = {_ALGORITHMS: algorithms}
        self.editors |= {path: editor_for(keys[path]) for path in (_BUDGET, *weights, _MEASURE)}
        for path, editor in self.editors.items():
            editor.setToolTip(as_markup(f"{editor.key.description}\nIn a job file: {path}"))
            editor.edited.connect(partial(document.set_value, path, in_place_of_twins=True))
            if path in (_BUDGET, *weights):
                editor.setFixedWidth(_FIELD_WIDTH * self.fontMetrics().averageCharWidth())

        def labelled(labels: dict[str, str]) -> list[QWidget]:
            return [
                each
                for path, text in labels.items()
                for each in (label_for(text, self.editors[path]), self.editors[path])
            ]

        who = row(algorithms, *labelled({_BUDGET: "  Evaluations of each"}), STRETCH, *beside)
        what = row(QLabel("Weights:"), *labelled(weights | {_MEASURE: "  Measure of error"}), STRETCH)
        layout = column(who, what, self.problem)
        layout.setContentsMargins(6, 2, 4, 0)
        layout.setSpacing(0)
        self.setLayout(layout)

    def refresh(self) -> None:
        document = self._document
        used = document.job.to_dict() if document.job else {}
        for path, editor in self.editors.items():
            editor.show_value(document.value(path), get_value(used, path) if used else editor.key.default)
        is_relative = not document.job or document.job.cost.kind == "relative"
        self.editors[_MEASURE].setEnabled(is_relative)
        problems = reasons_of(document.error) if document.error else {}
        lines = [describe(path, document.value(path), why) for path, why in problems.items() if path in self.editors]
        self.problem.say("\n".join(f"⚠ {in_window_words(line)}" for line in lines))


def _search_rows(result: Result) -> list[list[str]]:
    loop = resolve(result.job).loop
    figures = [Column("cost", "Cost"), *(metric_column(loop, name) for name in ("overshoot", "settling_time"))]
    rows = [["Gains", "Verdict", "Evaluations", *(each.heading for each in figures)]]
    for entry in result.results:
        cells = (cell_text(entry, each) if entry.metrics["stable"] else "–" for each in figures)
        rows.append([entry.label, verdict(result, entry), str(entry.evaluations or "–"), *cells])
    return rows


def _caveat(result: Result | None) -> str:
    """Return any verdict on the leading gains, their range and their main risk, since this tab has no card."""
    if not result:
        return ""
    advice, label = sorted_advice(result), result.entry(result.nearest_miss).label
    texts = [as_told(each, "text") for each in (advice.verdict, advice.range) if each]
    texts += [as_main_risk(advice.risk)] if advice.risk else []
    return one_line(f"{label}: {' '.join(map(in_window_words, texts))}") if texts else ""


class _OneSearch(Page):
    """The view of the present result. While a search runs, its convergence replaces that of the previous search."""

    def __init__(self, session: Session, workers: Workers) -> None:
        super().__init__()
        self._session, self._so_far = session, list[Proposal]()
        self.small_step, self.state = SmallStep(session), QLabel(textFormat=Qt.TextFormat.PlainText)
        self.responses = self.canvas = Canvas(workers, self.small_step, ScenarioChoice(session), self.state)
        self.convergence, self.table = Canvas(workers, has_tools=False), TextTable("The search's results")
        for canvas in (self.responses, self.convergence):
            canvas.clicked.connect(partial(self._point_at, canvas))
        below = row(self.convergence, self.table)
        below.setStretchFactor(self.convergence, 1)
        self.table.setSizeAdjustPolicy(TextTable.SizeAdjustPolicy.AdjustToContents)
        self.table.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.caveat, self.warnings, self.more = Note(), WarningList(), Toggle("")
        self.more.toggled.connect(self.warnings.setVisible)
        self.warnings.hide()
        caveat = row(self.caveat, self.more)
        caveat.setStretchFactor(self.caveat, 1)
        layout = column(self.responses, below, caveat, self.warnings)
        layout.setStretchFactor(self.responses, 9)
        layout.setStretchFactor(below, 5)
        self.setLayout(layout)
        self._drawn: tuple[Result | None, View] | None = None
        session.searching.connect(self._follow)
        for signal in (session.shown_changed, session.staleness_changed):
            signal.connect(self.outdate)

    def _point_at(self, canvas: Canvas, _: float) -> None:
        """Save figure takes the plot that was last clicked."""
        self.canvas = canvas

    def _follow(self, searches: list[Proposal]) -> None:
        self._so_far = searches
        self.outdate()

    def refresh(self) -> None:
        session, result = self._session, self._session.result
        self._so_far = so_far = self._so_far if session.is_tuning else []
        state = whose_costs(result.own_cost) if result and result.own_cost else ""
        self.state.setText("Searching…" if session.is_tuning else _OLD_SEARCH if session.is_stale else state)
        view = View(session.view.scenario, session.view.small_step, side_by_side=True)
        if self._drawn != (result, view):
            self._drawn = result, view
            self._show_responses(result, view)
        if so_far:
            self.convergence.show_drawing(lambda figure, theme: draw_search_so_far(figure, so_far, theme), id(so_far))
        elif result:
            self.convergence.show_drawing(
                lambda figure, theme: draw_convergence(
                    figure, result.results, recommended_name(result), with_looks_for(result.results, theme)
                )
            )
        else:
            self.convergence.show_drawing(message(""))

    def _show_responses(self, result: Result | None, view: View) -> None:
        self.table.setVisible(result is not None)
        self.caveat.say(_caveat(result))
        warnings = sorted_advice(result).warnings if result else []
        self.warnings.show_warnings(warnings, after=self.more)
        self.more.setText(f"Other warnings ({len(warnings)})…")
        self.more.setVisible(bool(warnings))
        if not result:
            self.responses.show_drawing(message(NO_RESULT))
            return

        def draw(figure: Figure, theme: Theme) -> None:
            design = resolve(result.job)
            plot_for(design, view)(
                figure, design, result.results, recommended_name(result), view, with_looks_for(result.results, theme)
            )

        self.responses.show_drawing(draw, frame=(view, result.job.scenarios[view.scenario], result.job.motor))
        self.table.show_rows(rows := _in_two_lines(_search_rows(result)), numbers=range(2, len(rows[0])))
        for place, entry in enumerate(result.results):
            self.table.cells.item(place, 0).setData(
                swatch_of(entry.name, result.results), Qt.ItemDataRole.DecorationRole
            )
            meaning = headline_severity(result) if entry.name == result.best else severity(entry)
            colour_cell(self.table.cells.item(place, 1), meaning)
        self.table.fit_columns()
        self.table.updateGeometry()


class _OverSeeds(Page):
    canvas: Canvas

    def __init__(self, document: Document, workers: Workers) -> None:
        super().__init__()
        self._document, self._worker = document, workers.new()
        self.comparison: Comparison | None = None
        self.seeds = QSpinBox(minimum=1, maximum=MAX_SEEDS)
        self.seeds.setValue(20)
        self.run, self.state = button("Run", self._compare), Note("warning")
        self.save = button("Save runs…", self._save, "Write a CSV file with a row for each run")
        self.state.setWordWrap(False)
        self.canvas = Canvas(workers, label_for("Seeds", self.seeds), self.seeds, self.run, self.save, self.state)
        self.canvas.show_drawing(message(_TO_COMPARE))
        self.table, self.pairs, self.notes = TextTable("The algorithms"), TextTable("The rank tests"), Note("warning")
        tables = row(self.table, self.pairs)
        tables.setStretchFactor(self.pairs, 1)
        self.table.setSizeAdjustPolicy(TextTable.SizeAdjustPolicy.AdjustToContents)
        for table in (self.table, self.pairs):
            table.setFixedHeight(_ROWS_OF_A_TABLE * table.verticalHeader().defaultSectionSize() + 10)
        layout = column(self.canvas, tables, column(self.notes, margin=2))
        layout.setStretchFactor(self.canvas, 1)
        self.setLayout(layout)
        document.changed.connect(self.outdate)

    def refresh(self) -> None:
        comparison = self.comparison
        self.state.say(_OLD_COMPARISON if comparison and comparison.job != self._document.job else "")
        self.save.setEnabled(comparison is not None)
        self.table.setVisible(comparison is not None)
        self.pairs.setVisible(bool(comparison and comparison.tests))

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
        self.table.show_rows(_in_two_lines(comparison_rows(comparison)))
        self.pairs.show_rows(pair_rows(comparison), numbers=(1, 2))
        for table in (self.table, self.pairs):
            table.setToolTip(as_markup("\n".join(how_to_read(comparison))))
        self.notes.say(" ".join(cautions(comparison)))
        self.outdate()

    def _save(self) -> None:
        suggested = self._document.suggested_path.with_name("comparison.csv")
        if self.comparison and (path := file_to_save(self, "Save the runs", {"CSV": ("csv",)}, suggested)):
            try:
                write_atomically(path, runs_csv(self.comparison))
            except InputError as error:
                self._worker.failed.emit(error)


class ComparePage(Page):
    title = "Compare"
    shows_results = False
    follows_tuning = True

    def __init__(self, document: Document, session: Session, workers: Workers) -> None:
        super().__init__()
        self.one_search, self.over_seeds = _OneSearch(session, workers), _OverSeeds(document, workers)
        self.show_one, self.show_many = QRadioButton("One search"), QRadioButton("Over many seeds")
        self.settings, self._views = _Settings(document, self.show_one, self.show_many), QStackedWidget()
        for view in (self.one_search, self.over_seeds):
            self._views.addWidget(view)
        self.show_one.setChecked(True)
        self.show_many.toggled.connect(self._views.setCurrentIndex)
        layout = column(self.settings, self._views)
        layout.setSpacing(0)
        layout.setStretchFactor(self._views, 1)
        self.setLayout(layout)
        document.changed.connect(self.outdate)

    @property
    def shown_canvas(self) -> Canvas | None:
        return (self.over_seeds if self.show_many.isChecked() else self.one_search).canvas

    def refresh(self) -> None:
        self.settings.refresh()
