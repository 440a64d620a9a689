"""Clears reserve against a tree of zones, by Kelley's cutting-plane method on the convex ZVEUE."""

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.lp.expressions import members
from pypsa_srpm.lp.mixed import Terms
from pypsa_srpm.market.energy import EnergyMarket
from pypsa_srpm.market.offers import ReserveOffers
from pypsa_srpm.market.products import LocationalDemand, Reserve
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.market.view import NetworkView
from pypsa_srpm.notices import notify

# Currency per MWh by which a price may always miss its curve.
_PRICE_TOLERANCE = 1e-3
# MW by which a price may lie beside a step in its curve.
_MW_TOLERANCE = 1e-3


class LocationalRequirement:
    """A `LocationalDemand` in the program, which gains ZVEUE as a cost in each state.

    A zone's available reserve is the reserve inside it, plus its interface: what imports of energy
    leave of its limit.

    Attributes:
        zveue: The tree of zones.
        held: States x offers: the columns of the reserve that counts.
        zone_of_offer: Zones x offers: 1 for each offer's innermost zone.
        interface: States x zones: the columns of the interfaces.
        rows: States x zones: the rows that define the available reserve.
    """

    def __init__(
        self,
        energy: EnergyMarket,
        program: MarketProgram,
        offers: ReserveOffers,
        reserve: Reserve,
        name: str,
    ) -> None:
        view, rule = energy.view, reserve.requirement
        assert isinstance(rule, LocationalDemand)
        self.zveue = zveue = rule.zones._zveue
        self._evaluate = zveue.evaluate_cascading if rule.cascading else zveue.evaluate
        self._tolerance = rule.tolerance
        zone_of_bus = _innermost_zones(view, rule)
        products = offers.counted_toward(reserve.name)
        self.held = np.hstack([offers.columns[product] for product in products])
        self.zone_of_offer = np.tile(zone_of_bus[:, offers.bus], len(products))

        shape = len(view), len(zveue.names)
        widest = np.where(zveue.is_inner, np.inf, 0)
        self.interface = program.add_columns(0, widest, np.zeros(shape))
        self._available = program.add_columns(-np.inf, np.inf, np.zeros(shape))
        self._cost = program.add_columns(0, np.inf, view.cost_weight)
        self.rows = np.zeros(shape, np.int64)
        for z, zone in enumerate(zveue.names):
            interface = (1, self.interface[:, z])
            inside = (zveue.inside[z] @ self.zone_of_offer, self.held)
            terms: Terms = [inside, interface, (-1, self._available[:, z])]
            self.rows[:, z] = program.add_rows(
                name, Role.REQUIREMENT, terms, lower=0, upper=0, weight=view.weight
            )
            if zveue.is_inner[z]:
                buses = zveue.inside[z] @ zone_of_bus > 0
                if not view.in_service[:, buses[view.grid.bus0] != buses[view.grid.bus1]].all():
                    notify(f"A tie of zone {zone!r} is out at times, yet its limit stays as given.")
                limit = rule.limits[zone]
                terms = [_net_imports(energy, buses), interface]
                program.add_rows("interface", Role.SECURITY, terms, lower=limit, upper=limit)

        # For each state, one row a cut: its intercept, then what a MW in each zone saves.
        self._cuts = [np.zeros((1, 1 + len(zveue.names))) for _ in range(len(view))]

    def define(self, program: MarketProgram) -> None:
        """Add the cuts found so far."""
        state = np.repeat(np.arange(len(self._cuts)), [len(cuts) for cuts in self._cuts])
        cuts = np.vstack(self._cuts)
        terms = [(1, self._cost[state]), (cuts[:, 1:], self._available[state])]
        program.add_rows("cut", Role.PRIVATE, terms, lower=cuts[:, 0])

    def relinearise(self, x: Floats) -> bool:
        """Add a cut in each state that needs one at a solution, and say whether any did."""
        added = [self._add_cut(state, x[columns]) for state, columns in enumerate(self._available)]
        return any(added)

    def _add_cut(self, state: int, available: Floats) -> bool:
        """Add a cut, unless the cuts that bind already give ZVEUE's value and its slopes."""
        cuts = self._cuts[state]
        intercepts, cut_prices = cuts[:, 0], cuts[:, 1:]
        cost, prices = self._evaluate(available)
        bounds = intercepts - cut_prices @ available
        gap = cost - bounds.max()
        rounding = 1e-7 + 1e-11 * float(cost + prices @ np.abs(available))
        binds = bounds >= bounds.max() - rounding

        price_error = np.abs(cut_prices - prices)
        allowed = self._tolerance * prices + _PRICE_TOLERANCE / len(prices)
        if (price_error[binds] > allowed).any() and gap <= 100 * rounding:
            allowed += self._least_price_error(available, prices, 3 * rounding)
        misprices = binds & (price_error > allowed).any(axis=1)
        if not misprices.any() and gap <= self._tolerance * cost + 1e-3:
            return False
        # A cut that touches ZVEUE here with the wrong slope would go on binding, so it is dropped.
        kept = cuts[~(misprices & (bounds >= cost - 2 * rounding))]
        self._cuts[state] = np.vstack([kept, np.r_[cost + prices @ available, prices]])
        return True

    def _least_price_error(self, available: Floats, prices: Floats, rounding: float) -> Floats:
        """By zone: how close to the price the cuts can come.

        At a step that is how far the price moves within a kW. On a smooth curve, it is the most
        that a cut's slope can differ while its value is the same but for `rounding`.
        """
        steps = _MW_TOLERANCE * np.vstack([np.eye(len(available)), -np.eye(len(available))])
        nearby = np.array([self._evaluate(available + step)[1] for step in steps])
        jump = np.abs(nearby - prices).max(axis=0)
        return np.asarray(jump + np.sqrt(2 * rounding * jump / _MW_TOLERANCE))


def _innermost_zones(view: NetworkView, rule: LocationalDemand) -> Floats:
    """Zones x buses: 1 for the innermost zone that lists each bus, or else for the outermost."""
    zveue = rule.zones._zveue
    listed = np.array(
        [view.select_buses(rule.buses.get(zone, ()), f"Zone {zone!r}") for zone in zveue.names]
    )
    listed[~zveue.is_inner] = True
    depth = zveue.inside.sum(axis=0)
    innermost = (listed * depth[:, None]).argmax(axis=0)
    for bus in view.buses.names[(listed & (zveue.inside[:, innermost] == 0)).any(axis=0)]:
        raise InputError(f"Bus {bus!r} is listed in two zones, and neither lies inside the other.")
    return np.eye(len(zveue.names))[:, innermost]


def _net_imports(energy: EnergyMarket, buses: Bools) -> tuple[Floats, Ints]:
    """States x terms, as coefficients and columns: what the grid brings into some buses.

    That is the grid's part of the sum of their nodal balances.
    """
    matrix = energy.program.linear.matrix
    rows = energy.balance[:, buses]
    state, place = np.nonzero(rows >= 0)
    sum_by_state = sparse.csr_array(
        (np.ones(len(state)), (state, rows[state, place])), (len(rows), matrix.shape[0])
    )
    is_grid = np.isin(np.arange(matrix.shape[1]), energy.grid_columns)
    imports = sparse.coo_array(sum_by_state @ matrix @ sparse.diags_array(is_grid.astype(float)))
    imports.eliminate_zeros()
    terms = members(imports.row, len(rows))
    return np.append(imports.data, 0)[terms], np.append(imports.col, -1)[terms]
