"""Light and dark themes for the widgets and the plots."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication

from pidtune.output.figures.palette import DARK, LIGHT, Theme

THEME_NAMES = ("System", "Light", "Dark")

_Role = QPalette.ColorRole
_ACCENT = "#0072B2"
# Each pair holds the light colour, then the dark one.
_SURFACES = {
    "window": ("#f1f2f4", "#2b2d31"),
    "button": ("#fafafa", "#3a3d43"),
    "box": ("#ffffff", "#5a5e66"),
    "link": (_ACCENT, "#6cb8f0"),
}
_SIGNALS = {
    "error": ("#b3261e", "#ff9a90"),
    "warning": ("#8a5a00", "#f0c060"),
    "good": ("#00694d", "#62d6ae"),
    "aside": ("#5c5f66", "#b4b7bd"),
}


def _is_dark() -> bool:
    return QApplication.palette().base().color().lightness() < 128


def plot_theme() -> Theme:
    """Return the plot theme that matches the widgets' theme."""
    return DARK if _is_dark() else LIGHT


def signal_colour(meaning: str) -> str:
    """Return the colour of an "error", a "warning", a "good" verdict or an "aside", which is secondary text."""
    return _SIGNALS[meaning][_is_dark()]


def apply_theme(name: str) -> None:
    """Give the whole application one of `THEME_NAMES`."""
    is_dark = name == "Dark" or (name != "Light" and QApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark)
    plot, surface = DARK if is_dark else LIGHT, {part: pair[is_dark] for part, pair in _SURFACES.items()}
    palette = QPalette(QColor(surface["button"]), QColor(surface["window"]))
    colours = {
        plot.background: (_Role.Base, _Role.ToolTipBase),
        plot.foreground: (_Role.Text, _Role.WindowText, _Role.ButtonText, _Role.ToolTipText),
        plot.guide: (_Role.PlaceholderText,),
        surface["window"]: (_Role.AlternateBase,),
    }
    for colour, roles in colours.items():
        for role in roles:
            palette.setColor(role, colour)
    for role, colour in ((_Role.Highlight, _ACCENT), (_Role.HighlightedText, "white"), (_Role.Link, surface["link"])):
        palette.setColor(role, colour)
    for role in (_Role.Text, _Role.WindowText, _Role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, role, "#8a8a8a")
    if QApplication.style().name() != "fusion":
        QApplication.setStyle("Fusion")  # The one style that follows a palette on every system.
    QApplication.setPalette(palette)
    # Fusion outlines a tick box in a darker shade of the window, which is invisible in the dark theme.
    palette.setColor(_Role.Base, surface["box"])
    QApplication.setPalette(palette, "QCheckBox")  # type: ignore[arg-type]
