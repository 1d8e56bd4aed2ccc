"""The result's plots: responses, Bode, Nyquist, range, torque and reversal."""

from dataclasses import dataclass, replace
from typing import Any

from matplotlib.figure import Figure
from PySide6.QtWidgets import QApplication, QCheckBox, QWidget

from gui.canvas import Canvas, message
from gui.pages.page import Page
from gui.session import Session
from gui.widgets import Choice, column
from gui.worker import Workers, delayed
from pidtune import Entry, Job, Result
from pidtune.job import resolve
from pidtune.output.escaping import one_line
from pidtune.output.figures.axis import draw_reversal, draw_torque_and_speed
from pidtune.output.figures.bode import BodePlot, ClosedLoopPlot
from pidtune.output.figures.gallery import CURRENT, draw_loop, loops_of
from pidtune.output.figures.loop_plot import LoopPlot
from pidtune.output.figures.nyquist import NyquistPlot
from pidtune.output.figures.palette import Theme, with_looks_for
from pidtune.output.figures.ranges import draw_ranges
from pidtune.output.figures.responses import plot_for
from pidtune.output.figures.time_plot import TimePlot, View
from pidtune.search.entries import HAND
from pidtune.tuning.result import recommended_name

NO_RESULT = (
    "The responses appear here once the job is tuned.\nTo start, fill in any fields marked in red, and press Tune (F5)."
)
_NO_PLAY = "The motor and the load appear here as they cross a gear's backlash.\nGive the backlash, under Load."
_REST_MS = 400  # How long hand tuning must pause before the axes are fitted to the new curve.


class ScenarioChoice(Choice):
    """A list of the scenarios, which is hidden while there is only one."""

    def __init__(self, session: Session) -> None:
        super().__init__("Scenario", characters=14)
        self._session = session
        self.activated.connect(lambda index: session.set_view(replace(session.view, scenario=index)))
        session.shown_changed.connect(self._refresh)
        self.hide()

    def _refresh(self) -> None:
        result = self._session.result
        names = [stimulus.name for stimulus in resolve(result.job).stimuli] if result else []
        self.clear()
        self.addItems([one_line(name) for name in names])
        self.setCurrentIndex(self._session.view.scenario)
        self.setVisible(len(names) > 1)


class SmallStep(QCheckBox):
    def __init__(self, session: Session) -> None:
        super().__init__("Small step")
        self.setToolTip("A step too small to saturate the drive. Saturation hides overshoot.")
        self.clicked.connect(lambda is_on: session.set_view(replace(session.view, small_step=is_on)))
        session.shown_changed.connect(lambda: self.setChecked(session.view.small_step))  # Another tab has one too.


class LoopChoice(Choice):
    """A list of the job's loops, which is hidden while there is only one."""

    def __init__(self, session: Session) -> None:
        super().__init__("Loop", characters=18)
        self._session = session
        self.activated.connect(lambda index: session.set_view(replace(session.view, loop=self.itemData(index))))
        session.shown_changed.connect(self._refresh)  # Another tab has one too.
        self.hide()

    def _refresh(self) -> None:
        result = self._session.result
        self.clear()
        for name, label in loops_of(resolve(result.job)).items() if result else ():
            self.addItem(label, name)
        self.setCurrentIndex(self.findData(self._session.view.loop))
        self.setVisible(self.count() > 1)


@dataclass(frozen=True)
class _Movable:
    """A plot that can follow hand-tuned gains, and the run that it shows."""

    plot: TimePlot | LoopPlot
    job: Job
    view: View


