"""The job being edited: its tables as typed, which need not be valid, and its file."""

import copy
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal

from pidtune.errors import InputError, message_of, reasons_of
from pidtune.job import Job
from pidtune.job.drive_files import written_firmware
from pidtune.job.files import save_tables
from pidtune.job.goals import with_cost_kind
from pidtune.job.named_files import DRIVE_KEYS, found_from, without_stale_copies, written_file
from pidtune.job.paths import get_value, set_value, set_values, twins_of
from pidtune.job.template import DEFAULT_MOTOR, catalogue_motor, catalogue_tables
from pidtune.messages import Message

Tables = dict[str, Any]

_UNDO_STEPS = 200


def starting_tables(motor: str = DEFAULT_MOTOR) -> Tables:
    return with_cost_kind(catalogue_tables(catalogue_motor(motor)))


def _pruned(tables: Tables) -> Tables:
    """Return the tables without the empty ones, so that typing a value and deleting it is no change."""
    inner = {name: _pruned(value) if isinstance(value, dict) else value for name, value in tables.items()}
    return {name: value for name, value in inner.items() if value != {}}


class Document(QObject):
    """The job's tables, with undo and redo. `job` is set while they are valid, and `error` while they are not."""

    changed = Signal()
    loaded = Signal()  # Another job was loaded. `changed` follows.

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.job: Job | None = None
        self.error: InputError | None = None
        self.load(starting_tables())
        self.mark_as_example(self.suggested_path)

    def load(self, tables: Tables, text: str = "", path: Path | None = None) -> None:
        """Replace the job. `text` is the content of its file, whose comments are kept on saving."""
        self.path, self._text, self._saved = path, text, _pruned(tables)
        self._example_constant: list[Any] | None = None
        self.suggested_path = path or Path("job.toml")
        self._undone: list[Tables] = []
        self._earlier: list[Tables] = []
        self.loaded.emit()
        self._take(self._saved)

    def mark_unsaved(self, suggested: Path) -> None:
        """Mark a job that has no file yet as modified."""
        self._saved, self.suggested_path = {}, suggested
        self.changed.emit()

    def mark_as_example(self, suggested: Path) -> None:
        self._example_constant, self.suggested_path = self._motor_constant, suggested
        self.changed.emit()

    @property
    def _motor_constant(self) -> list[Any]:
        """The motor constant as it is written, in each of its possible forms."""
        return [self.value(path) for path in sorted(twins_of("motor.flux"))]

    @property
    def is_modified(self) -> bool:
        return self.tables != self._saved

    @property
    def is_the_example(self) -> bool:
        """Whether it is an example, with a motor constant that is not the user's."""
        return self._motor_constant == self._example_constant and not self.path

    def value(self, path: str) -> Any:
        return get_value(self.tables, path)

    def set_value(self, path: str, value: Any, *, in_place_of_twins: bool = False) -> None:
        """Set one key, or remove it with None. Consecutive changes to one key are undone together."""
        if path == "drive.firmware" and (units := self._units_to_keep(value)):
            self.edit(lambda tables: set_values(tables, {path: value, "compare.units": units}))
        elif in_place_of_twins:
            self.edit(lambda tables: set_values(tables, {path: value}), step=path)
        else:
            self.edit(lambda tables: set_value(tables, path, value), step=path)

    def _units_to_keep(self, firmware: str | None) -> str | None:
        """Return the `compare.units` that keeps the meaning of the existing gains when the drive changes."""
        tables, old = self.found_tables, self.value("drive.firmware")
        if not tables.get("compare") or self.value("compare.units") or firmware == old:
            return None
        if old:
            return old if (own := written_firmware(tables)) and own.file else None
        set_values(tables, {"drive.firmware": firmware})
        with suppress(InputError):
            if not self.job or Job.from_dict(tables).compare == self.job.compare:
                return None
        return "si" if (new := written_firmware(tables)) and new.file else None

    def edit(self, change: Callable[[Tables], object], step: str = "") -> None:
        """Let `change` alter the tables."""
        tables = copy.deepcopy(self.tables)
        change(tables)
        if repr(tables := _pruned(tables)) == repr(self.tables):  # Unlike ==, this tells true from 1.
            return
        if tables.get("cost") != self.tables.get("cost"):  # Typing a weight must not change the kind of cost.
            tables = with_cost_kind(tables, earlier={} if self.value("cost.kind") else self.tables)
        if not step or step != self._step:
            self._earlier = [*self._earlier[-_UNDO_STEPS:], self.tables]
        self._undone = []
        self._take(tables, step)

    def undo(self) -> None:
        if self._earlier:
            self._undone.append(self.tables)
            self._take(self._earlier.pop())

    def redo(self) -> None:
        if self._undone:
            self._earlier.append(self.tables)
            self._take(self._undone.pop())

    @property
    def refusal(self) -> InputError:
        """The error to show when the user tries to run an invalid job."""
        error = self.error or InputError("")
        return InputError(Message("Fix the job first. ", message_of(error)), reasons_of(error))

    def checked_job(self) -> Job:
        """Return the job, or raise its error. A drive file is read again, since it may have been edited."""
        if any(written_file(self.tables, path) for path in DRIVE_KEYS):
            self._take(self.tables, self._step)
        if not self.job:
            raise self.refusal
        return self.job

    def become_copy(self, suffix: str) -> None:
        """Detach the job from its file, so that saving asks for a name."""
        if self.path:
            self.suggested_path, self.path = self.path.with_stem(f"{self.path.stem}-{suffix}"), None

    def save(self, path: Path) -> None:
        """Save the job even if it is invalid, so that unfinished work can be kept."""
        tables = with_cost_kind(self.found_tables)
        save_tables(tables, path, self._text)
        self.path, self.suggested_path, self._saved = path, path, tables
        self._take(tables)

    @property
    def found_tables(self) -> Tables:
        """The tables, with each file name resolved from the job's folder."""
        tables = without_stale_copies(self.tables, self.path) if self.path else self.tables
        return found_from(tables, self.suggested_path)

    def _take(self, tables: Tables, step: str = "") -> None:
        self.tables: Tables = tables
        self._step = step
        try:
            self.job, self.error = Job.from_dict(self.found_tables, text=self._text), None
        except InputError as error:
            self.job, self.error = None, error
        self.changed.emit()
