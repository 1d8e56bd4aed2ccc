"""How long work reports on itself, and is stopped."""

from collections.abc import Callable

from pidtune.errors import Cancelled

Progress = Callable[[int, int], object]  # Told how much is done, and of how much.
IsCancelled = Callable[[], bool]


def checkpoint_for(cancelled: IsCancelled | None) -> Callable[[], None]:
    """A function that raises `Cancelled` once `cancelled` says so."""

    def checkpoint() -> None:
        if cancelled and cancelled():
            raise Cancelled

    return checkpoint
