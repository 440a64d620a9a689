"""Puts a pandapower net together as a PyPSA network."""

from typing import Any

import pypsa

from pypsa_srpm.io.matpower.model import build_network, mention
from pypsa_srpm.io.pandapower.branches import read_lines, read_transformers
from pypsa_srpm.io.pandapower.buses import read_buses
from pypsa_srpm.io.pandapower.costs import mention_unread_costs
from pypsa_srpm.io.pandapower.dc_lines import read_dc_lines
from pypsa_srpm.io.pandapower.generators import Capacity, read_generators
from pypsa_srpm.io.pandapower.labels import mention_unread_columns, named
from pypsa_srpm.io.pandapower.loads import read_loads
from pypsa_srpm.io.pandapower.source import solved_copy
from pypsa_srpm.io.pandapower.storage import read_storage


def from_pandapower(net: Any, ext_grid_capacity: Capacity = None) -> pypsa.Network:
    """Convert a pandapower net, which is left unchanged, to a network of one snapshot.

    `ext_grid_capacity` is the MW that an external grid can supply: one number for each of them,
    or a mapping by their index. It overrides `max_p_mw`; with neither, the supply is unlimited.

    Each component has its origin in `source_table` and `source_index`, and `n.lpf()` gives the
    flows of `pandapower.rundcpp`. Raises `InputError` for what is invalid or not supported.
    """
    net = solved_copy(net)
    buses, bus, star = read_buses(net)
    links, dc_losses = read_dc_lines(net, bus)
    components = {
        "Bus": buses,
        "Load": named([*read_loads(net, bus), dc_losses]),
        "Generator": named(read_generators(net, bus, ext_grid_capacity)),
        "StorageUnit": named([read_storage(net, bus)]),
        "Line": named(read_lines(net, bus)),
        "Transformer": named(read_transformers(net, bus, star)),
        "Link": named([links]),
    }
    mention_unread_costs(net)
    mention_unread_columns(net)
    mention(
        net.bus["in_service"] & net.res_bus["va_degree"].isna(),
        "bus",
        "pandapower drops what no slack reaches; here it is kept, and has to balance on its own",
    )
    n = build_network(str(net.name or "pandapower"), components)
    n.meta["pandapower_buses"] = {str(index): name for index, name in bus.items()}
    return n
