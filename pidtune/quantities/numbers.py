"""Numbers as people type them."""

import re
import unicodedata
from typing import Literal

DecimalMark = Literal[".", ","]

_NUMBER = re.compile(
    r"""\s*(?P<sign>[-+]?)\s*
    (?P<digits>[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d+)?(?!\d) | \d[\d.,_]* | [.,]\d+)
    (?:(?:[eE]|\s*[x×*·]\s*10\s*(?:\^|\*\*|(?=[-+])))\s*(?P<exponent>[-+]?\d{1,4}))?
    \s*(?P<rest>.*?)\s*""",
    re.VERBOSE | re.DOTALL,
)
_POINT_FOR_TIMES = re.compile(
    r"^([-+]?\d+(?:[.,]\d+)?)\s*\.\s*10(?=\s*(?:\^\s*[-+]?|[-+])\d{1,2}(?![\d./-]))"
)  # 2,4 .10-4
_SUPERSCRIPT_RUN = re.compile("[⁻⁺]?[⁰¹²³⁴-⁹]+")


def plain(text: str) -> str:
    """Replace typographic signs, powers and spaces with their keyboard equivalents."""
    if text.isascii():
        return text.strip()
    text = unicodedata.normalize("NFKC", _SUPERSCRIPT_RUN.sub(r"^\g<0>", text))
    return re.sub("[\u200b\ufeff]", "", re.sub("[−–‐‑]", "-", text)).strip()


def _parts(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(_POINT_FOR_TIMES.sub(r"\1×10", plain(text)))


def _is_grouped(digits: str, mark: str) -> bool:
    return re.fullmatch(rf"[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+", digits) is not None


def decimal_mark_shown(text: str) -> DecimalMark | None:
    """Return the decimal mark of the number that starts the text, or None if the number does not show it clearly."""
    match = _parts(text)
    marks = re.findall("[.,]", match["digits"]) if match else []
    if not match or not marks or marks.count(marks[-1]) > 1:
        return None
    return None if _is_grouped(match["digits"], marks[-1]) and not match["exponent"] else marks[-1]


def may_be_thousands(text: str) -> bool:
    """Return whether the text starts with a number such as 2,107, whose comma may or may not be a decimal mark."""
    match = _parts(text)
    return bool(match and not match["exponent"] and re.fullmatch(r"[1-9]\d{0,2},\d{3}", match["digits"]))


def is_round_thousands(text: str) -> bool:
    """Return whether the text is like "1,500 rpm", which may mean thousands even in a file with decimal commas."""
    return bool(re.match(r"\s*[-+]?\d{1,3},\d00\s*[^\d\s]", text))


def _with_decimal_point(digits: str, decimal: DecimalMark | None) -> str:
    marks = re.findall("[.,]", digits)
    if not marks:
        return digits
    last = marks[-1]
    if _is_grouped(digits, last):
        if len(marks) > 1:
            return digits.replace(last, "")
        if last != (decimal or "."):
            raise ValueError(
                f"{digits} is ambiguous: write {digits.replace(last, '')} if that is meant, "
                f"or {digits.replace(last, decimal or '.')}"
            )
    whole, _, fraction = digits.rpartition(last)
    other = "," if last == "." else "."
    if len(marks) > 1 and not _is_grouped(whole, other):
        raise ValueError(f"{digits} is not a number")
    return f"{whole.replace(other, '')}.{fraction}"


def split_number(text: str, decimal: DecimalMark | None = None) -> tuple[float, str]:
    """Split text into its leading number and the rest.

    Either a comma or a point may be the decimal mark. The ambiguous `1,000` is refused, unless `decimal` says that the
    file's mark is a comma. In that case `1.000` is refused instead.
    """
    match = _parts(text)
    if not match:
        raise ValueError("this is not a number")
    digits = re.sub("[ '’_]", "", match["digits"])
    if match["exponent"] and len(re.findall("[.,]", digits)) == 1:
        digits = digits.replace(",", ".")  # Nobody groups thousands before an exponent.
    else:
        digits = _with_decimal_point(digits, decimal)
    return float(f"{match['sign']}{digits}e{match['exponent'] or 0}"), match["rest"]


def number_and_unit(value: object) -> tuple[float, str] | None:
    """Return a job value's number and unit, or None if it is not a number. The value's key reports that error."""
    try:
        return split_number(str(value))
    except ValueError:
        return None


def rounded(value: float, digits: int) -> float:
    """Round to `digits` significant digits."""
    return float(f"{value:.{digits}g}")
