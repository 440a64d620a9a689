"""What belongs to a zone under `sharing="local"`, which the linopy model and the kernel both read.

A zone's *own deficit* in a state is what it sheds plus any net import of electricity. Among the
optimal dispatches, the rule takes, over the short states:

1. the least Σ w (demand + own deficit)² / demand, so that each zone serves its own load first;
2. then the least Σ w shed² / own deficit, which shares the shortage in proportion to the deficits.

The first sum is nearly the deficits' plain sum: a MW of one counts at most twice as much as a MW of
another. Its square only makes the answer unique where the storage of two zones can trade places.
"""

import numpy as np

from pypsa_srpm.arrays import Ints
from pypsa_srpm.system.system import System


def zone_of_loads(system: System) -> Ints:
    """By load: its zone, or -1 if its bus does not carry electricity."""
    return _zone_of_buses(system)[system.loads.bus]


def zone_of_ports(system: System) -> Ints:
    """By port: the zone whose own supply or shedding it injects, or else -1.

    A link between the electric buses of two zones is trade, and belongs to neither. One from a bus
    of fuel or of stored energy belongs to the zone that it feeds.
    """
    ports = system.ports
    zone = _zone_of_buses(system)[ports.bus]
    highest = np.full(len(system.kind), -1)
    np.maximum.at(highest, ports.of, zone)
    trades = np.zeros(len(system.kind), bool)
    trades[ports.of[(zone >= 0) & (zone < highest[ports.of])]] = True
    return np.where(trades[ports.of], -1, zone)


def _zone_of_buses(system: System) -> Ints:
    return np.where(system.electric, system.zones.of_bus, -1)
