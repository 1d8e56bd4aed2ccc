"""What every tab has in common."""

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from gui.canvas import Canvas


class Page(QWidget):
    """A tab. It is brought up to date only while it can be seen."""

    title = ""
    shows_results = True  # Whether the table of results belongs under it.
    canvas: Canvas | None = None

    def __init__(self) -> None:
        super().__init__()
        self._is_outdated = True

    def outdate(self) -> None:
        self._is_outdated = not self.isVisible()
        if self.isVisible():
            self.refresh()

    def refresh(self) -> None:
        """Catch up with whatever has changed."""

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        if self._is_outdated:
            self.outdate()
