"""The main window, which lays out the panels and connects their signals."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings, Qt, QTimer, QUrl
from PySide6.QtGui import QCloseEvent, QDesktopServices, QDragEnterEvent, QDropEvent, QIcon
from PySide6.QtWidgets import QApplication, QMainWindow, QMessageBox, QPushButton, QToolButton

from gui.card import Card
from gui.commands import Commands
from gui.diagram import Diagram
from gui.dialogs import file_to_save
from gui.document import Document
from gui.export_dialog import ExportDialog
from gui.files import Files
from gui.form.panel import JobPanel
from gui.hand_tuning import HandTuning
from gui.pages.batch import BatchPage
from gui.pages.compare import ComparePage
from gui.pages.identify import IdentifyPage
from gui.pages.overlay import OverlayPage
from gui.pages.page import Page, Tabs
from gui.pages.plots import BodePage, NyquistPage, RangePage, ResponsePage, ReversalPage, TorquePage
from gui.pages.studies import TradeOffPage, VerifyPage
from gui.results_table import ResultsPanel
from gui.retuning import Retuning
from gui.session import Session
from gui.status import Banner, StatusBar
from gui.theme import THEME_NAMES, apply_theme
from gui.toolbar import ToolBar
from gui.widgets import column, having, holding, performing, splitter
from gui.worker import Workers
from pidtune import Imported, InputError, __version__
from pidtune.job import resolve
from pidtune.job.examples import PAPERS_EXAMPLE
from pidtune.logs.recordings.recording import Recording
from pidtune.output.escaping import file_stem
from pidtune.output.figures.axis import shows_torque_and_speed
from pidtune.output.figures.style import FIGURE_FORMATS
from pidtune.output.job_values import python_script
from pidtune.search.entries import HAND, PINNED
from pidtune.tuning.result import is_unfinished

_USUAL_SIZE = (1500, 920)
_WELCOME = "This is an example. Click a block to change it, or use the buttons above to start from your motor."
_OF_THE_PAPER = (
    "This is our reading of the paper's experiment. Its gains suit a step of 1 rad/s: do not put them on a motor."
)
_FOR_A_DATASHEET = (
    'Type each value with its unit, as the datasheet gives it: "1.2 mH". A label with ▾ offers other forms, '
    'such as Kv for Kt. If you do not know the inertia, type "estimate".'
)
_FOR_A_LOG = (
    'Type the torque constant on the left to fit the log. Then press "Use in the job", and fill in the other values.'
)
_ABOUT = (
    f"pidtune {__version__} tunes the speed or position loop of a PMSM drive.\n\n"
    "Its gains come from a simulation. Export them first with a low trial current, and keep the load on the shaft."
)


class Window(QMainWindow):
    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        having(self, acceptDrops=True, windowIcon=QIcon(str(Path(__file__).with_name("icon.svg"))))
        self._settings = settings
        self.set_theme(str(settings.value("theme", THEME_NAMES[0])))
        self.workers, self.document = Workers(self), Document(self)
        self.session = Session(self, self.document, self.workers)
        self.retuning = Retuning(self, settings, self.document, self.session)
        self.files = Files(self, settings, self.document, self.session, self.workers)
        self._exporter = self.workers.new(announced=False)
        self._make_pages()
        self._lay_out()
        self._bind_commands()
        self._join_up()
        self._restore()
        self.banner.show_notice("", _WELCOME)
        self.session.warm_up()

    def _make_pages(self) -> None:
        document, session, workers = self.document, self.session, self.workers
        self.responses, self.bode = ResponsePage(session, workers), BodePage(session, workers)
        self.nyquist, self.range = NyquistPage(session, workers), RangePage(session, workers)
        self.compare, self.trade_off = ComparePage(document, session, workers), TradeOffPage(document, session, workers)
        self.torque, self.reversal = TorquePage(session, workers), ReversalPage(session, workers)
        self.batch, self.identify = BatchPage(document, workers), IdentifyPage(document, workers)
        self.verification, self.overlay = VerifyPage(session, workers), OverlayPage(document, session, workers)
        of_the_result = (self.responses, self.compare, self.bode, self.nyquist, self.range, self.trade_off)
        self.tabs = Tabs(
            usual=(*of_the_result, self.identify, self.overlay),
            rare=(self.torque, self.reversal, self.verification, self.batch),
        )
        session.shown_changed.connect(self._offer_tabs)

    def _offer_tabs(self) -> None:
        """Give the Torque and Reversal pages a tab if they apply to the result's machine."""
        design = resolve(self.session.result.job) if self.session.result else None
        wanted = {
            self.torque: design and shows_torque_and_speed(design),
            self.reversal: design and design.machine.backlash,
        }
        self.tabs.keep_in_view([page for page, is_wanted in wanted.items() if is_wanted])

    def _lay_out(self) -> None:
        document, session = self.document, self.session
        pin, by_hand, report, export = QToolButton(), QPushButton(), QPushButton(), QPushButton()
        self.diagram, self.hand = Diagram(document, session), HandTuning(session)
        self.form, self.banner, self.status = JobPanel(document, self.hand), Banner(), StatusBar(self.workers)
        self.results = ResultsPanel(session, self._settings, pin)
        self.card = Card(session, self.retuning, self.workers, by_hand, report, export)
        self.commands = commands = Commands(self.menuBar(), self.attempt, self.files, session, self.workers, self.tabs)
        self.toolbar = ToolBar(commands, document)
        performing(pin, commands.pin, "Pin")
        performing(by_hand, commands.by_hand, "By hand")
        performing(report, commands.report, "Report…")
        performing(export, commands.export, "Export…")
        down = splitter("plots and table", Qt.Orientation.Vertical, self.tabs, self.results)
        middle = holding(column(self.banner, down))
        across = splitter("form, plots and card", Qt.Orientation.Horizontal, self.form, middle, self.card)
        down.setStretchFactor(0, 1)
        rows = self.results.sizeHint().height()
        down.setSizes([1, max(rows, self.screen().availableGeometry().height() // 5)])
        across.setStretchFactor(1, 1)
        self._splitters = (down, across)
        self.addToolBar(self.toolbar)
        self.setCentralWidget(holding(column(self.diagram, across)))
        self.setStatusBar(self.status)

    def _bind_commands(self) -> None:
        commands = self.commands
        for action, act in (
            (commands.save_figure, self.save_figure),
            (commands.export, self.export),
            (commands.quit, self.close),
            (commands.undo, self.document.undo),
            (commands.redo, self.document.redo),
            (commands.copy_table, self.results.table.copy_all),
            (commands.copy_python, self.copy_as_python),
            (commands.tune, self.tune),
            (commands.cancel, self.session.stop),
            (commands.by_hand, self.tune_by_hand),
            (commands.verify, self.verify),
            (commands.about, self.about),
        ):
            commands.bind(action, act)
        for name, action in commands.themes.items():
            action.setChecked(name == self.theme_name)
            commands.bind(action, partial(self.set_theme, name))
        commands.live.setChecked(self.retuning.is_on)
        commands.live.triggered.connect(self.retuning.turn)
        self.retuning.changed.connect(commands.live.setChecked)

    def _join_up(self) -> None:
        for source in (self.workers, self.files):
            source.failed.connect(self.show_error)
        for notice in (self.files.noticed, self.session.noticed, self.identify.applied, self.overlay.applied):
            notice.connect(self.status.notice)
        self.session.entries_changed.connect(self.banner.on_result)
        self.retuning.changed.connect(self._tell_of_a_pause)
        self.session.refused.connect(self.form.refresh)
        self.files.opened.connect(self._on_opened)
        self.files.example_opened.connect(self._on_example)
        self.files.emptied.connect(self._ask_for_the_datasheet)
        self.files.imported.connect(self._show_import)
        self.files.log_opened.connect(self._open_log)
        self.files.table_opened.connect(self._open_table)
        self.files.reported.connect(self._show_report)
        self.batch.result_chosen.connect(self.files.open_result)
        card = self.card
        for words in (card.advice, card.risk, card.warnings, card.further, self.compare.one_search.warnings):
            words.linkActivated.connect(self.form.go_to)
        self.identify.source.changed.connect(self._show_fit)
        self.diagram.chosen.connect(self.form.show_topic)
        for signal in (self.form.topic_changed, self.form.problems_changed):
            signal.connect(self._mark_diagram)
        self.status.cancel.clicked.connect(self.session.stop)
        self.tabs.currentChanged.connect(self._on_page)
        self.document.changed.connect(self._show_title)
        self.document.changed.connect(self.banner.dismiss, Qt.ConnectionType.SingleShotConnection)
        self._show_title()
        self._mark_diagram()

    def _restore(self) -> None:
        geometry = self._settings.value("geometry")
        if not isinstance(geometry, QByteArray) or not self.restoreGeometry(geometry):
            room = self.screen().availableGeometry()
            self.resize(min(_USUAL_SIZE[0], room.width()), min(_USUAL_SIZE[1], room.height() - 30))
        for each in self._splitters:
            if isinstance(state := self._settings.value(each.objectName()), QByteArray):
                each.restoreState(state)

    @property
    def page(self) -> Page:
        return self.tabs.page

    def attempt(self, act: Callable[[], object]) -> None:
        """Run a user's command, and show any input error in the banner."""
        try:
            act()
        except InputError as error:
            self.show_error(error)

    def show_error(self, error: BaseException) -> None:
        self.banner.show_error(error)
        if isinstance(error, InputError) and error.problems:
            self.form.go_to_problem(error)

    def tune(self) -> None:
        self.session.tune()
        self.banner.on_result()
        self._show_results()

    def tune_by_hand(self) -> None:
        self.form.show_topic("controller")
        if not self.page.shows_results:
            self.tabs.show_page(self.responses)

    def verify(self) -> None:
        self.tabs.show_page(self.verification)
        self.verification.verify()

    def export(self) -> None:
        result, entry = self.session.whole_result(), self.session.selected
        dialog = ExportDialog(self, self._exporter, result, entry.name if entry else "", self.session.is_stale)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.open()

    def save_figure(self) -> None:
        canvas = self.page.shown_canvas
        if not canvas or not canvas.figure.axes:
            raise InputError("This tab shows no figure to save.")
        kinds = {ending.upper(): (ending,) for ending in FIGURE_FORMATS}
        if path := file_to_save(
            self, "Save the figure", kinds, self.document.suggested_path.with_name(file_stem(self.page.title))
        ):
            canvas.save(path)
            self.status.notice(f"Saved {path}")

    def copy_as_python(self) -> None:
        """Copy a script that reproduces the result on display, or that tunes the job if there is no result."""
        result = self.session.result
        if result and result.own_cost:
            raise InputError(f"This result was tuned on a cost function, {result.own_cost}, that only its script has.")
        # No script can stop a search at the same moment, so an unfinished result's gains are given as they are.
        is_given = result and (len(result.results) == 1 or is_unfinished(result))
        given = result.entry(result.nearest_miss).gains if result and is_given else None
        beside = {entry.name: entry.gains for entry in self.session.entries if entry.name in (HAND, PINNED)}
        job = result.job if result else self.document.checked_job()
        QApplication.clipboard().setText(python_script(job, given, beside))
        self.status.notice("Copied a Python script that reproduces the run.")

    def set_theme(self, name: str) -> None:
        self.theme_name = name
        self._settings.setValue("theme", name)
        apply_theme(name)

    def about(self) -> None:
        QMessageBox.about(self, "About pidtune", _ABOUT)

    def _show_results(self) -> None:
        if not (self.page.shows_results or self.page.follows_tuning):
            self.tabs.show_page(self.responses)

    def _show_import(self, imported: Imported) -> None:
        fields = self.form.fields
        needed = ", ".join(
            fields[path].key.label.partition(",")[0].lower() if path in fields else path for path in imported.needed
        )
        opening = f"Imported {len(imported.sources)} values for {imported.firmware}. "
        opening += f"Fill in: {needed}." if needed else "It is ready to tune."
        self.banner.show_notice(opening, "\n".join(f"Check: {doubt}" for doubt in imported.doubts))
        if self.document.error:
            self.form.go_to_problem(self.document.error)

    def _open_log(self, recording: Recording) -> None:
        if self.page is self.overlay:
            self.overlay.show_recording(recording)
        elif self.files.leave_the_example():
            self.identify.show_recording(recording)
            self._show_fit()

    def _show_fit(self) -> None:
        self.files.leave_the_example()
        self.tabs.show_page(self.identify)
        if not self.document.value("motor"):
            self.banner.show_notice(_FOR_A_LOG)

    def _on_opened(self) -> None:
        self.banner.dismiss()
        self.status.clearMessage()
        self.form.show_topic("motor")
        self._show_results()

    def _on_example(self, name: str) -> None:
        if name == PAPERS_EXAMPLE:
            self.compare.show_one.setChecked(True)
            self.tabs.show_page(self.compare)
            self.banner.show_notice("", _OF_THE_PAPER)

    def _ask_for_the_datasheet(self) -> None:
        self.banner.show_notice(_FOR_A_DATASHEET)
        self.form.go_to_problem(self.document.refusal)

    def _show_report(self, path: Path) -> None:
        self.status.notice(f"Saved {path}")
        QDesktopServices.openUrl(QUrl.fromLocalFile(path.resolve()))

    def _tell_of_a_pause(self) -> None:
        if self.retuning.is_paused and not self.status.currentMessage():
            self.status.notice("This job is slow to tune, so press Tune after each edit.")

    def _mark_diagram(self) -> None:
        self.diagram.mark(self.form.topic, self.form.topics_in_error)

    def _open_table(self, path: Path) -> None:
        self.tabs.show_page(self.batch)
        self.batch.source.open(path)

    def _on_page(self) -> None:
        for part in (self.results, self.card):
            part.setVisible(self.page.shows_results)

    def _show_title(self) -> None:
        document = self.document
        name = document.path.name if document.path else "Example" if document.is_the_example else "Untitled"
        self.setWindowTitle(f"{name}[*] – pidtune")
        self.setWindowModified(self.document.is_modified)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        event.acceptProposedAction()
        # Open the files later, so that a prompt cannot block the program that they were dragged from.
        QTimer.singleShot(0, self, lambda: self.files.open_together(paths))

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self.files.may_discard(keeps_pin=False):
            event.ignore()
            return
        self._settings.setValue("geometry", self.saveGeometry())
        for each in self._splitters:
            self._settings.setValue(each.objectName(), each.saveState())
        self.hide()  # A compilation cannot be stopped, and takes some seconds to end.
        self.workers.close()
        event.accept()
