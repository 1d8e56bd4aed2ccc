"""What a figure shows under the pointer."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pidtune.arrays import Floats

_REACH = 10  # Pixels.


class Locus(Line2D):
    """A curve along which the frequency runs, though neither axis shows it."""

    hertz: Floats

    def set_points(self, x: Floats, y: Floats, hertz: Floats) -> None:
        self.set_data(x, y)
        self.hertz = hertz


def _nearest_on(points: np.ndarray, pointer: np.ndarray) -> np.ndarray:
    """The nearest point on each segment of a line."""
    starts, spans = points[:-1], np.diff(points, axis=0)
    shares = ((pointer - starts) * spans).sum(axis=1) / np.maximum((spans**2).sum(axis=1), 1e-12)
    return starts + np.clip(shares, 0, 1)[:, None] * spans


def read_out(axes: Axes, x: float, y: float) -> str:
    """The values at this pixel; or, if a named curve passes close by, its name and its own values."""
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
