"""One colour for each entry, on a light or a dark background."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Theme:
    """`over_table` is for a plot in the window, where the table of results names each entry by its colour."""

    background: str
    foreground: str
    guide: str
    grid: str
    over_table: bool = False


HAND, PINNED = "hand", "pinned"  # The names of the entries that the window adds to a result's.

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


def colour_of(name: str, theme: Theme = LIGHT) -> str:
    """An entry's colour, the same everywhere. Gains that a user gives have the foreground's."""
    return _LOOKS.get("ga" if name.startswith("ga-") else name, (theme.foreground,))[0]


def line_look(name: str, theme: Theme) -> dict[str, Any]:
    dashes = ":" if name.startswith("ga-") else _LOOKS.get(name, ("", "-"))[1]
    return {"color": colour_of(name, theme), "linestyle": dashes, "linewidth": 1.5}
