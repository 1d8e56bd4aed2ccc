"""Opening, importing and saving jobs and results, with their prompts, and the list of recent files."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QSettings, Signal
from PySide6.QtWidgets import QWidget

import pidtune
from gui.dialogs import (
    CONFIGURATIONS,
    JOBS,
    RECORDINGS,
    REPORTS,
    RESULTS,
    TABLES,
    Answer,
    ask,
    file_to_open,
    file_to_save,
    files_to_open,
)
from gui.document import Document, Tables, starting_tables
from gui.form.layout import check_shape
from gui.session import Session
from gui.worker import Workers
from pidtune import Imported, InputError, Result
from pidtune.errors import message_of
from pidtune.files import write_atomically
from pidtune.importing.importer import is_configuration
from pidtune.job.completion import JOB_FORMAT
from pidtune.job.examples import example_jobs
from pidtune.job.files import parse_toml, read_tables
from pidtune.job.goals import with_cost_kind
from pidtune.job.template import DEFAULT_MOTOR
from pidtune.logs.recordings.columns import usual_columns
from pidtune.logs.recordings.recording import Recording, has_no_header, open_recording
from pidtune.messages import Message
from pidtune.output.report import report_page
from pidtune.search.entries import HAND, PINNED

_MOST_RECENT = 8
_STALE_REPORT = "The job has changed since it was tuned. Save a report of the job as it was then?"
_TABLE_ENDINGS = (*RECORDINGS["Logs and responses"], "xls")
_SOURCE_ENDINGS = ("xml", "cfg", "h", "stwb6", "ino", "cpp")  # Only a drive's configuration has these.
_YES_OR_NO = Answer.Yes | Answer.No | Answer.Cancel


def _recording_in(path: Path) -> Recording | None:
    """Return the file's log or frequency response; or None for a table of jobs, which has a header but no time."""
    may_be_jobs = path.suffix.lower().removeprefix(".") in (*TABLES["Tables"], "xls")
    try:
        recording = open_recording(path)
    except InputError:
        if may_be_jobs:
            return None
        raise
    headings = recording.headings
    is_timed = usual_columns("time", headings) or (
        usual_columns("frequency", headings) and usual_columns("phase", headings)
    )
    return recording if is_timed or recording.tool or has_no_header(headings) or not may_be_jobs else None


