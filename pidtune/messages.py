"""Messages that keep the flags, commands and keys that they mention as data, so that no code has to parse them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self, TypeVar

R = TypeVar("R")


class Mention(NamedTuple):
    """Something that a message refers to.

    `topic` is the kind of thing, `words` is the command line's wording, and `subject` says which one of that kind.
    """

    topic: str
    words: str
    subject: str = ""


IDENTIFY = Mention("identify", "`pidtune identify`")
EXCITE = Mention("excite", "`pidtune excite`")


def key_named(path: str) -> Mention:
    """Mention the job key that a line is about."""
    return Mention("key", path)


def flag(name: str) -> Mention:
    return Mention("flag", f"--{name}", name)


def with_flag(name: str) -> Mention:
    """Mention the flag with which the user should give something."""
    return Mention("with flag", f"with --{name}", name)


def give_unit(role: str) -> Mention:
    """Mention the flag that gives the unit of a recording's column."""
    return Mention("give unit", f"give --{role}-unit", role)


class Message(str):
    """A string with the command line's wording, which keeps its mentions so that the window can reword them.

    An f-string or `+` loses the mentions. To put a message inside a longer sentence, make that sentence a `Message`
    too.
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
    """Join texts as `str.join` does, but keep their mentions."""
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
    """Return the text with each mention replaced by a front end's own words."""
    return "".join(words_for(part) if isinstance(part, Mention) else part for part in Message(text).parts)


def with_plain_text(record: R, *names: str) -> R:
    """Return a dataclass whose named fields hold plain `str`s, since some serialisers refuse a subclass."""
    kept = {name: getattr(record, name) for name in names}
    plain = {name: str(text) if isinstance(text, str) else tuple(map(str, text)) for name, text in kept.items()}
    record = replace(record, **plain)  # type: ignore[type-var]
    object.__setattr__(record, "_messages", kept)
    return record


def as_told(record: Any, name: str) -> Any:
    """Return a field that `with_plain_text` converted, with its mentions, for a front end."""
    return getattr(record, "_messages", {}).get(name, getattr(record, name))


def listed(words: Sequence[str]) -> str:
    """Join words as in "a, b and c"."""
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]
