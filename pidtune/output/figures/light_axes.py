"""A figure whose axes make no ticks of their own. `Rulers` draws those, and making them is a third of an axes' cost."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec


class _Tickless:
    """A new axes calls these, and each would make a first tick to pass its setting on to."""

    _settings: Mapping[str, Any] = {}

    def set_tick_params(self, which: str = "major", reset: bool = False, **settings: Any) -> None:
        if which != "minor":
            self._settings = {**self._settings, **settings}

    def get_tick_params(self, which: str = "major") -> dict[str, Any]:
        return dict(self._settings)

    def grid(self, *_: Any, **__: Any) -> None:
        pass

    def set_clip_path(self, *_: Any, **__: Any) -> None:
        pass


class _XAxis(_Tickless, XAxis):
    pass


class _YAxis(_Tickless, YAxis):
    pass


class _LightAxes(Axes):
    def _init_axis(self) -> None:
        """Matplotlib's private hook for other kinds of axis. Were it never called, an axes would only cost more."""
        self.xaxis, self.yaxis = _XAxis(self), _YAxis(self)


class LightFigure(Figure):
    """It can make so many `spare_axes` before anyone knows what they will show."""

    def __init__(self, *arguments: Any, spare_axes: int = 0) -> None:
        super().__init__(*arguments)
        self._spares = [_LightAxes(self, (0, 0, 1, 1)) for _ in range(spare_axes)]

    def add_subplot(self, *place: Any, sharex: Any = None, sharey: Any = None, **options: Any) -> Any:
        if not (self._spares and place and isinstance(place[0], SubplotSpec)):
            return super().add_subplot(*place, axes_class=_LightAxes, sharex=sharex, sharey=sharey, **options)
        axes = self._spares.pop()
        axes.set_subplotspec(place[0])
        if sharex:
            axes.set_xscale(sharex.get_xscale())  # Sharing alone would leave its transform linear.
            axes.sharex(sharex)
        if sharey:
            axes.set_yscale(sharey.get_yscale())
            axes.sharey(sharey)
        axes.set(**options)
        return super().add_subplot(axes)
