"""The catalogue as a drop-down."""

from PySide6.QtCore import Signal

from gui.document import Document, Tables, starting_tables
from gui.widgets import Choice, as_markup
from pidtune.job.template import catalogue_tables
from plant_models import CatalogueMotor, catalogue

_OWN, _NEW = "Your own motor", "Type a new motor…"


def _put(tables: Tables, motor: CatalogueMotor) -> None:
    picked = catalogue_tables(motor)
    tables["motor"], tables["drive"] = picked["motor"], tables.get("drive", {}) | picked["drive"]


def _take_out(tables: Tables) -> None:
    """All that a pick puts in, so that no other motor's supply is used unseen."""
    tables.pop("motor", None)
    for name in starting_tables()["drive"]:
        tables.get("drive", {}).pop(name, None)


class MotorPicker(Choice):
    """Picking a motor sets `[motor]`, and the drive's voltage and current."""

    emptied = Signal()

    def __init__(self, document: Document) -> None:
        super().__init__("Catalogue motor")
        self._document = document
        self.addItems([*(motor.name for motor in catalogue()), _OWN, _NEW])
        self.activated.connect(self._pick)

    def refresh(self) -> None:
        written = self._document.tables.get("motor")
        motor = next((motor for motor in catalogue() if catalogue_tables(motor)["motor"] == written), None)
        self.setCurrentText(motor.name if motor else _OWN)
        about = motor and f"Source: {motor.source}\nAssumed: {', '.join(motor.assumed) or 'nothing'}"
        self.setToolTip(as_markup(about or "Pick a catalogue motor, or type your own from its datasheet."))

    def _pick(self, index: int) -> None:
        if index < len(catalogue()):
            self._document.edit(lambda tables: _put(tables, catalogue()[index]))
        elif self.itemText(index) == _NEW:
            self._document.edit(_take_out)
            self.emptied.emit()
        self.refresh()
