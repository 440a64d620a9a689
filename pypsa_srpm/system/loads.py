"""Reads demand, and the ways in which it can go unserved."""

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Profile, anywhere, compact, constant
from pypsa_srpm.system.notices import listing, notify
from pypsa_srpm.system.system import Kind, Loads, Variable
from pypsa_srpm.system.table import Table


def read_loads(table: Table, buses: pd.Index, probability: Floats, voll: float) -> Loads:
    """Read the loads; `voll` is for those that have none."""
    unset = np.isnan(table["voll"])
    if unset.any():
        names = listing(table.names[anywhere(unset)])
        notify(f"Loads without a voll take the default of {voll:,.10g} per MWh: {names}.")
    demand = table["p_set"] * (-table["sign"] * table["active"])
    # A load that only injects is billed on its largest injection.
    peaks = np.where(demand.max(axis=1) > 0, demand.max(axis=1), demand.min(axis=1))
    given = table["peak_demand"][:, 0]
    peaks = np.where(np.isnan(given), peaks, given)
    return Loads(
        names=table.names,
        bus=table.lookup("bus", buses, "bus"),
        demand=demand,
        voll=compact(np.where(unset, voll, table["voll"])),
        peak=_median(np.broadcast_to(peaks, (len(probability), len(table))), probability),
    )


def load_variables(table: Table, loads: Loads) -> list[Variable]:
    """Shedding, and the violations that a penalty would allow."""

    def variable(attribute: str, kind: Kind, of: Bools, cost: Profile, gain: float) -> Variable:
        return Variable(
            "Load",
            attribute,
            kind,
            names=loads.names[of],
            owner=np.flatnonzero(of),
            lower=constant(np.zeros(of.sum())),
            upper=table["shed_max"][:, :, of],
            cost=cost[:, :, of],
            bus=loads.bus[of],
            gain=constant(np.full(of.sum(), gain)),
        )

    limited = anywhere(np.isfinite(table["shed_max"]))
    injecting = anywhere(loads.demand < 0)
    return [
        variable("shed", Kind.SHED, np.ones(len(table), bool), loads.voll, 1),
        variable("excess", Kind.EXCESS, limited, loads.voll, 1),
        variable("curtail", Kind.CURTAIL, injecting, constant(np.zeros(len(table))), -1),
    ]


def _median(values: Floats, probability: Floats) -> Floats:
    """The median of each column; half-way between two values that split the probability."""
    order = np.argsort(values, axis=0)
    ranked = np.take_along_axis(values, order, axis=0)
    below = probability[order].cumsum(axis=0)
    columns = np.arange(values.shape[1])
    low = ranked[(below >= 0.5 - 1e-9).argmax(axis=0), columns]
    high = ranked[(below > 0.5 + 1e-9).argmax(axis=0), columns]
    return (low + high) / 2  # type: ignore[no-any-return]
