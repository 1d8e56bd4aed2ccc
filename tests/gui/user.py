"""What a user does with the mouse and the keyboard, and what they then see."""

from PySide6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent
from PySide6.QtWidgets import QApplication, QStyle, QStyleOptionSlider

from gui.export_dialog import ExportDialog
from scripts.window_driver import run_events, settle

LEFT = Qt.MouseButton.LeftButton


class User:
    def __init__(self, qtbot, window):
        self.qtbot, self.window = qtbot, window
        self.files_to_pick, self.answers, self.questions = [], [], []

    def answer(self, _parent, _title, question, _buttons):
        self.questions.append(question)
        return self.answers.pop(0)

    def wait(self):
        settle(self.window)

    def click(self, widget):
        assert widget.isVisible() and widget.isEnabled()
        self.qtbot.mouseClick(widget, LEFT, pos=QPoint(8, widget.height() // 2))

    def field(self, path):
        """It is brought into view, with the cursor in it."""
        self.window.form.go_to(path)
        return self.window.form.fields[path]

    def open_block(self, topic):
        self.click(self.window.diagram.buttons[topic])

    @property
    def hand(self):
        self.command("by_hand")
        return self.window.hand

    @property
    def advice(self):
        card = self.window.card
        warnings = (line.warning for line in (*card.risk.lines, *card.warnings.lines))
        return "\n".join([card.verdict.text(), card.advice.words, *warnings, card.further.words])

    def retype(self, line, text):
        line.setFocus()
        line.selectAll()
        self.qtbot.keyClick(line, Qt.Key.Key_Backspace)
        if text.isascii():
            self.qtbot.keyClicks(line, text)
        else:
            QApplication.clipboard().setText(text)
            line.paste()

    def type(self, path, text):
        self.retype(self.field(path).editor.line, text)

    def choose(self, choice, start):
        index = next(n for n in range(choice.count()) if choice.itemText(n).startswith(start))
        choice.setCurrentIndex(index)
        choice.activated.emit(index)

    def command(self, name, file=None):
        self.files_to_pick += [file] * bool(file)
        action = getattr(self.window.commands, name)
        assert action.isEnabled()
        action.trigger()
        self.wait()

    def open(self, path):
        self.command("open", path)

    def tune(self):
        self.click(self.window.toolbar.tune)
        self.wait()

    def go_to(self, page):
        self.window.tabs.show_page(page)
        self.wait()

    def drag(self, slider, pixels):
        """Yields after each step, with the button still down."""
        option = QStyleOptionSlider()
        slider.initStyleOption(option)
        parts = (QStyle.ComplexControl.CC_Slider, option, QStyle.SubControl.SC_SliderHandle, slider)
        grip = slider.style().subControlRect(*parts).center()
        self.qtbot.mousePress(slider, LEFT, pos=grip)
        for step in pixels:
            self.qtbot.mouseMove(slider, grip + QPoint(step, 0))
            run_events(1)
            yield step
        self.qtbot.mouseRelease(slider, LEFT, pos=grip + QPoint(pixels[-1], 0))

    def click_cell(self, table, row, column=1):
        place = table.visualRect(table.model().index(row, column))
        self.qtbot.mouseClick(table.viewport(), LEFT, pos=QPoint(place.left() + 8, place.center().y()))
        self.wait()

    def export(self, target):
        self.command("export")
        dialog = next(each for each in self.window.findChildren(ExportDialog) if each.isVisible())
        self.choose(dialog.target, f"{target}:")
        self.wait()
        return dialog

    @property
    def error(self):
        return self.window.banner.note.text() if self.window.banner.isVisible() else ""

    @property
    def curves(self):
        """The whole-run speed lines, by label."""
        lines = self.window.responses.canvas.figure.axes[0].get_lines()
        return {line.get_label(): line for line in lines if not line.get_label().startswith("_")}


def drop(user, *paths):
    content = QMimeData()
    content.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    buttons = (LEFT, Qt.KeyboardModifier.NoModifier)
    user.window.dropEvent(QDropEvent(QPointF(), Qt.DropAction.CopyAction, content, *buttons))
    user.wait()


def cells(table):
    """One dictionary a row, by heading, as shown."""
    model = table.model()
    headings = [model.horizontalHeaderItem(n).text().replace("\n", " ") for n in range(model.columnCount())]
    return [{name: model.item(row, n).text() for n, name in enumerate(headings)} for row in range(model.rowCount())]


def clipboard():
    return QApplication.clipboard().text()
