"""The status bar, which shows progress, and the banner, which shows errors and notices."""

import traceback

from PySide6.QtWidgets import QFrame, QLabel, QProgressBar, QStatusBar, QToolButton

from gui.widgets import Note, button, having, in_window_words, row
from gui.worker import Workers
from pidtune import InputError
from pidtune.errors import message_of

_NOTICE_MS = 10_000
_LONGEST_MESSAGE = 1200  # Characters.


class StatusBar(QStatusBar):
    def __init__(self, workers: Workers) -> None:
        super().__init__()
        self._workers = workers
        self.activity, self.bar = QLabel(), having(QProgressBar(), textVisible=False, accessibleName="Progress")
        self.bar.setFixedSize(180, self.fontMetrics().height())
        self.cancel = having(
            QToolButton(),
            text="Stop",
            toolTip="Stop the work in progress. A long search keeps its best gains so far (Esc)",
            autoRaise=True,
        )
        self.cancel.setFixedHeight(self.fontMetrics().height() + 2)
        for widget in (self.activity, self.bar, self.cancel):
            self.addPermanentWidget(widget)
        workers.changed.connect(self._refresh)
        self._refresh()

    def notice(self, text: str) -> None:
        self.showMessage(text, _NOTICE_MS)

    def _refresh(self) -> None:
        worker = self._workers.foremost
        self.activity.setText(worker.activity if worker else "")
        for widget in (self.bar, self.cancel):
            widget.setVisible(worker is not None)
        if worker:
            self.bar.setRange(0, worker.total)
            self.bar.setValue(worker.done)


class Banner(QFrame):
    """An error or a notice that stays in view until it is dismissed, without blocking the window."""

    def __init__(self) -> None:
        super().__init__(frameShape=QFrame.Shape.StyledPanel)
        self.note, self._lasting = Note("error"), ""
        layout = row(self.note, button("Dismiss", self.dismiss), margin=4)
        layout.setStretchFactor(self.note, 1)
        self.setLayout(layout)
        self.hide()

    def show_error(self, error: BaseException) -> None:
        if isinstance(error, InputError):
            text = in_window_words(message_of(error))
        else:
            traceback.print_exception(error)
            text = f"This is a fault in pidtune, and your job is unchanged: {type(error).__name__}: {error}"
        self.note.say(f"⚠ {text[:_LONGEST_MESSAGE]}", "error")
        self.show()

    def on_result(self) -> None:
        """Clear any message about an invalid job. A lasting notice stays, since the user may not have read it yet."""
        self.note.say(self._lasting, "")
        self.setHidden(self.isHidden() or not self._lasting)

    def dismiss(self) -> None:
        self._lasting = ""
        self.hide()

    def show_notice(self, until_tuned: str, lasting: str = "") -> None:
        self._lasting = lasting
        self.note.say("\n".join(filter(None, (until_tuned, lasting))), "")
        self.show()
