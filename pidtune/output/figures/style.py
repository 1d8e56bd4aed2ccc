"""The style that all figures share: axes, legend, cursor read-out and file output."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.lines import Line2D

from pidtune.arrays import Floats
from pidtune.errors import InputError
from pidtune.files import PathLike, write_atomically
from pidtune.output.escaping import one_line
from pidtune.output.figures.layout import Item, Layout, Legend, legend_of
from pidtune.output.figures.palette import Theme, line_look
from pidtune.output.figures.rulers import LightFigure, Rulers
from pidtune.search.entries import PINNED, UNSAFE, Entry

FIGURE_FORMATS = ("png", "svg", "pdf")
FONT_SIZE = 9
_FILE_SIZE = (9.75, 4.875)  # Inches. The text is still legible at the width of a printed page.
_FILE_DPI = 160
_REACH = 10  # Pixels.


def _speaks_for_itself(entry: Entry) -> bool:
    """Return whether the user is trying out these gains.

    Such gains are never drawn faint, and their caption has no verdict, since it must stay true while they change.
    """
    return entry.kind == "given" and entry.name != PINNED


def entry_look(entry: Entry, theme: Theme, best: str | None = None) -> dict[str, Any]:
    """Return an entry's line style.

    Unstable responses would fill the plot, so they are faint and behind the rest. The best entry's line is wide, so
    that it shows round any lines that lie on top of it.
    """
    look = line_look(entry.name, theme) | {"label": one_line(entry.label)}
    if _speaks_for_itself(entry):
        return look
    if not entry.metrics["stable"]:
        return look | {"linewidth": 0.6, "alpha": 0.5, "zorder": 1.6}
    return look | ({"linewidth": 2.8, "linestyle": "-", "zorder": 1.9} if entry.name == best else {})


def as_text(text: str) -> str:
    """Return a user's text as one short line, escaped so that Matplotlib does not read it as mathematics."""
    line = one_line(text)
    return (line if len(line) <= 70 else line[:69] + "…").replace("$", r"\$")


def caption(entry: Entry, best: str | None) -> str:
    if _speaks_for_itself(entry):
        return as_text(entry.label)
    state = "" if entry.verdict == "safe" else f" ({entry.verdict})"
    return as_text(entry.label) + (" (recommended)" if entry.name == best and entry.verdict not in UNSAFE else state)


def start(figure: Figure, theme: Theme, title: str = "") -> None:
    """Empty the figure, ready to draw on."""
    figure.clear()
    figure.set_layout_engine(Layout())
    figure.set_facecolor(theme.background)
    if title:
        figure.suptitle(as_text(title), color=theme.foreground, fontsize=FONT_SIZE + 2)


def read_in(axes: Axes, x_label: str, y_label: str) -> None:
    """Make the cursor read-out use the units that these labels give in brackets."""
    x_unit, y_unit = ("".join(re.findall(r"\((\S+)[^(]*\)$", label)).removesuffix(")") for label in (x_label, y_label))
    axes.fmt_xdata = lambda value: f"{value:.5g} {x_unit}".strip()  # type: ignore[assignment]
    axes.fmt_ydata = lambda value: f"{value:.5g} {y_unit}".strip()  # type: ignore[assignment]


def dress(axes: Axes, theme: Theme, x_label: str = "", y_label: str = "", title: str = "") -> None:
    axes.set_axis_off()
    axes.add_artist(Rulers(axes, theme))
    axes.set_xlabel(x_label)
    axes.set_ylabel(y_label)
    axes.set_title(title, y=1, visible=False)  # The rulers draw it. Without `y`, Matplotlib measures every tick.
    read_in(axes, x_label, y_label)


def legend(figure: Figure, theme: Theme, items: Sequence[Item]) -> None:
    """Add to the legend, below the axes."""
    if begun := legend_of(figure):
        begun.items += items
    else:
        figure.add_artist(Legend(theme, items))


