"""PyPSA's own model, with loads that can be shed at their VOLL."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.errors import InfeasibleError, InputError
from pypsa_srpm.lp.expressions import labelled, members, pick, weighted_sum
from pypsa_srpm.market.view import NetworkView
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.read.generators import stands_for_shedding
from pypsa_srpm.system.read.ignored import caution_without_circuits, notify_weightings
from pypsa_srpm.system.read.loads import read_voll
from pypsa_srpm.system.read.table import Table, active

BALANCE, SHED, ANGLE, LOOPS = "Bus-nodal_balance", "Load-shed", "angle", "Kirchhoff-Voltage-Law"
_OLD_PYPSA = tuple(map(int, pypsa.__version__.split(".")[:2])) < (1, 4)


def build_model(n: pypsa.Network, voll: float, **options: Any) -> NetworkView:
    """Set `n.model`, with one nodal balance for all buses. The inputs stay as they were."""
    if getattr(n, "has_risk_preference", False):
        raise InputError("A risk preference is not supported: it would leave out unserved energy.")
    _name_snapshots(n)
    with ExitStack() as undo:
        undo.enter_context(_without_shedding_generators(n))
        for component in ("Generator", "StorageUnit", "Store", "Link"):
            undo.enter_context(_without_set_points(Table(n, component)))
        view = NetworkView(n)
        caution_without_circuits(n)
        notify_weightings(view.horizon, has_storage=bool(len(n.storage_units) + len(n.stores)))
        for table in view.branch_tables:
            undo.enter_context(_without_absent(table))
        if not len(view.loads):
            raise InputError(
                "The network has no active Load. Beside demand bids, one of 0 MW will do."
            )
        costs = view.of(read_voll(view.loads, voll)) * view.cost_weight[:, None]
        limit = np.minimum(view.of(view.loads["shed_max"]), view.demand.clip(min=0))
        # PyPSA refuses a bus with only a load, and a model without costs.
        undo.enter_context(_replaced(n.loads, "active", False))
        stand_in = _give_a_cost(view, undo)
        if _OLD_PYPSA:
            _work_around_old_pypsa(n, undo)
        options = {"include_objective_constant": False, **options}
        model = n.optimize.create_model(
            multi_investment_periods=n.has_investment_periods, **options
        )

    shedding = _labelled(view, limit, view.loads.names)
    model.add_variables(0 * shedding, shedding, name=SHED)
    cost = weighted_sum(model, costs.ravel(), view.labels(view.loads, "shed").ravel(), [])
    model.add_objective(model.objective.expression + cost + stand_in(model), overwrite=True)
    _define_balance(view, model)
    known_outages = any(
        (table["available"] == 0).any() or table.without_circuits().any()
        for table in view.branch_tables
    )
    # PyPSA's loops take every scenario's reactances from the first.
    varies = len(view.grid.susceptance) > 1
    if known_outages or varies or (_OLD_PYPSA and len(view.flow_labels().T)):
        _define_power_flow(view, model)
    return view


def _name_snapshots(n: pypsa.Network) -> None:
    """With periods, PyPSA's model needs this name, which copies and pandas' operations lose."""
    n.snapshots.name = "snapshot"
    for component in n.components.values():
        for series in component.dynamic.values():
            if series.index.equals(n.snapshots):
                series.index = n.snapshots


def _work_around_old_pypsa(n: pypsa.Network, undo: ExitStack) -> None:
    """Its model fails on commitment in scenarios, and on inactive rows beside quadratic costs."""
    for name in ("Generator", "StorageUnit", "Store", "Link"):
        component = n.components[name]
        static, quadratic = component.static, "marginal_cost_quadratic"
        if n.has_scenarios and "committable" in static and static["committable"].any():
            raise InputError(
                f"A committable {name} in a network with scenarios needs PyPSA 1.4 or later."
            )
        curved = static[quadratic].any() or len(component.dynamic[quadratic].columns)
        if curved and not static["active"].all():
            undo.callback(setattr, component, "static", static)
            component.static = static[static["active"]].copy()


def infeasible_dispatch(more: str = "") -> InfeasibleError:
    """The error for a model without a solution."""
    return InfeasibleError(
        "No dispatch is feasible, though loads may be shed. Look at shed_max, minimum outputs, "
        f"storage levels, global constraints{more}."
    )


@contextmanager
def _replaced(table: pd.DataFrame, column: str, values: Any) -> Iterator[None]:
    before = table[column].copy()
    table[column] = values
    try:
        yield
    finally:
        table[column] = before


@contextmanager
def _without_set_points(table: Table) -> Iterator[None]:
    """A set point that is `redispatchable` serves a power flow, and is no obligation."""
    names, series = table.names[table.shared("redispatchable") == 1], table.dynamic["p_set"]
    free = table.static.index.get_level_values(-1).isin(names)
    table.dynamic["p_set"] = series.loc[:, ~series.columns.get_level_values(-1).isin(names)]
    try:
        with _replaced(table.static, "p_set", table.static["p_set"].mask(free)):
            yield
    finally:
        table.dynamic["p_set"] = series


def _without_absent(present: Table) -> Any:
    """PyPSA would let a branch without circuits carry any flow up to its rating."""
    static = present.static
    there = static.index.get_level_values(-1).isin(present.names)
    return _replaced(static, "active", static["active"] & there)


def _without_shedding_generators(n: pypsa.Network) -> Any:
    table = active(n, "Generator")
    names = table.names[stands_for_shedding(table)]
    if len(names):
        notify(
            f"Load-shedding generators are left out, as loads shed at their voll: {listing(names)}."
        )
    real = ~n.generators.index.get_level_values(-1).isin(names)
    return _replaced(n.generators, "active", n.generators["active"] & real)


def _give_a_cost(view: NetworkView, undo: ExitStack) -> Any:
    """Raise one resource's marginal cost, and return what takes that out of a model again."""
    for component, attribute in {
        "Generator": "p",
        "StorageUnit": "p_dispatch",
        "Store": "p",
    }.items():
        table = view.tables[component]
        if view.of(table.present()).any() and not len(table.dynamic["marginal_cost"].columns):
            if table.static["marginal_cost"][table.static["active"]].any():
                break
            undo.enter_context(_replaced(table.static, "marginal_cost", 1.0))

            def refund(model: linopy.Model, table: Any = table, attribute: str = attribute) -> Any:
                labels = view.labels(table, attribute)
                weight = np.broadcast_to(view.cost_weight[:, None], labels.shape)
                return weighted_sum(model, -weight.ravel(), labels.ravel(), [])

            return refund
    return lambda _: 0


