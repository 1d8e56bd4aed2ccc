"""The errors, warnings and notes of a batch's rows, grouped so that each is said once, with the rows that it is for."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from pidtune.findings.rank import ranks
from pidtune.output.headline import line_and_detail

TITLES = {"error": "Errors", "infeasible": "No feasible gains", "warning": "Warnings", "note": "Notes"}  # By kind.
RANGE_NOTE = "A figure in [square brackets] differs between the rows, and is given as its range."
MOST_RANGES = 12  # The longest list of rows that a terminal is given.

# A number that is not part of a name such as Pn100, or of a unit such as m^2.
_FIGURE = re.compile(r"((?<![\w.^])(?>-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)(?!\w))")


class Remark(NamedTuple):
    """One thing that is said of a row."""

    kind: str  # A key of `TITLES`.
    code: str  # The finding's code, or an empty string.
    text: str


class RowLabel(NamedTuple):
    """How the user knows a row."""

    number: int  # The row's number in its table, or the job's place in its list.
    name: str


def rows_text(rows: Sequence[RowLabel], most_ranges: int | None = None) -> str:
    """Return the rows as in "Rows 2, 5–9", or one row as in "Row 2 (Spindle)". The rows must be in order."""
    if len(rows) == 1:
        number, name = rows[0]
        return f"Row {number}" + f" ({name})" * (name not in (f"row {number}", f"job {number}"))
    runs = [[row.number for _, row in run] for _, run in groupby(enumerate(rows), lambda at: at[1].number - at[0])]
    ranges = [f"{run[0]}–{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs[:most_ranges]]
    left_out = sum(map(len, runs[len(ranges) :]))
    return f"Rows {', '.join(ranges)}" + f" and {left_out:,} more" * bool(left_out)


def _sentences(text: str) -> Iterator[str]:
    while text:
        sentence, text = line_and_detail(text)
        yield sentence


def _span(figures: Iterable[str]) -> str:
    low, *others = sorted(dict.fromkeys(figures), key=lambda figure: float(figure.replace(",", "")))
    return f"[{low} to {others[-1]}]" if others else low


@dataclass
class Group:
    """Remarks of one kind and code, whose lines differ at most in their figures."""

    kind: str
    code: str
    rows: list[RowLabel] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)  # One for each row.
    details: list[str] = field(default_factory=list)  # The rest of each row's text.

    @property
    def varies(self) -> bool:
        """Whether the line has a figure that differs between the rows."""
        return len(set(self.lines)) > 1

    @property
    def line(self) -> str:
        """The line that holds for all the rows. A figure that differs between them is given as its range."""
        pieces = zip(*map(_FIGURE.split, dict.fromkeys(self.lines)), strict=True)
        return "".join(_span(each) if place % 2 else each[0] for place, each in enumerate(pieces))

    def detail(self) -> list[str]:
        """Return the paragraphs that the line leaves out: first each row's own sentences, then those common to all."""
        texts = [[*_sentences(line), *_sentences(rest)] for line, rest in zip(self.lines, self.details, strict=True)]
        common = set(texts[0]).intersection(*texts)
        rows_of: dict[str, list[RowLabel]] = defaultdict(list)
        for row, sentences in zip(self.rows, texts, strict=True):
            rows_of[" ".join(each for each in sentences if each not in common)].append(row)
        paragraphs = [f"{rows_text(rows)}: {own}" for own, rows in rows_of.items() if own]
        shared = " ".join(each for each in _sentences(self.details[0]) if each in common)
        return paragraphs + [shared] * bool(shared)


def grouped(rows: Iterable[tuple[RowLabel, Iterable[Remark]]]) -> list[Group]:
    """Return the rows' remarks in groups, the most serious first. An error's line is its whole text."""
    groups: dict[tuple[object, ...], Group] = {}
    for row, remarks in rows:
        repeats: dict[tuple[str, ...], int] = defaultdict(int)  # A row may have one finding for each of several keys.
        for kind, code, text in dict.fromkeys(remarks):
            line, detail = (text, "") if kind == "error" else line_and_detail(text)
            wording = (kind, code, *_FIGURE.split(line)[::2])
            repeats[wording] += 1
            group = groups.setdefault((wording, repeats[wording]), Group(kind, code))
            group.rows.append(row)
            group.lines.append(line)
            group.details.append(detail)
    kinds, places = list(TITLES), ranks(None)
    return sorted(groups.values(), key=lambda group: (kinds.index(group.kind), places.get(group.code, 0)))
