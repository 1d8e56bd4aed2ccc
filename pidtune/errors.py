"""The errors that pidtune raises on purpose."""

import difflib
import json
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

from pidtune.messages import Mention, Message, key_named, mentions

MISSING = Mention("missing", "missing: ")


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix.

    Attributes:
        problems: For an invalid job, the reason that each key was refused, by `section.key`.

    Example:
        >>> try:
        ...     job.with_values({"motor.inertia": -1})
        ... except pidtune.InputError as error:
        ...     print(list(error.problems))
        ['motor.inertia']
    """

    def __init__(self, message: str, problems: Mapping[str, str] | None = None) -> None:
        super().__init__(str(message))
        self._message, self._reasons = message if isinstance(message, Message) else str(message), dict(problems or {})
        self.problems = {key: str(reason) for key, reason in self._reasons.items()}

    def within(self, place: object) -> "InputError":
        """Return a copy of the error whose message starts with the file or row in which it occurred."""
        return InputError(Message(f"{place}: ", self._message), self._reasons)


class Cancelled(Exception):
    """The caller's `cancelled` function asked for the work to stop.

    Example:
        >>> pidtune.tune(job, cancelled=lambda: True)
        Traceback (most recent call last):
        pidtune.errors.Cancelled
    """


def message_of(error: BaseException) -> str:
    """Return an error's message as `str` does, but keep its mentions."""
    message = error._message if isinstance(error, InputError) else next(iter(error.args), None)
    return message if isinstance(message, Message) else str(error)


def reasons_of(error: BaseException) -> dict[str, str]:
    """Return the `problems` of an `InputError`, keeping their mentions."""
    return error._reasons if isinstance(error, InputError) else {}


def raised(error: Exception) -> str:
    """Describe an exception from a user's function, in words that follow the function's name."""
    return f"raised {type(error).__name__}: {error}".removesuffix(": ")


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the closest known word, or a list of them all."""
    choices = list(known)
    near = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {near[0]}?" if near else f"choose from {', '.join(choices)}"


def describe(key: str, value: Any, reason: str) -> str:
    """Return one line that names the key, the value and the fix."""
    if value is None:
        return Message(key_named(key), ": ", reason)
    shown = repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)
    return Message(key_named(key), f" = {shown if len(shown) <= 60 else shown[:59] + '…'}: ", reason)


def missing(*how_to_give: str | Mention) -> str:
    """Return the reason for refusing a required key that has no value."""
    return Message(MISSING, *how_to_give)


def is_missing(reason: str) -> bool:
    return mentions(reason, MISSING.topic)


def refuse(key: str, value: Any, reason: str) -> NoReturn:
    """Raise the error for one key."""
    raise InputError(describe(key, value, reason), {key: reason})
