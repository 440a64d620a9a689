"""Puts arrays of states x names on the axes of PyPSA's linopy model."""

from typing import Any

import pandas as pd
import xarray as xr

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.lp.expressions import labelled, weighted_sum
from pypsa_srpm.market.view import NetworkView


def add_rows(
    view: NetworkView,
    name: str,
    names: pd.Index,
    coefficients: Floats,
    labels: Ints,
    sign: str,
    rhs: Floats,
) -> None:
    """Add a constraint for each state and name. Its terms are states x names x terms."""
    model = view.n.model
    coefficients, labels = split_states(view, coefficients), split_states(view, labels)
    lhs = weighted_sum(model, coefficients, labels, model_coords(view, names))
    model.add_constraints(lhs, sign, on_model_axes(view, rhs, names), name=name)


def on_model_axes(view: NetworkView, values: Floats, names: pd.Index) -> xr.DataArray:
    """Put states x names on the axes of PyPSA's model."""
    return labelled(split_states(view, values), model_coords(view, names))


def model_coords(view: NetworkView, names: pd.Index) -> list[pd.Index]:
    """The axes of PyPSA's model: any scenarios, the snapshots, and the names."""
    snapshots = next(
        v.indexes["snapshot"] for _, v in view.n.model.variables.items() if "snapshot" in v.dims
    )
    coords = [snapshots, names.rename("name")]
    return [view.scenarios, *coords] if view.n.has_scenarios else coords


def split_states(view: NetworkView, values: Any) -> Any:
    """Split a first axis of states into scenarios x snapshots, if the network has scenarios."""
    return values.reshape(*view.shape, *values.shape[1:]) if view.n.has_scenarios else values
