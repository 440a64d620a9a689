"""Reads the data in a MATPOWER .mat file, which is a MAT-file of version 5 to 7.

SciPy's reader trusts the types and sizes that a file states, so a damaged one can crash the
interpreter or fill the memory. A case needs only matrices, texts, cells and one struct.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.size_limits import MAX_CASE_STEPS, MAX_CASE_VALUES, MAX_GRID_FILE_BYTES

_HEADER_BYTES = 128
_BYTE_ORDER = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
# The types of data elements.
_ARRAY, _COMPRESSED = 14, 15
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8"}
_ENCODINGS = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
# The classes of arrays.
_CELL, _STRUCT, _TEXT, _OPAQUE = 1, 2, 4, 17
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800
_DEEPEST = 2  # a text, in a cell, in the struct
_MAX_DIMENSIONS = 32

Element = tuple[int, memoryview]  # its type and its bytes
Structs = tuple[dict[str, Any], ...]


def read_mat(content: bytes) -> dict[str, Any]:
    """Read the fields of the one case in the file, which is a struct or separate variables."""
    order = _BYTE_ORDER.get(content[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        raise InputError("it is not a MAT-file of version 5 to 7; in MATLAB, save it with -v7")
    try:
        variables = dict(_Reader(order).variables(memoryview(content)[_HEADER_BYTES:]))
    except InputError:
        raise
    except (ValueError, LookupError, struct.error, zlib.error) as error:
        raise InputError(f"it is damaged ({error})") from error
    variables.pop("", None)  # MATLAB's own records
    structs = [one for value in variables.values() if isinstance(value, tuple) for one in value]
    cases: list[dict[str, Any]] = [
        fields for fields in structs if {"bus", "branch"} <= fields.keys()
    ]
    if "bus" in variables or not cases:
        cases.append(variables)
    if len(cases) > 1:
        raise InputError(f"it holds {len(cases)} cases; save the one to read on its own")
    return cases[0]


class _Reader:
    """Reads arrays as the types of `read_m`, structs as tuples, and any other as None."""

    def __init__(self, order: str) -> None:
        self._order = order
        self._unpacked = self._elements_read = self._values_read = 0

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, body in self._elements(data):
            for element in (
                self._elements(self._unpack(body)) if kind == _COMPRESSED else [(kind, body)]
            ):
                yield self._array(element, 0)

    def _unpack(self, packed: memoryview) -> memoryview:
        data = zlib.decompressobj().decompress(packed, MAX_GRID_FILE_BYTES - self._unpacked + 1)
        self._unpacked += len(data)
        if self._unpacked > MAX_GRID_FILE_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MAX_GRID_FILE_BYTES:,} bytes")
        return memoryview(data)

    def _elements(self, data: memoryview) -> Iterator[Element]:
        position = 0
        while position < len(data):
            self._elements_read += 1
            if self._elements_read > MAX_CASE_STEPS:
                raise InputError(f"it has more than the limit of {MAX_CASE_STEPS:,} parts")
            kind, size = struct.unpack_from(f"{self._order}II", data, position)
            if kind >> 16:  # up to four bytes are kept in the tag itself
                yield kind & 0xFFFF, data[position + 4 : position + 8][: kind >> 16]
                position += 8
                continue
            # An array may overstate its size, as Octave's do. Its parts are checked one by one.
            if position + 8 + size > len(data) and kind != _ARRAY:
                raise ValueError("it is cut short")
            yield kind, data[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _array(self, element: Element, depth: int) -> tuple[str, Any]:
        """Read an array's name and value."""
        if element[0] != _ARRAY:
            raise ValueError("an array is missing")
        if not element[1]:
            return "", np.empty((0, 0))
        parts = self._elements(element[1])
        flags, dimensions, name = islice(parts, 3)
        bits = int(self._numbers(flags, integers=True)[0])
        kind = bits & 0xFF
        if kind == _OPAQUE:  # it has its name where the others have their dimensions
            return self._text(dimensions), None
        shape = self._numbers(dimensions, integers=True)[:_MAX_DIMENSIONS].tolist()
        if kind == _CELL and depth < _DEEPEST:
            value: Any = [self._array(part, depth + 1)[1] for part in parts]
            if len(value) != math.prod(shape):
                raise ValueError("a cell is missing")
        elif kind == _STRUCT and depth == 0:
            value = self._structs(parts, math.prod(shape))
        elif kind == _TEXT:
            value = "".join(map(self._text, parts))
        elif kind in _NUMERIC and not bits & _COMPLEX_FLAG:
            (numbers,) = map(self._numbers, parts)
            with np.errstate(invalid="ignore"):  # some NaNs signal as they are converted
                value = numbers.astype(float).reshape(shape, order="F")
        else:
            value = None
        return self._text(name), value

    def _structs(self, parts: Iterator[Element], count: int) -> Structs:
        length, (_, packed) = islice(parts, 2)
        width = int(self._numbers(length, integers=True)[0])
        values = [self._array(part, 1)[1] for part in parts]
        if not values:
            return ()
        if width < 1 or len(values) * width != count * len(packed) or len(packed) % width:
            raise ValueError("a field is missing")
        padded = (bytes(packed[at : at + width]) for at in range(0, len(packed), width))
        names = [name.partition(b"\0")[0].decode("latin-1") for name in padded]
        starts = range(0, len(values), len(names))
        return tuple(dict(zip(names, values[at : at + len(names)], strict=True)) for at in starts)

    def _numbers(self, element: Element, *, integers: bool = False) -> NDArray[Any]:
        numbers = np.frombuffer(element[1], self._order + _NUMBERS[element[0]])
        if integers and numbers.dtype.kind == "f":
            raise ValueError("a size is not a whole number")
        self._values_read += len(numbers)
        if self._values_read > MAX_CASE_VALUES:
            raise InputError(f"it has more than the limit of {MAX_CASE_VALUES:,} values")
        return numbers

    def _text(self, element: Element) -> str:
        encoding = _ENCODINGS[element[0]]
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if self._order == "<" else "-be"
        return bytes(element[1]).decode(encoding, errors="replace")
