"""Where firm capacity stands in for some resources, and the size to which their credit refers."""

from dataclasses import dataclass

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import Kind


@dataclass(frozen=True)
class Place:
    """The buses of the firm capacity. Of `size`, what is not `placed` goes where load is shed."""

    buses: Ints
    placed: Floats  # by bus among `buses`, in the unit of `size`
    size: float
    in_mw: bool  # whether `size` is MW of output, and not a store's MWh or a pipe's capacity


def place_of(system: System, assets: Ints) -> Place:
    """Place the firm capacity where the resources give power.

    Stores, chargers and pipes give no MW of their own, so they count only if nothing else does.
    """
    capacity = system.assets.capacity[:, assets].max(axis=0)
    is_store = system.assets.names[assets].isin(["Store"], level=0)
    outlets = [_outlet(system, asset) for asset in assets.tolist()]
    bus = np.array([bus for bus, _ in outlets], np.int64)
    per_unit = np.array([per_unit for _, per_unit in outlets]) * ~is_store
    in_mw = bool(per_unit.any())
    sizes = np.where(per_unit > 0, capacity, 0) * per_unit if in_mw else capacity
    buses = np.unique(bus[(bus >= 0) & (sizes > 0)])
    if sizes[bus < 0].any():
        buses = np.union1d(buses, system.loads.bus[system.loads.electric])
    placed = np.array([sizes[bus == one].sum() for one in buses])
    return Place(buses, placed, float(sizes.sum()), in_mw)


def _outlet(system: System, asset: int) -> tuple[int, float]:
    """The bus at which an asset gives power, and its most MW there per unit of capacity.

    The bus is -1 if it has none or several, as a store of fuel or a two-way link has.
    """
    bus = int(system.assets.bus[asset])
    component = system.assets.names[asset][0]
    if component != "Link":
        return (-1 if component == "Store" and not system.electric[bus] else bus), 1.0
    given = np.zeros(len(system.buses))
    for variable in system.variables:
        if variable.kind == Kind.FLOW:
            own = variable.only(variable.owner == asset)
            for bound in (own.lower + own.floor, own.upper + own.ceiling) if len(own.names) else ():
                np.maximum.at(
                    given, own.ports.bus, (np.sign(bound) * own.ports.gain).max(axis=(0, 1))
                )
    given *= system.electric
    served = np.flatnonzero(given)
    return (int(served[0]) if len(served) == 1 else -1), float(given.max())
