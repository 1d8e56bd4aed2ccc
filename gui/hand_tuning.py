"""Sliders and fields for the gains of the job's loops and any filters, which start from the selected row."""

import math

from PySide6.QtCore import QEvent, QPointF, Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QComboBox, QGridLayout, QLabel, QLineEdit, QSlider, QWidget

from gui.session import Session
from gui.widgets import Note, column, font_like, having, label_for
from pidtune import Gains, InputError, Job
from pidtune.gains import GAIN_NAMES, PARAMETERS
from pidtune.job import resolve
from pidtune.job.files import value_from_text
from pidtune.job.keys import Quantity
from pidtune.loops.parallel_pid import PARALLEL_GAINS
from pidtune.output.escaping import one_line
from pidtune.output.figures.palette import HAND
from pidtune.output.table import exact, loop_columns, margin_text, severity, verdict
from pidtune.simulation.metrics import METRICS

_STEPS_PER_DECADE = 100
_GAINS = ("position_kp", *GAIN_NAMES, *PARALLEL_GAINS)  # A row each, of which a job shows its own.
_FILTERS = {each.name: each for each in PARAMETERS if each.filter}
_SLID = (*_GAINS, *_FILTERS)
_MARGINS = {"max_sensitivity": "Ms", "gain_margin_db": "GM", "phase_margin_deg": "PM"}


