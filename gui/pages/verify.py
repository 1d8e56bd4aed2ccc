"""The selected gains on both engines, with the gap between them."""

import pidtune
from gui.canvas import Canvas, message
from gui.pages.page import Page
from gui.session import Session
from gui.widgets import Note, button, column
from gui.worker import Workers
from pidtune import Verification
from pidtune.job import resolve
from pidtune.output.figures.verification import draw_verification
from pidtune.output.text import one_line

_INVITATION = "Press Verify to rerun the selected gains on the python-control model of the drive."


class VerifyPage(Page):
    """What it shows is cleared when the results change, since it would no longer be about them."""

    title = "Verify"
    canvas: Canvas

    def __init__(self, session: Session, workers: Workers) -> None:
        super().__init__()
        self._session, self._worker = session, workers.new()
        self.checked: Verification | None = None
        self.run, self.summary = button("Verify the selected gains", self.verify), Note()
        self.canvas = Canvas(workers, self.run)
        layout = column(self.canvas, column(self.summary, margin=4))
        layout.setStretchFactor(self.canvas, 1)
        self.setLayout(layout)
        for signal in (session.entries_changed, session.hand_moved):
            signal.connect(self._forget)

    def verify(self) -> None:
        if entry := self._session.selected:
            result = self._session.whole_result()
            self._worker.submit(
                "Verifying on python-control…",
                lambda task: pidtune.verify(result, name=entry.name, progress=task.progress, cancelled=task.cancelled),
                self._take,
            )

    def refresh(self) -> None:
        self.run.setEnabled(self._session.result is not None)
        if (checked := self.checked) and (result := self._session.result):
            self.summary.say(one_line(checked.summary), "good" if checked.agrees else "error")
            self.canvas.show_drawing(
                lambda figure, theme: draw_verification(figure, resolve(result.job).loop, checked, theme), checked
            )
        else:
            self.summary.say("")
            self.canvas.show_drawing(message(_INVITATION))

    def _take(self, checked: Verification | None) -> None:
        self.checked = checked
        self.outdate()

    def _forget(self) -> None:
        self._worker.cancel()
        self._take(None)
