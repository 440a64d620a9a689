"""Offers of reserve, and the headroom that they take in each generator and storage unit."""

from collections.abc import Sequence

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints, anywhere
from pypsa_srpm.errors import InputError
from pypsa_srpm.lp.mixed import Terms
from pypsa_srpm.market.energy import EnergyMarket
from pypsa_srpm.market.products import Reserve
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.notices import notify
from pypsa_srpm.system.attributes import FINITE, LIMIT, Attribute
from pypsa_srpm.system.system import UNLIMITED

# The attributes <product>_max and <product>_cost.
_MAXIMUM = Attribute(0, LIMIT, varying=True)
_COST = Attribute(0, FINITE, varying=True)
_SNAPSHOTS = Attribute(0, FINITE)


class ReserveOffers:
    """Adds a column to the program for each product, state and provider, and limits them.

    The providers are the generators, then the storage units.

    Attributes:
        products: The first `Reserve` of each product, by name.
        generators: The generators' place among the providers.
        storage: The storage units' place among the providers.
        bus: Of each provider.
        maximum: By product, states x providers: the MW offered.
        columns: By product, states x providers: the column of the MW held.
    """

    def __init__(
        self, energy: EnergyMarket, program: MarketProgram, reserves: Sequence[Reserve]
    ) -> None:
        view = energy.view
        self._energy = energy
        self._program = program
        self._tables = [view.generators, view.storage_units]
        self.products = _check_products(reserves)
        self._accepts = {
            name: {other for r in reserves if r.name == name for other in r.accepts}
            for name in self.products
        }
        self.generators = slice(len(view.generators))
        self.storage = slice(len(view.generators), None)
        self.bus = np.concatenate([view.bus_of(table) for table in self._tables])
        self.maximum: dict[str, Floats] = {}
        self.columns: dict[str, Ints] = {}
        for name in self.products:
            self._add_product(name)
        if self.products:
            self._limit_generators()
            self._limit_storage()

    def counted_toward(self, product: str) -> list[str]:
        """List a product and all the better ones that it accepts, directly or through others."""
        found = [product]
        for name in found:
            found += sorted(self._accepts[name].difference(found))
        return found

    def _add_product(self, name: str) -> None:
        view = self._energy.view
        for table in (view.tables["Store"], view.tables["Link"]):
            table.require(
                table.read(f"{name}_max", _MAXIMUM) == 0,
                f"it has {name}_max, but only generators and storage units can offer reserve",
            )
        self.maximum[name] = self._read(f"{name}_max", _MAXIMUM).clip(max=UNLIMITED)
        cost = self._read(f"{name}_cost", _COST) * view.cost_weight[:, None]
        self.columns[name] = self._program.add_columns(0, self.maximum[name], cost)
        if not self.maximum[name].any():
            notify(f"No generator or storage unit offers {name!r}: set {name}_max.")

    def _read(self, attribute: str, declared: Attribute) -> Floats:
        """States x providers: an attribute, with zero for units that are not built."""
        profiles = [
            np.where(table.present(), table.read(attribute, declared), 0) for table in self._tables
        ]
        return np.hstack([self._energy.view.of(profile) for profile in profiles])

    def _offers_any(self) -> Bools:
        """States x providers: which offer some product."""
        return np.asarray(np.any([maximum > 0 for maximum in self.maximum.values()], axis=0))

    def offered(self, providers: slice, direction: str) -> list[tuple[Reserve, Ints]]:
        """List the products that go in a direction, with their columns; -1 where not offered."""
        return [
            (product, np.where(self.maximum[name] > 0, self.columns[name], -1)[:, providers])
            for name, product in self.products.items()
            if product.direction in (direction, "both")
        ]

    def add_limit(self, reserve: Terms, others: Terms, upper: Floats) -> None:
        """Add reserve + others <= upper, for each state and provider that offers that reserve."""
        offered = np.any([columns >= 0 for _, columns in reserve], axis=0)
        if offered.any():
            terms = [
                (np.broadcast_to(coefficient, columns.shape)[offered], columns[offered])
                for coefficient, columns in [*reserve, *others]
            ]
            self._program.add_rows("headroom", Role.PRIVATE, terms, upper=upper[offered])

    def _limit_generators(self) -> None:
        """Keep output, plus or minus reserve, within each generator's range."""
        energy, view = self._energy, self._energy.view
        table = view.generators
        capacity, extendable = energy.capacity(table)
        status = energy.columns(table, "status")
        is_sized_by_model = (extendable >= 0) | (view.of(table["p_nom_mod"]) > 0)
        refused = self._offers_any()[:, self.generators] & (status >= 0) & is_sized_by_model
        table.require(
            ~anywhere(refused[None]),
            "a committable unit that is extendable or modular cannot offer reserve",
        )
        table.require(
            ~(view.optimises_maintenance(table) & self._offers_any()[:, self.generators].any(0)),
            "a unit whose maintenance is optimised cannot offer reserve; give it a schedule with "
            "n.srpm.schedule_maintenance()",
            "maintainable",
        )
        sign = view.of(table["sign"])
        lowest, highest = view.injection_range
        for direction, sense, per_unit in (("up", 1, highest), ("down", -1, -lowest)):
            offered = self.offered(self.generators, direction)
            output = [(sense * sign, energy.output), (-per_unit, extendable)]
            limit = per_unit * capacity
            # A unit that is off can give only upward reserve that is not spinning.
            while_on = [(1, c) for product, c in offered if product.spinning or direction == "down"]
            self.add_limit(while_on, [*output, (-limit, status)], limit * (status < 0))
            if len(while_on) < len(offered):
                held_off, shut_downs = self._minimum_down_times()
                terms = [*output, *((limit, columns) for columns in shut_downs)]
                self.add_limit([(1, columns) for _, columns in offered], terms, limit * ~held_off)

    def _minimum_down_times(self) -> tuple[Bools, list[Ints]]:
        """States x generators: where the time before the horizon keeps a unit from starting.

        Also returns the columns of the shut-downs that would, one array for each lag.
        """
        view = self._energy.view
        table = view.generators
        shut_down = self._energy.columns(table, "shut_down")
        down_time = view.of(table.read("min_down_time", _SNAPSHOTS)) * (shut_down >= 0)
        before = view.of(table.read("down_time_before", _SNAPSHOTS))
        snapshot = view.snapshot[:, None]
        longest = (down_time * self._offers_any()[:, self.generators]).max(initial=0)
        shut_downs = [
            np.where((lag < down_time) & (lag <= snapshot), np.roll(shut_down, lag, axis=0), -1)
            for lag in range(min(int(longest), len(view.horizon)))
        ]
        return (before > 0) & (snapshot < down_time - before), shut_downs

    def _limit_storage(self) -> None:
        """Keep reserve within each storage unit's power, and within its energy for `duration`."""
        energy, view = self._energy, self._energy.view
        table = view.storage_units
        offers = self._offers_any()[:, self.storage].any(axis=0)
        table.require(~offers | (table["sign"] == 1), "reserve needs a sign of 1", "sign")
        capacity, extendable = energy.capacity(table)
        dispatch = energy.columns(table, "p_dispatch")
        store = energy.columns(table, "p_store")
        level = energy.columns(table, "state_of_charge")
        for direction, sense, bound in (("up", 1, "p_max_pu"), ("down", -1, "p_min_pu")):
            offered = self.offered(self.storage, direction)
            per_unit = sense * view.per_unit(table, bound)
            output = [(sense, dispatch), (-sense, store), (-per_unit, extendable)]
            self.add_limit([(1, columns) for _, columns in offered], output, per_unit * capacity)

            # Upward reserve must not empty the unit, and downward reserve must not overfill it.
            per_mwh = 1 / table["efficiency_dispatch"] if sense > 0 else table["efficiency_store"]
            deployed = [(product.duration * view.of(per_mwh), c) for product, c in offered]
            hours = view.of(table["max_hours"]) * (sense < 0)
            self.add_limit(deployed, [(-sense, level), (-hours, extendable)], hours * capacity)


def _check_products(reserves: Sequence[Reserve]) -> dict[str, Reserve]:
    """Check that the requirements for each product agree, and return the first of each."""
    products: dict[str, Reserve] = {}
    for reserve in reserves:
        if not isinstance(reserve, Reserve):
            raise InputError(f"reserves holds {reserve!r}, which is not a Reserve.")
        first = products.setdefault(reserve.name, reserve)
        for attribute in ("direction", "spinning", "duration", "response_time"):
            if getattr(first, attribute) != getattr(reserve, attribute):
                raise InputError(f"The requirements for {reserve.name!r} differ in {attribute}.")
    for reserve in reserves:
        for name in reserve.accepts:
            if name not in products or products[name].direction not in (reserve.direction, "both"):
                raise InputError(
                    f"Reserve {reserve.name!r} accepts {name!r}, which is not among the reserves "
                    f"that can go {reserve.direction}."
                )
    return products
