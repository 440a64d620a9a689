"""Opens a netCDF file of histories, to be read a few samples at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.availability import limits
from pypsa_srpm.io.availability.labels import SAMPLE, SCENARIO, level_of
from pypsa_srpm.memory import available_bytes

_MOST_CACHED = 2**30  # bytes
_CACHE_SLOTS = 10_007  # HDF5 asks for a prime, well above the number of chunks


@contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """Open a file without loading its values. Damage, whenever it shows, raises an InputError."""
    try:
        with netCDF4.Dataset(path.resolve()) as file:
            variables = list(file.variables.values())
            longest = max(map(len, file.dimensions.values()), default=0)
            values = sum(math.prod(variable.shape) for variable in variables)
            advice = limits.USE_FEWER
            limits.require_at_most(path, longest, limits.MAX_LABELS, "labels on an axis", advice)
            limits.require_at_most(path, values, limits.MAX_VALUES, "values", advice)
            _cache_chunks(variables)
            yield xr.open_dataset(xr.backends.NetCDF4DataStore(file), cache=False)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is damaged, or is no netCDF file: {error}") from error


def _cache_chunks(variables: list[Any]) -> None:
    """Keep all chunks of the samples at hand, or each would be unpacked for every piece of it."""
    chunked = [v for v in variables if v.dtype is not str and isinstance(v.chunking(), list)]
    needs = []
    for variable in chunked:
        lengths = [
            chunk if level_of(dim) in (SCENARIO, SAMPLE) else chunk * math.ceil(size / chunk)
            for dim, size, chunk in zip(
                variable.dimensions, variable.shape, variable.chunking(), strict=True
            )
        ]
        needs.append(math.prod(lengths) * np.dtype(variable.dtype).itemsize)
    share = min(1, min(_MOST_CACHED, available_bytes() // 4) / max(sum(needs), 1))
    for variable, size in zip(chunked, needs, strict=True):
        variable.set_var_chunk_cache(int(share * size), _CACHE_SLOTS)
