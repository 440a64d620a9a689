"""The losses of a two-way link on its way back, where PyPSA would let it gain energy.

PyPSA's `Link-p` stays the flow at bus0, and gives bus1 that flow times the efficiency. A further
variable holds the part of it that runs backwards, for which bus1 gives 1 / efficiency instead.
"""

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.market.axes import add_rows, on_model_axes
from pypsa_srpm.market.view import NetworkView
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.read.two_way_links import backward_draw, loses_both_ways
from pypsa_srpm.system.system import UNLIMITED

_BACKWARD = "p_backward"


def define_backward_flows(view: NetworkView) -> tuple[Ints, Floats, Ints]:
    """Add the backward flows. Returns their terms in the balances: buses, coefficients and labels.

    The last two are states x links.
    """
    links = _lossy(view)
    if not len(links):
        return np.zeros(0, np.int64), np.zeros((len(view), 0)), view.labels(links, _BACKWARD)
    zero = np.zeros((len(view), len(links)))
    view.n.model.add_variables(on_model_axes(view, zero, links.names), name=f"Link-{_BACKWARD}")
    backward = view.labels(links, _BACKWARD)
    extendable = view.labels(links, "p_nom")
    labels = np.dstack([backward, view.labels(links, "p"), extendable])
    fixed = view.of(links["p_nom"].clip(max=UNLIMITED)) * (extendable < 0)
    present = view.of(links.present())
    most_forward = view.per_unit(links, "p_max_pu").clip(min=0) * present
    most_backward = -view.per_unit(links, "p_min_pu").clip(max=0) * present

    # The forward flow is the sum of the flow at bus0 and the backward one.
    for name, on_flow, sign, per_unit in (
        ("p_forward-lower", 1, ">=", zero),
        ("p_forward-upper", 1, "<=", most_forward),
        ("p_backward-upper", 0, "<=", most_backward),
    ):
        coefficients = np.dstack([zero + 1, zero + on_flow, -per_unit])
        add_rows(view, f"Link-{name}", links.names, coefficients, labels, sign, per_unit * fixed)
    return links.lookup("bus1", view.buses.names, "bus"), -_further_draw(view, links), backward


def account_for_backward_flows(view: NetworkView) -> None:
    """Add to the links' `p1` what bus1 gives beyond PyPSA's reckoning."""
    links = _lossy(view)
    if len(links):
        solution = view.n.model.variables[f"Link-{_BACKWARD}"].solution
        backward = solution.to_numpy().reshape(len(view), -1)
        further = view.frame(backward * _further_draw(view, links), links.names)
        p1 = view.n.c.links.dynamic["p1"]
        p1[further.columns] = p1[further.columns] + further.to_numpy()


def _lossy(view: NetworkView) -> Table:
    links = view.tables["Link"]
    return links.where(loses_both_ways(links))


def _further_draw(view: NetworkView, links: Table) -> Floats:
    """States x links: what bus1 gives for a MW backwards, beyond the efficiency."""
    return view.of(backward_draw(links) - links["efficiency"])
