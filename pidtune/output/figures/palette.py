"""One colour for each entry, on a light or a dark background."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from pidtune.search.entries import PINNED, Entry, is_a_users_name
from pidtune.tuning.comparison import Spread


@dataclass(frozen=True)
class Theme:
    """`over_table` is for a plot in the window, where the table of results names each entry by its colour."""

    background: str
    foreground: str
    guide: str
    grid: str
    over_table: bool = False
    own_names: tuple[str, ...] = ()  # Of the optimisers that a user wrote.


LIGHT = Theme("#ffffff", "#1a1a1a", "#666666", "#e6e6e6")
DARK = Theme("#1e1f22", "#e8e8e8", "#a8a8a8", "#383a40")

# Okabe and Ito's palette for colour-blind readers. Dashes tell apart the curves that lie on one another.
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
    """For the entries of one result or comparison, which may have optimisers that the user named."""
    return replace(theme, own_names=tuple(each.name for each in entries if is_a_users_name(each.name)))


def _look(name: str, theme: Theme) -> tuple[str, Any]:
    if name in theme.own_names:
        turn, place = divmod(theme.own_names.index(name), len(_SPARE_COLOURS))
        return _SPARE_COLOURS[place], _SPARE_DASHES[turn % len(_SPARE_DASHES)]
    return (_LOOKS["ga"][0], ":") if name.startswith("ga-") else _LOOKS.get(name, (theme.foreground, "-"))


def colour_of(name: str, theme: Theme = LIGHT) -> str:
    """An entry's colour, the same everywhere. Gains that a user gives have the foreground's."""
    return _look(name, theme)[0]


def line_look(name: str, theme: Theme) -> dict[str, Any]:
    colour, dashes = _look(name, theme)
    return {"color": colour, "linestyle": dashes, "linewidth": 1.5}
