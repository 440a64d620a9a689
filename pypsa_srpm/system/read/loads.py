"""Reads demand, and the ways in which it can go unserved."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Profile, anywhere, compact
from pypsa_srpm.notices import caution, listing, notify
from pypsa_srpm.system.horizon import Horizon
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.system import Loads
from pypsa_srpm.system.variables import Kind, Variable, at_bus, new_variable


def read_loads(
    table: Table, buses: Table, electric: Bools, horizon: Horizon, probability: Floats, voll: float
) -> Loads:
    """Read the loads; `electric` is by bus, and `voll` is for the loads that have none."""
    bus = table.lookup("bus", buses.names, "bus")
    demand = table["p_set"] * (-table["sign"] * table["active"])
    if not horizon.counted.all():
        demand = demand * horizon.counted[None, :, None]
    parts = np.split(demand, np.flatnonzero(horizon.opens_period)[1:], axis=1)
    peaks = [_peak(part if part.size else demand, table, probability) for part in parts]
    return Loads(
        names=table.names,
        bus=bus,
        demand=demand,
        voll=read_voll(table, voll),
        peak=np.array(peaks),
        electric=_electric(table, electric[bus]),
        std=table["demand_std"][:, 0],
        group=[_label(group) for group in table.text("demand_group")],
    )


def read_voll(table: Table, default: float) -> Profile:
    """Each load's VOLL, with a notice for those that take the default."""
    unset = np.isnan(table["voll"])
    if unset.any():
        names = listing(table.names[anywhere(unset)])
        caution(f"Loads without a voll take the default of {default:,.10g} per MWh: {names}.")
    return compact(np.where(unset, default, table["voll"]))


def load_variables(table: Table, loads: Loads) -> list[Variable]:
    """Load shedding (eq. 23), and the slacks that a penalty would allow."""

    def variable(name: str, kind: Kind, gain: float, cost: Profile) -> Variable:
        owner = np.arange(len(table))
        ports = at_bus(loads.bus, gain)
        return new_variable(
            name, kind, table.names, owner, ports, ceiling=table["shed_max"], cost=cost
        )

    limited = anywhere(np.isfinite(table["shed_max"]))
    injecting = anywhere(loads.demand < 0)
    return [
        variable("Load-shed", Kind.SHED, 1, loads.voll),
        variable("Load-excess", Kind.EXCESS, 1, loads.voll).only(limited),
        variable("Load-curtail", Kind.CURTAIL, -1, np.zeros((1, 1, 1))).only(injecting),
    ]


def _label(group: object) -> str:
    """A demand group as text. Integers in a column with missing values arrive as floats."""
    return str(group).removesuffix(".0")


def _electric(table: Table, by_bus: Bools) -> Bools:
    """Which loads the adequacy metrics count."""
    given = table.shared("electric")
    electric = np.where(np.isnan(given), by_bus, given == 1)
    table.require(
        np.full(len(table), electric.any()),
        "no load lies on a bus of carrier AC, DC, electricity or low voltage, so the metrics "
        "would count nothing; set electric = True on the loads of electricity",
    )
    if not electric.all():
        notify(
            "These loads are not electricity. They can be shed at their voll, and pay for "
            f"reliability, but the metrics leave them out: {listing(table.names[~electric])}."
        )
    return electric


def caution_other_carriers(table: Table, loads: Loads, electric_by_carrier: Bools) -> None:
    """Name the loads that are taken not to be electricity, though their bus's carrier is AC."""
    inferred = electric_by_carrier[loads.bus] & ~loads.electric & np.isnan(table.shared("electric"))
    if inferred.any():
        caution(
            "Their carriers, or the links that feed them, show that these loads are not "
            f"electricity, though their buses have PyPSA's default carrier: "
            f"{listing(table.names[inferred])}. If they are, set electric = True on them."
        )


def _peak(demand: Profile, table: Table, probability: Floats) -> Floats:
    """Eq. 53: each load's `peak_demand`, or else the median of its peak over the scenarios."""
    # A load that only injects is billed on its largest injection.
    peaks = np.where(demand.max(axis=1) > 0, demand.max(axis=1), demand.min(axis=1))
    given = table["peak_demand"][:, 0]
    peaks = np.where(np.isnan(given), peaks, given)
    return _median(np.broadcast_to(peaks, (len(probability), len(table))), probability)


def _median(values: Floats, probability: Floats) -> Floats:
    """The weighted median of each column; half-way between two values that tie for it."""
    order = np.argsort(values, axis=0)
    ranked = np.take_along_axis(values, order, axis=0)
    below = probability[order].cumsum(axis=0)
    columns = np.arange(values.shape[1])
    low = ranked[(below >= 0.5 - 1e-9).argmax(axis=0), columns]
    high = ranked[(below > 0.5 + 1e-9).argmax(axis=0), columns]
    return (low + high) / 2  # type: ignore[no-any-return]
