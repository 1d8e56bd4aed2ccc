"""The result's plots: responses, Bode and convergence."""

from collections.abc import Hashable
from dataclasses import replace

from PySide6.QtWidgets import QApplication, QCheckBox, QWidget

from gui.canvas import Canvas, Drawing, message
from gui.pages.page import Page
from gui.session import Session
from gui.widgets import Choice, column
from gui.worker import Workers, delayed
from pidtune import Entry, Result
from pidtune.output.figures.convergence import draw_convergence
from pidtune.output.figures.frequency import BodePlot
from pidtune.output.figures.palette import HAND
from pidtune.output.figures.responses import ResponsePlot, View, run_ahead
from pidtune.output.text import one_line
from pidtune.simulation.cases import scenario_name

_NO_RESULT = "Press Tune (F5) to search for gains.\nPick a motor on the left first, or type your own."
_REST_MS = 400  # Of no hand tuning, before the axes are fitted to the new curve.


class ScenarioChoice(Choice):
    """Hidden while there is only one."""

    def __init__(self, session: Session) -> None:
        super().__init__("Scenario", characters=14)
        self._session = session
        self.activated.connect(lambda index: session.set_view(replace(session.view, scenario=index)))
        session.shown_changed.connect(self._refresh)
        self.hide()

    def _refresh(self) -> None:
        result = self._session.result
        names = [scenario_name(result.job, index) for index in range(len(result.job.scenarios))] if result else []
        self.clear()
        self.addItems([one_line(name) for name in names])
        self.setCurrentIndex(self._session.view.scenario)
        self.setVisible(len(names) > 1)


class _ResultPage(Page):
    """Draws the entries that are ticked, and follows the hand-tuned one as it moves."""

    canvas: Canvas

    def __init__(self, session: Session, workers: Workers, *controls: QWidget) -> None:
        super().__init__()
        self._session, self._worker = session, workers.new(announced=False)
        self.canvas = Canvas(*controls)
        self.setLayout(column(self.canvas))
        self._rest = delayed(self, _REST_MS, self._on_rest)
        session.shown_changed.connect(self.outdate)
        session.hand_moved.connect(self._on_hand_moved)

    def drawing(self, result: Result, entries: list[Entry], view: View) -> Drawing:
        """Called off the GUI thread, so it is the place for what takes long."""
        raise NotImplementedError

    def refresh(self) -> None:
        result, entries, view = self._session.result, self._session.shown, self._session.view
        if not result:
            self._worker.cancel()
            self.canvas.show_drawing(message(_NO_RESULT))
            return
        frame = (view, result.job.scenarios[view.scenario], result.job.motor)
        self._worker.submit("", lambda _: self.drawing(result, entries, view), lambda made: self._show(made, frame))

    def _show(self, drawing: Drawing, frame: Hashable) -> None:
        self.canvas.show_drawing(drawing, frame)
        self._follow_hand()

    def _follow_hand(self) -> None:
        if (hand := self._session.entry(HAND)) and self.canvas.plot and not self._worker.is_busy:
            self.canvas.move_lines(self.canvas.plot.retrace(HAND, hand.gains))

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
        side_by_side, small_step, scenario = QCheckBox("Side by side"), QCheckBox("Small step"), ScenarioChoice(session)
        super().__init__(session, workers, side_by_side, small_step, scenario)
        self.side_by_side, self.small_step, self.scenario = side_by_side, small_step, scenario
        small_step.setToolTip("A step too small to saturate the drive. Saturation hides overshoot.")
        side_by_side.toggled.connect(lambda is_on: session.set_view(replace(session.view, side_by_side=is_on)))
        small_step.toggled.connect(lambda is_on: session.set_view(replace(session.view, small_step=is_on)))

    def drawing(self, result: Result, entries: list[Entry], view: View) -> Drawing:
        run_ahead(result.job, entries, view)
        return lambda figure, theme: ResponsePlot(figure, result.job, entries, result.best, view, theme)


class BodePage(_ResultPage):
    title = "Bode"

    def __init__(self, session: Session, workers: Workers) -> None:
        super().__init__(session, workers, ScenarioChoice(session))

    def drawing(self, result: Result, entries: list[Entry], view: View) -> Drawing:
        return lambda figure, theme: BodePlot(figure, result.job, entries, view.scenario, theme)


class ConvergencePage(_ResultPage):
    title = "Convergence"

    def drawing(self, result: Result, entries: list[Entry], view: View) -> Drawing:
        return lambda figure, theme: draw_convergence(figure, entries, result.best, theme)
