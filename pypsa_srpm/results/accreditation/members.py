"""Finds what can supply electricity, and the size by which each of those is accredited."""

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Ints, anywhere
from pypsa_srpm.system.system import NEGLIGIBLE, System
from pypsa_srpm.system.variables import Kind, Variable

# Of plants, of stores, and of the links that charge those. A class has the first that it holds.
UNITS = ("MW", "MWh", "MW drawn")


def members(system: System, chosen: Floats | None) -> tuple[Ints, pd.DataFrame]:
    """Return the accredited assets, and their table as `Accreditation.members`.

    They are the generators, storage units and links that put electricity into the grid, the stores
    that those can draw on, and the links that charge such stores. What has an infinite capacity
    is left out. `chosen` has the MW accepted of any offers.
    """
    assets = system.assets
    count = assets.first_branch
    component = assets.names.get_level_values("component")[:count]
    is_link, is_store = np.asarray(component == "Link"), np.asarray(component == "Store")
    own_bus = assets.bus[:count]
    sizes = assets.capacity[:, :count].copy()
    if chosen is not None:
        offered = system.offers.asset < count
        sizes[:, system.offers.asset[offered]] = chosen[offered]
    capacity = sizes[0] if len(sizes) == 1 else system.probability @ sizes

    given = _Conversions(system, count, 1)
    drawn = _Conversions(system, count, -1)
    at_grid = ~is_link & system.electric[own_bus]
    # A generator that is never available still belongs to its class, but one that only draws not.
    is_plant = np.where(is_link, given.other_bus >= 0, at_grid & ~is_store)
    is_plant &= (given.power > 0) | (drawn.power == 0)
    is_reserve = is_store & (at_grid | np.isin(own_bus, given.other_bus))
    is_charger = is_link & ~is_plant & np.isin(drawn.other_bus, own_bus[is_reserve])

    # The duals of a store without capacity and of its links hold the worth of all three together.
    stored = np.bincount(own_bus[is_store], capacity[is_store], len(system.buses))
    is_empty = (stored < NEGLIGIBLE) & ~system.electric
    is_empty &= np.isin(np.arange(len(stored)), own_bus[is_store])
    is_empty[own_bus[~is_link & ~is_store]] = False
    source = np.select([is_store, is_charger], [own_bus, drawn.other_bus], given.other_bus)

    bus = np.select([~is_link, is_plant], [own_bus, given.bus], drawn.bus)
    power = np.select([is_store, is_charger], [1.0, drawn.power], given.power)
    table = {
        "carrier": assets.carrier[:count],
        "zone": system.zones.names[system.zones.of_bus[bus]],
        "bus": system.buses[bus],
        "unit": np.select([is_plant, is_store], UNITS[:2], UNITS[2]).tolist(),
        "capacity": capacity,
        "per_unit": np.where(power > 0, power, 1),
        "lacks_store": (source >= 0) & is_empty[source],
    }
    which = np.flatnonzero((is_plant | is_reserve | is_charger) & np.isfinite(capacity))
    found = pd.DataFrame(table, assets.names[:count]).iloc[which]
    return which, found.set_axis(found.index.remove_unused_levels())


class _Conversions:
    """By asset: the electricity that it can give (`sign` 1) or draw (-1), net of any that returns.

    Attributes:
        power: The most MW per unit of output or of flow.
        bus: The electric bus with the largest part in that.
        other_bus: For a link, the bus of another carrier that it draws on or feeds most; or -1.
    """

    def __init__(self, system: System, count: int, sign: int) -> None:
        self.power = np.zeros(count)
        self.bus = np.zeros(count, np.int64)
        self.other_bus = np.full(count, -1)
        for variable in system.variables:
            if variable.kind in (Kind.OUTPUT, Kind.FLOW):
                forward = anywhere(variable.upper > 0) | anywhere(variable.ceiling > 0)
                backward = anywhere(variable.lower < 0) | anywhere(variable.floor < 0)
                self._add(variable, sign * variable.ports.gain, forward, system.electric)
                self._add(variable, -sign * variable.ports.gain, backward, system.electric)

    def _add(self, variable: Variable, gain: Floats, can_run: Bools, electric: Bools) -> None:
        """Take in one direction of a variable, whose ports have the profile `gain`."""
        ports = variable.ports
        is_electric = electric[ports.bus]
        most = gain.max(axis=(0, 1))
        net = np.bincount(ports.of, most * is_electric, len(variable.names)) * can_run
        better = net > self.power[variable.owner]
        self.power[variable.owner[better]] = net[better]
        for buses, part in (self.bus, most * is_electric), (self.other_bus, -most * ~is_electric):
            order = np.argsort(part, kind="stable")  # the largest is written last
            order = order[(part[order] > 0) & better[ports.of[order]]]
            buses[variable.owner[ports.of[order]]] = ports.bus[order]