class _ResultPage(Page):
    """A page that plots the ticked entries, and follows the hand-tuned gains as they change."""

    canvas: Canvas

    def __init__(self, session: Session, workers: Workers, *controls: QWidget) -> None:
        super().__init__()
        self._session, self.canvas = session, Canvas(workers, *controls)
        self.setLayout(column(self.canvas))
        self._rest = delayed(self, _REST_MS, self._on_rest)
        self.canvas.drawn.connect(self._follow_hand)
        session.shown_changed.connect(self.outdate)
        session.hand_moved.connect(self._on_hand_moved)

    @staticmethod
    def draw(figure: Figure, theme: Theme, result: Result, entries: list[Entry], view: View) -> Any:
        """Draw the entries, and return the plot if its lines can be moved."""
        raise NotImplementedError

    def refresh(self) -> None:
        result, entries, view = self._session.result, self._session.shown, self._session.view
        if not result:
            self.canvas.show_drawing(message(NO_RESULT))
            return

        def drawing(figure: Figure, theme: Theme) -> _Movable | None:
            plot = self.draw(figure, with_looks_for(result.results, theme), result, entries, view)
            hand = next((entry for entry in entries if entry.name == HAND), None)
            if plot and hand:
                for line in plot.retrace(HAND, hand.gains):
                    line.set_animated(True)
            return plot and _Movable(plot, result.job, view)

        job = result.job
        self.canvas.show_drawing(drawing, frame=(view, job.scenarios[view.scenario], job.motor, job.position))

    def _follow_hand(self) -> None:
        session, shown = self._session, self.canvas.plot
        hand = session.entry(HAND)
        if hand and shown and session.result and shown.job is session.result.job and shown.view == session.view:
            shown.plot.retrace(HAND, hand.gains)
            self.canvas.surface.show_moved_lines()

    def _on_hand_moved(self) -> None:
        self._rest.start()
        if self.isVisible():
            self._follow_hand()

    def _on_rest(self) -> None:
        if QApplication.mouseButtons():
            self._rest.start()  # The slider is still held.
        else:
            self.outdate()


class ResponsePage(_ResultPage):
    title = "Responses"

    def __init__(self, session: Session, workers: Workers) -> None:
        small_step, scenario = SmallStep(session), ScenarioChoice(session)
        super().__init__(session, workers, small_step, scenario)
        self.small_step, self.scenario = small_step, scenario

    @staticmethod
    def draw(figure: Figure, theme: Theme, result: Result, entries: list[Entry], view: View) -> Any:
        design = resolve(result.job)
        return plot_for(design, view)(figure, design, entries, recommended_name(result), view, theme)


class BodePage(_ResultPage):
    title = "Bode"

    def __init__(self, session: Session, workers: Workers) -> None:
        loop, closed = LoopChoice(session), QCheckBox("Closed loop")
        super().__init__(session, workers, loop, closed, ScenarioChoice(session))
        self.loop, self.closed = loop, closed
        closed.setToolTip("From the set point to the response, with the bandwidth at −3 dB")
        closed.toggled.connect(lambda is_on: session.set_view(replace(session.view, is_closed=is_on)))
        session.shown_changed.connect(lambda: closed.setEnabled(session.view.loop != CURRENT))

    @staticmethod
    def draw(figure: Figure, theme: Theme, result: Result, entries: list[Entry], view: View) -> Any:
        kind = ClosedLoopPlot if view.is_closed else BodePlot
        return draw_loop(figure, resolve(result.job), entries, view, theme, best=recommended_name(result), kind=kind)


class NyquistPage(_ResultPage):
    title = "Nyquist"

    def __init__(self, session: Session, workers: Workers) -> None:
        loop = LoopChoice(session)
        super().__init__(session, workers, loop, ScenarioChoice(session))
        self.loop = loop

    @staticmethod
    def draw(figure: Figure, theme: Theme, result: Result, entries: list[Entry], view: View) -> Any:
        return draw_loop(
            figure, resolve(result.job), entries, view, theme, best=recommended_name(result), kind=NyquistPlot
        )


class RangePage(_ResultPage):
    title = "Range"

    @staticmethod
    def draw(figure: Figure, theme: Theme, result: Result, entries: list[Entry], view: View) -> Any:
        draw_ranges(
            figure, resolve(result.job), entries, result.entry(result.nearest_miss), recommended_name(result), theme
        )


def _in_hand(result: Result, entries: list[Entry]) -> Entry:
    """Return the entry for a plot of one set of gains: the hand-tuned entry, or else the leading one."""
    return next((entry for entry in entries if entry.name == HAND), result.entry(result.nearest_miss))


class TorquePage(_ResultPage):
    title = "Torque"

    @staticmethod
    def draw(figure: Figure, theme: Theme, result: Result, entries: list[Entry], view: View) -> Any:
        draw_torque_and_speed(figure, resolve(result.job), _in_hand(result, entries), recommended_name(result), theme)


class ReversalPage(_ResultPage):
    title = "Reversal"

    @staticmethod
    def draw(figure: Figure, theme: Theme, result: Result, entries: list[Entry], view: View) -> Any:
        if not (design := resolve(result.job)).machine.backlash:
            message(_NO_PLAY)(figure, theme)
            return
        draw_reversal(figure, design, _in_hand(result, entries), recommended_name(result), theme)
