"""The window's tabs. Those that few jobs need stand in a menu, and have a tab only while they are open."""

from collections.abc import Sequence
from functools import partial

from PySide6.QtWidgets import QMenu, QTabWidget

from gui.pages.page import Page
from gui.widgets import menu_button


class Tabs(QTabWidget):
    def __init__(self, usual: Sequence[Page], rare: Sequence[Page]) -> None:
        super().__init__(documentMode=True)
        self.pages, self._rare, menu = [*usual, *rare], rare, QMenu(self)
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

    def _hide_rare(self) -> None:
        for page in self._rare:
            if self.isTabVisible(self.indexOf(page)) != (page is self.page):
                self.setTabVisible(self.indexOf(page), page is self.page)