class Files(QObject):
    """The file commands. The job is replaced only once the new file has been read and the user has agreed."""

    opened = Signal()  # A job or a result.
    example_opened = Signal(str)  # The example's name, emitted after `opened`.
    emptied = Signal()
    imported = Signal(Imported)
    log_opened = Signal(Recording)
    table_opened = Signal(Path)
    reported = Signal(Path)
    noticed = Signal(str)
    failed = Signal(Exception)

    def __init__(
        self, window: QWidget, settings: QSettings, document: Document, session: Session, workers: Workers
    ) -> None:
        super().__init__(window)
        self._window, self._settings, self._document, self._session = window, settings, document, session
        self._worker = workers.new()

    @property
    def recent(self) -> list[Path]:
        saved = self._settings.value("recent") or []
        return [
            Path(name) for name in ([saved] if isinstance(saved, str) else saved)
        ]  # Qt reads a list of one as text.

    def new(self, motor: str = DEFAULT_MOTOR) -> None:
        """Start a job for a catalogue motor."""
        if self.may_discard():
            self._load(starting_tables(motor))

    def open_example(self, name: str) -> None:
        """Open an example as a job with no file, so that saving cannot write into the package."""
        if self.may_discard():
            self._load(*read_tables(example_jobs()[name]))
            self._document.mark_as_example(Path(f"{name}.toml"))
            self.example_opened.emit(name)

    def new_from_datasheet(self) -> None:
        """Start an empty job, so that no value of another motor is used unnoticed."""
        if self.may_discard():
            self._load(with_cost_kind({}))
            self.emptied.emit()

    def leave_the_example(self) -> bool:
        """Replace an example with an empty job, and return False if the user cancels.

        A fit with the example's torque constant would look right, but be wrong.
        """
        if self._document.is_the_example and self.may_discard():
            self._load(with_cost_kind({}))
        return not self._document.is_the_example

    def ask_for_a_log(self) -> None:
        if path := file_to_open(self._window, "Open a log or a frequency response", RECORDINGS):
            self._worker.submit("Reading…", lambda _: open_recording(path), self.log_opened.emit)

    def ask_and_open(self) -> None:
        saved = CONFIGURATIONS["Saved configurations"]
        usual = tuple(dict.fromkeys((*JOBS["Jobs"], *RESULTS["Results"], *saved)))
        kinds = {
            "Jobs, results and drives' configurations": usual,
            "Batch tables and logs": RECORDINGS["Logs and responses"],
        }
        if path := file_to_open(self._window, "Open", kinds):
            self.open(path)

    def ask_and_import(self) -> None:
        paths = files_to_open(self._window, "Import a drive's configuration", CONFIGURATIONS)
        if paths and (base := ask_for_base(self._window, self._document)) is not None:
            self._import(paths, base)

    def open_together(self, paths: Sequence[Path]) -> None:
        """Import the files together if any of them is a drive's configuration. Otherwise open the first."""
        if len(paths) > 1 and any(map(is_configuration, paths)):
            self._import(paths, {})
        else:
            self.open(paths[0])

    def open(self, path: Path) -> None:
        """Open any supported file. A configuration is recognised by its content, and the rest by their extension."""
        ending = path.suffix.lower().removeprefix(".")
        try:
            if ending in _SOURCE_ENDINGS or (ending not in ("toml", "xlsx") and is_configuration(path)):
                self._import([path], {})
            elif ending in _TABLE_ENDINGS:
                self._worker.submit(
                    "Reading…", lambda _: _recording_in(path), lambda found: self._open_table(path, found)
                )
            elif self.open_result(pidtune.load_result(path)) if ending == "json" else self._open_job(path):
                self._remember(path)
        except InputError as error:
            self.failed.emit(error)

    def open_result(self, result: Result) -> bool:
        if not self.may_discard(keeps_pin=all(entry.name != PINNED for entry in result.alternatives)):
            return False
        self._load(result.job.to_dict(defaults=False))
        self._session.adopt(result)
        return True

    def save(self) -> bool:
        return self._save(self._document.path) if self._document.path else self.save_as()

    def save_as(self) -> bool:
        path = file_to_save(self._window, "Save the job", JOBS, self._document.suggested_path)
        return path is not None and self._save(path)

    def save_result(self) -> bool:
        result, suggested = self._session.whole_result(), self._document.suggested_path.with_name("result.json")
        if path := file_to_save(self._window, "Save the result", RESULTS, suggested):
            try:
                pidtune.save_result(result, path)
            except InputError as error:
                self.failed.emit(error)
                return False
            self._session.mark_saved()
            self._saved(path)
        return path is not None

    def save_report(self) -> None:
        result, suggested = self._session.whole_result(), self._document.suggested_path.with_name("report.html")
        if self._session.is_stale and ask(self._window, _STALE_REPORT, Answer.Yes | Answer.No) != Answer.Yes:
            return
        if path := file_to_save(self._window, "Save the report", REPORTS, suggested):
            self._worker.submit(
                "Writing the report…",
                lambda _: write_atomically(path, report_page(result)),
                lambda _: self.reported.emit(path),
            )

    def may_discard(self, *, keeps_job: bool = False, keeps_pin: bool = True) -> bool:
        """Return whether the job and its result may be replaced, after offering to save whatever would be lost."""
        if self._document.is_modified and not keeps_job and not self._offer("The job has unsaved changes", self.save):
            return False
        names = {HAND: "the hand-tuned gains"} | ({} if keeps_pin else {PINNED: "the pinned gains"})
        here, aside = ([names[name] for name in names if name in each] for each in self._session.unsaved_gains())
        lost = ["the result"] * self._session.is_result_unsaved + here
        if lost and not self._offer(f"This would lose {' and '.join(lost)}", self.save_result):
            return False
        question = f"This would lose {' and '.join(aside)} that are set aside. To save them, restore their loop."
        return not aside or ask(self._window, question, Answer.Discard | Answer.Cancel) == Answer.Discard

    def _offer(self, loss: str, save: Callable[[], bool]) -> bool:
        answer = ask(self._window, f"{loss}. Save first?", Answer.Save | Answer.Discard | Answer.Cancel)
        return save() if answer == Answer.Save else answer == Answer.Discard

    def _open_job(self, path: Path) -> bool:
        tables, _ = read_tables(path)
        try:
            check_shape(tables)
            if "motor" not in tables or tables.get("format", JOB_FORMAT) != JOB_FORMAT:
                pidtune.Job.from_dict(tables)  # Its error says why the file is not a job.
        except InputError as error:
            raise InputError(Message(f"{path}: ", message_of(error))) from None
        if not self.may_discard():
            return False
        self._load(*read_tables(path), path)  # Read it again, since the prompt may have saved to it.
        return True

    def _import(self, paths: Sequence[Path], base: Tables) -> None:
        try:
            imported = import_asking(self._window, paths, base)
        except InputError as error:
            self.failed.emit(error)
            return
        if imported and self.may_discard(keeps_job=bool(base)):
            self._load(parse_toml(imported.text), imported.text)
            self._document.mark_unsaved(paths[0].with_suffix(".toml"))
            self.imported.emit(imported)

    def _open_table(self, path: Path, recording: Recording | None) -> None:
        if recording:
            self.log_opened.emit(recording)
        else:
            self.table_opened.emit(path)

    def _load(self, tables: Tables, text: str = "", path: Path | None = None) -> None:
        self._session.clear()
        self._document.load(tables, text, path)
        self.opened.emit()

    def _save(self, path: Path) -> bool:
        try:
            self._document.save(path)
        except InputError as error:
            self.failed.emit(error)
            return False
        self._saved(path)
        return True

    def _saved(self, path: Path) -> None:
        self._remember(path)
        self.noticed.emit(f"Saved {path}")

    def _remember(self, path: Path) -> None:
        paths = dict.fromkeys([path.resolve(), *self.recent])
        self._settings.setValue("recent", [str(each) for each in paths][:_MOST_RECENT])


