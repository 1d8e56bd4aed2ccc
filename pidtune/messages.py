"""Sentences that mention something for which each front end has a name of its own, such as a command or a flag."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self


class Mention(NamedTuple):
    """`topic` says what is meant, and `words` are the command line's for it. `subject` is which one, of several."""

    topic: str
    words: str
    subject: str = ""


IDENTIFY = Mention("identify", "`pidtune identify`")
EXCITE = Mention("excite", "`pidtune excite`")


class Message(str):
    """It reads as the command line's text, and keeps its mentions, so that the window can put its own words there."""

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


def reworded(text: str, words_for: Callable[[Mention], str]) -> str:
    """With a front end's own words for whatever the text mentions."""
    return "".join(words_for(part) if isinstance(part, Mention) else part for part in Message(text).parts)
