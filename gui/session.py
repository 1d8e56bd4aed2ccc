"""The result on display, the pinned and hand-tuned gains beside it, and the tuning that replaces it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from PySide6.QtCore import QObject, Qt, Signal

import pidtune
from gui.document import Document
from gui.worker import Task, Workers, delayed
from pidtune import Entry, Gains, InputError, Job, Result
from pidtune.analysis.loop import COMMAND
from pidtune.design.gain_forms import GainForm
from pidtune.job import resolve
from pidtune.output.figures.curves import response
from pidtune.output.figures.gallery import loops_of
from pidtune.output.figures.time_plot import View
from pidtune.output.table import is_scribble
from pidtune.progress import cancellable, watched_by
from pidtune.search.choice import EXISTING, followed_by, standings_followed_by
from pidtune.search.entries import HAND, PINNED, Proposal, given_entry
from pidtune.tuning.ranges import with_ranges
from pidtune.tuning.result import is_unfinished, unfinished_warning
from pidtune.tuning.unfinished import BestSoFar, Tracker, unfinished_result

QUICK = 3.0  # The longest tuning that is repeated after every edit, s.
LONG_SEARCH = 1.0  # How long a search runs before its best gains so far are shown, s.
_SECONDS_BETWEEN_VIEWS = 0.25  # Between updates from a running search. Drawing each one slows the search.
_TUNING, _CHECKING = "Tuning…", "Checking the best gains so far…"
_HAND_LABEL = "By hand"
_REST_MS = 200  # How long hand tuning must pause before the gains get their long hold and their range.

_Loop = tuple[str, bool]
_Own = dict[tuple[_Loop, str], Entry]


def _loop_of(job: Job) -> _Loop:
    """Return the kind of loop. Gains carry over only between jobs of one kind, since amps and volts differ."""
    return job.drive.command_unit, bool(job.position.move)


def units_title(result: Result | None) -> str:
    """Return the name of the units in which the result's gains are shown."""
    return (resolve(result.job).form if result else GainForm()).title


def _judged(result: Result, gains: Gains, name: str, label: str, hold: float = 1.0) -> Entry:
    """Judge gains on the result's job. They get no cost if the result's costs came from the user's own function."""
    entry = given_entry(resolve(result.job), gains, name, label, hold)
    return replace(entry, cost=None, cost_terms={}) if result.own_cost else entry


def _beside(result: Result, entries: list[Entry]) -> list[Entry]:
    """Judge entries from an earlier run on this result's job, and leave out any that the job cannot run."""
    found = []
    for entry in entries:
        try:
            found.append(_judged(result, entry.gains, entry.name, entry.label))
        except InputError:
            continue
    return found


def _run_once(job: Job) -> Entry:
    return given_entry(resolve(job), resolve(job).loop.no_gains, hold=0)


