"""The form: the catalogue's motors, and the settings of one block of the drive at a time."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import cast

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QApplication, QToolButton, QWidget

from gui.document import Document, Tables
from gui.drives import keys_of_its_drives
from gui.form.layout import GROUPS, WITH_GAINS, add_scenario, extra_keys, remove_extra_keys, remove_scenario, topic_of
from gui.form.section import Field, Section
from gui.widgets import STRETCH, Choice, Note, as_markup, button, column, having, holding, row, scrolling
from pidtune.errors import InputError, describe, reasons_of
from pidtune.findings.review import sentences
from pidtune.job import resolve
from pidtune.job.job import doubts
from pidtune.job.paths import set_value, written_scenarios
from pidtune.job.scenario import MAX_SCENARIOS
from pidtune.job.schema import Relevance
from pidtune.job.template import catalogue_tables
from pidtune.output.implied import implied_values, motor_in_other_forms, with_move_in_load_units
from plant_models import CatalogueMotor, catalogue

_OWN = "Your own motor"
_WIDTH = 54  # Characters.
_WITH_THE_MACHINE = ("motor", "inverter", "load")


def _put(tables: Tables, motor: CatalogueMotor) -> None:
    picked = catalogue_tables(motor)
    tables["motor"], tables["drive"] = picked["motor"], tables.get("drive", {}) | picked["drive"]
    for name in ("current_kp", "current_ki"):  # These gains were for the previous motor's winding.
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


def _implied_by(tables: Tables) -> tuple[dict[str, str], dict[str, str]]:
    """Return the derived values by label, and the motor's other forms by path, as far as the tables allow."""
    values, forms = dict.fromkeys(("Kt", "Top speed", "Time to half speed"), "–"), dict[str, str]()
    with suppress(InputError):
        forms = motor_in_other_forms(tables)
        values["Kt"] = forms["motor.kt"]
        values = implied_values(tables)
    return values, forms


