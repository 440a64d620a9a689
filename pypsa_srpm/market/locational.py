"""Clears reserve against a tree of zones. ZVEUE is convex, so cutting planes close in on it."""

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.lp.expressions import members
from pypsa_srpm.market.base import Base
from pypsa_srpm.market.offers import Offers
from pypsa_srpm.market.products import LocationalDemand, Reserve
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.market.requirements import within
from pypsa_srpm.notices import notify

# Currency per MWh by which a price may always miss its curve.
_LEAST_TOLERANCE = 1e-3
_LEAST_STEP = 1e-3  # MW


class ZonalDemand:
    """A zone's cover is the reserve inside it, plus what imports leave of its interface."""

    def __init__(
        self, base: Base, book: MarketProgram, offers: Offers, reserve: Reserve, name: str
    ) -> None:
        rule, view = reserve.requirement, base.view
        assert isinstance(rule, LocationalDemand)
        self._rule, tree = rule, rule.zones._covers
        self._evaluate = tree.cascade if rule.cascading else tree.zveue
        self.names, self.inside, self.inner = tree.names, tree.inside, tree.parent >= 0
        home = _home_zones(base, rule, self.inside, self.inner)
        shape = (len(view), len(self.names))

        held = np.hstack([offers.columns[product] for product in offers.counted(reserve.name)])
        self.held, self.home = held, np.tile(home[:, offers.bus], held.shape[1] // len(offers.bus))
        self.interface = book.add_columns(0, np.where(self.inner, np.inf, 0), np.zeros(shape))
        self._cover = book.add_columns(-np.inf, np.inf, np.zeros(shape))
        self._cost = book.add_columns(0, np.inf, view.cost_weight)
        self.rows = np.zeros(shape, np.int64)
        grid = np.isin(np.arange(len(base.book.is_integer)), base.owners()[2])
        for z, zone in enumerate(self.names):
            terms = [
                (self.inside[z] @ self.home, held),
                (1, self.interface[:, z]),
                (-1, self._cover[:, z]),
            ]
            self.rows[:, z] = book.add_rows(
                name, Role.REQUIREMENT, terms, lower=0, upper=0, weight=view.weight
            )
            if self.inner[z]:
                own = self.inside[z] @ home > 0
                if not view.in_service[:, own[view.grid.bus0] != own[view.grid.bus1]].all():
                    notify(f"A tie of zone {zone!r} is out at times, yet its limit stays as given.")
                limit, terms = rule.limits[zone], [_imports(base, own, grid)]
                terms.append((1, self.interface[:, z]))
                book.add_rows("interface", Role.SECURITY, terms, lower=limit, upper=limit)
        # By state: rows of a cut's height at no cover, then what a MW of each cover saves.
        self._cuts = [np.zeros((1, 1 + len(self.names))) for _ in range(len(view))]

    def define(self, book: MarketProgram) -> None:
        """Add the cuts found so far."""
        state = np.repeat(np.arange(len(self._cuts)), [len(cuts) for cuts in self._cuts])
        cuts = np.vstack(self._cuts)
        terms = [(1, self._cost[state]), (cuts[:, 1:], self._cover[state])]
        book.add_rows("cut", Role.PRIVATE, terms, lower=cuts[:, 0])

    def follow(self, x: Floats) -> bool:
        """Cut wherever a cut that binds is not the curves' own slope, and say if there was one."""
        changed = False
        for state, cuts in enumerate(self._cuts):
            cover = x[self._cover[state]]
            cost, values = self._evaluate(cover)
            heights = cuts[:, 0] - cuts[:, 1:] @ cover
            rounding = 1e-7 + 1e-11 * np.abs(cuts[:, 0]).max()
            allowed = self._rule.tolerance * values + _LEAST_TOLERANCE / len(values)
            binds, misses = heights >= heights.max() - rounding, np.abs(cuts[:, 1:] - values)
            if (misses[binds] > allowed).any() and cost - heights.max() <= 100 * rounding:
                allowed += self._steepness(cover, values)
            astray = binds & (misses > allowed).any(axis=1)
            if astray.any() or cost - heights.max() > self._rule.tolerance * cost + 1e-3:
                # One that touches the curve here with another slope could never be overtaken.
                kept = cuts[~(astray & (heights >= cost - 2 * rounding))]
                self._cuts[state], changed = (
                    np.vstack([kept, np.r_[cost + values @ cover, values]]),
                    True,
                )
        return changed

    def _steepness(self, cover: Floats, values: Floats) -> Floats:
        """How far the curves move within a kW. Where they drop sheer, no cut can do better."""
        steps = _LEAST_STEP * np.vstack([np.eye(len(cover)), -np.eye(len(cover))])
        nearby = np.array([self._evaluate(cover + step)[1] for step in steps])
        return np.asarray(np.abs(nearby - values).max(axis=0))


def _home_zones(base: Base, rule: LocationalDemand, inside: Floats, inner: Bools) -> Floats:
    """Zones x buses: the innermost zone that lists each bus, and otherwise the outermost."""
    names, view = rule.zones._covers.names, base.view
    listed = np.array([within(view, rule.buses.get(zone, ()), f"Zone {zone!r}") for zone in names])
    listed[~inner] = True
    home = (listed * inside.sum(axis=0)[:, None]).argmax(axis=0)
    for bus in view.buses.names[(listed & (inside[:, home] == 0)).any(axis=0)]:
        raise InputError(f"Bus {bus!r} is listed in two zones, and neither lies inside the other.")
    return np.eye(len(names))[:, home]


def _imports(base: Base, buses: Bools, grid: Bools) -> tuple[Floats, Ints]:
    """States x terms: what lines, transformers and links bring into some buses, net."""
    rows = base.balance[:, buses]
    state, place = np.nonzero(rows >= 0)
    matrix = base.book.linear.matrix
    summing = sparse.csr_array(
        (np.ones(len(state)), (state, rows[state, place])), (len(rows), matrix.shape[0])
    )
    flows = sparse.coo_array(summing @ matrix @ sparse.diags_array(grid.astype(float)))
    flows.eliminate_zeros()
    terms = members(flows.row, len(rows))
    return np.append(flows.data, 0)[terms], np.append(flows.col, -1)[terms]
