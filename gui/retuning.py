"""Automatic retuning after each edit, for jobs that tune quickly."""

from PySide6.QtCore import QObject, QSettings, Signal

from gui.document import Document
from gui.session import QUICK, Session
from gui.worker import delayed

_AFTER_MS = 15  # How long editing must pause before tuning starts.


class Retuning(QObject):
    """Retuning pauses on a slow job until the user turns it on again. If the user turns it off, it stays off."""

    changed = Signal(bool)

    def __init__(self, parent: QObject, settings: QSettings, document: Document, session: Session) -> None:
        super().__init__(parent)
        self._settings, self._document, self._session = settings, document, session
        self._is_wanted = settings.value("retune", "on") != "off"
        self._is_slow = self._is_forced = False
        self._timer = delayed(self, _AFTER_MS, self._tune_if_due)
        document.loaded.connect(self._on_new_job)
        document.changed.connect(self._on_edit)
        session.timed.connect(self._on_timed)
        session.adopted.connect(self._timer.stop)
        self._timer.start()

    @property
    def is_on(self) -> bool:
        return self._is_wanted and not self.is_paused

    @property
    def is_paused(self) -> bool:
        return self._is_wanted and self._is_slow and not self._is_forced

    @property
    def is_due(self) -> bool:
        """Whether a new result is on its way."""
        return self._session.is_tuning or (self._timer.isActive() and self._document.job is not None)

    def turn(self, is_on: bool) -> None:
        self._is_wanted, self._is_forced = is_on, is_on and self._is_slow
        self._settings.setValue("retune", "on" if is_on else "off")
        self.changed.emit(self.is_on)
        self._tune_if_due()

    def _on_new_job(self) -> None:
        self._is_forced = False
        self._on_timed(0.0)

    def _on_timed(self, seconds: float) -> None:
        self._is_slow = seconds > QUICK
        self.changed.emit(self.is_on)

    def _on_edit(self) -> None:
        if self.is_on:
            self._session.stop_tuning()
            self._timer.start()
        self.changed.emit(self.is_on)

    def _tune_if_due(self) -> None:
        if self.is_on and self._document.job and (self._session.is_stale or not self._session.result):
            self._session.tune(is_asked_for=False)
