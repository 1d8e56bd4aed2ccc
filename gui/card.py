"""The card: the gains in the drive's units, what to expect of them, where they hold, and the warnings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFrame, QWidget

import pidtune
from gui.advice import SortedAdvice, WarningList, sorted_advice
from gui.gain_grid import GainGrid
from gui.retuning import Retuning
from gui.session import Session
from gui.widgets import STRETCH, Note, Paragraphs, Toggle, button, column, font_like, holding, row, scrolling
from gui.worker import Task, Workers, delayed
from pidtune import Entry, Result
from pidtune.findings.rivals import existing_entry
from pidtune.job import resolve
from pidtune.messages import as_told
from pidtune.output.answer import Answer, Row, answer, before_and_after
from pidtune.output.escaping import one_line
from pidtune.output.headline import as_main_risk, expectation, has_a_response_to_expect, headline_severity
from pidtune.output.implied import current_loop_lines
from pidtune.output.table import cost_in_terms, has_only_least_cost, law, severity, verdict
from pidtune.progress import cancellable
from pidtune.search.entries import HAND, UNSAFE
from pidtune.simulation.metrics import SENSITIVITY_PEAKS
from pidtune.tuning.result import Advice, is_recommended, is_unfinished, unfinished_warning
from pidtune.tuning.unfinished import BestSoFar

_WIDTH = 53  # Characters.
_SLACK = 0.9  # Below this share of its limit, the sensitivity peak is not what limits the gains.
_REST_MS = 150  # How long hand tuning must pause before the card follows.
_WAITING = "The gains appear here once the job is complete and has been tuned."
_STALE = "The job has changed since these gains were tuned. "
_LOAD_ALL = "Load every value above. The export says what else the gains assume about the drive."
_UNCHECKED = "Do not load these gains yet. The search is still running, and they have not been through every check."
_FAILING = "Do not load these gains. They violate a limit or are unsafe, and the search is still running."
_CHECKING = "The search has stopped. Do not load these gains until the check has finished."
_EARLIER = "The plots and the table still show the previous result."


@dataclass(frozen=True)
class _Content:
    answer: Answer
    compared: list[Row]
    first: list[tuple[str, str]]  # The paragraphs that are always in view, each with its meaning.
    risk: Advice | None
    warnings: list[str]
    details: list[str]


def _is_leader(result: Result, entry: Entry) -> bool:
    return entry.name == (result.best or result.nearest_miss)


def _is_nearest_miss(result: Result, entry: Entry) -> bool:
    """Return whether this is a search's nearest miss. Given gains that violate a limit have their own verdict."""
    return entry.name == result.nearest_miss and entry.kind != "given" and not has_only_least_cost(result, entry)


def _idle_slider(result: Result, entry: Entry) -> Iterator[str]:
    """Yield a remark if the sensitivity slider would have little effect."""
    limit, peak = result.job.limits.max_sensitivity, max(entry.metrics.get(name) or 0.0 for name in SENSITIVITY_PEAKS)
    if is_recommended(result, entry) and not is_unfinished(result) and limit and peak < _SLACK * limit:
        yield f'The sensitivity peak is only {peak:.3g}, so "Aggressive" changes little. Try "Load rejection".'


def _meaning(advice: Advice | None) -> str:
    return "warning" if advice and advice.level == "warning" else ""


def _answer_lines(result: Result, entry: Entry, advice: SortedAdvice) -> Iterator[tuple[str, str]]:
    """Yield any verdict, what to expect, and where the gains hold, each with its meaning."""
    if advice.verdict:
        yield as_told(advice.verdict, "text"), _meaning(advice.verdict)
    if has_a_response_to_expect(entry):
        yield expectation(resolve(result.job), entry), ""
    if advice.range:
        yield as_told(advice.range, "text"), _meaning(advice.range)


def _content(result: Result, entry: Entry, task: Task) -> _Content:
    """Return what the card says of an entry. A result's advice is about its leader, so other rows are judged anew."""
    job, existing, found = result.job, existing_entry(result.results), answer(result, entry)
    design = resolve(job)
    with cancellable(task.cancelled):
        advice = sorted_advice(result if _is_leader(result, entry) else pidtune.simulate(job, entry.gains))
    first, warnings = list(_answer_lines(result, entry, advice)), advice.warnings
    if not _is_leader(result, entry) and (unfinished := unfinished_warning(result, entry)):
        warnings = [unfinished, *warnings]
    if found.why_si:
        first.insert(0, (f"These gains are in SI, not in {job.drive.firmware}'s units: {found.why_si}.", "warning"))
    details = [*_idle_slider(result, entry), *advice.remarks]
    details += [f"{text}." for text in (cost_in_terms(design, entry), law(design)) if text]
    details += current_loop_lines(job)
    is_compared = existing and existing.name != entry.name and existing.metrics["stable"] and entry.metrics["stable"]
    compared = before_and_after(design.loop, entry, existing) if existing and is_compared else []
    return _Content(found, compared, first, advice.risk, warnings, details)


def _whose(label: str, found: Answer) -> str:
    return one_line(f"{label}, {'for' if found.firmware else 'in'} {found.title}")


def _heading(result: Result, entry: Entry) -> str:
    if _is_nearest_miss(result, entry):
        return "No usable gains (unfinished)" if is_unfinished(result) else "No gains meet the limits"
    words = verdict(result, entry, by_how_much=True)
    return "★ " * (is_recommended(result, entry) and not is_unfinished(result)) + words[0].upper() + words[1:]