class JobPanel(QWidget):
    """The form. The `hand_tuning` widget is shown above the settings of each block that has gains."""

    topic_changed = Signal()
    problems_changed = Signal()

    def __init__(self, document: Document, hand_tuning: QWidget) -> None:
        super().__init__()
        self._document, self._hand_tuning, self.topic = document, hand_tuning, "motor"
        self._error: InputError | None = None
        self._machine: list[Tables] = []  # The tables from which `_implied` was derived.
        self._implied = _implied_by({})
        self.picker, self.implied, self.problems, self.notes = (
            MotorPicker(document),
            Note("aside"),
            Note("error"),
            Note(),
        )
        self.extras, self.remove_extras = Note(), button("Remove these keys", self._remove_extras)
        self.show_problem = button("Go to it", lambda: self.go_to_problem(self._error or document.refusal))
        self.sections = {name: Section(name, document) for name in GROUPS}
        self.constants = self.sections["motor"].notes["motor.flux_power_invariant"]
        self.constants.setToolTip(
            "The motor constant in its usual forms. Kv is per peak volt, and Kv and Ke are line to line."
        )
        self._further: list[Section] = []  # The scenarios after the first.
        self.remove_scenario: dict[int, QToolButton] = {}
        self._list = column(
            self.picker, self.implied, hand_tuning, *self.sections.values(), self.notes, STRETCH, margin=4
        )
        self.add_scenario = self._header_button(self.sections["scenario"], "Add", "Add a scenario", add_scenario)
        self._scroll = scrolling(holding(self._list))
        # Messages appear below the fields, so that a field does not move while it is typed in.
        self.hint = Note("aside")
        bottom = column(
            self.hint, self.problems, self.extras, row(self.show_problem, self.remove_extras, STRETCH), margin=4
        )
        self.setLayout(column(self._scroll, bottom))
        self.setMinimumWidth(_WIDTH * self.fontMetrics().averageCharWidth())
        document.changed.connect(self.refresh)
        cast(QApplication, QApplication.instance()).focusChanged.connect(self._show_hint)
        self.refresh()

    @property
    def fields(self) -> dict[str, Field]:
        """Every field, by its key's path."""
        return {field.path: field for section in self._all_sections for field in section.fields}

    @property
    def topics_in_error(self) -> set[str]:
        return set(filter(None, map(topic_of, self._problems)))

    def show_topic(self, topic: str) -> None:
        """Open the settings of a block of the diagram."""
        if topic != self.topic:
            self.topic = topic
            self._scroll.verticalScrollBar().setValue(0)
            for forms in (forms for section in self.sections.values() for forms in section.other_forms):
                forms.forget()
            self.refresh(self._error)
        self.topic_changed.emit()

    def refresh(self, error: InputError | None = None) -> None:
        """Show the document. `error` is an error that was found only by running the job."""
        document = self._document
        self._error = error or document.error
        self._match_scenarios()
        self._match_drives()
        defaults = with_move_in_load_units(document.job) if document.job else {}
        relevance = Relevance(defaults or document.tables)
        other_forms = self._show_what_the_machine_implies()
        of_speed = {} if document.value("position.move") else {"position.move": "none: a speed job"}
        for path, text in (other_forms | of_speed).items():
            set_value(defaults, path, text)
        for section in self._all_sections:
            if is_on_show := self.topic in section.group.topics:
                section.refresh(defaults, relevance, self._problems)
            section.setVisible(is_on_show and not section.is_empty)
        self._hand_tuning.setVisible(self.topic in WITH_GAINS)
        self.picker.setVisible(self.topic == "motor")
        self.picker.refresh()
        job = document.job if self.topic in ("motor", "sensor") else None
        self.notes.say("\n".join(sentences(doubts(job), resolve(job).loop)) if job else "")
        self._show_problems()
        self._show_hint()
        self.problems_changed.emit()

    def go_to_problem(self, error: InputError) -> None:
        """Mark the fields at fault, and put the cursor in the first."""
        self.refresh(error)
        if not self._marked() and (path := next((path for path in self.fields if path in error.problems), None)):
            self.show_topic(topic_of(path) or self.topic)
        for field in self._marked()[:1]:
            self.go_to(field.path)

    def go_to(self, path: str) -> None:
        """Put the cursor in a key's field."""
        field = self.fields[path]
        section = next(each for each in self._all_sections if field in each.fields)
        if self.topic not in section.group.topics:
            self.show_topic(section.group.topics[0])
        section.reveal(field)
        QTimer.singleShot(0, field.editor, partial(self._scroll.ensureWidgetVisible, field.editor))

    @property
    def _all_sections(self) -> list[Section]:
        return [*self.sections.values(), *self._further]

    @property
    def _problems(self) -> Mapping[str, str]:
        return reasons_of(self._error) if self._error else {}

    def _marked(self) -> list[Field]:
        on_show = (section for section in self._all_sections if not section.isHidden())
        return [field for section in on_show for field in section.fields if field.problem]

    def _show_what_the_machine_implies(self) -> dict[str, str]:
        """Show the derived values, which expose a wrong constant even in an invalid job. Return the other forms."""
        machine = [self._document.value(name) for name in ("motor", "drive", "load")]
        if self.topic in _WITH_THE_MACHINE and machine != self._machine:
            self._machine, self._implied = machine, _implied_by(self._document.tables)
        values, forms = (dict(each) for each in self._implied)
        # These values keep their lines while the job is incomplete, so that the fields below do not move.
        kt, kv, ke = values.pop("Kt"), forms.get("motor.kv", "–"), forms.get("motor.ke_ll", "–")
        self.constants.say(f"Kt {kt}\nKv {kv}, Ke {ke}")
        lines = [f"{label}: {text}" for label, text in values.items()] * (self.topic in _WITH_THE_MACHINE)
        self.implied.say("\n".join(lines))
        return forms

    def _show_hint(self) -> None:
        """Show how to obtain the missing value in whose field the cursor is."""
        missing = [field for field in self._marked() if field.is_missing] if self._error else []
        self.hint.say(next((field.problem for field in missing if field.editor.hasFocus()), ""))

    def _show_problems(self) -> None:
        """Show the problems that no visible field reports."""
        fields, problems = self.fields, self._problems
        lines = [describe(path, None, reason) for path, reason in problems.items() if path not in fields]
        on_show = [field.path for section in self._all_sections if not section.isHidden() for field in section.fields]
        elsewhere = [fields[path].key.label.partition(",")[0] for path in problems if path in fields.keys() - on_show]
        lines += [f"Fix in another block: {', '.join(elsewhere)}"] if elsewhere else []
        self.problems.say(
            "\n".join(f"⚠ {line}" for line in lines) if problems or not self._error else f"⚠ {self._error}"
        )
        self.show_problem.setVisible(bool(elsewhere) and not self._marked())
        extras = extra_keys(self._document.tables, fields)
        is_at_fault = any(path not in fields or "compare" in path for path in problems)
        told = [
            f"{path} = {value}"[:60] for path, value in extras.items() if is_at_fault or topic_of(path) == self.topic
        ]
        self.extras.say(f"Also read from the file: {', '.join(told[:8])}{', …' * (len(told) > 8)}" if told else "")
        self.remove_extras.setVisible(bool(extras) and is_at_fault)

    def _remove_extras(self) -> None:
        self._document.edit(lambda tables: remove_extra_keys(tables, self.fields))

    def _match_drives(self) -> None:
        for group, keys in keys_of_its_drives(self._document.found_tables).items():
            old = self.sections[group]
            if keys != [field.key for field in old.fields]:
                section = self.sections[group] = Section(group, self._document, own=keys)
                self._list.replaceWidget(old, section)
                stops = [old.more, section.heading, section.more, *(field.editor for field in section.fields)]
                for first, second in pairwise(stops):
                    self.setTabOrder(first, second)
                old.hide()
                old.deleteLater()

    def _header_button(self, section: Section, text: str, about: str, change: Callable[[Tables], None]) -> QToolButton:
        made = having(QToolButton(), text=text, autoRaise=True, toolTip=about, accessibleName=about)
        made.clicked.connect(lambda: self._document.edit(change))
        section.header.insertWidget(2, made)
        return made

    def _match_scenarios(self) -> None:
        count = len(written_scenarios(self._document.tables))
        self.add_scenario.setEnabled(count < MAX_SCENARIOS)
        while len(self._further) >= count:
            gone = self._further.pop()
            gone.hide()
            self._list.removeWidget(gone)
            gone.deleteLater()
        while (number := len(self._further) + 2) <= count:
            section, before = (
                Section("scenario", self._document, number),
                (self._further or [self.sections["scenario"]])[-1],
            )
            remove = self.remove_scenario[number] = self._header_button(
                section, "Remove", f"Remove scenario {number}", partial(remove_scenario, number=number)
            )
            self._list.insertWidget(self._list.indexOf(before) + 1, section)
            self._further.append(section)
            stops = [
                before.fields[-1].editor,
                section.heading,
                remove,
                section.more,
                *(f.editor for f in section.fields),
            ]
            for first, second in pairwise(stops):
                self.setTabOrder(first, second)
