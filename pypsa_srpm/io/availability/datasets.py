"""Histories in xarray objects, of which a few samples are loaded at a time."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pypsa_srpm.arrays import Ints
from pypsa_srpm.io.availability import limits
from pypsa_srpm.io.availability.collect import Source
from pypsa_srpm.io.availability.frames import column_label
from pypsa_srpm.io.availability.labels import (
    COMPONENT,
    NAME,
    OF_ROWS,
    PERIOD,
    SAMPLE,
    SCENARIO,
    SNAPSHOT,
    Column,
    Labels,
    as_text,
    level_of,
)
from pypsa_srpm.io.availability.rows import order_rows
from pypsa_srpm.notices import listing


def from_xarray(labels: Labels, data: xr.Dataset | xr.DataArray) -> Source:
    """Match the dimensions of each variable with the network's states and components."""
    arrays = [data] if isinstance(data, xr.DataArray) else list(data.data_vars.values())
    if not arrays:
        raise labels.error("it has no variables.")
    sources = [_variable(labels, part) for part in _without_empty_pairs(labels, arrays)]
    samples = max((source.samples for source in sources), key=len)
    if any(source.samples not in ([], samples) for source in sources):
        raise labels.error("its variables have different samples.")

    def read(scenario: int, rows: slice) -> NDArray[Any]:
        shape = rows.stop - rows.start, len(labels.snapshots)
        parts = []
        for source in sources:
            own = source.read(
                scenario * source.by_scenario, rows if source.samples else slice(0, 1)
            )
            parts.append(np.broadcast_to(own, (*shape, own.shape[2])).transpose(0, 2, 1))
        return (parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)).transpose(0, 2, 1)

    columns = [column for source in sources for column in source.columns]
    return Source(columns, samples, any(source.by_scenario for source in sources), read)


def _without_empty_pairs(labels: Labels, arrays: list[xr.DataArray]) -> list[xr.DataArray]:
    """An array for each kind of component. Where kinds share their names, the others' are NaN."""
    parts = []
    for array in arrays:
        dim = _dimension(array, COMPONENT)
        is_paired = dim is not None and _dimension(array, NAME) is not None
        for word in array[dim].to_numpy() if is_paired else []:
            if not labels.component(word):
                raise labels.error(f"{as_text(word)!r} is no kind of component that can be out.")
        parts += [array.isel({dim: i}) for i in range(array.sizes[dim])] if is_paired else [array]
    sharing = [i for i, part in enumerate(parts) if _dimension(part, NAME) is not None]
    if len(sharing) < 2:
        return parts
    unused: set[str] = set()
    used: set[str] = set()
    for i in sharing:
        dim = _dimension(parts[i], NAME)
        columns = _columns(labels, parts[i], _levels(labels, parts[i]), [dim])
        if unknown := [own for own in columns if not labels.candidates(("", own[1]))]:
            labels.match_columns(unknown)  # refuses them before anything is read
        filled = [
            _has_values(labels, parts[i].isel({dim: k}), whole=bool(labels.candidates(column)))
            for k, column in enumerate(columns)
        ]
        for (_, name), is_filled in zip(columns, filled, strict=True):
            (used if is_filled else unused).add(name)
        parts[i] = parts[i].isel({dim: np.flatnonzero(filled)})
    for name in sorted(unused - used):
        raise labels.error(f"{name!r} has no values. Histories have no gaps.")
    return parts


def _has_values(labels: Labels, series: xr.DataArray, *, whole: bool) -> bool:
    """Whether a series is not all NaN. Unless `whole`, only its first sample is looked at."""
    first = {dim: slice(1) for dim in series.dims if level_of(dim) in (SCENARIO, SAMPLE)}
    for part in (series.isel(first), series)[: 1 + whole]:
        limits.require_at_most(
            labels.place, part.size, limits.MAX_STEPS, "values of one name", limits.USE_FEWER
        )
        if part.notnull().any():
            return True
    return False


def _dimension(array: xr.DataArray, level: str) -> Hashable | None:
    return next((dim for dim in array.dims if level_of(dim) == level), None)


