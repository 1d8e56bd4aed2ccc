"""A described drive's settings as a plain table or a C header. Their names come from the user, and must stay text."""

import re
from collections.abc import Mapping, Sequence

from pidtune.firmware.settings import NamedGain, Settings, c_comment, c_float

TABLE, HEADER = "table", "header"
FORMS = (TABLE, HEADER)
_GUARD = "PIDTUNE_GAINS_H"


def settings_table(gains: Sequence[NamedGain], settings: Settings, old: Mapping[str, str]) -> str:
    """Return the settings as an aligned table, without any empty column."""
    rows = [(gain.name, gain.value, gain.unit, gain.meaning, old.get(gain.name, "")) for gain in gains]
    headed = zip(("Name", "Value", "Unit", "Which is", "Old value"), *rows, strict=True)
    columns = [column for column in headed if any(column[1:])]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "".join(f"{'  '.join(cells).rstrip()}\n" for cells in zip(*padded, strict=True))


def _macro_names(names: Sequence[str]) -> list[str]:
    """Return a unique macro name for each setting.

    Only a name that already looks like a macro is kept, since any other could replace a variable or a keyword.
    """
    kept = [name for name in names if re.fullmatch(r"[A-Z][A-Z0-9_]{2,}", name) and name != _GUARD]
    found: list[str] = []
    for name in names:
        macro = name if name in kept else f"PIDTUNE_{re.sub('[^A-Z0-9]+', '_', name.upper()).strip('_')}"
        while name not in kept and macro in (_GUARD, *kept, *found):
            macro += "_2"
        found.append(macro)
    return found


def settings_header(gains: Sequence[NamedGain], settings: Settings, old: Mapping[str, str]) -> str:
    lines = [f"#ifndef {_GUARD}", f"#define {_GUARD}", ""]
    for gain, macro in zip(gains, _macro_names([gain.name for gain in gains]), strict=True):
        number = settings.get(gain.name, float(gain.value))
        literal = c_float(number) if isinstance(number, float) else f"({number})" if "-" in gain.value else number
        about = [gain.name * (macro != gain.name), gain.unit, gain.meaning and f"which is {gain.meaning}"]
        about += [f"was {old[gain.name]}"] if old.get(gain.name) else []
        remark = "; ".join(filter(None, about))
        lines.append(f"#define {macro} {literal} {c_comment(remark) if remark else ''}".rstrip())
    return "\n".join([*lines, "", "#endif", ""])
