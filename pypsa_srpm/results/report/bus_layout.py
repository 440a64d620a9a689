"""Places the buses on the map, also those that have no coordinates."""

import networkx as nx
import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats

# Up to this many buses, a map names each and moves apart those that share a place.
FEW_BUSES = 50
_MOST_FOR_KAMADA_KAWAI = 300  # buses, beyond which it takes more than a few seconds
_PIVOTS = 50
_GOLDEN_ANGLE = 2.4  # radians


def place_buses(given: Floats, ends: Floats) -> tuple[Floats, float]:
    """Return each bus's (x, y), and the length of a unit of y in units of x.

    `given` has the buses' coordinates, and `ends` the two buses of each branch. A bus without
    coordinates goes next to its neighbours. PyPSA's default of (0, 0) counts as none, unless
    only one bus has it.
    """
    graph = nx.Graph()
    graph.add_nodes_from(range(len(given)))
    graph.add_edges_from(ends.tolist())
    at_origin = ~given.any(axis=1)
    known = np.isfinite(given).all(axis=1) & ~(at_origin & (at_origin.sum() > 1))
    if known.sum() < min(2, len(given)) or not np.ptp(given[known], axis=0).any():
        return _graph_layout(graph), 1.0
    places = np.where(known[:, None], given, given[known].mean(axis=0))
    offset = np.ptp(given[known], axis=0).max() / 30
    if len(given) <= FEW_BUSES:  # so that buses in one place do not hide each other
        rank = pd.DataFrame(places).groupby([0, 1]).cumcount().to_numpy()
        places[:, 1] -= 1.5 * offset * rank * known
    for layer in list(nx.bfs_layers(graph, np.flatnonzero(known).tolist()))[1:]:
        for bus in layer:
            beside = places[[other for other in graph[bus] if known[other]]].mean(axis=0)
            angle = _GOLDEN_ANGLE * bus
            places[bus] = beside + offset * np.array([np.cos(angle), np.sin(angle)])
        known[layer] = True
    in_degrees = (np.abs(places) <= [180, 80]).all()
    return places, 1 / np.cos(np.radians(places[:, 1].mean())) if in_degrees else 1.0


def _graph_layout(graph: nx.Graph) -> Floats:
    """Place buses so that distances in the plane follow those in the graph.

    Uses the layout of Kamada and Kawai (1989), and for large graphs the pivot MDS of Brandes and
    Pich (2006). Islands lie side by side.
    """
    parts = [min(part) for part in nx.connected_components(graph)]
    joined = graph.copy()
    nx.add_path(joined, parts)
    if len(joined) <= 2:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[: len(joined)]
    if len(joined) <= _MOST_FOR_KAMADA_KAWAI:
        found = nx.kamada_kawai_layout(joined)
        places = np.array([found[bus] for bus in range(len(joined))])
        return np.asarray(places @ np.linalg.svd(places)[2].T)  # turned to lie flat
    # The distances to a few buses stand in for all.
    squares = np.empty((len(joined), _PIVOTS))
    for column, pivot in enumerate(np.linspace(0, len(joined) - 1, _PIVOTS).astype(int).tolist()):
        hops = nx.single_source_shortest_path_length(joined, pivot)
        squares[list(hops), column] = np.square(list(hops.values()))
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, sizes, _ = np.linalg.svd(squares, full_matrices=False)
    return vectors[:, :2] * np.sqrt(sizes[:2])  # type: ignore[no-any-return]
