"""Meets standards on LOLE, by a search for the least factors on VOLL at which they hold.

A standard for the whole system multiplies the VOLL of every load in its period. A zone's standard
multiplies what the zone's own offers are worth, which is a *premium* off their price. It leaves
the VOLL in dispatch alone, for a higher one would only move the shedding to the neighbours.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Profile, compact
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.errors import InfeasibleError, SolverError
from pypsa_srpm.formulation.outcome import Cleared
from pypsa_srpm.investment.brackets import Brackets
from pypsa_srpm.investment.choice import Choice
from pypsa_srpm.notices import notify
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.system.standards import Standards
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import UNSERVED, Kind

# Of VOLL. Several standards shift one another's steps, so a finer search would not settle.
_TOLERANCE, _TOLERANCE_OF_SEVERAL = 1e-3, 1e-2
_MOST_SOLVES = 200
_MOST_ROUNDS = 3
_LONGEST_GUESS = np.log(10)


class LoleSearch:
    """Searches on the logarithms of the factors. `solve` takes an engine and a premium."""

    def __init__(
        self, standards: Standards, sampling: Sampling, solve: Callable[[Engine, Floats], Choice]
    ) -> None:
        self._standards = standards
        self._solve = solve
        self._system = system = sampling.system
        self._tolerance = np.log1p(_TOLERANCE if len(standards) == 1 else _TOLERANCE_OF_SEVERAL)
        self._top = np.log(_highest_factor(sampling))
        self._factors = np.ones(len(standards))
        self._net_price: Floats | None = None
        # Standards x offers: those that the standard of a zone could buy, and those that it does.
        present = system.assets.present[:, system.offers.asset]
        self._could_buy = present[standards.period] & standards.is_zonal[:, None]
        self._buys = self._could_buy & _offers_by_zone(system)[standards.zone]

    def run(self, engine: Engine) -> Choice:
        """The choice at the least factors, searched for from the last ones.

        Raises InfeasibleError if a standard is broken even where any offer is worth its price.
        """
        for _ in range(_MOST_ROUNDS if len(self._standards) > 1 else 1):
            before = self._factors
            choice = self._bisect(engine)
            engine = choice.engine
            # A factor that was found before the others settled may now be higher than need be.
            if (np.abs(np.log(self._factors / before)) <= 2 * self._tolerance).all():
                break
        return choice

    def price(self, choice: Choice) -> tuple[Engine, Cleared]:
        """Price the last choice. Its costs, and the engine returned, are at the loads' own VOLL."""
        standards = self._standards
        cleared = choice.price()
        sampling = choice.engine.sampling
        outcome = cleared.outcome
        if not self._holds(lole := outcome.reached(sampling, standards)).all():
            raise SolverError(f"The priced dispatch breaks lole_max, with a LOLE of {lole} h.")
        for standard in np.flatnonzero(self._buys_abroad() & (self._factors > 1)).tolist():
            notify(
                f"The zone's own offers cannot meet lole_max{standards.where(standard)}, so its "
                "implied VOLL applies to the offers of all zones."
            )
        own = self._system.loads.voll
        rise = outcome.states.of(sampling.system.loads.voll - own)
        added = (outcome.of_loads(self._system, *UNSERVED) * rise).sum(axis=1)
        objective = cleared.objective - sampling.weight(outcome.states) @ added
        return _with_voll(choice.engine, own), replace(
            cleared,
            outcome=replace(outcome, cost=outcome.cost - added),
            objective=float(objective + self._premium() @ cleared.chosen),
            at_voll=cleared.at_voll and (self._voll() == own).all(),
            factors=self._factors,
        )

    def _bisect(self, engine: Engine) -> Choice:
        standards = self._standards
        brackets = Brackets(np.log(self._factors), self._top, self._tolerance)
        for _ in range(_MOST_SOLVES):
            self._factors = np.exp(brackets.values)
            choice = self._solve(_with_voll(engine, self._voll()), self._premium())
            engine = choice.engine
            lole = choice.dispatch().reached(engine.sampling, standards)
            holds = self._holds(lole)
            if self._net_price is None and not holds[standards.is_zonal].all():
                self._net_price = self._less_margins(choice)
            # Where a firm peaker is marginal, LOLE x VOLL is its price.
            distance = np.abs(np.log(lole.clip(min=1e-9) / standards.limit.clip(min=1e-9)))
            brackets.record(holds, distance.clip(max=_LONGEST_GUESS))
            if brackets.done:
                return choice
            if (unmet := brackets.out_of_reach).any():
                if np.array_equal(self._buys[unmet], self._could_buy[unmet]):
                    first = int(unmet.argmax())
                    raise InfeasibleError(standards.describe_unmet(first, lole[first]))
                self._buys[unmet] = self._could_buy[unmet]
                brackets = Brackets(brackets.values * ~unmet, self._top, self._tolerance)
        raise SolverError(f"The search for the VOLL of lole_max took over {_MOST_SOLVES} solves.")

    def _holds(self, lole: Floats) -> Bools:
        return np.asarray(lole <= self._standards.limit * (1 + 1e-12))

    def _buys_abroad(self) -> Bools:
        at_home = _offers_by_zone(self._system)[self._standards.zone]
        return np.asarray((self._buys & ~at_home).any(axis=1))

    def _voll(self) -> Profile:
        """The loads' VOLL, times the factors of the standards for the whole system."""
        horizon = self._system.horizon
        whole = ~self._standards.is_zonal
        by_period = np.ones(len(horizon.discount))
        by_period[self._standards.period[whole]] = self._factors[whole]
        return self._system.loads.voll * compact(by_period[None, horizon.period, None])

    def _premium(self) -> Floats:
        """By offer: what leaves it paying its way at the highest factor of those that buy it."""
        factor = np.where(self._buys, self._factors[:, None], 1.0).max(axis=0)
        return np.asarray((1 - 1 / factor) * (0.0 if self._net_price is None else self._net_price))

    def _less_margins(self, choice: Choice) -> Floats:
        """By offer: the part of its price that it does not earn in operation."""
        offers = self._system.offers
        earned = np.zeros(len(offers.asset))
        if choice.margins is not None:
            earned = self._system.horizon.discount @ np.nan_to_num(
                choice.margins()[:, offers.asset]
            )
        return np.asarray((offers.price - earned.clip(min=0)).clip(min=0))


def _with_voll(engine: Engine, voll: Profile) -> Engine:
    if np.array_equal(voll, engine.sampling.system.loads.voll):
        return engine
    return replace(engine.with_voll(voll), progress=engine.progress)


def _highest_factor(sampling: Sampling) -> float:
    """A factor at which the dearest offer pays its way if it is of a little use in one state."""
    system = sampling.system
    if not len(system.offers.asset):
        return 1.0
    lightest = system.probability.min() * system.horizon.weight.min() / sampling.samples
    worth = lightest * system.loads.voll.min()
    return float(100 * max(system.offers.price.max() / worth, 1))


def _offers_by_zone(system: System) -> Bools:
    """Zones x offers: whether an offer lies in a zone, or as a link or a branch ends in it."""
    zone = system.zones.of_bus
    within = np.zeros((len(system.zones.names), len(system.assets.names)), bool)
    ports = system.ports
    of_assets = system.kind[ports.of] < Kind.SHED
    within[zone[ports.bus[of_assets]], system.owner[ports.of[of_assets]]] = True
    branches = np.arange(system.branches.start, system.branches.stop)
    for end in (system.grid.bus0, system.grid.bus1):
        within[zone[end], branches] = True
    return within[:, system.offers.asset]
