"""The catalogue as a drop-down."""

from gui.document import Document, Tables
from gui.widgets import Choice, as_markup
from pidtune.job.template import catalogue_tables
from plant_models import CatalogueMotor, catalogue

_OWN = "Your own motor"


def _put(tables: Tables, motor: CatalogueMotor) -> None:
    picked = catalogue_tables(motor)
    tables["motor"], tables["drive"] = picked["motor"], tables.get("drive", {}) | picked["drive"]
    for name in ("current_kp", "current_ki"):  # They suit the other winding.
        tables["drive"].pop(name, None)


class MotorPicker(Choice):
    """Picking a motor sets `[motor]`, and the drive's voltage and current."""

    def __init__(self, document: Document) -> None:
        super().__init__("Catalogue motor")
        self._document = document
        self.addItems([*(motor.name for motor in catalogue()), _OWN])
        self.activated.connect(self._pick)

    def refresh(self) -> None:
        written = self._document.tables.get("motor")
        motor = next((motor for motor in catalogue() if catalogue_tables(motor)["motor"] == written), None)
        self.setCurrentText(motor.name if motor else _OWN)
        about = motor and f"Source: {motor.source}\nAssumed: {', '.join(motor.assumed) or 'nothing'}"
        self.setToolTip(as_markup(about or "Put a catalogue motor and its supply into this job."))

    def _pick(self, index: int) -> None:
        if index < len(catalogue()):
            self._document.edit(lambda tables: _put(tables, catalogue()[index]))
        self.refresh()
