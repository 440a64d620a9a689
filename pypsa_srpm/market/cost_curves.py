"""Adds the piecewise linear costs that imported grids have to PyPSA's model.

A curve is its first segment, plus for each later one the change of slope times the power above the
point where it begins. Where the slope rises, minimising cost keeps that power at its lower bound.
Where it falls, a binary variable does.
"""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Ints, anywhere
from pypsa_srpm.errors import InputError
from pypsa_srpm.lp.expressions import add_to_objective, labelled, labels_of, weighted_sum
from pypsa_srpm.market.view import NetworkView
from pypsa_srpm.system.attributes import (
    CURVE_COST,
    CURVE_POWER,
    FINITE,
    MAX_CURVE_POINTS,
    Attribute,
)
from pypsa_srpm.system.read.table import Table

# By component: the variables that add up to its power, with their signs.
_POWER = {
    "Generator": {"p": 1},
    "Link": {"p": 1},
    "StorageUnit": {"p_dispatch": 1, "p_store": -1},
}
_POINT = Attribute(np.nan, FINITE)
_SAME_SLOPE = 1e-9  # relative to the steepest

Terms = list[tuple[Floats | float, Ints]]  # coefficients and labels, each by state and component


def define_cost_curves(view: NetworkView, snapshots: pd.Index) -> None:
    """Add the curves to `n.model`, which covers `snapshots`, unless it has them already."""
    for component in _POWER:
        table = view.tables[component]
        table = table.where(anywhere(~np.isnan(table.read(CURVE_POWER.format(1), _POINT))))
        if not len(table) or f"{component}-curve_cost" in view.n.model.variables:
            continue
        if getattr(view.n, "has_risk_preference", False):
            raise InputError("A risk preference is not supported: it would leave out cost curves.")
        _Curves(view, table, snapshots).define()


def _read_points(table: Table) -> tuple[Floats, Floats]:
    """Points x scenarios x 1 x components: the MW in rising order, then NaN, and the costs."""
    count = sum(CURVE_POWER.format(i + 1) in table.static for i in range(MAX_CURVE_POINTS))
    columns = [p.format(i + 1) for p in (CURVE_POWER, CURVE_COST) for i in range(max(count, 2))]
    values = np.array(np.broadcast_arrays(*(table.read(column, _POINT) for column in columns)))
    power, cost = np.split(values, 2)
    is_paired = (np.isnan(power) == np.isnan(cost)).all(axis=0)
    table.require(is_paired, "each point of its cost curve needs both a power and a cost")
    order = np.argsort(power, axis=0)
    power, cost = np.take_along_axis(power, order, 0), np.take_along_axis(cost, order, 0)
    is_curve = ~np.isnan(power[1]) & ~(np.diff(power, axis=0) == 0).any(axis=0)
    table.require(is_curve, "its cost curve needs two or more points, each at another power")
    return power, cost


