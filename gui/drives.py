"""The grouped list of drives, and the fields that a drive file adds to the form."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, cast

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QStandardItemModel

from gui.dialogs import DRIVES, file_to_open
from gui.widgets import Choice, as_markup, font_like
from pidtune.firmware.drive_file import DriveFile
from pidtune.firmware.listing import GROUPS, title_of
from pidtune.job.drive_files import written_firmware
from pidtune.job.own_gains import parameters_in_use
from pidtune.job.paths import get_value, normal_path
from pidtune.job.schema import Key
from pidtune.job.sections import Compare
from pidtune.output.escaping import one_line

_FROM_A_FILE = "From a file…"
_OF_A_MOVE = ("position", "parallel", "feedforward")  # The parts of a drive that only a position job uses.


class DriveChoice(Choice):
    """A list of drives. Each item's data is a name or a path. A drive file is listed once it is picked or shown."""

    picked = Signal(object)

    def __init__(self, name: str, first: Mapping[str | None, str], characters: int = 10) -> None:
        """`first` maps the data of each item above the drives to its text."""
        super().__init__(name, characters)
        for data, text in first.items():
            self.addItem(text, data)
        self._files_at = self.count()
        self.addItem(_FROM_A_FILE, _FROM_A_FILE)
        for heading, names in GROUPS.items():
            self.add_group(heading, {each: title_of(each) for each in names})
        self._shown: str | None = None
        self.activated.connect(self._on_choice)

    def add_group(self, heading: str, titles: Mapping[str, str]) -> None:
        self.addItem(heading, heading)
        item = cast(QStandardItemModel, self.model()).item(self.count() - 1)
        item.setEnabled(False)
        item.setFont(font_like(self, is_bold=True))
        for name, title in titles.items():
            self.addItem(f"{name}: {title}", name)

    def show_drive(self, name: str | None) -> None:
        """Select the drive. An unknown name is added to the list, so that the user can see it and change it."""
        index = 0 if name is None else max(self.findData(name), self.findData(name.strip().lower()))
        if name is not None and index < 0:
            index = self._files_at
            self.insertItem(index, one_line(Path(name).name), name)
            self.setItemData(index, as_markup(name), Qt.ItemDataRole.ToolTipRole)
        self._shown = name
        self.setCurrentIndex(index)

    def showPopup(self) -> None:
        self.view().setMinimumWidth(self.view().sizeHintForColumn(0))
        super().showPopup()

    def _on_choice(self, index: int) -> None:
        name = self.itemData(index)
        if name == _FROM_A_FILE:
            if not (path := file_to_open(self, "Open a drive's file", DRIVES)):
                self.show_drive(self._shown)
                return
            name = path.as_posix()
        self.show_drive(name)
        self.picked.emit(name)


def _key(section: str, name: str, unit: str, about: str, *, is_rare: bool = False) -> Key:
    label = f"{name} ({unit})" if unit else name
    return Key(section, normal_path(name), None, None, None, False, is_rare, (), label, about=about)


def board_keys(file: DriveFile) -> list[Key]:
    return [_key("board", name, unit, f"The gains of {file.title} depend on it.") for name, unit in file.board.items()]


def _setting_keys(file: DriveFile, has_move: bool) -> Iterator[Key]:
    """Yield a key for each of the drive's settings, unless `[compare]` already has a key of that name."""
    about = f"The existing value of this setting in {file.title}."
    for parameter in parameters_in_use(file, has_move and bool(file.of("parallel"))):
        setting = parameter.setting
        if normal_path(setting.name) in Compare.model_fields or (setting.part in _OF_A_MOVE and not has_move):
            continue
        is_rare = setting.part not in ("position", "parallel", "speed", "inertia", "torque_filter")
        for name, unit in zip(parameter.names, (setting.written_unit, ""), strict=False):
            yield _key("compare", name, unit, about, is_rare=is_rare)


def keys_of_its_drives(tables: Mapping[str, Any]) -> dict[str, list[Key]]:
    """Return the keys that the job's drive files add, by the form's group. The job may be incomplete."""
    own = written_firmware(tables)
    existing = written_firmware(tables, "compare.units") if get_value(tables, "compare.units") else own
    has_move = bool(get_value(tables, "position.move"))
    of_boards = {key.name: key for each in (existing, own) if each and each.file for key in board_keys(each.file)}
    return {
        "own-board": list(of_boards.values()),
        "own-settings": list(_setting_keys(existing.file, has_move)) if existing and existing.file else [],
    }
