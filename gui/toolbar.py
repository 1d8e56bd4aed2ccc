"""The ways to start a job, and what steers its tuning."""

from PySide6.QtWidgets import QCheckBox, QLabel, QPushButton, QSizePolicy, QToolBar, QToolButton

from gui.commands import Commands
from gui.document import Document
from gui.sliders import FocusSlider, SensitivitySlider
from gui.widgets import STRETCH, as_markup, holding, menu_button, performing, row

_TUNE_LOOK = (
    "QPushButton { background: palette(highlight); color: white; font-weight: bold; padding: 4px 18px; "
    "border: 1px solid palette(highlight); border-radius: 3px; } "
    "QPushButton:focus, QPushButton:pressed { border-color: palette(text); }"
)


class ToolBar(QToolBar):
    def __init__(self, commands: Commands, document: Document) -> None:
        super().__init__("Tuning", movable=False)
        self.setObjectName("tuning")
        self.toggleViewAction().setVisible(False)
        self.ways_in = {
            "catalogue": menu_button("Catalogue", commands.catalogue, "Pick one of some real motors"),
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
