"""Builds linopy expressions from arrays, so that nothing is paired up by position."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints


def labelled(values: Floats | Bools, coords: list[pd.Index]) -> xr.DataArray:
    """Values on the given axes."""
    shape = [len(index) for index in coords]
    return xr.DataArray(np.broadcast_to(values, shape), coords=coords)


def weighted_sum(
    model: linopy.Model, coefficients: Floats, labels: Ints, coords: list[pd.Index]
) -> linopy.LinearExpression:
    """Sum coefficient x variable over the last axis. A label of -1 stands for no term."""
    coefficients, labels = np.broadcast_arrays(coefficients, labels)
    dims = [*(index.name for index in coords), "_term"]
    terms = {
        "coeffs": (dims, np.where(labels < 0, 0.0, coefficients)),
        "vars": (dims, np.where(coefficients == 0, -1, labels)),
    }
    return linopy.LinearExpression(xr.Dataset(terms, {i.name: i for i in coords}), model)


def members(group: Ints, groups: int) -> Ints:
    """Groups x places: the positions that belong to each group, padded with -1."""
    rows = sparse.csr_array(
        (np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group))
    )
    sizes = np.diff(rows.indptr)
    table = np.full((groups, sizes.max(initial=1)), -1)
    table[np.arange(table.shape[1]) < sizes[:, None]] = rows.indices
    return table


def pick(labels: Ints, positions: Ints) -> Ints:
    """The labels at some positions of the last axis, or -1 for a position of -1."""
    return np.where(positions < 0, -1, labels[..., positions])
