"""Splits a requirement among islands, since reserve cannot be delivered from one to another."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.market.energy import EnergyMarket


class Area(NamedTuple):
    """The buses of a requirement that lie in one island."""

    buses: Bools  # states x buses
    share: Floats  # by state: of the requirement's peak demand. It is 0 where there is no island


def find_islands(energy: EnergyMarket) -> Ints:
    """States x buses: a number for each island in each state. Links join islands too."""
    view = energy.view
    links = view.tables["Link"]
    fixed, extendable = energy.capacity(links)
    is_idle = ((fixed == 0) & (extendable < 0)) | (view.of(links["available"]) == 0)
    out = np.r_[energy.flow[~view.in_service], energy.columns(links, "p")[is_idle]]
    rows = energy.balance.ravel()
    balances = sparse.diags_array((rows >= 0) * 1.0) @ energy.program.linear.matrix[rows]
    incidence = abs(sparse.csr_array(balances)[:, np.setdiff1d(energy.grid_columns, out)])
    joined = connected_components(incidence @ incidence.T, directed=False)[1]
    # A link with a delay joins buses of different states.
    keys = joined.reshape(len(view), -1) * len(view) + np.arange(len(view))[:, None]
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)


def split_among_islands(energy: EnergyMarket, island: Ints, buses: Bools) -> list[Area]:
    """The parts of some buses that lie in an island with demand among them, or else in any."""
    view = energy.view
    peak = np.zeros(len(buses))
    np.add.at(peak, view.bus_of(view.loads), view.demand.clip(min=0).max(axis=0))
    bid_size = (-view.injection_range[0] * energy.capacity(view.generators)[0]).max(axis=0)
    np.add.at(peak, view.bus_of(view.generators), bid_size * view.is_bid)
    weight = peak * buses if (peak * buses).any() else 1.0 * buses
    if not weight.any():
        return [Area(np.zeros(island.shape, bool), np.ones(len(view)))]

    share = np.bincount(island.ravel(), np.tile(weight / weight.sum(), len(view)))
    left = buses & (share[island] > 0)
    areas = []
    while left.any():
        first = island[np.arange(len(view)), left.argmax(axis=1)]
        inside = left & (island == first[:, None])
        areas.append(Area(inside, share[first] * inside.any(axis=1)))
        left &= ~inside
    return areas if len(areas) > 1 else [areas[0]._replace(share=np.ones(len(view)))]
