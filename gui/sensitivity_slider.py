"""The sensitivity limit, as a slider from gentle to aggressive."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QSlider, QWidget

from gui.document import Document
from gui.widgets import as_markup, having, row
from pidtune.tuning.tradeoff import LIMIT_PATH, SENSITIVITY_LIMITS

_STEPS_A_UNIT = 20


class SensitivitySlider(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.slider = having(QSlider(Qt.Orientation.Horizontal), accessibleName="Sensitivity limit", pageStep=2)
        self.slider.setRange(
            *(round(_STEPS_A_UNIT * limit) for limit in (SENSITIVITY_LIMITS[0], SENSITIVITY_LIMITS[-1]))
        )
        self.slider.setFixedWidth(20 * self.fontMetrics().averageCharWidth())
        self.slider.valueChanged.connect(lambda steps: document.set_value(LIMIT_PATH, steps / _STEPS_A_UNIT))
        self._figure = QLabel()
        self._figure.setMinimumWidth(self.fontMetrics().horizontalAdvance("(Ms ≤ 1.65) "))
        self.setToolTip(
            as_markup("The limit on the sensitivity peak. Lower is more robust; higher rejects a load better.")
        )
        self.setLayout(row(QLabel("Gentle"), self.slider, QLabel("Aggressive"), self._figure, margin=2))
        document.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        job = self._document.job
        limit = job and job.limits.max_sensitivity
        self._figure.setText(f"(Ms ≤ {limit:.3g})" if limit else "(no limit)" if job else "")
        if job:
            self.slider.blockSignals(True)
            self.slider.setValue(round(_STEPS_A_UNIT * min(limit or SENSITIVITY_LIMITS[-1], SENSITIVITY_LIMITS[-1])))
            self.slider.blockSignals(False)