class GainSlider(QSlider):
    """A position is a logarithm. The leftmost stands for zero."""

    def __init__(self, name: str) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        having(self, accessibleName=f"{name} slider", pageStep=_STEPS_PER_DECADE // 10)

    @property
    def gain(self) -> float:
        return float(f"{10 ** (self.value() / _STEPS_PER_DECADE):.3g}") if self.value() > self.minimum() else 0.0

    def let_go(self) -> None:
        """As if the button were released."""
        buttons = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
        self.mouseReleaseEvent(QMouseEvent(QEvent.Type.MouseButtonRelease, QPointF(), QPointF(), *buttons))

    def show_gain(self, gain: float, searched: tuple[float, float]) -> None:
        """It spans the searched range and the gain, and a little more."""
        high = searched[1] or 1.0
        ends = [math.log10(end) for end in (searched[0] or high / 1e4, high, gain) if end]
        self.blockSignals(True)
        self.setRange(round(_STEPS_PER_DECADE * (min(ends) - 0.3)), round(_STEPS_PER_DECADE * (max(ends) + 0.3)))
        self.setValue(round(_STEPS_PER_DECADE * ends[-1]) if gain else self.minimum())
        self.blockSignals(False)


def _span(job: Job, name: str, value: float) -> tuple[float, float]:
    """What a slider must cover."""
    if name in _FILTERS:
        return value / 3, value * 3
    loop = resolve(job).loop
    ends = (Gains(**{gain: getattr(job.search, gain)[end] for gain in loop.searched}) for end in (0, 1))
    low, high = (loop.gain(gains, name) or 0.0 for gains in ends)
    return low, high


class HandTuning(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._gains = session, Gains(0)
        self.sliders = {name: GainSlider(name) for name in _SLID}
        self.fields = {name: having(QLineEdit(), accessibleName=name) for name in _SLID}
        self._units = {name: QLabel(_FILTERS[name].unit if name in _FILTERS else "") for name in _SLID}
        self._labels = {name: label_for(name.capitalize(), self.sliders[name]) for name in _GAINS}
        self.margins = Note()
        self.margins.setMinimumHeight(2 * self.fontMetrics().lineSpacing())
        self.margins.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.margins.setToolTip("The selected row's sensitivity peak, gain margin and phase margin")
        grid = QGridLayout()
        grid.setContentsMargins(6, 0, 0, 0)
        grid.setVerticalSpacing(0)
        grid.setColumnStretch(1, 1)
        self.filter_choice = having(QComboBox(), accessibleName="Which value of the filters to tune")
        self.filter_choice.activated.connect(lambda _: self._show_rows(self._gains))
        grid.addWidget(self.filter_choice, 2 * len(_GAINS), 0)
        for place, name in enumerate(_SLID):
            slider, field = self.sliders[name], self.fields[name]
            field.setFixedWidth(16 * field.fontMetrics().averageCharWidth())
            slider.setToolTip("Drag to tune by hand, starting from the selected row")
            down = 2 * min(place, len(_GAINS))
            if name in _GAINS:
                grid.addWidget(self._labels[name], down, 0)
            grid.addWidget(field, down, 1, Qt.AlignmentFlag.AlignRight)
            grid.addWidget(self._units[name], down, 2)
            grid.addWidget(slider, down + 1, 0, 1, 3)
            slider.valueChanged.connect(lambda _, name=name: self._on_slide(name))
            field.textEdited.connect(lambda text, name=name: self._on_type(name, text))
        heading = having(QLabel("Gains by hand, in SI"), font=font_like(self, is_bold=True))
        self.setLayout(column(heading, grid, self.margins, margin=2))
        self._dragged_on: Job | None = None
        session.selection_changed.connect(self._start_from_selection)
        session.hand_moved.connect(self._show_margins)
        self._start_from_selection()

    def _start_from_selection(self) -> None:
        entry, result = self._session.selected, self._session.result
        self.setEnabled(entry is not None)
        self._show_margins()
        is_same_loop = self._dragged_on is not None and self._session.suits(self._dragged_on)
        self._dragged_on = result.job if result else None
        if not is_same_loop:
            self._end_drag()
        if not entry or not result:
            for field in self.fields.values():
                field.clear()
            self._show_rows(Gains(0))
            return
        if is_same_loop and (self._is_dragged or (entry.name == HAND and self._session.is_judging_by_hand)):
            return
        self._gains = entry.gains
        self._show_rows(entry.gains)
        design = resolve(result.job)
        for name in (*(gain.name for gain in loop_columns(design)), *_FILTERS):
            if (gain := design.loop.gain(entry.gains, name)) is None:
                continue
            self.sliders[name].show_gain(gain, _span(result.job, name, gain))
            if not (self.fields[name].hasFocus() and entry.name == HAND):
                self.fields[name].setText(exact(gain))
                self.fields[name].setCursorPosition(0)
        for widget in (self.sliders["kd"], self.fields["kd"]):
            widget.setEnabled(result.job.controller.terms == "pid" or entry.gains.kd > 0)

    @property
    def _is_dragged(self) -> bool:
        return any(slider.isSliderDown() for slider in self.sliders.values())

    def _end_drag(self) -> None:
        """A slider that is held would go on in the old loop's units."""
        for slider in self.sliders.values():
            if slider.isSliderDown():
                slider.let_go()

    def _show_rows(self, gains: Gains) -> None:
        """The filters' values share one row, which is there only if the gains carry a filter."""
        result = self._session.result
        in_loops = loop_columns(resolve(result.job)) if result else []
        for gain in in_loops:
            self._labels[gain.name].setText(gain.label)
            self._units[gain.name].setText(gain.unit)
        carried = [name for name in _FILTERS if getattr(gains, name) is not None]
        choice = self.filter_choice
        if carried != [choice.itemData(index) for index in range(choice.count())]:
            choice.clear()
            for name in carried:
                choice.addItem(_FILTERS[name].label, name)
        choice.setVisible(bool(carried))
        shown = [*([gain.name for gain in in_loops] or GAIN_NAMES), choice.currentData()]
        for name in _SLID:
            for widget in filter(
                None, (self._labels.get(name), self.sliders[name], self.fields[name], self._units[name])
            ):
                widget.setVisible(name in shown)

    def _show_margins(self) -> None:
        entry, result = self._session.selected, self._session.result
        if not entry or not result:
            self.margins.say("Tune first; then drag to adjust any row's gains.", "")
            return
        values = [f"{short} {margin_text(name, entry.metrics.get(name))}" for name, short in _MARGINS.items()]
        if measured := entry.metrics.get("measured_sensitivity"):
            values[0] += f" ({METRICS['measured_sensitivity'].show(measured)} measured)"
        state = verdict(result, entry, by_how_much=True)
        text = ", ".join([state, *values]) if entry.metrics["stable"] else state
        whose = one_line(entry.label) + (", at worst" if entry.worst_case else "")
        self.margins.say(f"{whose}: {text}", severity(entry))

    def _try(self, name: str, gain: float) -> None:
        if not (result := self._session.result):
            return
        design = resolve(result.job)
        try:
            gains = design.loop.with_gain(self._gains, name, gain)
            design.candidate(gains)
        except InputError as error:
            self.margins.say(f"⚠ {error}", "error")
            return
        self._gains = gains
        self._session.try_gains(gains)

    def _on_slide(self, name: str) -> None:
        self.fields[name].setText(exact(self.sliders[name].gain))
        self._try(name, self.sliders[name].gain)

    def _on_type(self, name: str, text: str) -> None:
        try:
            gain = Quantity(least=0).read(value_from_text(text))
        except ValueError as error:
            label = _FILTERS[name].label if name in _FILTERS else self._labels[name].text()
            self.margins.say(f"⚠ {label}: {error}", "error")
            return
        if result := self._session.result:
            self.sliders[name].show_gain(gain, _span(result.job, name, gain))
        self._try(name, gain)
