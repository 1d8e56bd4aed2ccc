"""The toolbar: the ways to start a job, the sensitivity and focus sliders, and the Tune button."""

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QCheckBox, QLabel, QPushButton, QSizePolicy, QSlider, QToolBar, QToolButton, QWidget

from gui.commands import Commands
from gui.document import Document, Tables
from gui.widgets import STRETCH, as_markup, having, holding, menu_button, performing, row
from pidtune.job.goals import FOCUSES, focus_share, overshoot_weight_at
from pidtune.job.paths import set_values
from pidtune.tuning.trade_off import LIMIT_PATH, SENSITIVITY_LIMITS

_STEPS_A_UNIT = 20  # Slider steps per unit of sensitivity peak.
_FOCUS_STEPS = 8
_TUNE_LOOK = (
    "QPushButton { background: palette(highlight); color: white; font-weight: bold; padding: 4px 18px; "
    "border: 1px solid palette(highlight); border-radius: 3px; } "
    "QPushButton:focus, QPushButton:pressed { border-color: palette(text); }"
)


class _BetweenWords(QWidget):
    def __init__(self, document: Document, name: str, left: str, right: str, *more: QWidget) -> None:
        super().__init__()
        self._document = document
        self.slider = having(QSlider(Qt.Orientation.Horizontal), accessibleName=name, pageStep=2)
        character = self.fontMetrics().averageCharWidth()
        self.slider.setMinimumWidth(8 * character)
        self.slider.setMaximumWidth(30 * character)
        layout = row(STRETCH, QLabel(left), self.slider, QLabel(right), *more, STRETCH, margin=2)
        layout.setStretchFactor(self.slider, 100)
        self.setLayout(layout)

    def _show(self, position: float) -> None:
        with QSignalBlocker(self.slider):
            self.slider.setValue(round(position))


class SensitivitySlider(_BetweenWords):
    def __init__(self, document: Document) -> None:
        figure = QLabel()
        super().__init__(document, "Sensitivity limit", "Gentle", "Aggressive", figure)
        self._figure = figure
        figure.setMinimumWidth(self.fontMetrics().horizontalAdvance("(Ms ≤ 1.65)"))
        self.slider.setRange(*(round(_STEPS_A_UNIT * SENSITIVITY_LIMITS[end]) for end in (0, -1)))
        self.slider.valueChanged.connect(lambda steps: document.set_value(LIMIT_PATH, steps / _STEPS_A_UNIT))
        self.setToolTip(as_markup("The limit on the sensitivity peak, Ms. A lower limit is more robust, but slower."))
        document.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        job = self._document.job
        limit = job and job.limits.max_sensitivity
        self._figure.setText(f"(Ms ≤ {limit:.3g})" if limit else "(no limit)" if job else "")
        self.setEnabled(job is not None)
        if job:
            self._show(_STEPS_A_UNIT * min(limit or SENSITIVITY_LIMITS[-1], SENSITIVITY_LIMITS[-1]))


class FocusSlider(_BetweenWords):
    """The ends and the middle of this slider set `cost.focus`. The positions between set `cost.overshoot`."""

    def __init__(self, document: Document) -> None:
        super().__init__(document, "Focus", "Tracking", "Load rejection")
        self.slider.setRange(0, _FOCUS_STEPS)
        self.slider.valueChanged.connect(self._on_slide)
        document.changed.connect(self._refresh)
        self._refresh()

    def _on_slide(self, position: int) -> None:
        share = position / _FOCUS_STEPS
        values = {"cost.focus": FOCUSES[share]} if share in FOCUSES else {"cost.overshoot": overshoot_weight_at(share)}

        def change(tables: Tables) -> None:
            set_values(tables, values | {"cost.kind": "relative"})

        self._document.edit(change, step="cost.focus")

    def _refresh(self) -> None:
        job = self._document.job
        self.setEnabled(job is not None and job.cost.kind == "relative")
        tip = "Tracking gives the least overshoot. Load rejection resists a load best, but overshoots more."
        self.setToolTip(as_markup(tip if not job or self.isEnabled() else 'This needs the "relative" kind of cost.'))
        if job and self.isEnabled():
            self._show(_FOCUS_STEPS * focus_share(job.cost.overshoot))


class ToolBar(QToolBar):
    def __init__(self, commands: Commands, document: Document) -> None:
        super().__init__("Tuning", movable=False)
        self.setObjectName("tuning")
        self.toggleViewAction().setVisible(False)
        self.ways_in = {
            "example": menu_button("Example", commands.examples, "Open one of the examples, such as the paper's"),
            "catalogue": menu_button(
                "Catalogue", commands.catalogue, "Start from one of the real motors in the catalogue"
            ),
            "datasheet": performing(QToolButton(), commands.new, "Datasheet"),
            "configuration": performing(QToolButton(), commands.import_, "Drive's config…"),
            "log": performing(QToolButton(), commands.open_log, "Log…"),
        }
        self.sensitivity, self.focus = SensitivitySlider(document), FocusSlider(document)
        self.live = QCheckBox(commands.live.iconText())
        self.live.setToolTip(as_markup(commands.live.toolTip()))
        self.live.setChecked(commands.live.isChecked())
        self.live.clicked.connect(commands.live.trigger)
        commands.live.toggled.connect(self.live.setChecked)
        self.tune = performing(QPushButton(), commands.tune, "Tune")
        self.tune.setStyleSheet(_TUNE_LOOK)
        starts = row(QLabel("Start from"), *self.ways_in.values(), margin=1)
        starts.setSpacing(3)
        parts = row(starts, STRETCH, self.sensitivity, STRETCH, self.focus, STRETCH, self.live, self.tune, margin=1)
        for slider in (self.sensitivity, self.focus):
            parts.setStretchFactor(slider, 14)
        holder = holding(parts)
        holder.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.addWidget(holder)
