"""Builds linopy expressions from arrays, so that nothing is paired up by position."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints


def labelled(values: Floats | Bools, coords: list[pd.Index]) -> xr.DataArray:
    """Broadcast values to a DataArray on the given axes."""
    shape = [len(index) for index in coords]
    return xr.DataArray(np.broadcast_to(values, shape), coords=coords)


def weighted_sum(
    model: linopy.Model, coefficients: Floats, labels: Ints, coords: list[pd.Index]
) -> linopy.LinearExpression:
    """Build the sum of coefficient x variable over the last axis.

    `labels` are linopy's numbers for the variables, and -1 stands for no term. `coords` name the
    other axes.
    """
    coefficients, labels = np.broadcast_arrays(coefficients, labels)
    dims = [*(index.name for index in coords), "_term"]
    terms = {
        "coeffs": (dims, np.where(labels < 0, 0.0, coefficients)),
        "vars": (dims, np.where(coefficients == 0, -1, labels)),
    }
    axes = labelled(np.zeros(()), coords).coords  # xarray then knows the levels of a MultiIndex
    return linopy.LinearExpression(xr.Dataset(terms, axes), model)


def add_to_objective(model: linopy.Model, cost: Floats, labels: Ints) -> None:
    """Add cost x variable to the objective. Terms of no cost stay, as linopy needs an objective."""
    terms = weighted_sum(model, np.ones(1), labels.ravel(), [])
    terms.coeffs = terms.coeffs.copy(data=cost.ravel())
    before = model.objective.expression
    total = before + terms if before.nterm else terms
    model.add_objective(total, overwrite=True, sense=model.objective.sense)


def labels_of(model: linopy.Model, variable: str) -> Ints:
    """linopy's numbers for a variable, in the variable's shape."""
    return np.asarray(model.variables[variable].labels)


def members(group: Ints, groups: int) -> Ints:
    """List the positions at which `group` has each value: one row a group, padded with -1."""
    rows = sparse.csr_array(
        (np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group))
    )
    sizes = np.diff(rows.indptr)
    table = np.full((groups, sizes.max(initial=1)), -1)
    table[np.arange(table.shape[1]) < sizes[:, None]] = rows.indices
    return table


def pick(labels: Ints, positions: Ints) -> Ints:
    """Take the labels at some positions of the last axis. A position of -1 gives -1."""
    return np.where(positions < 0, -1, labels[..., positions])