def _coords(view: NetworkView, names: pd.Index) -> list[pd.Index]:
    snapshots = next(
        v.indexes["snapshot"] for _, v in view.n.model.variables.items() if "snapshot" in v.dims
    )
    return [view.scenarios] * view.n.has_scenarios + [snapshots, names.rename("name")]


def _shaped(view: NetworkView, values: Any) -> Any:
    return values.reshape(*view.shape[not view.n.has_scenarios :], *values.shape[1:])


def _labelled(view: NetworkView, values: Floats, names: pd.Index) -> Any:
    return labelled(_shaped(view, values), _coords(view, names))


def _add_equations(
    view: NetworkView, name: str, names: pd.Index, factors: Floats, labels: Ints, total: Floats
) -> None:
    model, (factors, labels) = view.n.model, np.broadcast_arrays(factors, labels)
    terms = weighted_sum(model, _shaped(view, factors), _shaped(view, labels), _coords(view, names))
    model.add_constraints(terms, "=", _labelled(view, total, names), name=name)


def _define_balance(view: NetworkView, model: linopy.Model) -> None:
    """Join PyPSA's balances, which it splits by how meshed a bus is, and add the loads."""
    buses, bus = view.buses.names, view.bus_of(view.loads)
    labels = [pick(view.labels(view.loads, "shed"), members(bus, len(buses)))]
    factors = [np.ones(labels[0].shape)]
    for name in [name for name in model.constraints if name.endswith("nodal_balance")]:
        terms = model.constraints[name].lhs
        order = [dim for dim in ("scenario", "snapshot", "name", "_term") if dim in terms.vars.dims]
        for parts, values, empty in (
            (labels, terms.vars, -1),
            (factors, terms.coeffs.fillna(0), 0),
        ):
            part = values.reindex(name=buses, fill_value=empty).transpose(*order).to_numpy()
            shape = (*view.shape, *part.shape[-2:])
            parts.append(np.broadcast_to(part, shape).reshape(len(view), *part.shape[-2:]))
        model.remove_constraints(name)
    demand = np.zeros((len(view), len(buses)))
    np.add.at(demand.T, bus, view.demand.T)
    _add_equations(view, BALANCE, buses, np.dstack(factors), np.dstack(labels), demand)


def _define_power_flow(view: NetworkView, model: linopy.Model) -> None:
    """Flows from voltage angles, in place of PyPSA's loops.

    Those have one topology for all snapshots. Before version 1.4 they also keep inactive lines,
    and leave out phase shift.
    """
    if LOOPS in model.constraints:
        model.remove_constraints(LOOPS)
    grid, flow = view.grid, view.flow_labels()
    model.add_variables(coords=_coords(view, view.buses.names), name=ANGLE)
    angle = model.variables[ANGLE].labels.to_numpy().reshape(len(view), -1)
    susceptance = view.of(grid.susceptance[:, None]) * view.in_service
    per_angle = susceptance / np.median(np.abs(grid.susceptance))
    factors = np.dstack([np.ones(flow.shape), -per_angle, per_angle])
    labels = np.dstack([flow, angle[:, grid.bus0], angle[:, grid.bus1]])
    forced = -susceptance * view.of(grid.shift)
    _add_equations(view, LOOPS, pd.RangeIndex(flow.shape[1]), factors, labels, forced)