def _can_be_copied(result: Result, entry: Entry) -> bool:
    """Return False for unstable gains, and for failing gains of a search that was stopped."""
    is_failing = not entry.feasible or entry.verdict in UNSAFE
    return entry.metrics["stable"] and not (is_failing and unfinished_warning(result, entry))


class SearchInProgress(QWidget):
    """The best gains so far, which take the card's place during a long search. They cannot be copied."""

    shown_changed = Signal(bool)

    def __init__(self, session: Session, workers: Workers) -> None:
        super().__init__()
        self._session, self._worker = session, workers.new(announced=False)
        self.heading, self.whose, self.caution, self._earlier = Note(), Note("aside"), Note(), Note("aside")
        self.heading.setFont(font_like(self, is_bold=True, scale=1.3))
        self.gains = GainGrid()
        self.stop = button(
            "Stop and keep the best gains", session.stop, "Stop the search, and check its gains in full (Esc)"
        )
        parts = (self.heading, self.whose, self.gains, self.caution, self.stop, self._earlier, STRETCH)
        self.setLayout(column(*parts))
        self.hide()
        session.best_so_far_changed.connect(self._follow)

    def _follow(self) -> None:
        if so_far := self._session.best_so_far:
            self.stop.setEnabled(self._session.is_searching)
            if not self._session.is_searching:
                self.caution.say(_CHECKING)
            convert = partial(answer, so_far.as_unchecked_result(), so_far.leader)
            self._worker.submit("", lambda _: convert(), partial(self._take, so_far), interrupt=False)
        else:
            self._worker.cancel()
            self._set_shown(False)

    def _take(self, so_far: BestSoFar, found: Answer) -> None:
        session, meaning = self._session, "error" if so_far.is_failing else "warning"
        self.heading.say("No usable gains yet" if so_far.is_failing else "Best so far (unchecked)", meaning)
        self.whose.say(_whose(so_far.leader.label, found))
        self.gains.show_rows([replace(each, today="") for each in found.gains], offers_copy=False)
        self.gains.setEnabled(not so_far.is_failing)
        self.caution.say(
            _CHECKING if not session.is_searching else _FAILING if so_far.is_failing else _UNCHECKED, meaning
        )
        self._earlier.say(_EARLIER if session.result else "")
        self._set_shown(True)

    def _set_shown(self, is_shown: bool) -> None:
        if is_shown == self.isHidden():
            self.shown_changed.emit(is_shown)
            self.setVisible(is_shown)


class Card(QFrame):
    """The answer for the selected row, which is the recommended one until the user selects another."""

    def __init__(self, session: Session, retuning: Retuning, workers: Workers, *buttons: QWidget) -> None:
        super().__init__(frameShape=QFrame.Shape.StyledPanel)
        self._session, self._retuning, self._worker = session, retuning, workers.new(announced=False)
        self._entry: Entry | None = None  # The entry whose numbers are on the card.
        self.verdict, self.whose, self.stale, self.caveat = Note(), Note("aside"), Note("warning"), Note("aside")
        self.verdict.setFont(font_like(self, is_bold=True, scale=1.3))
        self.back = button("Back to the recommended gains", lambda: session.select(""))
        self.gains, self.advice, self.further = GainGrid(), Paragraphs(), Paragraphs()
        self.risk, self.warnings, self._warnings_heading = WarningList(), WarningList(), Note("aside")
        self.more = Toggle("Details…")
        self.more.setToolTip("Show the remarks, the cost's breakdown and the control law")
        self.more.toggled.connect(self.further.setVisible)
        self.further.hide()
        first = (self.gains, self.advice, self.risk, self._warnings_heading, self.warnings, self.caveat)
        self._body = holding(column(*first, row(self.more, STRETCH), self.further, STRETCH))
        self._scroll = scrolling(self._body)
        layout = column(self.verdict, self.whose, self.stale, self._scroll, self.back, row(*buttons))
        layout.setStretchFactor(self._scroll, 1)
        of_the_result, self.in_progress = holding(layout), SearchInProgress(session, workers)
        self.in_progress.shown_changed.connect(of_the_result.setHidden)
        self.setLayout(column(self.in_progress, of_the_result, margin=6))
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
        meaning = headline_severity(result) if _is_leader(result, entry) else severity(entry)
        self.verdict.say(_heading(result, entry), meaning)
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
        self.whose.say(_whose(whose, content.answer))
        self.gains.show_rows(content.answer.gains, content.compared)
        self.gains.allow_copying(is_loadable := _can_be_copied(result, entry))
        self.caveat.say(_LOAD_ALL if firmware and is_loadable else "")
        self.advice.show_paragraphs(content.first)
        self.risk.show_warnings(
            [as_main_risk(content.risk)] if content.risk else [], self.advice, _meaning(content.risk)
        )
        self._warnings_heading.say(f"Other warnings ({len(content.warnings)})" if content.warnings else "")
        self.warnings.show_warnings(content.warnings, after=self.risk.lines[0].text if content.risk else self.advice)
        self.further.show_paragraphs([(text, "") for text in content.details])
        self._body.show()
        self._show_staleness()

    def _show_staleness(self) -> None:
        """Dim the numbers, and prevent copying, while they belong to another row or to an earlier job."""
        session, retuning = self._session, self._retuning
        is_current = self._entry is not None and self._entry is session.selected and not session.is_stale
        self.gains.setEnabled(is_current)
        todo = "The job is slow to tune, so press Tune when you are ready." if retuning.is_paused else "Press Tune."
        todo = "Correct the marked fields, or press Tune." if retuning.is_on else todo
        self.stale.say(_STALE + todo if session.is_stale and not retuning.is_due else "")
