"""The answer: the gains as they go into the drive, beside today's; the verdict on them; and what to beware of."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QFont
from PySide6.QtWidgets import QApplication, QFrame, QGridLayout, QToolButton, QWidget

import pidtune
from gui.advice import SortedAdvice, WarningList, sorted_advice
from gui.retuning import Retuning
from gui.session import Session
from gui.widgets import STRETCH, Note, Paragraphs, Toggle, button, column, font_like, having, holding, row, scrolling
from gui.worker import Task, Workers, delayed
from pidtune import Entry, Result
from pidtune.findings.rivals import existing_entry
from pidtune.firmware import FIRMWARES
from pidtune.job import resolve
from pidtune.messages import as_told
from pidtune.output.answer import Answer, Row, answer, before_and_after
from pidtune.output.escaping import one_line
from pidtune.output.headline import as_main_risk, expectation, has_a_response_to_expect, headline_severity
from pidtune.output.implied import current_loop_lines
from pidtune.output.table import cost_in_terms, has_only_least_cost, law, severity, verdict
from pidtune.progress import cancellable
from pidtune.search.entries import HAND
from pidtune.simulation.metrics import SENSITIVITY_PEAKS
from pidtune.tuning.result import Advice, is_recommended

_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
_WIDTH = 53  # Characters.
_SLACK = 0.9
_REST_MS = 150  # Of no hand tuning, before the card follows.
_WAITING = "The gains appear here once the job is whole and tuned."
_STALE = "The job has changed since these gains were tuned. "
_ALSO_EXPORTED = "Load every row. The export also has the limits and any feed-forward that they assume."
_LOAD_ALL = "Load every row. The export says what else they assume of the drive."


def _breakable(name: str) -> str:
    """A long name may wrap after a dot or an underscore."""
    return re.sub(r"(?<=[._])(?=\w)", "\u200b", name)


def _grid(rows: Sequence[Row], font: QFont) -> QGridLayout:
    """Names, today's values if there are any, and the values."""
    grid, has_today = QGridLayout(), any(each.today for each in rows)
    grid.setContentsMargins(0, 2, 3, 2)
    grid.setVerticalSpacing(1)
    grid.setHorizontalSpacing(10)
    grid.setColumnStretch(0, 1)
    for across, heading in ((1, "Existing"), (2, "New")) if has_today else ():
        grid.addWidget(Note("aside", heading), 0, across, _RIGHT)
    for down, each in enumerate(rows, 1):
        unit = f" ({each.unit})".replace("/", "/\u2060") if each.unit else ""  # It is not to wrap inside.
        name = having(Note("", _breakable(each.name) + unit), minimumWidth=1)
        name.setTextInteractionFlags(Qt.TextInteractionFlag.NoTextInteraction)
        grid.addWidget(name, down, 0)
        grid.addWidget(having(Note("", each.value), wordWrap=False, font=font), down, 2, _RIGHT)
        if has_today:
            grid.addWidget(having(Note("aside", each.today or "–"), wordWrap=False), down, 1, _RIGHT)
    return grid


