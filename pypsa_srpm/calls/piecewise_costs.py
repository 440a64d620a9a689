"""`pypsa_srpm.add_piecewise_costs`."""

import pandas as pd
import pypsa


def add_piecewise_costs(n: pypsa.Network, snapshots: pd.Index) -> None:
    """Give PyPSA's own optimisation the slopes of an imported grid's piecewise costs.

    Use it as `n.optimize(extra_functionality=pypsa_srpm.add_piecewise_costs)`. Without it, PyPSA
    sees the straight line through each curve's ends. The calls of `n.srpm` do not need it.
    """
    from pypsa_srpm.market.cost_curves import define_cost_curves
    from pypsa_srpm.market.view import NetworkView

    define_cost_curves(NetworkView(n), snapshots)
