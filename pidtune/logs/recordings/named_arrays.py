"""Files that hold named arrays rather than a table: JSON, MATLAB's .mat and NumPy's .npz."""

import io
import json
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from pidtune.errors import InputError
from pidtune.files import MEGABYTE
from pidtune.logs.recordings.matlab import loads_to_over
from pidtune.tables import TableLimits
from pidtune.tables.sheets import MAX_COLUMNS
from pidtune.tables.table import too_many_rows

Arrays = dict[str, np.ndarray]  # All have the same length. Arrays from JSON lines may hold text, such as times of day.

_DEEPEST = 8
_MAX_UNPACKED = 1000 * MEGABYTE
_MOST_UNREADABLE = 0.02  # As a fraction of the lines.


def _leaves(value: Any, name: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield each value in nested tables and lists, with its dotted path."""
    if isinstance(value, Mapping) and depth < _DEEPEST:
        for key, item in value.items():
            yield from _leaves(item, f"{name}.{key}" if name else str(key), depth + 1)
    elif isinstance(value, list) and len(value) <= MAX_COLUMNS and depth < _DEEPEST:
        for number, item in enumerate(value, 1):
            yield from _leaves(item, name if len(value) == 1 else f"{name}.{number}", depth + 1)
    else:
        yield name, value


def _as_array(values: list[Any]) -> np.ndarray:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return np.array(["" if value is None else str(value) for value in values], dtype=object)


def _by_name(records: Iterable[Any]) -> Arrays:
    columns, count = dict[str, list[Any]](), 0
    for record in records:
        for name, value in dict(_leaves(record)).items():
            column = columns.setdefault(name, [])
            column += [None] * (count - len(column))
            column.append(value)
        count += 1
        if len(columns) > MAX_COLUMNS:
            raise InputError(f"it has more than the limit of {MAX_COLUMNS:,} columns")
    return {name: _as_array(column + [None] * (count - len(column))) for name, column in columns.items()}


def is_json_lines(text_head: bytes) -> bool:
    """Return whether a file starts like JSON lines. Other console output may come before them."""
    return (
        len(
            re.findall(
                rb'(?m)^(?:\xef\xbb\xbf)?\s*\{\s*".*\}\s*,?\s*$', text_head.replace(b"\0", b"").replace(b"\r", b"\n")
            )
        )
        > 1
    )


def json_lines(text: str, limits: TableLimits) -> tuple[Arrays, list[str]]:
    """Read a file with one JSON object on each line. Return its arrays, and a note on any garbled lines."""
    if len(re.findall(r"\n(?=[ \t]*\{)", "\n" + text)) > limits.max_rows:
        raise too_many_rows(limits.max_rows)
    garbled: list[int] = []

    def records() -> Iterator[Any]:
        for number, line in enumerate(text.split("\n"), 1):
            try:
                if (line := line.strip().removesuffix(",")).startswith("{"):
                    yield json.loads(line)
            except (ValueError, RecursionError):
                garbled.append(number)

    arrays = _by_name(records())
    count = len(next(iter(arrays.values()), ()))
    if len(garbled) > max(2, _MOST_UNREADABLE * count):
        raise InputError(f"{len(garbled):,} lines are not valid JSON; the first is line {garbled[0]}")
    notes = [
        f"{len(garbled):,} line(s) are not valid JSON and were left out; the first is line {n}." for n in garbled[:1]
    ]
    return arrays, notes


def is_json(text_head: bytes) -> bool:
    return bool(re.match(rb'(?:\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', text_head))


def json_document(text: str, limits: TableLimits) -> Arrays:
    """Read a JSON list of objects, or a JSON object of lists."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if isinstance(document, list):
        return _signals(_by_name(document), limits)
    lists = {name: _as_array(values) for name, values in document.items() if isinstance(values, list)}
    return _signals(lists, limits)


def _columns(name: str, array: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    array = np.squeeze(array)
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _columns(f"{name}.{field}", array[field])
    elif array.dtype.kind in "iuf" and array.ndim == 1:
        yield name, array
    elif array.dtype.kind in "iuf" and array.ndim == 2 and min(array.shape) <= MAX_COLUMNS:
        for number, column in enumerate(array.T if len(array) > array.shape[1] else array, 1):
            yield f"{name}.{number}", column


def _signals(variables: Mapping[str, Any], limits: TableLimits) -> Arrays:
    """Return the long arrays that share the commonest length. The others are settings, or use another clock."""
    arrays = [(name, value) for name, value in _leaves(variables) if isinstance(value, np.ndarray)]
    found = {label: column for name, array in arrays for label, column in _columns(name, array)}
    if not found:
        raise InputError(
            "it holds no arrays of numbers: save each signal as a plain vector, and not as a table or timeseries"
        )
    sizes = Counter(len(column) for column in found.values())
    length = max(sizes, key=lambda size: (sizes[size] > 1, sizes[size] * size))
    if length > limits.max_rows:
        raise too_many_rows(limits.max_rows)
    return {name: column for name, column in found.items() if len(column) == length}


def _too_large() -> InputError:
    return InputError(f"it unpacks to more than the limit of {_MAX_UNPACKED / MEGABYTE:g} MB")


def matlab_arrays(content: bytes, limits: TableLimits) -> Arrays:
    from scipy.io import loadmat  # Slow to load.

    if content.startswith(b"MATLAB 7.3"):
        raise InputError("this is a MAT-file of version 7.3: save it again with save(name, '-v7'), or as CSV")
    try:
        if loads_to_over(content, _MAX_UNPACKED):
            raise _too_large()
        # SciPy warns of unreadable or duplicate variables, and attributes some of those warnings to its caller.
        warnings.filterwarnings("ignore", module=rf"scipy\.io\.matlab\.|{re.escape(__name__)}")
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in SciPy's reader.
        raise InputError(f"not a readable MAT-file ({error}): save it again, or as CSV") from None
    return _signals({name: value for name, value in variables.items() if not name.startswith("__")}, limits)


def is_npz(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b".npy" in content[30:300]


def npz_arrays(content: bytes, limits: TableLimits) -> Arrays:
    variables = {}
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED:
            raise _too_large()
        for name in archive.namelist():
            try:
                variables[name.removesuffix(".npy")] = np.lib.format.read_array(archive.open(name), allow_pickle=False)
            except ValueError:  # Pickled objects could run code, so they stay unread.
                continue
    except InputError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in zipfile, zlib or NumPy.
        raise InputError(f"not a readable .npz file ({error}): save it again, or as CSV") from None
    return _signals(variables, limits)