class GainGrid(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.rows: Sequence[Row] = ()
        self.compared: Sequence[Row] = ()
        self.copy: dict[str, QToolButton] = {}
        self._body = QWidget()
        self._layout = column(self._body)
        self.setLayout(self._layout)

    def show_rows(self, gains: Sequence[Row], compared: Sequence[Row]) -> None:
        """`compared` are values of the response."""
        self.rows, self.compared, self.copy = gains, compared, {}
        of_gains = _grid(gains, font_like(self, is_bold=True, scale=1.1))
        for down, gain in enumerate(gains, 1):
            of_gains.addWidget(self._copy_button(gain), down, 3)
        body = holding(column(of_gains, _grid(compared, self.font())))
        self._layout.replaceWidget(self._body, body)
        self._body.hide()
        self._body.deleteLater()
        self._body = body

    def allow_copying(self, is_allowed: bool) -> None:
        for each in self.copy.values():
            each.setEnabled(is_allowed)

    def _copy_button(self, gain: Row) -> QToolButton:
        made = self.copy[gain.name] = having(QToolButton(), text="Copy", accessibleName=f"Copy {gain.name}")
        made.setFont(font_like(self, scale=0.9))
        made.setFixedSize(made.sizeHint().width(), self.fontMetrics().height() + 5)
        made.clicked.connect(partial(self._copy, gain))
        return made

    def _copy(self, gain: Row, *_: object) -> None:
        QApplication.clipboard().setText(gain.value)
        for name, each in self.copy.items():
            each.setText("✓" if name == gain.name else "Copy")


@dataclass(frozen=True)
class _Content:
    answer: Answer
    compared: list[Row]
    first: list[tuple[str, str]]  # The paragraphs that are always in view, each with its meaning.
    warnings: list[str]
    details: list[str]


def _is_leader(result: Result, entry: Entry) -> bool:
    return entry.name == (result.best or result.nearest_miss)


def _is_nearest_miss(result: Result, entry: Entry) -> bool:
    """Of a search. Given gains that miss a limit have a verdict of their own."""
    return entry.name == result.nearest_miss and entry.kind != "given" and not has_only_least_cost(result, entry)


def _idle_slider(result: Result, entry: Entry) -> Iterator[str]:
    """A slider that does nothing needs a word."""
    limit, peak = result.job.limits.max_sensitivity, max(entry.metrics.get(name) or 0.0 for name in SENSITIVITY_PEAKS)
    if is_recommended(result, entry) and limit and peak < _SLACK * limit:
        yield f'Ms is only {peak:.3g}, under its limit, so "Aggressive" changes little. Try "Load rejection".'


def _answer_lines(result: Result, entry: Entry, advice: SortedAdvice) -> Iterator[tuple[str, str]]:
    """Yield any verdict, what to expect, where the gains hold, and the main risk, each with its meaning."""

    def meaning(each: Advice) -> str:
        return "warning" if each.level == "warning" else ""

    if advice.verdict:
        yield as_told(advice.verdict, "text"), meaning(advice.verdict)
    if has_a_response_to_expect(entry):
        yield expectation(resolve(result.job), entry), ""
    if advice.range:
        yield as_told(advice.range, "text"), meaning(advice.range)
    if advice.risk:
        yield as_main_risk(advice.risk), meaning(advice.risk)


def _content(result: Result, entry: Entry, task: Task) -> _Content:
    """Return what the card says of an entry. A result's advice is about its leader, so other rows are judged anew."""
    job, existing, found = result.job, existing_entry(result.results), answer(result, entry)
    design = resolve(job)
    with cancellable(task.cancelled):
        advice = sorted_advice(result if _is_leader(result, entry) else pidtune.simulate(job, entry.gains))
    first = list(_answer_lines(result, entry, advice))
    if found.why_si:
        first.insert(0, (f"These gains are in SI, not in {job.drive.firmware}'s units: {found.why_si}.", "warning"))
    details = [*_idle_slider(result, entry), *advice.remarks]
    details += [f"{text}." for text in (cost_in_terms(design, entry), law(design)) if text]
    details += current_loop_lines(job)
    is_compared = existing and existing.name != entry.name and existing.metrics["stable"] and entry.metrics["stable"]
    compared = before_and_after(design.loop, entry, existing) if existing and is_compared else []
    return _Content(found, compared, first, advice.warnings, details)


class Card(QFrame):
    """It is about the selected row, which is the recommended one until the user picks another."""

    def __init__(self, session: Session, retuning: Retuning, workers: Workers, *buttons: QWidget) -> None:
        super().__init__(frameShape=QFrame.Shape.StyledPanel)
        self._session, self._retuning, self._worker = session, retuning, workers.new(announced=False)
        self._entry: Entry | None = None  # The one that the numbers are of.
        self.verdict, self.whose, self.stale, self.caveat = Note(), Note("aside"), Note("warning"), Note("aside")
        self.verdict.setFont(font_like(self, is_bold=True, scale=1.3))
        self.back = button("Back to the recommended gains", lambda: session.select(""))
        self.gains, self.advice, self.further = GainGrid(), Paragraphs(), Paragraphs()
        self.warnings, self._warnings_heading = WarningList(), Note("aside")
        self.more = Toggle("Details…")
        self.more.setToolTip("Show the remarks, the cost's breakdown and the control law")
        self.more.toggled.connect(self.further.setVisible)
        self.further.hide()
        first = (self.gains, self.advice, self._warnings_heading, self.warnings, self.caveat)
        self._body = holding(column(*first, row(self.more, STRETCH), self.further, STRETCH))
        self._scroll = scrolling(self._body)
        layout = column(self.verdict, self.whose, self.stale, self._scroll, self.back, row(*buttons), margin=6)
        layout.setStretchFactor(self._scroll, 1)
        self.setLayout(layout)
        self.setBackgroundRole(self.palette().ColorRole.Base)
        self.setAutoFillBackground(True)
        self._body.setBackgroundRole(self.backgroundRole())
        self.setMinimumWidth(_WIDTH * self.fontMetrics().averageCharWidth())
        self._rest = delayed(self, _REST_MS, self._work_out)
        for signal in (session.selection_changed, session.hand_moved):
            signal.connect(self._on_selection)
        for signal in (retuning.changed, session.staleness_changed):
            signal.connect(self._show_staleness)
        self._on_selection()

    def _on_selection(self) -> None:
        result, entry = self._session.result, self._session.selected
        self._worker.cancel()
        self.back.setVisible(bool(result and entry and result.best and not _is_leader(result, entry)))
        if not result or not entry:
            self._rest.stop()
            self._entry = None
            self.verdict.say("No gains yet", "aside")
            self.whose.say(_WAITING)
            self._body.hide()
            return
        words = verdict(result, entry, by_how_much=True)
        if _is_nearest_miss(result, entry):
            words = "No gains meet the limits"
        meaning = headline_severity(result) if _is_leader(result, entry) else severity(entry)
        self.verdict.say("★ " * is_recommended(result, entry) + words[0].upper() + words[1:], meaning)
        self._rest.start(_REST_MS if entry.name == HAND else 0)
        self._show_staleness()

    def _work_out(self) -> None:
        result, entry = self._session.result, self._session.selected
        self._rest.stop()
        if result and entry and entry is not self._entry:
            self._worker.submit("", partial(_content, result, entry), partial(self._take, result, entry))

    def _take(self, result: Result, entry: Entry, content: _Content) -> None:
        self._entry, firmware = entry, content.answer.firmware
        whose = f"The nearest miss, {entry.label}" if _is_nearest_miss(result, entry) else entry.label
        self.whose.say(one_line(f"{whose}, {'for' if firmware else 'in'} {content.answer.title}"))
        self.gains.show_rows(content.answer.gains, content.compared)
        self.caveat.say(_ALSO_EXPORTED if firmware in FIRMWARES else _LOAD_ALL if firmware else "")
        self.advice.show_paragraphs(content.first)
        self._warnings_heading.say("Other warnings" if content.warnings else "")
        self.warnings.show_warnings(content.warnings, after=self.advice)
        self.further.show_paragraphs([(text, "") for text in content.details])
        self._body.show()
        self._show_staleness()

    def _show_staleness(self) -> None:
        """Numbers that are not those of the verdict, or of the job on show, are dimmed and cannot be copied."""
        session, retuning = self._session, self._retuning
        is_current = self._entry is not None and self._entry is session.selected and not session.is_stale
        self.gains.setEnabled(is_current)
        self.gains.allow_copying(self._entry is not None and self._entry.metrics["stable"])
        todo = "It is slow to tune, so press Tune when you are ready." if retuning.is_paused else "Press Tune."
        todo = "Fix whatever is marked, or press Tune." if retuning.is_on else todo
        self.stale.say(_STALE + todo if session.is_stale and not retuning.is_due else "")
