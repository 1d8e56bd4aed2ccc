"""The system's own dialogs: picking a file or a folder, and asking a question."""

from collections.abc import Mapping
from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget

from gui.widgets import as_markup

# The file extensions of each kind of file, by the kind's name.
Kinds = Mapping[str, tuple[str, ...]]
JOBS: Kinds = {"Jobs": ("toml",)}
DRIVES: Kinds = {"Drives": ("toml",)}
RESULTS: Kinds = {"Results": ("json",)}
REPORTS: Kinds = {"Web pages": ("html",)}
TABLES: Kinds = {"Tables": ("csv", "tsv", "txt", "log", "xlsx")}
RECORDINGS: Kinds = {"Logs and responses": (*TABLES["Tables"], "jsonl", "ndjson", "mat", "npz")}
CONFIGURATIONS: Kinds = {"Saved configurations": ("xml", "json", "cfg", "log", "txt", "h", "stwb6", "ino", "cpp")}

Answer = QMessageBox.StandardButton


def _filters(kinds: Kinds) -> list[str]:
    return [f"{name} ({' '.join('*.' + ending for ending in endings)})" for name, endings in kinds.items()]


def file_to_open(parent: QWidget, title: str, kinds: Kinds) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, "", ";;".join([*_filters(kinds), "All files (*)"]))
    return Path(name) if name else None


def files_to_open(parent: QWidget, title: str, kinds: Kinds) -> list[Path]:
    names, _ = QFileDialog.getOpenFileNames(parent, title, "", ";;".join([*_filters(kinds), "All files (*)"]))
    return [Path(name) for name in names]


def file_to_save(parent: QWidget, title: str, kinds: Kinds, suggested: Path) -> Path | None:
    """Ask for a file name. A name without an extension gets the extension of the chosen kind."""
    name, chosen = QFileDialog.getSaveFileName(parent, title, str(suggested), ";;".join(_filters(kinds)))
    if not name or Path(name).suffix:
        return Path(name) if name else None
    endings = dict(zip(_filters(kinds), kinds.values(), strict=True))
    path = Path(f"{name}.{endings.get(chosen, next(iter(kinds.values())))[0]}")
    # The dialog asked only about the name as it was typed.
    is_wanted = (
        not path.exists() or ask(parent, f"{path.name} exists. Replace it?", Answer.Yes | Answer.No) == Answer.Yes
    )
    return path if is_wanted else None


def folder_to_use(parent: QWidget, title: str) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title)
    return Path(name) if name else None


def ask(parent: QWidget, question: str, answers: Answer) -> Answer:
    return QMessageBox.question(parent, "pidtune", as_markup(question), answers)