def _variable(labels: Labels, array: xr.DataArray) -> Source:
    """One variable, which holds throughout any dimension that it lacks."""
    what = "the array" if array.name is None else f"the variable {array.name!r}"
    if array.dtype.kind not in "biuf" or 0 in [
        array.sizes[d] for d in array.dims if level_of(d) != NAME
    ]:
        raise labels.error(f"{what} holds no numbers.")
    levels = _levels(labels, array)
    dims = {level: levels[level].dims[0] for level in OF_ROWS if level in levels}
    if PERIOD in dims and SNAPSHOT not in dims:
        raise labels.error(f"{what} has periods, but no dimension 'timestep'.")
    others = [dim for dim in array.dims if dim not in dims.values()]
    if len(others) > 1:
        raise labels.error(
            f"{what} has the dimensions {listing(others)}. Only one can hold the components: name "
            "the rest scenario, sample, period or snapshot."
        )
    columns = _columns(labels, array, levels, others)
    time_dims = list(dict.fromkeys(dims[level] for level in (PERIOD, SNAPSHOT) if level in dims))
    outer = [dims[level] for level in (SCENARIO, SAMPLE) if level in dims]
    if len({*outer, *time_dims}) < len(outer) + len(time_dims):
        if len(set(dims.values())) > 1:
            raise labels.error(f"{what} needs a dimension for each of {listing(dims)}: unstack it.")
        return _stacked(labels, array, {level: levels[level] for level in dims}, columns)

    def along(*wanted: str) -> dict[str, Any]:
        own = [level for level in wanted if level in dims]
        crossed = xr.broadcast(
            *(xr.DataArray(levels[level].variable.to_base_variable()) for level in own)
        )
        return {level: part.to_numpy().ravel() for level, part in zip(own, crossed, strict=True)}

    times = math.prod(array.sizes[dim] for dim in time_dims)
    limits.require_at_most(labels.place, times, limits.MAX_LABELS, "snapshots", limits.USE_FEWER)
    scenario_at = order_rows(labels, along(SCENARIO)).row.ravel()
    by_sample = order_rows(labels, along(SAMPLE))
    if PERIOD not in dims:
        labels.refuse_periods_as_samples(by_sample.samples)
    by_time = order_rows(labels, along(PERIOD, SNAPSHOT), crossed=len(time_dims) > 1)
    time_at = _slice_if_in_order(by_time.row.ravel()[by_time.time]) if time_dims else slice(None)

    def read(scenario: int, rows: slice) -> NDArray[Any]:
        sample_at = by_sample.row.ravel()[rows]
        at = {SCENARIO: int(scenario_at[scenario]), SAMPLE: _slice_if_in_order(sample_at)}
        part = array.variable.isel({dims[level]: at[level] for level in at if level in dims})
        order = [dim for dim in (dims.get(SAMPLE), *others, *time_dims) if dim is not None]
        values = part.compute().transpose(*order).to_numpy()
        values = values.reshape(len(sample_at), len(columns), times)[..., time_at]
        return np.asarray(values.transpose(0, 2, 1))

    return Source(columns, by_sample.samples, SCENARIO in dims, read)


def _stacked(
    labels: Labels, array: xr.DataArray, levels: dict[str, xr.DataArray], columns: list[Column]
) -> Source:
    """A variable with one dimension for all states, like the rows of a table."""
    (dim,) = next(iter(levels.values())).dims
    if SNAPSHOT not in levels:
        raise labels.error(f"the dimension {dim!r} has no labels 'snapshot'.")
    found = order_rows(labels, {level: own.to_numpy() for level, own in levels.items()})

    def read(scenario: int, rows: slice) -> NDArray[Any]:
        row = found.row[scenario, rows][:, found.time, 0]
        wanted, place = np.unique(row, return_inverse=True)
        part = array.variable.isel({dim: _slice_if_in_order(wanted)})
        values = part.compute().transpose(dim, ...).to_numpy().reshape(len(wanted), len(columns))
        return np.asarray(values[place.reshape(row.shape)])

    return Source(columns, found.samples, SCENARIO in levels, read)


def _levels(labels: Labels, array: xr.DataArray) -> dict[str, xr.DataArray]:
    """The labels along the dimensions, by level. Those of a dimension's own name come first."""
    levels: dict[str, xr.DataArray] = {}
    for key in dict.fromkeys([*array.dims, *array.coords]):
        level = level_of(key)
        is_stacked = key in array.dims and isinstance(array.indexes.get(key), pd.MultiIndex)
        # A `year` beside the snapshots is a part of the date, and labels no sample.
        is_dimension = key in array.dims or level != SAMPLE or key == SAMPLE
        if not level or is_stacked or not is_dimension:
            continue
        if array[key].ndim == 1 or (array[key].ndim == 0 and level in (COMPONENT, NAME)):
            levels.setdefault(
                level, array[key] if key in array.coords else _by_position(labels, array, key)
            )
    return levels


def _by_position(labels: Labels, array: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Labels for a dimension that has none. Only samples and snapshots can do without."""
    timesteps = labels.snapshots.get_level_values(-1).unique()
    size = array.sizes[dim]
    if level_of(dim) == SAMPLE:
        return xr.DataArray(np.arange(size), dims=[dim])
    if level_of(dim) != SNAPSHOT:
        raise labels.error(f"the dimension {dim!r} has no labels.")
    if size != len(timesteps):
        raise labels.error(
            f"the dimension {dim!r} has no labels, and {size:,} entries for the network's "
            f"{len(timesteps):,}."
        )
    return xr.DataArray(timesteps.to_numpy(), dims=[dim])


def _columns(
    labels: Labels, array: xr.DataArray, levels: dict[str, xr.DataArray], dims: list[Hashable]
) -> list[Column]:
    """The (component, name) along the one of `dims`, or the variable's own if there is none."""
    if NAME in levels:
        names = levels[NAME].to_numpy().ravel()
    elif not dims:
        return [column_label(labels, array.name)]
    elif dims[0] in array.coords:
        names = array[dims[0]].to_numpy()
    else:
        raise labels.error(f"the dimension {dims[0]!r} has no names of components.")
    component = labels.component(array.name) or (labels.component(dims[0]) if dims else "")
    kinds = levels[COMPONENT].to_numpy() if COMPONENT in levels else np.array(component)
    pairs = zip(np.broadcast_to(kinds, len(names)), names, strict=True)
    return [column_label(labels, own if isinstance(own, tuple) else (k, own)) for k, own in pairs]


def _slice_if_in_order(positions: Ints) -> slice | Ints:
    """A slice copies nothing, and is read from a file in one go."""
    in_order = (np.diff(positions) == 1).all()
    return slice(int(positions[0]), int(positions[-1]) + 1) if in_order else positions
