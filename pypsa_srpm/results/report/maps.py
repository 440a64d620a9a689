"""The map of prices."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from pypsa_srpm.notices import listing
from pypsa_srpm.results.formatting import label
from pypsa_srpm.results.report.bus_layout import FEW_BUSES, place_buses
from pypsa_srpm.results.report.style import GREY, thousands_formatter
from pypsa_srpm.results.summary import binding_limits, electric_buses
from pypsa_srpm.results.tables import ResultTables


def price_map(
    result: ResultTables,
    ax: Axes,
    bus_cmap: str,
    bus_size: float | None,
    branch_color: str,
    labels: bool | None,
) -> Axes:
    """Draw the mean LSRP of the buses, and the binding branches. `Plots.map` has the options."""
    # The buses of fuels and stores lie on top of the grid's, and too many cannot be moved apart.
    buses = result.buses if len(result.buses) <= FEW_BUSES else electric_buses(result)
    branches = result.branches.reindex(columns=["bus0", "bus1"])
    shown = branches.isin(list(buses.index)).all(axis=1).to_numpy()
    branches = branches[shown]
    ends = np.column_stack([buses.index.get_indexer(branches[end]) for end in ("bus0", "bus1")])
    places, aspect = place_buses(buses.reindex(columns=["x", "y"]).to_numpy(float), ends)
    many = len(buses) > 1000
    keys = []
    ax.add_collection(LineCollection(places[ends], colors=GREY, linewidths=0.7, rasterized=many))
    value = _branch_values(result).to_numpy()[shown]
    if (binds := value > 0).any():
        strength = np.sqrt(value[binds] / value.max())
        colors = to_rgba_array(branch_color, 0.3 + 0.7 * strength)
        ax.add_collection(
            LineCollection(places[ends[binds]], colors=colors, linewidths=1 + 5 * strength)
        )
        keys = [Line2D([], [], color=branch_color, linewidth=3, label="binds; wider if worth more")]
    named = [
        label(name) for component, name in binding_limits(result).index if component == "Flowgate"
    ]
    if named:
        keys.append(Line2D([], [], linewidth=0, label=f"binding flowgates: {listing(named)}"))
    if keys:
        ax.legend(handles=keys, frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0))

    prices = buses["mean_lsrp"].to_numpy()
    # Without a least range, rounding would colour equal prices differently.
    margin = max(0.01 * np.abs(prices).max() - np.ptp(prices), 0) / 2 if prices.any() else 1
    dots = ax.scatter(
        *places.T,
        c=prices,
        s=np.clip(4000 / len(buses), 3, 160) if bus_size is None else bus_size,
        cmap=bus_cmap,
        vmin=prices.min() - margin,
        vmax=prices.max() + margin,
        edgecolors="white",
        linewidths=0 if many else 0.6,
        zorder=3,
        rasterized=many,
    )
    ax.figure.colorbar(
        dots, ax=ax, shrink=0.8, format=thousands_formatter(), label="Mean LSRP [currency/MW]"
    )
    if labels is None:
        labels = len(buses) <= FEW_BUSES
    if labels:
        for name, place in zip(buses.index, places, strict=True):
            ax.annotate(label(name), place, (5, 8), textcoords="offset points", size="small")
    ax.set_aspect(aspect, adjustable="datalim")
    ax.margins(0.08)
    ax.set_axis_off()
    return ax


def _branch_values(result: ResultTables) -> pd.Series:
    """By branch: the value of its limit, before or after contingencies."""
    flowgates = binding_limits(result)["value"].abs()
    branches = result.branches.index
    values = flowgates.reindex(list(branches), fill_value=0.0)
    after = flowgates[flowgates.index.get_level_values(0) == "Contingency"].droplevel(0)
    if len(after):
        own = after.groupby(after.index.str.rpartition(" without ").get_level_values(0)).sum()
        values += own.reindex([" ".join(key) for key in branches], fill_value=0.0).to_numpy()
    return values
