"""Plain words on a figure. Matplotlib's `Text` renders each letter afresh, which is most of a figure's time."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import IdentityTransform

from pidtune.arrays import Floats

# All in points. At 96 pixels an inch, letters of this size are a whole number of pixels high, and so sharp.
SIZE, CAPITAL_HEIGHT, LINE_HEIGHT = 8.25, 6.0, 10.5


class Words(NamedTuple):
    """A line, placed in points by its baseline. `anchor` is 0 for its start, and 1 for its end."""

    text: str
    x: float
    y: float
    anchor: float = 0.5
    reads_upward: bool = False


class _Letter(NamedTuple):
    vertices: Floats
    codes: np.ndarray
    advance: float


def _ink_width(text: str) -> float:
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=SIZE), ismath=False)[0]


@lru_cache(maxsize=1024)
def _letter(character: str) -> _Letter:
    vertices, codes = text_to_path.get_text_path(FontProperties(size=SIZE), character)
    outline = np.reshape(vertices, (-1, 2)) * SIZE / text_to_path.FONT_SCALE
    return _Letter(outline, np.array(codes, dtype=Path.code_type), _ink_width(f"|{character}|") - _ink_width("||"))


def _plain(text: str) -> str:
    """Without the escape that keeps Matplotlib from reading mathematics."""
    return text.replace(r"\$", "$")


def width(text: str) -> float:
    return sum(_letter(character).advance for character in _plain(text))


def wrapped(text: str, room: float) -> list[str]:
    """Lines no wider than the room, as far as the words allow."""
    lines: list[str] = []
    for paragraph in text.splitlines():
        first, *words = paragraph.split(" ")
        lines.append(first)
        for word in words:
            if width(f"{lines[-1]} {word}") <= room:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
    return lines


@lru_cache(maxsize=1024)
def _outline(text: str) -> tuple[Floats, np.ndarray]:
    letters = [_letter(character) for character in _plain(text)]
    starts = np.cumsum([0.0, *(letter.advance for letter in letters[:-1])])
    vertices = [letter.vertices + np.array([start, 0]) for letter, start in zip(letters, starts, strict=True)]
    return np.concatenate(vertices), np.concatenate([letter.codes for letter in letters])


def _start(words: Words) -> tuple[float, float]:
    back = words.anchor * width(words.text)
    return (words.x, words.y - back) if words.reads_upward else (words.x - back, words.y)


def _draw_as_outlines(renderer: RendererAgg, lines: Sequence[Words], colour: str) -> None:
    pixels, all_vertices, all_codes = renderer.points_to_pixels(1.0), [], []
    for words in lines:
        vertices, codes = _outline(words.text)
        turned = vertices[:, ::-1] * (-1, 1) if words.reads_upward else vertices
        all_vertices.append(turned * pixels + np.round(np.multiply(_start(words), pixels)))
        all_codes.append(codes)
    pen = renderer.new_gc()
    pen.set_linewidth(0)
    pen.set_snap(False)
    path = Path(np.concatenate(all_vertices), np.concatenate(all_codes))
    renderer.draw_path(pen, path, IdentityTransform(), to_rgba(colour))
    pen.restore()


def _draw_as_text(renderer: Any, lines: Sequence[Words], colour: str) -> None:
    """So that a PDF can be searched."""
    pen, font = renderer.new_gc(), FontProperties(size=SIZE)
    pen.set_foreground(colour)
    for words in lines:
        x, y = map(renderer.points_to_pixels, _start(words))
        y = renderer.get_canvas_width_height()[1] - y if renderer.flipy() else y
        renderer.draw_text(pen, x, y, _plain(words.text), font, 90 * words.reads_upward)
    pen.restore()


def draw_words(renderer: Any, lines: Sequence[Words], colour: str) -> None:
    if lines := [words for words in lines if words.text.strip()]:
        (_draw_as_outlines if isinstance(renderer, RendererAgg) else _draw_as_text)(renderer, lines, colour)
