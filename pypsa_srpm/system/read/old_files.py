"""Points out the signs of a file from PyPSA before 1.0, which `pypsa.Network` opens unconverted.

A network does not remember which version saved it, so only its values can tell.
"""

import numpy as np
import pypsa

from pypsa_srpm.notices import caution, listing
from pypsa_srpm.system.attributes import CYCLIC_AND_INITIAL
from pypsa_srpm.system.read.table import Table, active, first_scenario

_IF_OLD = "If the network was saved by PyPSA before 1.0, open it with pypsa_srpm.read_network"


def caution_old_file(n: pypsa.Network) -> None:
    """Give a caution for each input that looks as if it had its old meaning."""
    if held := [name for c in ("Generator", "Link") for name in _old_set_points(active(n, c))]:
        caution(
            f"These are held at their static p_set: {listing(held)}. Set redispatchable to free "
            f"them. {_IF_OLD}, as p_set then served power flow alone."
        )
    # An old file does not carry this flag. With it, today's PyPSA has optimised the periods.
    if len(n.investment_periods) < 2 or n._multi_invest:
        return
    for component, (cyclic, initial) in CYCLIC_AND_INITIAL.items():
        table = active(n, component)
        per_period = table.shared(f"{cyclic}_per_period") + table.shared(f"{initial}_per_period")
        if not per_period.any() and (is_cyclic := table.shared(cyclic) == 1).any():
            caution(
                f"These cycle once over all periods together: {listing(table.names[is_cyclic])}. "
                f"Set {cyclic}_per_period to cycle in each. {_IF_OLD}, as that was the default."
            )


def _old_set_points(table: Table) -> list[str]:
    """The components that a static `p_set` holds, if the column is as an old file has it.

    Such a column has no gaps, but for components that were added later, and 0 is its default.
    """
    p_set = first_scenario(table.static).loc[table.names, "p_set"]
    is_set = p_set.notna().to_numpy()
    is_zero = (p_set == 0).to_numpy()
    if not (is_set.all() or (is_zero.any() and (is_set & ~is_zero).any())):
        return []
    has_series = table.names.isin(table.dynamic["p_set"].columns.get_level_values(-1))
    is_free = np.all(table["redispatchable"] == 1, axis=(0, 1))
    return list(table.names[is_set & ~has_series & ~is_free])
