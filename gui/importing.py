"""Making the job from a drive's saved configuration."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QWidget

import pidtune
from gui.dialogs import Answer, ask
from gui.document import Document, Tables
from pidtune import Imported

_YES_OR_NO = Answer.Yes | Answer.No | Answer.Cancel


def ask_for_base(window: QWidget, document: Document) -> Tables | None:
    """The values that are to fill the files' gaps; None if the user cancels."""
    if document.is_the_example:
        return {}
    answer = ask(window, "Keep this job's values, such as its inertia, where the files have none?", _YES_OR_NO)
    return None if answer == Answer.Cancel else document.tables if answer == Answer.Yes else {}


def import_asking(window: QWidget, paths: Sequence[Path], base: Tables) -> Imported | None:
    """Asks which motor, if the files have two; and which loop, in position mode. None if the user cancels."""
    imported, values = pidtune.import_job(paths, base=base), dict[str, Any]()
    if any("board.axis" in doubt for doubt in imported.doubts):
        answer = ask(window, "This has two motors. Import the first? Choose No for the second.", _YES_OR_NO)
        if answer == Answer.Cancel:
            return None
        values["board.axis"] = int(answer == Answer.No)
        imported = pidtune.import_job(paths, base=base, values=values)
    if "position.move" not in imported.sources:
        return imported
    answer = ask(window, "This drive controls position. Tune that? Choose No to tune only its speed.", _YES_OR_NO)
    if answer == Answer.No:
        return pidtune.import_job(paths, base=base, values=values | {"position.move": None})
    return imported if answer == Answer.Yes else None
