"""The map of prices."""

from __future__ import annotations

from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from pypsa_srpm.notices import listing
from pypsa_srpm.results.formatting import label
from pypsa_srpm.results.report.style import GREY, grouped
from pypsa_srpm.results.summary import binding, electric_buses

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pypsa_srpm.arrays import Floats
    from pypsa_srpm.results.result import Result

_MOST_LABELS = 50
# Buses, beyond which a layout by distances in the graph takes more than a few seconds.
_MOST_FOR_DISTANCES = 300
_PIVOTS = 50


def price_map(
    result: Result,
    ax: Axes,
    bus_cmap: str,
    bus_size: float | None,
    branch_color: str,
    labels: bool | None,
) -> Axes:
    """See `Plots.map`."""
    # The buses of fuels and stores lie on top of the grid's, and too many cannot be moved apart.
    buses = result.buses if len(result.buses) <= _MOST_LABELS else electric_buses(result)
    shown = result.branches[["bus0", "bus1"]].isin(list(buses.index)).all(axis=1).to_numpy()
    branches = result.branches[shown]
    ends = np.column_stack([buses.index.get_indexer(branches[end]) for end in ("bus0", "bus1")])
    places, aspect = _places(buses[["x", "y"]].to_numpy(), ends)
    many, keys = len(buses) > 1000, []
    ax.add_collection(LineCollection(places[ends], colors=GREY, linewidths=0.7, rasterized=many))
    value = _values(result).to_numpy()[shown]
    if (binds := value > 0).any():
        strength = np.sqrt(value[binds] / value.max())
        colors = to_rgba_array(branch_color, 0.3 + 0.7 * strength)
        ax.add_collection(
            LineCollection(places[ends[binds]], colors=colors, linewidths=1 + 5 * strength)
        )
        keys = [Line2D([], [], color=branch_color, linewidth=3, label="binds; wider if worth more")]
    named = [label(name) for component, name in binding(result).index if component == "Flowgate"]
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
    ax.figure.colorbar(dots, ax=ax, shrink=0.8, format=grouped(), label="Mean LSRP [currency/MW]")
    if len(buses) <= _MOST_LABELS if labels is None else labels:
        for name, place in zip(buses.index, places, strict=True):
            ax.annotate(label(name), place, (5, 8), textcoords="offset points", size="small")
    ax.set_aspect(aspect, adjustable="datalim")
    ax.margins(0.08)
    ax.set_axis_off()
    return ax


def _values(result: Result) -> pd.Series:
    """By branch: the value of its limit, before or after contingencies."""
    flowgates, branches = binding(result)["value"].abs(), result.branches.index
    values = flowgates.reindex(branches, fill_value=0.0)
    after = flowgates[flowgates.index.get_level_values(0) == "Contingency"].droplevel(0)
    if len(after):
        own = after.groupby(after.index.str.rpartition(" without ").get_level_values(0)).sum()
        values += own.reindex([" ".join(key) for key in branches], fill_value=0.0).to_numpy()
    return values


def _places(given: Floats, ends: Floats) -> tuple[Floats, float]:
    """Buses x 2, and the length of a unit of y in units of x.

    PyPSA's default of (0, 0) stands for no coordinates, unless only one bus has it.
    """
    graph = nx.Graph()
    graph.add_nodes_from(range(len(given)))
    graph.add_edges_from(ends.tolist())
    at_origin = ~given.any(axis=1)
    known = np.isfinite(given).all(axis=1) & ~(at_origin & (at_origin.sum() > 1))
    if known.sum() < min(2, len(given)) or not np.ptp(given[known], axis=0).any():
        return _laid_out(graph), 1.0
    places = np.where(known[:, None], given, given[known].mean(axis=0))
    reach = np.ptp(given[known], axis=0).max() / 30
    if len(given) <= _MOST_LABELS:  # so that buses in one place do not hide each other
        rank = pd.DataFrame(places).groupby([0, 1]).cumcount().to_numpy()
        places[:, 1] -= 1.5 * reach * rank * known
    for layer in list(nx.bfs_layers(graph, np.flatnonzero(known).tolist()))[1:]:
        for bus in layer:
            beside = places[[other for other in graph[bus] if known[other]]].mean(axis=0)
            places[bus] = beside + reach * np.array([np.cos(2.4 * bus), np.sin(2.4 * bus)])
        known[layer] = True
    degrees = (np.abs(places) <= [180, 80]).all()
    return places, 1 / np.cos(np.radians(places[:, 1].mean())) if degrees else 1.0


def _laid_out(graph: nx.Graph) -> Floats:
    """Distances in the plane follow those in the grid. Islands lie side by side."""
    parts = [min(part) for part in nx.connected_components(graph)]
    joined = graph.copy()
    nx.add_path(joined, parts)
    if len(joined) <= 2:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[: len(joined)]
    if len(joined) <= _MOST_FOR_DISTANCES:
        found = nx.kamada_kawai_layout(joined)
        places = np.array([found[bus] for bus in range(len(joined))])
        return np.asarray(places @ np.linalg.svd(places)[2].T)  # the long way across
    # Pivot scaling (Brandes and Pich): the distances to a few buses stand in for all.
    squares = np.empty((len(joined), _PIVOTS))
    for column, pivot in enumerate(np.linspace(0, len(joined) - 1, _PIVOTS).astype(int).tolist()):
        hops = nx.single_source_shortest_path_length(joined, pivot)
        squares[list(hops), column] = np.square(list(hops.values()))
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, sizes, _ = np.linalg.svd(squares, full_matrices=False)
    return vectors[:, :2] * np.sqrt(sizes[:2])  # type: ignore[no-any-return]