def ask_for_base(window: QWidget, document: Document) -> Tables | None:
    """Return the values that fill any gaps in the imported files, or None if the user cancels."""
    if document.is_the_example:
        return {}
    answer = ask(window, "Keep this job's values, such as its inertia, where the files have none?", _YES_OR_NO)
    return None if answer == Answer.Cancel else document.tables if answer == Answer.Yes else {}


def import_asking(window: QWidget, paths: Sequence[Path], base: Tables) -> Imported | None:
    """Import the files, asking which motor and which loop where there is a choice. Return None on cancelling."""
    imported, values = pidtune.import_job(paths, base=base), dict[str, Any]()
    if any("board.axis" in doubt for doubt in imported.doubts):
        answer = ask(
            window, "This configuration has two motors. Import the first? Choose No for the second.", _YES_OR_NO
        )
        if answer == Answer.Cancel:
            return None
        values["board.axis"] = int(answer == Answer.No)
        imported = pidtune.import_job(paths, base=base, values=values)
    if "position.move" not in imported.sources:
        return imported
    answer = ask(
        window, "This drive controls position. Tune the position loop? Choose No for the speed loop.", _YES_OR_NO
    )
    if answer == Answer.No:
        return pidtune.import_job(paths, base=base, values=values | {"position.move": None})
    return imported if answer == Answer.Yes else None
