"""Sentences that keep what they mention as data, so that no code has to find that by reading them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self, TypeVar

R = TypeVar("R")


class Mention(NamedTuple):
    """`topic` says what is meant, and `words` are the command line's for it. `subject` is which one, of several."""

    topic: str
    words: str
    subject: str = ""


IDENTIFY = Mention("identify", "`pidtune identify`")
EXCITE = Mention("excite", "`pidtune excite`")


def key_named(path: str) -> Mention:
    """The key of a job that a line is about."""
    return Mention("key", path)


def flag(name: str) -> Mention:
    return Mention("flag", f"--{name}", name)


def with_flag(name: str) -> Mention:
    """Where something is to be named or given."""
    return Mention("with flag", f"with --{name}", name)


def give_unit(role: str) -> Mention:
    """Of a recording's column."""
    return Mention("give unit", f"give --{role}-unit", role)


class Message(str):
    """It reads as the command line's text, and keeps its mentions, so that the window can put its own words there.

    An f-string or a sum would lose them: to put one in a longer sentence, make that a `Message` too.
    """

    parts: tuple[str | Mention, ...]

    def __new__(cls, *parts: str | Mention) -> Self:
        flat = tuple(each for part in parts for each in (part.parts if isinstance(part, Message) else [part]))
        message = super().__new__(cls, "".join(part.words if isinstance(part, Mention) else part for part in flat))
        message.parts = flat
        return message

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts


def joined_messages(separator: str, texts: Iterable[str]) -> Message:
    """As `str.join`, which would lose the mentions."""
    return Message(*[part for text in texts for part in (separator, text)][1:])


def mentions(text: str, topic: str) -> bool:
    return any(isinstance(part, Mention) and part.topic == topic for part in Message(text).parts)


def lines_of(text: str) -> list[Message]:
    lines: list[list[str | Mention]] = [[]]
    for part in Message(text).parts:
        first, *others = [part] if isinstance(part, Mention) else part.split("\n")
        lines[-1] += [first] if first else []
        lines += [[other] if other else [] for other in others]
    return [Message(*line) for line in lines]


def reworded(text: str, words_for: Callable[[Mention], str]) -> str:
    """With a front end's own words for whatever the text mentions."""
    return "".join(words_for(part) if isinstance(part, Mention) else part for part in Message(text).parts)


def with_plain_text(record: R, *names: str) -> R:
    """A dataclass as callers get it: these fields hold exact `str`s, since serialisers refuse a subclass."""
    kept = {name: getattr(record, name) for name in names}
    plain = {name: str(text) if isinstance(text, str) else tuple(map(str, text)) for name, text in kept.items()}
    record = replace(record, **plain)  # type: ignore[type-var]
    object.__setattr__(record, "_messages", kept)
    return record


def as_told(record: Any, name: str) -> Any:
    """Such a field with its mentions, for a front end."""
    return getattr(record, "_messages", {}).get(name, getattr(record, name))


def listed(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]