def guide_look(theme: Theme, dashes: str = "--") -> dict[str, Any]:
    """Return the style for set points, limits and other lines that are not data."""
    return {"color": theme.guide, "linestyle": dashes, "linewidth": 0.9, "zorder": 1.8}


def entry_items(entries: Sequence[Entry], best: str | None, theme: Theme) -> list[Item]:
    if theme.over_table:
        return []
    return [(Line2D([], [], **entry_look(entry, theme, best)), caption(entry, best)) for entry in entries]


def ignore_harmless_warnings() -> None:
    """Ignore the warnings about characters in a name that the font lacks."""
    warnings.filterwarnings("ignore", "Glyph .* missing from")


def picture_of(figure: Figure) -> np.ndarray:
    """Return the figure's RGBA pixels. Unlike `savefig`, this draws the figure only once."""
    figure.set_dpi(_FILE_DPI)
    canvas = FigureCanvasAgg(figure)
    ignore_harmless_warnings()
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def as_png(picture: np.ndarray) -> bytes:
    """Compress a picture to PNG. Other threads can run meanwhile."""
    buffer = io.BytesIO()
    imsave(buffer, picture, format="png", dpi=_FILE_DPI, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def render(figure: Figure, file_format: str) -> bytes:
    if file_format == "png":
        return as_png(picture_of(figure))
    buffer = io.BytesIO()
    ignore_harmless_warnings()
    figure.savefig(buffer, format=file_format)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write the figure in the format that the path's ending names."""
    file_format = Path(path).suffix.lower().removeprefix(".")
    if file_format not in FIGURE_FORMATS:
        raise InputError(f"{path}: a figure's name must end in {', '.join('.' + name for name in FIGURE_FORMATS)}")
    write_atomically(path, render(figure, file_format))


def drawn(draw: Callable[..., object], *arguments: Any, **options: Any) -> Figure:
    """Return a new figure of the size used for files, drawn by `draw(figure, *arguments, **options)`."""
    figure = LightFigure(_FILE_SIZE)
    draw(figure, *arguments, **options)
    return figure


def save_drawing(path: PathLike, draw: Callable[..., object], *arguments: Any, **options: Any) -> None:
    save_figure(drawn(draw, *arguments, **options), path)


class Locus(Line2D):
    """A curve that is parametrised by frequency, which neither axis shows."""

    hertz: Floats

    def set_points(self, x: Floats, y: Floats, hertz: Floats) -> None:
        self.set_data(x, y)
        self.hertz = hertz


def _nearest_on(points: np.ndarray, pointer: np.ndarray) -> np.ndarray:
    """Return the point nearest to the pointer on each segment of a line."""
    starts, spans = points[:-1], np.diff(points, axis=0)
    shares = ((pointer - starts) * spans).sum(axis=1) / np.maximum((spans**2).sum(axis=1), 1e-12)
    return starts + np.clip(shares, 0, 1)[:, None] * spans


def read_out(axes: Axes, x: float, y: float) -> str:
    """Return the values at this pixel, or the name and values of a labelled curve that passes close to it."""
    pointer = np.array([x, y], dtype=float)
    least, name, place = _REACH * axes.figure.dpi / 100, "", pointer
    for line in axes.get_lines():
        label = str(line.get_label())
        if label.startswith("_") or len(line.get_path()) < 2:
            continue
        with np.errstate(all="ignore"):  # An unstable run holds infinite values.
            nearest = _nearest_on(line.get_transform().transform(line.get_path().vertices), pointer)
            distances = np.nan_to_num(np.hypot(*(nearest - pointer).T), nan=np.inf)
        if distances.min() < least:
            least, name, place = distances.min(), f"{label}: ", nearest[distances.argmin()]
            name += f"{line.hertz[distances.argmin()]:.3g} Hz, " if isinstance(line, Locus) else ""
    across, up = axes.transData.inverted().transform(place)
    return f"{name}{axes.format_ydata(up)} at {axes.format_xdata(across)}"
