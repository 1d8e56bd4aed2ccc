"""An imported job as a file, with the origin of each value beside it."""

import re
import textwrap
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import tomlkit
from tomlkit.items import Table

from pidtune.firmware.readers.reading import ReadKey
from pidtune.job.files import toml_text
from pidtune.job.paths import get_value
from pidtune.job.schema import keys_by_path
from pidtune.job.sections import SECTIONS
from pidtune.output.escaping import one_line

_WIDTH, _FILES_NAMED = 116, 6
_END_OF_HEADING = "# (End of the import's notes.)\n"
_TO_FILL = "Not in the files: see the notes above."


def _comments(paragraphs: Iterable[str]) -> str:
    wrapped = (textwrap.wrap(one_line(text), _WIDTH, subsequent_indent="  ") for text in paragraphs)
    return "".join(f"# {line}\n" for lines in wrapped for line in lines)


def _without_earlier_notes(text: str) -> str:
    if text.startswith("# Imported from ") and _END_OF_HEADING in text:
        text = text.partition(_END_OF_HEADING)[2]
    return "".join(line for line in text.lstrip("\n").splitlines(keepends=True) if _TO_FILL not in line)


def _with_blanks(text: str, tables: Mapping[str, Any], needed: Iterable[str]) -> str:
    """A line to fill in for each missing key, under its section's heading."""
    for path in reversed([path for path in needed if path in keys_by_path() and get_value(tables, path) is None]):
        section, name = path.rsplit(".", 1)
        if section not in tomllib.loads(text):
            text += f"\n[{section}]\n"
        blank = f"# {f'{name} =':<32}# {_TO_FILL}\n"
        text = re.sub(rf"(?m)^\[{section}\]\n", rf"\g<0>{blank}", text, count=1)
    return text


def commented_job(
    tables: Mapping[str, Any],
    base_text: str,
    files: Sequence[str],
    read_keys: Mapping[str, ReadKey],
    doubts: Sequence[str],
    needed: Mapping[str, str],
) -> str:
    """The base job's own comments are kept."""
    ordered = {name: tables[name] for name in tables if name not in SECTIONS}
    ordered |= {name: tables[name] for name in SECTIONS if name in tables}
    document: Any = tomlkit.parse(toml_text(ordered, _without_earlier_notes(base_text)))
    for path, read_key in read_keys.items():
        section, name = path.split(".")
        if isinstance(table := document.get(section), Table) and name in table:
            item: Any = table.item(name)
            item.comment(one_line(f"{'CHECK. ' if read_key.doubt else ''}{read_key.source}"))
            item.trivia.comment_ws = " " * max(2, 34 - len(f"{name} = {item.as_string()}"))
    for lines in document.get("saved", {}).values():
        if isinstance(lines, tomlkit.items.Array):
            lines.multiline(True)
    heading = [f"Imported from {', '.join(files[:_FILES_NAMED])}{', and more' * (len(files) > _FILES_NAMED)}."]
    heading += [f"NEEDED, as of the import: {path}: {reason}." for path, reason in needed.items()]
    heading += [f"CHECK: {doubt}" for doubt in doubts]
    return f"{_comments(heading)}{_END_OF_HEADING}\n{_with_blanks(tomlkit.dumps(document).lstrip(), tables, needed)}"
