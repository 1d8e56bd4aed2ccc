"""Parsing hand-written TOML, with a hint for each common mistake."""

import re
import tomllib
from typing import Any

from pidtune.errors import InputError
from pidtune.files import BACKSLASH_HINT

_SYNTAX_HINTS = (
    (r'=\s*"[^"]*\\', BACKSLASH_HINT),
    (r"[“”„‘’]", 'use straight quotes, "like these"'),
    (r"=\s*[-+]?\d+,\d", "write the decimal mark as a point, or put the value in quotes"),
    (r"=\s*[-+]?\.\d", "write a 0 before the point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"^\s*\[+\s*scenario", "for several scenarios, head each one [[scenario]]"),
    (r"=\s*[^\"'\[\s][^#]*[^\d\s#.]", 'put words and values with units in quotes, as in "6.21 mH"'),
)


def with_plain_spaces(text: str) -> str:
    """Replace no-break spaces outside quotes, which come with text pasted from web pages and which TOML refuses."""
    quoted_or_space = r"(\"[^\"\n]*\"|'[^'\n]*'|#.*)|[\u00a0\u202f]"
    return re.sub(quoted_or_space, lambda match: match[1] or " ", text)


def toml_tables(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(with_plain_spaces(text))
    except RecursionError:
        raise InputError("its brackets are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        if "overwrite" in str(error):
            hint = "this key is given twice: remove one"
        else:
            hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
        raise InputError(f"not valid TOML: {error}: {line.strip()[:80]}" + (f"\n{hint}" if hint else "")) from None
    except ValueError:  # Python's own limit on an integer's digits.
        raise InputError("it contains a number with thousands of digits") from None
