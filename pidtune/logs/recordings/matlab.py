"""Inspection of MATLAB's .mat files: their version, and the memory that they would take once loaded."""

import math
import re
import struct
import zlib

_HEADER = 128  # Bytes.
_INT32, _MATRIX, _COMPRESSED = 5, 14, 15  # Kinds of element.
_CONTAINERS, _SPARSE = (1, 2, 3), 5  # Classes of matrix: cells, structs and objects.
_NUMBER, _ITEM = 8, 1000  # The bytes that a loaded number takes, and roughly those that an item in a container takes.


def is_version_4(content: bytes) -> bool:
    """Recognise version 4, which has no signature but begins with its first matrix's kind, size and name."""
    for order in "<>" if len(content) > 22 else "":
        kind, rows, columns, is_complex, length = struct.unpack_from(f"{order}5i", content)
        is_a_header = re.fullmatch("[01]0[0-5][012]", f"{kind:04}") and min(rows, columns) >= 0 and is_complex in (0, 1)
        if is_a_header and 1 < length <= 64 and re.fullmatch(rb"[A-Za-z]\w*\0+", content[20 : 20 + length]):
            return True
    return False


def is_matlab(content: bytes) -> bool:
    return (content.startswith(b"MATLAB ") and content[126:128] in (b"IM", b"MI")) or is_version_4(content)


def _loaded_size(data: bytes, at: int, order: str, most: int) -> int:
    """Return the loaded size of the elements from `at` onwards, stopping early once it exceeds `most`."""
    total = 0
    while at + 8 <= len(data) and total <= most:
        kind, size = struct.unpack_from(f"{order}2I", data, at)
        at += 8
        if kind == _COMPRESSED:
            packed = memoryview(data)[at : at + size]
            unpacked = 8 + struct.unpack(f"{order}2I", zlib.decompressobj().decompress(packed[:4096], 8))[1]
            if unpacked > most - total:
                return total + unpacked
            total += max(
                unpacked, _loaded_size(zlib.decompressobj().decompress(packed, unpacked), 0, order, most - total)
            )
            at += size
        elif kind == _MATRIX and size:  # A matrix's contents follow as elements of their own, so they are not skipped.
            flags, _, shape_kind, shape_size = struct.unpack_from(f"{order}4I", data, at + 8)
            shape = struct.unpack_from(f"{order}{shape_size // 4}i", data, at + 24) if shape_kind == _INT32 else ()
            each = _ITEM if flags & 0xFF in _CONTAINERS else _NUMBER * (flags & 0xFF != _SPARSE)
            total += _ITEM // 4 + each * abs(math.prod(shape))
        elif not kind >> 16:  # Otherwise it is a small element, whose data lie within its tag.
            at += size + -size % 8
    return total


def loads_to_over(content: bytes, most: int) -> bool:
    """Return whether the loaded file would take over `most` bytes. Version 4 is not compressed, so it always passes."""
    order = "<" if content[126:128] == b"IM" else ">"
    return not is_version_4(content) and _loaded_size(content, _HEADER, order, most) > most