class Session(QObject):
    """The state that every page and panel reads. They redraw on its signals.

    Attributes:
        is_result_unsaved: Whether the result is in no file, and was either asked for or slow to compute.
    """

    entries_changed = Signal()  # The result, or the rows beside it.
    shown_changed = Signal()  # Which curves to draw, or how.
    hand_moved = Signal()  # Only the hand-tuned entry's gains and values.
    selection_changed = Signal()
    staleness_changed = Signal()
    noticed = Signal(str)
    refused = Signal(Exception)  # An error in the job, found by an automatic retuning.
    timed = Signal(float)  # How long a tuning took, s.
    adopted = Signal()
    searching = Signal(list)  # Each algorithm's best so far, sent regularly during a search.
    best_so_far_changed = Signal()
    _found = Signal(Task, BestSoFar)

    def __init__(self, parent: QObject, document: Document, workers: Workers) -> None:
        super().__init__(parent)
        self.result: Result | None = None
        self._workers = workers
        self.view = View()
        self._document, self._tuner, self._by_hand = document, workers.new(), workers.new(announced=False)
        self._in_full, self._rest = workers.new(announced=False), delayed(self, _REST_MS, self._judge_in_full)
        self.is_result_unsaved = False
        self._unsaved: set[tuple[_Loop, str]] = set()
        self._own: _Own = {}  # The hand-tuned and the pinned gains of each kind of loop.
        self._added: dict[str, Entry] = {}  # The ones that this result's job can run, judged on that job.
        self._ticked: dict[str, bool] = {}
        self._selected = ""
        self._activity = ""  # Of the tuner's latest task.
        self._so_far: BestSoFar | None = None
        self._found.connect(self._on_found, Qt.ConnectionType.QueuedConnection)
        self._tuner.ended.connect(self._drop_abandoned_gains)
        document.changed.connect(self.best_so_far_changed)
        for signal in (document.changed, self._tuner.ended):
            signal.connect(self.staleness_changed)

    @property
    def entries(self) -> list[Entry]:
        return [*self.result.results, *self.result.alternatives, *self._added.values()] if self.result else []

    def entry(self, name: str) -> Entry | None:
        return next((entry for entry in self.entries if entry.name == name), None)

    @property
    def selected(self) -> Entry | None:
        """The row that the user chose; else the recommended one, or the nearest miss."""
        return self.entry(self._selected) or self._leader

    @property
    def _leader(self) -> Entry | None:
        return self.entry(self.result.best or self.result.nearest_miss or "") if self.result else None

    @property
    def is_stale(self) -> bool:
        return self.result is not None and self.result.job != self._document.job

    @property
    def is_tuning(self) -> bool:
        return self._tuner.is_busy

    @property
    def is_searching(self) -> bool:
        return self.is_tuning and self._activity == _TUNING

    @property
    def best_so_far(self) -> BestSoFar | None:
        """The best gains of a long search, as long as they are for the job in the form and are worth keeping."""
        so_far = self._so_far
        return so_far if so_far and so_far.job == self._document.job and not self._has_finished_search else None

    @property
    def _has_finished_search(self) -> bool:
        """Whether the result on display is already a finished search of the job in the form."""
        if not (result := self.result) or self.is_stale or result.own_cost or is_unfinished(result):
            return False
        return any(entry.kind == "algorithm" for entry in result.results)

    @property
    def is_judging_by_hand(self) -> bool:
        """Whether newer hand-tuned gains are on their way."""
        return self._by_hand.is_busy

    def is_shown(self, entry: Entry) -> bool:
        """Return whether an entry is drawn. By default the leading, existing, textbook and given gains are."""
        result = self.result
        is_baseline = result and entry.name in (EXISTING, resolve(result.job).loop.textbook)
        is_rival = bool(result and is_baseline and not is_scribble(result, entry))
        return self._ticked.get(entry.name, is_rival or entry.kind == "given" or entry is self._leader)

    def suits(self, job: Job) -> bool:
        """Return whether the gains on display are for the same kind of loop as this job."""
        return self.result is not None and _loop_of(self.result.job) == _loop_of(job)

    @property
    def shown(self) -> list[Entry]:
        return [entry for entry in self.entries if self.is_shown(entry)]

    def show_curve(self, name: str, is_shown: bool) -> None:
        self._ticked[name] = is_shown
        self.shown_changed.emit()

    def set_view(self, view: View) -> None:
        self.view = view
        self.shown_changed.emit()

    def select(self, name: str) -> None:
        self._selected = name
        self.selection_changed.emit()

    def warm_up(self) -> None:
        """Load or compile the kernel while the user reads the form."""
        if job := self._document.job:
            self._tuner.submit("Starting…", lambda _: _run_once(job), lambda _: None, lambda _: None)

    def tune(self, *, is_asked_for: bool = True) -> None:
        """Start a search. An automatic one reports bad input quietly, since the user may still be typing."""
        job = self._document.checked_job()

        def make(task: Task) -> tuple[Result, bool]:
            start = time.perf_counter()
            try:
                with self._following(job, task):
                    result = pidtune.tune(job, progress=task.progress, cancelled=task.cancelled)
            finally:
                seconds = 0.0 if task.has_compiled else time.perf_counter() - start
                if seconds > QUICK or not task.cancelled():
                    self.timed.emit(seconds)
            return result, is_asked_for or seconds > QUICK

        self._renew(_TUNING, make, None if is_asked_for else self._fail_quietly)
        self.searching.emit([])

    @contextmanager
    def _following(self, job: Job, task: Task) -> Iterator[None]:
        """Within this context, on the worker's thread, the search reports its convergence and its best gains."""
        tracker, next_view = Tracker(job), time.monotonic() + _SECONDS_BETWEEN_VIEWS
        next_look: float | None = None

        def follow(answers: Callable[[], list[Proposal]]) -> None:
            nonlocal next_view
            tracker.follow_search(answers)
            if time.monotonic() > next_view and not task.cancelled():
                self.searching.emit(answers())
                next_view = time.monotonic() + _SECONDS_BETWEEN_VIEWS

        def look(steps: int) -> None:
            nonlocal next_look
            if next_look is None:  # The clock starts with the first simulated steps, so compiling does not count.
                next_look = time.monotonic() + LONG_SEARCH if steps else None
            elif time.monotonic() > next_look:
                if so_far := tracker.best_so_far():
                    self._found.emit(task, so_far)
                next_look = time.monotonic() + _SECONDS_BETWEEN_VIEWS

        with followed_by(follow), standings_followed_by(tracker.follow_standings), watched_by(look):
            yield

    def _on_found(self, task: Task, so_far: BestSoFar) -> None:
        if not task.cancelled():
            self._set_so_far(so_far)

    def _set_so_far(self, so_far: BestSoFar | None) -> None:
        before, self._so_far = self._so_far, so_far
        if (before and before.leader) != (so_far and so_far.leader):
            self.best_so_far_changed.emit()

    def _drop_abandoned_gains(self) -> None:
        if not self.is_tuning:
            self._set_so_far(None)

    def stop(self) -> None:
        """Stop all announced work. The best gains of a search are then checked, and become an unfinished result."""
        so_far, activity = self._so_far, self._activity if self.is_tuning else ""
        self._workers.cancel()
        if activity == _TUNING and so_far and not self._has_finished_search:
            self._keep_unfinished(so_far)
            return
        self._set_so_far(None)
        kept = " The previous result is unchanged." * bool(self.result)
        if activity == _CHECKING:
            self.noticed.emit(f"Stopped the check, so the best gains so far were not kept.{kept}")
        elif activity == _TUNING and not self._has_finished_search:
            self.noticed.emit(f"Stopped before the search had any gains to keep.{kept}")
        else:
            self.noticed.emit(f"Stopped.{kept * (activity == _TUNING)}")

    def _keep_unfinished(self, so_far: BestSoFar) -> None:
        def make(task: Task) -> tuple[Result, bool]:
            with cancellable(task.cancelled):
                result = unfinished_result(so_far)
            if (leader := result.entry(result.nearest_miss)).gains != so_far.leader.gains:
                self.noticed.emit(f"In the full check, {leader.label} did better than {so_far.leader.label}.")
            return result, True

        self._renew(_CHECKING, make, so_far=so_far)
        self.best_so_far_changed.emit()

    def stop_tuning(self) -> None:
        """Abandon the search, and keep nothing of it."""
        self._tuner.cancel()
        self._set_so_far(None)

    def adopt(self, result: Result, *, is_unsaved: bool = False) -> None:
        """Show a result that was made elsewhere. Its pinned and hand-tuned rows become this session's."""
        saved = [entry for entry in result.alternatives if entry.name in (HAND, PINNED)]
        self._own |= {(_loop_of(result.job), entry.name): entry for entry in saved}
        own = tuple(entry for entry in result.alternatives if entry not in saved)
        self.adopted.emit()
        self._renew("Simulating…", lambda _: (replace(result, alternatives=own), is_unsaved))

    def clear(self) -> None:
        """Forget everything but the pinned gains, which may be wanted beside the next job's."""
        self.stop_tuning()
        self._by_hand.cancel()
        self._own = {key: entry for key, entry in self._own.items() if entry.name == PINNED}
        self.result, self._added, self._selected, self._ticked = None, {}, "", {}
        self._unsaved &= self._own.keys()
        self.is_result_unsaved = False
        self._announce()

    def pin(self) -> None:
        """Keep the selected gains beside later runs."""
        if self.result and (entry := self.selected) and entry.name != PINNED:
            label = f"Pinned {entry.label}{' (unfinished)' * bool(unfinished_warning(self.result, entry))}"
            self._keep(replace(entry, name=PINNED, kind="given", label=label, evaluations=0, history=()))
            self._announce()

    def remove(self, name: str) -> None:
        """Take out the pinned or the hand-tuned row."""
        if name == HAND:
            self._by_hand.cancel()
        if self.result and self._added.pop(name, None):
            del self._own[_loop_of(self.result.job), name]
            self._unsaved &= self._own.keys()
            self._announce()

    def try_gains(self, gains: Gains) -> None:
        """Make these the hand-tuned gains, as soon as they are judged on the job's own run."""
        if not self.result:
            return
        result, job, view = self.result, self.result.job, self.view
        self._in_full.cancel()

        def judge(_: Task) -> Entry:
            entry = _judged(result, gains, HAND, _HAND_LABEL, hold=0)
            response(resolve(job), entry.gains, view.scenario, view.small_step)  # Cached, for the plot to find.
            return entry

        self._by_hand.submit("", judge, lambda entry: self._take_hand(job, entry), interrupt=False)

    def whole_result(self) -> Result:
        """Return the result, with the pinned and the hand-tuned gains among its alternatives."""
        if not self.result:
            raise InputError("There is no result yet: press Tune.")
        return replace(self.result, alternatives=(*self.result.alternatives, *self._added.values()))

    def unsaved_gains(self) -> tuple[set[str], set[str]]:
        """Return which of `HAND` and `PINNED` are unsaved: first in this result, and then among the gains set aside."""
        here = self._keys_on_show
        return {name for _, name in self._unsaved & here}, {name for _, name in self._unsaved - here}

    def mark_saved(self) -> None:
        self._unsaved, self.is_result_unsaved = self._unsaved - self._keys_on_show, False

    @property
    def _keys_on_show(self) -> set[tuple[_Loop, str]]:
        return {(_loop_of(self.result.job), name) for name in self._added} if self.result else set()

    def _keep(self, entry: Entry) -> None:
        assert self.result
        self._added[entry.name] = self._own[_loop_of(self.result.job), entry.name] = entry
        self._unsaved.add((_loop_of(self.result.job), entry.name))

    def _take_hand(self, job: Job, entry: Entry) -> None:
        if not self.result or self.result.job is not job:  # A new result came in the meantime.
            if self.suits(job) and not self._by_hand.is_busy:
                self.try_gains(entry.gains)
            elif not self.suits(job):
                self._own[_loop_of(job), HAND] = entry
                self._unsaved.add((_loop_of(job), HAND))
            return
        is_new = HAND not in self._added or not self.is_shown(entry)
        self._keep(entry)
        self._ticked[HAND] = True
        was_selected, self._selected = self._selected == HAND, HAND  # First, or the fields would show another row.
        if is_new:
            self._announce()
        elif not was_selected:
            self.selection_changed.emit()
        self.hand_moved.emit()
        self._rest.start()

    def _judge_in_full(self) -> None:
        """Give the hand-tuned gains their long hold and their range, which are too slow to follow a slider."""
        if not self.result or not (brief := self._added.get(HAND)) or self._by_hand.is_busy:
            return
        result, job = self.result, self.result.job

        def judge(task: Task) -> Entry:
            with cancellable(task.cancelled):
                return with_ranges(job, _judged(result, brief.gains, HAND, _HAND_LABEL))[0]

        def take(entry: Entry) -> None:
            if self._added.get(HAND) is brief:
                self._added[HAND] = self._own[_loop_of(job), HAND] = entry
                self.hand_moved.emit()

        self._in_full.submit("", judge, take)

    def _fail_quietly(self, error: Exception) -> None:
        (self.refused if isinstance(error, InputError) else self._tuner.failed).emit(error)

    def _renew(
        self,
        activity: str,
        make: Callable[[Task], tuple[Result, bool]],
        on_error: Callable[[Exception], object] | None = None,
        so_far: BestSoFar | None = None,
    ) -> None:
        """Replace the result. `make` returns the new one, and whether to ask before discarding it unsaved."""

        def work(task: Task) -> tuple[Result, bool, _Own, list[Entry]]:
            (result, is_unsaved), before = make(task), dict(self._own)
            suited = [entry for (loop, _), entry in before.items() if loop == _loop_of(result.job)]
            return result, is_unsaved, before, _beside(result, suited)

        self._tuner.submit(activity, work, lambda outcome: self._take(*outcome), on_error)
        self._activity = activity
        self._set_so_far(so_far)

    def _take(self, result: Result, is_unsaved: bool, before: _Own, added: list[Entry]) -> None:
        if before != self._own:
            self.adopt(result, is_unsaved=is_unsaved)  # The user moved or pinned gains while they were being judged.
            return
        if aside := [entry.label for name, entry in self._added.items() if name not in [e.name for e in added]]:
            self.noticed.emit(
                f"{' and '.join(aside)}: these gains do not apply to this kind of loop, and are set aside for now."
            )
        self.result, self._added = result, {entry.name: entry for entry in added}
        self.is_result_unsaved = is_unsaved
        # The next drag starts from the selected row, and would overwrite hand-tuned gains with the recommended ones.
        self._selected = HAND if self._selected == HAND and HAND in self._added else ""
        loop = self.view.loop if self.view.loop in loops_of(resolve(result.job)) else COMMAND
        self.view = replace(self.view, scenario=min(self.view.scenario, len(result.job.scenarios) - 1), loop=loop)
        self._announce()

    def _announce(self) -> None:
        for signal in (self.entries_changed, self.shown_changed, self.selection_changed, self.staleness_changed):
            signal.emit()
