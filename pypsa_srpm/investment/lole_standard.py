"""Meets standards on LOLE, by a search for the least factors on VOLL at which they hold.

A *common* factor multiplies the VOLL of every load in a period. A standard for the whole system has
one. A zone's standard may instead multiply what the zone's own offers are worth, which is a
*premium* off their price. A higher VOLL in that zone alone would only move shedding to the others.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Profile, compact
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.errors import InfeasibleError, SolverError
from pypsa_srpm.formulation.outcome import Cleared, Outcome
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
_SAME_COST = 1e-9  # of the cost


class _Trial(NamedTuple):
    """A choice at some factors."""

    choice: Choice
    lole: Floats  # by standard
    cost: float  # at the loads' own VOLL and the offers' own prices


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
        present = system.assets.present[:, system.offers.asset]
        # Standards x offers, for those of a zone:
        self._own_offers = present[standards.period] & _offers_by_zone(system)[standards.zone]
        self._net_price = np.zeros(len(system.offers.asset))
        self._has_compared = not standards.is_zonal.any()
        # By standard:
        self._factors = np.ones(len(standards))
        self._is_common = np.ones(len(standards), bool)

    def run(self, engine: Engine) -> Choice:
        """The choice at the least factors, searched for from the last ones.

        The first time, it tries both kinds of factor for the zones, and keeps the cheaper. Raises
        InfeasibleError if a standard is broken even where any offer is worth its price.
        """
        common = self._search(engine, np.inf)
        assert common is not None
        zonal = self._standards.is_zonal & self._own_offers.any(axis=1)
        compare = not self._has_compared and (self._factors[zonal] > 1).any()
        self._has_compared = True
        if not compare:
            return common.choice
        found = self._factors, self._is_common
        self._factors, self._is_common = np.where(zonal, 1, self._factors), ~zonal
        own = self._search(common.choice.engine, common.cost)
        if own is not None and own.cost < common.cost - _SAME_COST * abs(common.cost):
            return own.choice
        self._factors, self._is_common = found
        again = self._try(common.choice.engine)
        return again.choice if self._holds(again.lole).all() else self.run(again.choice.engine)

    def price(self, choice: Choice) -> tuple[Engine, Cleared]:
        """Price the last choice. Its costs, and the engine returned, are at the loads' own VOLL."""
        standards = self._standards
        cleared = choice.price()
        outcome = cleared.outcome
        if not self._holds(lole := outcome.reached(choice.engine.sampling, standards)).all():
            raise SolverError(f"The priced dispatch breaks lole_max, with a LOLE of {lole} h.")
        for i in np.flatnonzero(
            standards.is_zonal & self._is_common & (self._factors > 1)
        ).tolist():
            notify(
                f"lole_max{standards.where(i)} is met by raising the VOLL of all zones, since the "
                "zone's own offers would cost no less, or cannot meet it."
            )
        added = self._added_cost(choice, outcome)
        common = self._common_factors()[standards.period]
        return _with_voll(choice.engine, self._system.loads.voll), replace(
            cleared,
            outcome=replace(outcome, cost=outcome.cost - added),
            objective=self._own_cost(cleared.objective, choice, outcome),
            at_voll=cleared.at_voll and bool((common == 1).all()),
            factors=self._factors,
            all_factors=np.where(self._is_common, common, common * self._factors),
        )

    def _search(self, engine: Engine, ceiling: float) -> _Trial | None:
        """The trial at the least factors, or None once it is plain that it costs over `ceiling`."""
        for _ in range(_MOST_ROUNDS if len(self._standards) > 1 else 1):
            before = self._factors
            if (trial := self._bisect(engine, ceiling)) is None:
                return None
            engine = trial.choice.engine
            # A factor that was found before the others settled may now be higher than need be.
            if (np.abs(np.log(self._factors / before)) <= 2 * self._tolerance).all():
                break
        return trial

    def _bisect(self, engine: Engine, ceiling: float) -> _Trial | None:
        standards = self._standards
        brackets = Brackets(np.log(self._factors), self._top, self._tolerance)
        for _ in range(_MOST_SOLVES):
            self._factors = np.exp(brackets.values)
            trial = self._try(engine)
            engine = trial.choice.engine
            holds = self._holds(trial.lole)
            if trial.cost > ceiling and not holds[self._factors > 1].any():
                return None
            # Where a firm peaker is marginal, LOLE x VOLL is its price.
            ratio = trial.lole.clip(min=1e-9) / standards.limit.clip(min=1e-9)
            brackets.record(holds, np.abs(np.log(ratio)).clip(max=_LONGEST_GUESS))
            if brackets.done:
                return trial
            if (unmet := brackets.out_of_reach).any():
                if self._is_common[unmet].all():
                    first = int(unmet.argmax())
                    raise InfeasibleError(standards.describe_unmet(first, trial.lole[first]))
                self._is_common = self._is_common | unmet
                brackets = Brackets(brackets.values * ~unmet, self._top, self._tolerance)
        raise SolverError(f"The search for the VOLL of lole_max took over {_MOST_SOLVES} solves.")

    def _try(self, engine: Engine) -> _Trial:
        """Choose capacities at the present factors."""
        horizon = self._system.horizon
        voll = self._system.loads.voll * compact(self._common_factors()[None, horizon.period, None])
        choice = self._solve(_with_voll(engine, voll), self._premium())
        if not self._has_compared and (self._factors == 1).all():
            self._net_price = self._less_margins(choice)
        outcome = choice.dispatch()
        lole = outcome.reached(choice.engine.sampling, self._standards)
        return _Trial(choice, lole, self._own_cost(choice.cost, choice, outcome))

    def _holds(self, lole: Floats) -> Bools:
        return np.asarray(lole <= self._standards.limit * (1 + 1e-12))

    def _common_factors(self) -> Floats:
        """By period: the highest of its common factors."""
        factors = np.ones(len(self._system.horizon.discount))
        common = self._is_common
        np.maximum.at(factors, self._standards.period[common], self._factors[common])
        return factors

    def _premium(self) -> Floats:
        """By offer: what makes it pay its way at the highest factor of the zones that it is in."""
        applies = self._own_offers & ~self._is_common[:, None]
        factor = np.where(applies, self._factors[:, None], 1.0).max(axis=0)
        return np.asarray((1 - 1 / factor) * self._net_price)

    def _added_cost(self, choice: Choice, outcome: Outcome) -> Floats:
        """By state: what the common factors add to its cost."""
        rise = outcome.states.of(choice.engine.sampling.system.loads.voll - self._system.loads.voll)
        return np.asarray((outcome.of_loads(self._system, *UNSERVED) * rise).sum(axis=1))

    def _own_cost(self, objective: float, choice: Choice, outcome: Outcome) -> float:
        """An objective at the loads' own VOLL and the offers' own prices."""
        added = choice.engine.sampling.weight(outcome.states) @ self._added_cost(choice, outcome)
        return float(objective - added + self._premium() @ choice.chosen)

    def _less_margins(self, choice: Choice) -> Floats:
        """By offer: the part of its price that it does not earn in operation."""
        offers = self._system.offers
        earned = np.zeros(len(offers.asset))
        if choice.margins is not None:
            margins = np.nan_to_num(choice.margins()[:, offers.asset])
            earned = self._system.horizon.discount @ margins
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
