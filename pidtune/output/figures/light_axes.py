"""A figure whose axes make no ticks of their own. `Rulers` draws those, and making them is a third of an axes' cost."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.figure import Figure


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
        """Matplotlib's hook for an axes with other kinds of axis."""
        self.xaxis, self.yaxis = _XAxis(self), _YAxis(self)


class LightFigure(Figure):
    def add_subplot(self, *arguments: Any, **options: Any) -> Any:
        return super().add_subplot(*arguments, axes_class=_LightAxes, **options)
