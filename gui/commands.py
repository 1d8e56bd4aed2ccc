"""The window's menus and shortcuts."""

from collections.abc import Callable
from functools import partial

from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMenu, QMenuBar

from gui.files import Files
from gui.pages.page import Tabs
from gui.session import QUICK, Session
from gui.theme import THEME_NAMES
from gui.worker import Workers
from pidtune.job.examples import example_descriptions, example_jobs
from pidtune.search.entries import HAND, PINNED
from plant_models import catalogue

_Key = QKeySequence.StandardKey


Act = Callable[[], object]


class Commands:
    """The menu actions, each run through `attempt`. The window binds the actions that involve several panels."""

    def __init__(
        self,
        bar: QMenuBar,
        attempt: Callable[[Act], None],
        files: Files,
        session: Session,
        workers: Workers,
        tabs: Tabs,
    ) -> None:
        self._attempt, self._files, self._session, self._workers = attempt, files, session, workers

        menu = bar.addMenu("&File")
        self.examples = menu.addMenu("Open an e&xample")
        titles = example_descriptions()
        for name in example_jobs():
            self._add(self.examples, titles[name], partial(files.open_example, name))
        self.catalogue = menu.addMenu("New from a &catalogue motor")
        for motor in catalogue():
            self._add(self.catalogue, motor.name, partial(files.new, motor.name))
        self.new = self._add(menu, "&New from a datasheet", files.new_from_datasheet, _Key.New)
        self.new.setToolTip("Type in a motor's values")
        self.import_ = self._add(menu, "&Import a drive's configuration…", files.ask_and_import, "Ctrl+I")
        self.import_.setToolTip(
            "Import the files that VESC Tool, odrivetool, moteus_tool or ST's tools save, or a SimpleFOC sketch"
        )
        self.open_log = self._add(menu, "Open a lo&g…", files.ask_for_a_log)
        self.open_log.setToolTip("Fit the inertia, the friction or a resonance to a recording")
        menu.addSeparator()
        self.open = self._add(menu, "&Open…", files.ask_and_open, _Key.Open)
        self.recent = menu.addMenu("Open &recent")
        self.recent.aboutToShow.connect(self._list_recent)
        menu.addSeparator()
        self.save = self._add(menu, "&Save job", files.save, _Key.Save)
        self.save_as = self._add(menu, "Save job &as…", files.save_as, "Ctrl+Shift+S")
        self.save_result = self._add(menu, "Save resu&lt…", files.save_result, "Ctrl+R")
        self.report = self._add(menu, "Save re&port…", files.save_report, "Ctrl+Shift+R")
        self.report.setToolTip("Save one web page with the job, the gains, the margins, the plots and the warnings")
        self.save_figure = self._add(menu, "Save &figure…", None, "Ctrl+Shift+F")
        self.export = self._add(menu, "&Export gains…", None, "Ctrl+G")
        self.export.setToolTip("Write a file for the drive, with every setting that the gains assume")
        menu.addSeparator()
        self.quit = self._add(menu, "&Quit", None, "Ctrl+Q")

        menu = bar.addMenu("&Edit")
        self.undo = self._add(menu, "&Undo a change to the job", None, _Key.Undo)
        self.redo = self._add(menu, "&Redo", None, _Key.Redo)
        menu.addSeparator()
        self.copy_table = self._add(menu, "Copy the &table")
        self.copy_python = self._add(menu, "Copy as &Python", None, "Ctrl+Shift+C")

        menu = bar.addMenu("&Tuning")
        self.tune = self._add(menu, "&Tune", None, "F5", "Ctrl+Return")
        self.cancel = self._add(menu, "&Stop", None, "Esc")
        self.live = self._add(menu, "&Retune as I edit", None, "Ctrl+L")
        self.live.setCheckable(True)
        self.live.setToolTip(f"Tune again after each edit. It pauses on a job that takes over {QUICK:g} s")
        menu.addSeparator()
        self.by_hand = self._add(menu, "&By hand")
        self.by_hand.setToolTip("Adjust the selected gains with sliders, and watch the response")
        self.pin = self._add(menu, "&Pin", session.pin, "Ctrl+P")
        self.pin.setToolTip("Keep the selected row's gains, to see them beside the next run's")
        self.verify = self._add(menu, "&Verify", None, "F6")
        self.verify.setToolTip("Rerun the selected gains on the python-control model, and show the difference")
        self.unpin = self._add(menu, "&Unpin", partial(session.remove, PINNED))
        self.drop_hand = self._add(menu, "Remove the &hand-tuned row", partial(session.remove, HAND))

        self._add_view_menu(bar.addMenu("&View"), tabs)
        self.about = self._add(bar.addMenu("&Help"), "&About")
        for signal in (session.entries_changed, workers.changed):
            signal.connect(self._enable)
        self._enable()

    def _add(self, menu: QMenu, text: str, act: Act | None = None, *keys: str | _Key) -> QAction:
        action = menu.addAction(text)
        shortcuts = [
            each
            for key in keys
            for each in (QKeySequence.keyBindings(key) if isinstance(key, _Key) else [QKeySequence(key)])
        ]
        action.setShortcuts(shortcuts)
        if act:
            self.bind(action, act)
        return action

    def bind(self, action: QAction, act: Act) -> None:
        action.triggered.connect(lambda: self._attempt(act))

    def _add_view_menu(self, menu: QMenu, tabs: Tabs) -> None:
        for number, page in enumerate(tabs.pages, 1):
            keys = [f"Ctrl+{number % 10}"] if number <= 10 else []
            self._add(menu, page.title, partial(tabs.show_page, page), *keys)
        menu.addSeparator()
        group, themes = QActionGroup(menu), menu.addMenu("&Theme")
        self.themes = {name: self._add(themes, f"&{name}") for name in THEME_NAMES}
        for action in self.themes.values():
            action.setCheckable(True)
            group.addAction(action)

    def _list_recent(self) -> None:
        self.recent.clear()
        for path in self._files.recent:
            self._add(self.recent, str(path).replace("&", "&&"), partial(self._files.open, path))
        if self.recent.isEmpty():
            self.recent.addAction("None yet").setEnabled(False)

    def _enable(self) -> None:
        session = self._session
        for action in (
            self.save_result,
            self.report,
            self.by_hand,
            self.export,
            self.pin,
            self.verify,
            self.copy_table,
        ):
            action.setEnabled(session.result is not None)
        self.unpin.setEnabled(session.entry(PINNED) is not None)
        self.drop_hand.setEnabled(session.entry(HAND) is not None)
        self.cancel.setEnabled(self._workers.foremost is not None)
