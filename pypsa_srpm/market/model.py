"""PyPSA's own linopy model, with loads that can be shed at their VOLL."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_srpm.arrays import Floats, Ints, anywhere
from pypsa_srpm.errors import InfeasibleError, InputError
from pypsa_srpm.lp.expressions import labels_of, members, pick, weighted_sum
from pypsa_srpm.lp.model_parts import SOS_PREFIX, remove_scaling
from pypsa_srpm.market import preparation
from pypsa_srpm.market.axes import add_rows, model_coords, on_model_axes, split_states
from pypsa_srpm.market.backward_flows import define_backward_flows
from pypsa_srpm.market.cost_curves import define_cost_curves
from pypsa_srpm.market.maintenance import take_out_maintenance
from pypsa_srpm.market.view import NetworkView, Rescheduled
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.read.capacity_limits import notify_idle_growth_limits
from pypsa_srpm.system.read.flowgates import flowgate_terms, keeps_angle_limit
from pypsa_srpm.system.read.ignored import (
    caution_without_circuits,
    notify_shunts,
    notify_weightings,
)
from pypsa_srpm.system.read.loads import read_voll
from pypsa_srpm.system.read.maintenance import MAINTAINED, caution_unscheduled
from pypsa_srpm.system.read.old_files import caution_old_file
from pypsa_srpm.system.read.table import asset_names, named_flowgates
from pypsa_srpm.system.read.two_way_links import notify_two_way_links

# Names in the linopy model.
SHED = "Load-shed"
ANGLE = "angle"
BALANCE = "Bus-nodal_balance"
VOLTAGE_LAW = "Kirchhoff-Voltage-Law"


@contextmanager
def _on_pypsa_axes() -> Iterator[None]:
    """Mute linopy's warning that a MultiIndex of snapshots will be refused, as PyPSA 1.4 does.

    We take that index from PyPSA's model, which has a flat one under linopy's coming semantics.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* uses dimension 'snapshot', a .*MultiIndex")
        yield


@_on_pypsa_axes()
def build_model(n: pypsa.Network, voll: float, rescheduled: Rescheduled = "all") -> NetworkView:
    """Set `n.model`, with one nodal balance for all buses. The inputs stay as they were."""
    if getattr(n, "has_risk_preference", False):
        raise InputError("A risk preference is not supported: it would leave out unserved energy.")
    preparation.name_snapshots(n)
    with ExitStack() as undo:
        preparation.deactivate_shedding_generators(n, undo)
        preparation.release_set_points(n, undo)
        view = NetworkView(n, "none" if preparation.IS_OLD_PYPSA else rescheduled)
        _notify_readings(view)
        if rescheduled != "none":  # else the samples' reading has said it
            tables = [view.tables[component] for component in MAINTAINED]
            caution_unscheduled([t.where(~view.optimises_maintenance(t)) for t in tables])
        take_out_maintenance(view, undo)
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
        try:
            model = n.optimize.create_model(
                multi_investment_periods=n.has_investment_periods, include_objective_constant=False
            )
        except NotImplementedError as error:
            raise InputError(f"PyPSA cannot model this network: {error}") from None
    if preparation.IS_OLD_PYPSA:
        preparation.notify_dropped_limits(n)

    upper = on_model_axes(view, shed_max, view.loads.names)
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


def extend_model(n: pypsa.Network, extra_functionality: Callable[..., Any] | None) -> set[str]:
    """Call the user's function, if any, as PyPSA does. Returns the constraints that it added."""
    built_in = set(n.model.constraints)
    if extra_functionality:
        extra_functionality(n, n.snapshots)
        remove_scaling(n.model)
    return set(n.model.constraints) - built_in


def component_of(name: str) -> str:
    """The kind of component that a variable or constraint is named after, also a restated one."""
    return name.removeprefix(SOS_PREFIX).split("-")[0]


def infeasible_dispatch(more: str = "") -> InfeasibleError:
    """The error for a model without a solution. `more` extends its list of likely causes."""
    return InfeasibleError(
        "No dispatch is feasible, though loads may be shed. Look at shed_max, minimum outputs, "
        f"storage levels, global constraints{more}."
    )


def _notify_readings(view: NetworkView) -> None:
    """Name the inputs that the model leaves out, or reads otherwise than PyPSA."""
    n = view.n
    caution_without_circuits(n)
    caution_old_file(n)
    has_storage = not (n.c.storage_units.static.empty and n.c.stores.static.empty)
    notify_weightings(view.horizon, has_storage=has_storage)
    notify_two_way_links(view.tables["Link"])
    notify_idle_growth_limits(n)
    notify_shunts(n)
    if preparation.IS_OLD_PYPSA:
        for table, kind in zip(view.branch_tables, view.branches, strict=True):
            if (tighter := anywhere(~keeps_angle_limit(table, kind))).any():
                notify(
                    f"{table.component} {listing(table.names[tighter])}: v_ang_max is tighter than "
                    "the rating, but is left out before PyPSA 1.4."
                )


def _define_nodal_balance(view: NetworkView, model: linopy.Model) -> None:
    """Join PyPSA's balances, which it splits by how meshed a bus is, and add our own terms."""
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
    link_bus, draw, backward = define_backward_flows(view)
    if len(link_bus):
        at_bus = members(link_bus, len(buses))
        labels.append(pick(backward, at_bus))
        coefficients.append(draw[:, at_bus])
    for name in [name for name in model.constraints if name.endswith("nodal_balance")]:
        lhs = model.constraints[name].lhs
        labels.append(by_bus(lhs.vars, -1))
        coefficients.append(by_bus(lhs.coeffs.fillna(0), 0))
        model.remove_constraints(name)
    demand = np.zeros((len(view), len(buses)))
    np.add.at(demand.T, load_bus, view.demand.T)
    add_rows(view, BALANCE, buses, np.dstack(coefficients), np.dstack(labels), "=", demand)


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
    model.add_variables(coords=model_coords(view, view.buses.names), name=ANGLE)
    angle = labels_of(model, ANGLE).reshape(len(view), -1)
    susceptance = view.of(grid.susceptance[:, None]) * view.in_service
    # Angles are scaled so that a typical branch carries one MW per unit.
    per_angle = susceptance / np.median(np.abs(grid.susceptance))
    coefficients = np.dstack([np.ones(flow.shape), -per_angle, per_angle])
    labels = np.dstack([flow, angle[:, grid.bus0], angle[:, grid.bus1]])
    from_shift = -susceptance * view.of(grid.shift)
    branches = pd.RangeIndex(flow.shape[1])
    add_rows(view, VOLTAGE_LAW, branches, coefficients, labels, "=", from_shift)


def flowgate_weights(view: NetworkView) -> Floats:
    """The named flowgates x the branches and then the links."""
    branches = asset_names(view.branch_tables)
    terms = flowgate_terms(named_flowgates(view.n), branches, view.tables["Link"])
    return np.hstack([part.toarray() for part in terms])


@_on_pypsa_axes()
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
    coords = model_coords(view, flowgates.names)
    flow = weighted_sum(model, split_states(view, coefficients), split_states(view, labels), coords)
    for side, sign, attribute in (("lower", ">=", "flow_min"), ("upper", "<=", "flow_max")):
        limit = on_model_axes(view, view.of(flowgates[attribute]), flowgates.names)
        model.add_constraints(flow, sign, limit, name=f"Flowgate-{side}", mask=np.isfinite(limit))


def _total(model: linopy.Model, cost: Floats, labels: Ints) -> linopy.LinearExpression:
    return weighted_sum(model, np.broadcast_to(cost, labels.shape).ravel(), labels.ravel(), [])
