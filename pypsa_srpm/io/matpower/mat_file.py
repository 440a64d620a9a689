"""Reads the data in a MATPOWER .mat file."""

import io
import struct
import zlib
from typing import Any

import numpy as np
import scipy.io

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.size_limits import MAX_GRID_FILE_BYTES

_HEADER_BYTES = 128
_COMPRESSED = 15
_BYTE_ORDER = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}


def read_mat(content: bytes) -> dict[str, Any]:
    """Read the fields of the one case in the file, which is a struct or separate variables."""
    order = _BYTE_ORDER.get(content[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        raise InputError("it is not a MAT-file of version 5 to 7; in MATLAB, save it with -v7")
    try:
        _check_unpacked_size(content, order)
        variables = scipy.io.loadmat(io.BytesIO(content))
    except InputError:
        raise
    except Exception as error:  # SciPy has no one error for a damaged file.
        raise InputError(f"it is damaged ({error})") from error
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    cases = [
        {field: case[field] for field in value.dtype.names}
        for value in variables.values()
        if {"bus", "branch"} <= set(value.dtype.names or ())
        for case in value.flat
    ]
    if "bus" in variables or not cases:
        cases.append(variables)
    if len(cases) > 1:
        raise InputError(f"it holds {len(cases)} cases; save the one to read on its own")
    return {name: _to_plain_data(value) for name, value in cases[0].items()}


def _check_unpacked_size(content: bytes, order: str) -> None:
    """Measure the unpacked size piece by piece, before SciPy holds all of it at once."""
    position = _HEADER_BYTES
    unpacked = 0
    while position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, position)
        start = position + 8
        position = start + size
        if kind != _COMPRESSED:
            continue
        stream = zlib.decompressobj()
        packed = content[start:position]
        for at in range(0, len(packed), 4096):
            unpacked += len(stream.decompress(packed[at : at + 4096]))
            if unpacked > MAX_GRID_FILE_BYTES:
                limit = f"{MAX_GRID_FILE_BYTES:,} bytes"
                raise InputError(f"it unpacks to more than the limit of {limit}")


def _to_plain_data(value: Any) -> Any:
    """Convert a value to the types of `read_m`. Any other, such as a struct, becomes None."""
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.kind in "fiub":
        return value.astype(float)
    if value.dtype.kind == "U":
        return "".join(value.flat)
    if value.dtype.kind == "O":
        return [_to_plain_data(cell) for cell in value.flat]
    return None