class _Curves:
    """The curves of one kind of component. Arrays are scenarios x snapshots x components."""

    def __init__(self, view: NetworkView, table: Table, snapshots: pd.Index) -> None:
        self._view = view
        self._table = table
        self._model = view.n.model
        self._snapshots = view.n.snapshots.get_indexer(snapshots)
        self._shape = (view.shape[0], len(snapshots), len(table))
        signs = _POWER[table.component]
        first = self._model.variables[f"{table.component}-{next(iter(signs))}"]
        self._coords = [first.indexes["snapshot"], table.names.rename("name")]
        if view.n.has_scenarios:
            self._coords.insert(0, view.scenarios)
        self._power: Terms = [(sign, self._labels(name)) for name, sign in signs.items()]
        self._status = self._labels("status")
        self._present = self._power[0][1] >= 0

    def define(self) -> None:
        """Add the variable `curve_cost`, an hour's cost beyond PyPSA's own, to the objective."""
        table = self._table
        is_modular = (table["p_nom_mod"] > 0) & (self._status >= 0)
        table.require(~is_modular, "a cost curve is for one unit, and not for committed modules")
        power, cost = _read_points(table)
        slopes = np.diff(cost, axis=0) / np.diff(power, axis=0)
        steps = np.nan_to_num(np.diff(slopes, axis=0))
        steps[np.abs(steps) <= _SAME_SLOPE * np.nanmax(np.abs(slopes), axis=0)] = 0
        kinks = np.nan_to_num(power[1:-1])

        terms: Terms = [(sign * slopes[0], labels) for sign, labels in self._power]
        terms.append((cost[0] - slopes[0] * power[0], self._status))
        for point, (kink, step) in enumerate(zip(kinks, steps, strict=True), start=2):
            terms.append((step, self._power_above(point, kink, step)))
        # As with stand_by_cost, a unit that is not committable costs nothing at 0 MW.
        at_zero = (steps * np.maximum(-kinks, 0)).sum(axis=0) * (self._status < 0)
        total = self._variable("curve_cost", self._present)
        self._constrain("curve", [*terms, (-1, total)], "=", at_zero, self._present)
        weight = self._view.cost_weight.reshape(self._view.shape)[:, self._snapshots, None]
        weight = np.broadcast_to(weight, self._shape)
        add_to_objective(self._model, weight[self._present], total[self._present])

    def _power_above(self, point: int, kink: Floats, step: Floats) -> Ints:
        """Add the variable max(0, power - kink), which is 0 while a committable unit is off."""
        name = f"curve_p_above{point}"
        bends = self._present & (step != 0)
        above = self._variable(name, bends, lower=0)
        surplus: Terms = [(1, above), (kink, self._status)]
        surplus += [(-sign, labels) for sign, labels in self._power]
        bound = -kink * (self._status < 0)
        self._constrain(f"{name}-lower", surplus, ">=", bound, bends)
        if (falls := bends & (step < 0)).any():
            reach = np.where(falls, self._largest_power() + np.abs(kink) + 1, 0)
            reason = "a cost curve whose slope falls needs a finite p_nom, or p_nom_max"
            self._table.require(np.isfinite(reach), reason)
            is_above = self._variable(f"curve_is_above{point}", falls, binary=True)
            self._constrain(f"{name}-off", [(1, above), (-reach, is_above)], "<=", 0.0, falls)
            self._constrain(f"{name}-on", [*surplus, (reach, is_above)], "<=", bound + reach, falls)
        return above

    def _largest_power(self) -> Floats:
        """Scenarios x 1 x components: the most MW, either way."""
        table = self._table
        capacity = np.where(table["p_nom_extendable"], table["p_nom_max"], table["p_nom"])
        share = np.maximum(np.abs(table["p_min_pu"]), np.abs(table["p_max_pu"]))
        return np.asarray(capacity * share.max(axis=1, keepdims=True, initial=1))

    def _labels(self, attribute: str) -> Ints:
        """linopy's labels for one of PyPSA's variables, or -1 where the model has none."""
        name = f"{self._table.component}-{attribute}"
        if name not in self._model.variables:
            return np.full(self._shape, -1)
        labels = self._model.variables[name].labels.reindex(name=self._table.names, fill_value=-1)
        return np.broadcast_to(labels.transpose(..., "snapshot", "name").to_numpy(), self._shape)

    def _variable(self, attribute: str, where: Bools, **options: Any) -> Ints:
        if not where.any():
            return np.full(self._shape, -1)
        name = f"{self._table.component}-{attribute}"
        mask = labelled(self._on_axes(where), self._coords)
        self._model.add_variables(coords=self._coords, name=name, mask=mask, **options)
        return labels_of(self._model, name).reshape(self._shape)

    def _constrain(
        self, name: str, terms: Terms, sign: str, bound: Floats | float, where: Bools
    ) -> None:
        if not where.any():
            return
        coefficients = np.stack([self._on_axes(term[0]) for term in terms], axis=-1)
        labels = np.stack([self._on_axes(term[1]) for term in terms], axis=-1)
        self._model.add_constraints(
            weighted_sum(self._model, coefficients, labels, self._coords),
            sign,
            labelled(self._on_axes(bound), self._coords),
            name=f"{self._table.component}-{name}",
            mask=labelled(self._on_axes(where), self._coords),
        )

    def _on_axes(self, values: Any) -> Any:
        """Broadcast values to the model's axes, which may lack the scenarios."""
        return np.broadcast_to(values, self._shape).reshape([len(axis) for axis in self._coords])
