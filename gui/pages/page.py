"""The window's tabs, and what every page has in common. Pages that few jobs need have a tab only while open."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QMenu, QProxyStyle, QStyle, QTabWidget, QWidget

from gui.canvas import Canvas
from gui.widgets import having, menu_button

_TAB_PADDING = 16  # Pixels, on both sides together.


class Page(QWidget):
    """A tab, which is updated only while it is visible."""

    title = ""
    shows_results = True  # Whether the table of results belongs under it.
    follows_tuning = False  # Whether a page without that table stays open when tuning starts.
    canvas: Canvas | None = None

    def __init__(self) -> None:
        super().__init__()
        self._is_outdated = True

    @property
    def shown_canvas(self) -> Canvas | None:
        """The canvas that Save figure writes."""
        return self.canvas

    def outdate(self) -> None:
        self._is_outdated = not self.isVisible()
        if self.isVisible():
            self.refresh()

    def refresh(self) -> None:
        """Bring the page up to date."""

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        if self._is_outdated:
            self.outdate()


class _NarrowTabs(QProxyStyle):
    """A style with narrow tabs, so that ten fit between the form and the card on a laptop's screen."""

    def pixelMetric(self, metric: QStyle.PixelMetric, option: Any = None, widget: Any = None) -> int:
        return (
            _TAB_PADDING
            if metric == QStyle.PixelMetric.PM_TabBarTabHSpace
            else super().pixelMetric(metric, option, widget)
        )


class Tabs(QTabWidget):
    def __init__(self, usual: Sequence[Page], rare: Sequence[Page]) -> None:
        super().__init__(documentMode=True)
        self.tabBar().setStyle(having(_NarrowTabs(self.style().objectName()), parent=self))
        self.pages, self._rare, menu = [*usual, *rare], rare, QMenu(self)
        self._kept: Sequence[Page] = ()
        for page in self.pages:
            self.addTab(page, page.title)
        for page in rare:
            menu.addAction(page.title, partial(self.show_page, page))
        self.setCornerWidget(menu_button("More", menu, "Further tabs"))
        self.setMinimumSize(60 * self.fontMetrics().averageCharWidth(), 12 * self.fontMetrics().height())
        self.currentChanged.connect(self._hide_rare)
        self._hide_rare()

    @property
    def page(self) -> Page:
        return self.pages[self.currentIndex()]

    def show_page(self, page: Page) -> None:
        self.setTabVisible(self.indexOf(page), True)
        self.setCurrentWidget(page)

    def keep_in_view(self, pages: Sequence[Page]) -> None:
        """Give these rarely used pages a tab, even while they are not open."""
        self._kept = pages
        self._hide_rare()

    def _hide_rare(self) -> None:
        for page in self._rare:
            if self.isTabVisible(self.indexOf(page)) != (has_tab := page is self.page or page in self._kept):
                self.setTabVisible(self.indexOf(page), has_tab)
