"""Turns a pandapower net into a PyPSA network."""

from typing import Any

import pypsa

from pypsa_srpm.io.components import build_network, notify_rows
from pypsa_srpm.io.pandapower.branches import read_lines, read_transformers
from pypsa_srpm.io.pandapower.buses import read_buses
from pypsa_srpm.io.pandapower.costs import notify_unread_costs
from pypsa_srpm.io.pandapower.dc_lines import read_dc_lines
from pypsa_srpm.io.pandapower.generators import Capacity, read_generators
from pypsa_srpm.io.pandapower.loads import read_loads
from pypsa_srpm.io.pandapower.net import solved_copy
from pypsa_srpm.io.pandapower.rows import join_and_name, notify_unread_columns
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
        "Load": join_and_name([*read_loads(net, bus), dc_losses]),
        "Generator": join_and_name(read_generators(net, bus, ext_grid_capacity)),
        "StorageUnit": join_and_name([read_storage(net, bus)]),
        "Line": join_and_name(read_lines(net, bus)),
        "Transformer": join_and_name(read_transformers(net, bus, star)),
        "Link": join_and_name([links]),
    }
    notify_unread_costs(net)
    notify_unread_columns(net)
    notify_rows(
        net.bus["in_service"] & net.res_bus["va_degree"].isna(),
        "bus",
        "pandapower drops what no slack reaches; here it is kept, and has to balance on its own",
    )
    n = build_network(str(net.name or "pandapower"), components)
    n.meta["pandapower_buses"] = {str(index): name for index, name in bus.items()}
    return n
