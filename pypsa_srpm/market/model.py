"""PyPSA's own linopy model, with loads that can be shed at their VOLL."""

from contextlib import ExitStack
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.errors import InfeasibleError, InputError
from pypsa_srpm.lp.expressions import labelled, labels_of, members, pick, weighted_sum
from pypsa_srpm.market import preparation
from pypsa_srpm.market.cost_curves import define_cost_curves
from pypsa_srpm.market.view import NetworkView
from pypsa_srpm.system.read.flowgates import flowgate_terms
from pypsa_srpm.system.read.ignored import caution_without_circuits, notify_weightings
from pypsa_srpm.system.read.loads import read_voll
from pypsa_srpm.system.read.old_files import caution_old_file
from pypsa_srpm.system.read.table import asset_names, named_flowgates

# Names in the linopy model.
SHED = "Load-shed"
ANGLE = "angle"
BALANCE = "Bus-nodal_balance"
VOLTAGE_LAW = "Kirchhoff-Voltage-Law"


def build_model(n: pypsa.Network, voll: float) -> NetworkView:
    """Set `n.model`, with one nodal balance for all buses. The inputs stay as they were."""
    if getattr(n, "has_risk_preference", False):
        raise InputError("A risk preference is not supported: it would leave out unserved energy.")
    preparation.name_snapshots(n)
    with ExitStack() as undo:
        preparation.deactivate_shedding_generators(n, undo)
        preparation.release_set_points(n, undo)
        view = NetworkView(n)
        caution_without_circuits(n)
        caution_old_file(n)
        has_storage = not (n.c.storage_units.static.empty and n.c.stores.static.empty)
        notify_weightings(view.horizon, has_storage=has_storage)
        preparation.deactivate_absent_branches(view, undo)
        if not len(view.loads):
            raise InputError(
                "The network has no active Load. Beside demand bids, one of 0 MW will do."
            )
        shedding_cost = view.of(read_voll(view.loads, voll)) * view.cost_weight[:, None]
        shed_max = np.minimum(view.of(view.loads["shed_max"]), view.demand.clip(min=0))
        # PyPSA refuses a bus with only a load, so the loads join the balances later.
        preparation.set_column(n.c.loads.static, "active", False, undo)
        placeholder = preparation.add_placeholder_cost(view, undo)
        if preparation.IS_OLD_PYPSA:
            preparation.work_around_old_pypsa(n, undo)
        model = n.optimize.create_model(
            multi_investment_periods=n.has_investment_periods, include_objective_constant=False
        )

    upper = _labelled(view, shed_max, view.loads.names)
    model.add_variables(0 * upper, upper, name=SHED)
    shed = view.labels(view.loads, "shed")
    objective = model.objective.expression + _total(model, shedding_cost, shed)
    if placeholder:
        objective = objective + _total(model, -view.cost_weight[:, None], view.labels(*placeholder))
    model.add_objective(objective, overwrite=True)
    define_cost_curves(view, n.snapshots)
    _define_nodal_balance(view, model)
    if _needs_angles(view):
        _define_power_flow(view, model)
    return view


def infeasible_dispatch(more: str = "") -> InfeasibleError:
    """The error for a model without a solution. `more` extends its list of likely causes."""
    return InfeasibleError(
        "No dispatch is feasible, though loads may be shed. Look at shed_max, minimum outputs, "
        f"storage levels, global constraints{more}."
    )


def _define_nodal_balance(view: NetworkView, model: linopy.Model) -> None:
    """Join PyPSA's balances, which it splits by how meshed a bus is, and add the loads."""
    buses = view.buses.names
    load_bus = view.bus_of(view.loads)

    def by_bus(terms: xr.DataArray, missing: int) -> Any:
        """States x buses x terms."""
        order = [dim for dim in ("scenario", "snapshot", "name", "_term") if dim in terms.dims]
        values = terms.reindex(name=buses, fill_value=missing).transpose(*order).to_numpy()
        shape = values.shape[-2:]
        return np.broadcast_to(values, (*view.shape, *shape)).reshape(len(view), *shape)

    labels = [pick(view.labels(view.loads, "shed"), members(load_bus, len(buses)))]
    coefficients = [np.ones(labels[0].shape)]
    for name in [name for name in model.constraints if name.endswith("nodal_balance")]:
        lhs = model.constraints[name].lhs
        labels.append(by_bus(lhs.vars, -1))
        coefficients.append(by_bus(lhs.coeffs.fillna(0), 0))
        model.remove_constraints(name)
    demand = np.zeros((len(view), len(buses)))
    np.add.at(demand.T, load_bus, view.demand.T)
    _add_equations(view, BALANCE, buses, np.dstack(coefficients), np.dstack(labels), demand)


