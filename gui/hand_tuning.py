"""Sliders and fields for the gains of the job's loops and any filters, which start from the selected row."""

import math

from PySide6.QtCore import QEvent, QPointF, Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QComboBox, QGridLayout, QLabel, QLineEdit, QSlider, QWidget

from gui.session import Session, units_title
from gui.widgets import Note, as_markup, column, font_like, having, label_for
from pidtune import Entry, Gains, InputError, Job
from pidtune.gains import GAIN_NAMES
from pidtune.job import resolve
from pidtune.loops.parallel_pid import PARALLEL_GAINS
from pidtune.output.escaping import one_line
from pidtune.output.shown_gain import FILTER_VALUES, ShownGain, shown_gains
from pidtune.output.table import gain_margins_text, margin_text, severity, verdict
from pidtune.search.entries import HAND
from pidtune.simulation.metrics import METRICS

_STEPS_PER_DECADE = 100
_GAINS = ("position_kp", *GAIN_NAMES, *PARALLEL_GAINS)  # Each has a row, shown if the job has that gain.
_SLID = (*_GAINS, *FILTER_VALUES)


class GainSlider(QSlider):
    """A logarithmic slider, whose leftmost position stands for zero."""

    def __init__(self, name: str) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        having(self, accessibleName=f"{name} slider", pageStep=_STEPS_PER_DECADE // 10)

    @property
    def gain(self) -> float:
        return float(f"{10 ** (self.value() / _STEPS_PER_DECADE):.3g}") if self.value() > self.minimum() else 0.0

    def let_go(self) -> None:
        """End a drag, as if the mouse button had been released."""
        buttons = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
        self.mouseReleaseEvent(QMouseEvent(QEvent.Type.MouseButtonRelease, QPointF(), QPointF(), *buttons))

    def show_gain(self, gain: float, searched: tuple[float, float]) -> None:
        """Move to the gain, on a scale a little wider than the searched range and the gain together."""
        high = searched[1] or 1.0
        ends = [math.log10(end) for end in (searched[0] or high / 1e4, high, gain) if end]
        self.blockSignals(True)
        self.setRange(round(_STEPS_PER_DECADE * (min(ends) - 0.3)), round(_STEPS_PER_DECADE * (max(ends) + 0.3)))
        self.setValue(round(_STEPS_PER_DECADE * ends[-1]) if gain else self.minimum())
        self.blockSignals(False)


def _margins_of(entry: Entry) -> list[str]:
    metrics = entry.metrics
    peak = margin_text("max_sensitivity", metrics.get("max_sensitivity"))
    if measured := metrics.get("measured_sensitivity"):
        peak += f" ({METRICS['measured_sensitivity'].show(measured)} measured)"
    gain = gain_margins_text(*(metrics.get(f"gain_margin_{way}db") for way in ("", "up_", "down_")))
    phase, bandwidth = (margin_text(name, metrics.get(name)) for name in ("phase_margin_deg", "speed_bandwidth_hz"))
    return [f"Ms {peak}", f"GM {gain}", f"PM {phase}", f"bandwidth {bandwidth}"]


class HandTuning(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._gains = session, Gains(0)
        self.sliders = {name: GainSlider(name) for name in _SLID}
        self.fields = {name: having(QLineEdit(), accessibleName=name) for name in _SLID}
        self._shown: dict[str, ShownGain] = {}
        self._units = {name: QLabel(textFormat=Qt.TextFormat.PlainText) for name in _SLID}
        self._labels = {name: label_for(name.capitalize(), self.sliders[name]) for name in _GAINS}
        self.margins = Note()
        self.margins.setMinimumHeight(3 * self.fontMetrics().lineSpacing())
        self.margins.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.margins.setToolTip("The selected row's sensitivity peak, margins and closed-loop bandwidth")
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
            field.editingFinished.connect(lambda name=name: self._spell_out(name))
        self.heading = having(Note(), font=font_like(self, is_bold=True))
        self.setLayout(column(self.heading, grid, self.margins, margin=2))
        self._dragged_on: Job | None = None
        self._before_typing: Gains | None = None  # The gains to restore if the typed text is refused.
        self._refusal = ""
        session.selection_changed.connect(self._start_from_selection)
        session.hand_moved.connect(self._show_margins)
        self._start_from_selection()

    def _start_from_selection(self) -> None:
        entry, result = self._session.selected, self._session.result
        self.setEnabled(entry is not None)
        if not entry or entry.name != HAND:
            self._before_typing, self._refusal = None, ""
        self.heading.say(f"Gains by hand, in {units_title(result)}")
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
        for name, shown in self._shown.items():
            value = shown.value(entry.gains)
            self.sliders[name].show_gain(value, shown.span(value))
            if not (self.fields[name].hasFocus() and entry.name == HAND):
                self.fields[name].setText(shown.text(value))
                self.fields[name].setCursorPosition(0)
        for name in ("ki", "kd", "parallel_ki"):
            has_term = name[-1] in result.job.controller.terms or bool(getattr(entry.gains, name[-2:]))
            for widget in (self.sliders[name], self.fields[name]):
                widget.setEnabled(has_term)

    @property
    def _is_dragged(self) -> bool:
        return any(slider.isSliderDown() for slider in self.sliders.values())

    def _end_drag(self) -> None:
        """Release any held slider, which would otherwise continue in the previous loop's units."""
        for slider in self.sliders.values():
            if slider.isSliderDown():
                slider.let_go()

    def _show_rows(self, gains: Gains) -> None:
        """Show a row for each of the job's gains, and one shared row for the values of any filters."""
        result = self._session.result
        self._shown = shown_gains(result.job, gains) if result else {}
        for name, each in self._shown.items():
            self._units[name].setText(each.unit.replace(" at the load", ""))
            self._units[name].setToolTip(as_markup(each.unit))
            if name in _GAINS:
                self._labels[name].setText(each.label.replace("&", "&&"))
        carried = [name for name in self._shown if name in FILTER_VALUES]
        choice = self.filter_choice
        if carried != [choice.itemData(index) for index in range(choice.count())]:
            choice.clear()
            for name in carried:
                choice.addItem(FILTER_VALUES[name].label, name)
        choice.setVisible(bool(carried))
        shown = [*([name for name in self._shown if name in _GAINS] or GAIN_NAMES), choice.currentData()]
        for name in _SLID:
            for widget in filter(
                None, (self._labels.get(name), self.sliders[name], self.fields[name], self._units[name])
            ):
                widget.setVisible(name in shown)

    def _show_margins(self) -> None:
        entry, result = self._session.selected, self._session.result
        if not entry or not result:
            self.margins.say("Tune first. You can then adjust any row's gains with the sliders.", "")
            return
        if self._refusal:
            self.margins.say(self._refusal, "error")
            return
        state = verdict(result, entry, by_how_much=True)
        text = ", ".join([state, *_margins_of(entry)]) if entry.metrics["stable"] else state
        whose = one_line(entry.label) + (", at worst" if entry.worst_case else "")
        self.margins.say(f"{whose}: {text}", severity(entry))

    def _try(self, shown: ShownGain, value: float) -> None:
        self._refusal = ""
        try:
            gains = shown.with_value(self._gains, value)
            resolve(shown.job).candidate(gains)
        except InputError as error:
            self.margins.say(f"⚠ {error}", "error")
            return
        self._gains = gains
        self._session.try_gains(gains)

    def _on_slide(self, name: str) -> None:
        if shown := self._shown.get(name):
            value = shown.held(self._gains, self.sliders[name].gain)
            self.fields[name].setText(shown.text(value))
            self._before_typing = None
            self._try(shown, value)

    def _on_type(self, name: str, text: str) -> None:
        shown = self._shown[name]
        self._before_typing = before = self._before_typing or self._gains
        try:
            value = shown.held(self._gains, shown.read(self._gains, text))
        except ValueError as error:
            if self._gains != before:  # The first digits were valid, and have been applied.
                self._gains = before
                self.sliders[name].show_gain(shown.value(before), shown.span(shown.value(before)))
                self._session.try_gains(before)
            self._refusal = f"⚠ {shown.label}: {error}"
            self._show_margins()
            return
        self.sliders[name].show_gain(value, shown.span(value))
        self._try(shown, value)

    def _spell_out(self, name: str) -> None:
        """Replace the typed text with the value that applies, in the unit beside the field."""
        self._before_typing = None
        if (shown := self._shown.get(name)) and self.fields[name].isModified():
            self.fields[name].setText(shown.text(shown.value(self._gains)))
