"""One colour for each entry, on a light or a dark background."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from pidtune.search.entries import PINNED, Entry, is_a_users_name
from pidtune.tuning.comparison import Spread


@dataclass(frozen=True)
class Theme:
    """A figure's colours. `over_table` is for a plot in the window, where the results table serves as the legend."""

    background: str
    foreground: str
    guide: str
    grid: str
    over_table: bool = False
    own_names: tuple[str, ...] = ()  # The names of the user's own optimisers.


LIGHT = Theme("#ffffff", "#1a1a1a", "#666666", "#e6e6e6")
DARK = Theme("#1e1f22", "#e8e8e8", "#a8a8a8", "#383a40")

# Okabe and Ito's palette for colour-blind readers. Dashes distinguish curves that coincide.
_LOOKS: dict[str, tuple[str, Any]] = {
    "fegeda": ("#E69F00", "-"),
    "de-eda": ("#0072B2", "-"),
    "ga": ("#009E73", (0, (5, 2))),
    "de": ("#D55E00", (0, (2, 2))),
    "glide": ("#CC79A7", "-"),
    "symmetric-optimum": ("#56B4E9", "-."),
    "textbook-cascade": ("#56B4E9", "-."),
    "ziegler-nichols": ("#999999", "-"),
    "compare": ("#AA4499", (0, (6, 1, 1, 1, 1, 1))),
    "pi": ("#999933", "--"),
    "calm": ("#882255", "-"),
    "refined": ("#44AA99", "-"),
    "long-hold": ("#117733", "-"),
    PINNED: ("#8877DD", "--"),
}
# For users' own optimisers, in turn. After six, the dashes change.
_SPARE_COLOURS = ("#EE3377", "#7755CC", "#8C564B", "#8DB600", "#00B5B5", "#777777")
_SPARE_DASHES = ((0, (7, 1.5)), (0, (1, 1)), (0, (4, 1, 1, 1)), "-")


def with_looks_for(entries: Iterable[Entry | Spread], theme: Theme = LIGHT) -> Theme:
    """Return the theme with line styles for any of the user's own optimisers among these entries."""
    return replace(theme, own_names=tuple(each.name for each in entries if is_a_users_name(each.name)))


def _look(name: str, theme: Theme) -> tuple[str, Any]:
    if name in theme.own_names:
        turn, place = divmod(theme.own_names.index(name), len(_SPARE_COLOURS))
        return _SPARE_COLOURS[place], _SPARE_DASHES[turn % len(_SPARE_DASHES)]
    return (_LOOKS["ga"][0], ":") if name.startswith("ga-") else _LOOKS.get(name, (theme.foreground, "-"))


def colour_of(name: str, theme: Theme = LIGHT) -> str:
    """Return an entry's colour, which is the same in every figure. Given gains use the foreground colour."""
    return _look(name, theme)[0]


def line_look(name: str, theme: Theme) -> dict[str, Any]:
    colour, dashes = _look(name, theme)
    return {"color": colour, "linestyle": dashes, "linewidth": 1.5}