def _needs_angles(view: NetworkView) -> bool:
    """Whether PyPSA's own voltage law would be wrong.

    It has one topology for all snapshots, and takes every scenario's reactances from the first.
    Before version 1.4 it also keeps inactive lines, and leaves out phase shift.
    """
    has_known_outages = any(
        (table["available"] == 0).any() or table.without_circuits().any()
        for table in view.branch_tables
    )
    reactances_vary = len(view.grid.susceptance) > 1
    has_branches = any(len(table) for table in view.branch_tables)
    return has_known_outages or reactances_vary or (preparation.IS_OLD_PYPSA and has_branches)


def _define_power_flow(view: NetworkView, model: linopy.Model) -> None:
    """State the flows by voltage angles, in place of PyPSA's cycles."""
    if VOLTAGE_LAW in model.constraints:
        model.remove_constraints(VOLTAGE_LAW)
    grid = view.grid
    flow = view.flow_labels()
    model.add_variables(coords=_coords(view, view.buses.names), name=ANGLE)
    angle = labels_of(model, ANGLE).reshape(len(view), -1)
    susceptance = view.of(grid.susceptance[:, None]) * view.in_service
    # Angles are scaled so that a typical branch carries one MW per unit.
    per_angle = susceptance / np.median(np.abs(grid.susceptance))
    coefficients = np.dstack([np.ones(flow.shape), -per_angle, per_angle])
    labels = np.dstack([flow, angle[:, grid.bus0], angle[:, grid.bus1]])
    from_shift = -susceptance * view.of(grid.shift)
    branches = pd.RangeIndex(flow.shape[1])
    _add_equations(view, VOLTAGE_LAW, branches, coefficients, labels, from_shift)


def flowgate_weights(view: NetworkView) -> Floats:
    """The named flowgates x the branches and then the links."""
    branches = asset_names(view.branch_tables)
    terms = flowgate_terms(named_flowgates(view.n), branches, view.tables["Link"])
    return np.hstack([part.toarray() for part in terms])


def define_flowgate_limits(view: NetworkView) -> None:
    """Add the network's named flowgates to its model, as "Flowgate-lower" and "Flowgate-upper"."""
    flowgates = named_flowgates(view.n)
    model = view.n.model
    if not len(flowgates):
        return
    weights = flowgate_weights(view)
    flows = np.hstack([view.flow_labels(), view.labels(view.tables["Link"], "p")])
    used = weights.any(axis=0)
    coefficients, labels = np.broadcast_arrays(weights[:, used], flows[:, None, used])
    coords = _coords(view, flowgates.names)
    flow = weighted_sum(
        model, _split_states(view, coefficients), _split_states(view, labels), coords
    )
    for side, sign, attribute in (("lower", ">=", "flow_min"), ("upper", "<=", "flow_max")):
        limit = _labelled(view, view.of(flowgates[attribute]), flowgates.names)
        model.add_constraints(flow, sign, limit, name=f"Flowgate-{side}", mask=np.isfinite(limit))


def _add_equations(
    view: NetworkView, name: str, names: pd.Index, coefficients: Floats, labels: Ints, rhs: Floats
) -> None:
    """Add a constraint for each state and name. Its terms are states x names x terms."""
    model = view.n.model
    coefficients, labels = _split_states(view, coefficients), _split_states(view, labels)
    lhs = weighted_sum(model, coefficients, labels, _coords(view, names))
    model.add_constraints(lhs, "=", _labelled(view, rhs, names), name=name)


def _total(model: linopy.Model, cost: Floats, labels: Ints) -> linopy.LinearExpression:
    return weighted_sum(model, np.broadcast_to(cost, labels.shape).ravel(), labels.ravel(), [])


def _labelled(view: NetworkView, values: Floats, names: pd.Index) -> xr.DataArray:
    """Put states x names on the axes of PyPSA's model."""
    return labelled(_split_states(view, values), _coords(view, names))


def _coords(view: NetworkView, names: pd.Index) -> list[pd.Index]:
    """The axes of PyPSA's model: any scenarios, the snapshots, and the names."""
    snapshots = next(
        v.indexes["snapshot"] for _, v in view.n.model.variables.items() if "snapshot" in v.dims
    )
    coords = [snapshots, names.rename("name")]
    return [view.scenarios, *coords] if view.n.has_scenarios else coords


def _split_states(view: NetworkView, values: Any) -> Any:
    """Split a first axis of states into scenarios x snapshots, if the network has scenarios."""
    return values.reshape(*view.shape, *values.shape[1:]) if view.n.has_scenarios else values
