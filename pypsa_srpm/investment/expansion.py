"""PyPSA's capacity expansion, with the expected cost of shortage under sampled outages."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.formulation.outcome import Cleared
from pypsa_srpm.investment.benders import Benders
from pypsa_srpm.investment.certain_shortage import CertainShortage, guess_capacities
from pypsa_srpm.investment.choice import Choice, Chooser
from pypsa_srpm.investment.choose import choose
from pypsa_srpm.investment.margins import energy_margins
from pypsa_srpm.investment.master import Master
from pypsa_srpm.investment.prices_by_cuts import price_by_cuts
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.mixed import read_mixed
from pypsa_srpm.lp.model_parts import restate_with_binaries
from pypsa_srpm.lp.program import NoSolutionError, Solver
from pypsa_srpm.market.model import SHED, infeasible_dispatch
from pypsa_srpm.market.view import NetworkView
from pypsa_srpm.notices import notify
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.standards import Standards, caps_among
from pypsa_srpm.system.system import NEGLIGIBLE, System

_LITTLE_MORE = 1e-4  # MW, which is well above a solver's tolerance


def expand(
    view: NetworkView,
    own_rows: set[str],
    engine: Engine,
    penalty: float | None,
    standards: Standards | None,
    solver: Solver,
) -> tuple[Engine, Cleared]:
    """Solve the view's model, and leave the solution in it. `own_rows` are PyPSA's constraints.

    Also returns the engine whose offers fail in the units that were accepted.
    """
    expansion = _Expansion(view, own_rows, engine, penalty, caps_among(standards), solver)
    benders = expansion.new_benders()
    try:
        _, price = choose(
            benders.warm_start(engine),
            expansion.chooser(benders),
            lambda: expansion.chooser(expansion.new_benders()),
            standards,
        )
    except NoSolutionError:
        raise infeasible_dispatch() from None
    engine, cleared = price()
    expansion.flat.assign(benders.plan.x, benders.master.duals().first_stage, cleared.objective)
    return engine, cleared


class _Expansion:
    """PyPSA's model as the first stage of Benders decompositions."""

    def __init__(
        self,
        view: NetworkView,
        own_rows: set[str],
        engine: Engine,
        penalty: float | None,
        caps: Standards | None,
        solver: Solver,
    ) -> None:
        self._sampling = engine.sampling
        self._system = engine.sampling.system
        self._own_rows = own_rows
        self._penalty = penalty
        self._caps = caps
        restate_with_binaries(view.n.model)
        self.flat = flat = Flattened(view.n.model, linear=False)
        self._first_stage = read_mixed(flat)
        self._offers = _offer_columns(flat, self._system)
        self._shedding = flat.columns(flat.model.variables[SHED].labels.to_numpy().ravel())
        self._certain = CertainShortage(engine, penalty)
        # Running costs dwarf a module's, so the solver's usual gap could hide many modules.
        only_modules = (
            0 < (self._system.offers.module > 0).sum() == self._first_stage.is_integer.sum()
        )
        self._solver = solver.exact() if only_modules else solver

    def new_benders(self) -> Benders:
        """A decomposition with no cuts yet."""
        master = Master(self._first_stage, self._offers, self._sampling, self._solver)
        return Benders(master, penalty=self._penalty, caps=self._caps)

    def chooser(self, benders: Benders) -> Chooser:
        """Chooses capacities by that decomposition."""
        return partial(self._choose, benders)

    def _choose(self, benders: Benders, engine: Engine, premium: Floats, held: Floats) -> Choice:
        master, certain = benders.master, self._certain
        master.subtract(np.zeros(len(held)), 0.0)
        master.adjust_offers(premium, held)
        benders.resume(engine)
        plan = benders.solve_integers()
        tangent_at = None
        if certain.occurs_near(plan.chosen):
            guess = plan.chosen
            if np.isnan(held).any():
                guess = guess_capacities(benders, self._first_stage, self._shedding, self._solver)
            plan, tangent_at = certain.subtract(benders, plan, guess)
        plan = benders.share_ties(plan)
        if tangent_at is not None:
            self._match_tangent(benders, plan.chosen)
        margins = partial(self._margins, benders, plan.chosen if tangent_at is None else tangent_at)
        dispatch = partial(benders.subproblem.short_states, plan.chosen)
        price = partial(self._price, benders, premium, margins)
        return Choice(
            engine, plan.chosen, plan.bound, dispatch, price, benders.integer_gap, margins
        )

    def _match_tangent(self, benders: Benders, chosen: Floats) -> None:
        """Price operation on the side of more capacity, where the tangent is taken too.

        Where capacity is just enough, an offer that cannot move could otherwise earn that hour's
        VOLL twice: in operation and in the samples. A marginal offer earns its price either way.
        """
        offers = self._system.offers
        least, most = benders.master.limits
        at_limit = (chosen <= least + NEGLIGIBLE) | (chosen >= most - NEGLIGIBLE)
        held = (at_limit | (offers.module > 0)) & (chosen > NEGLIGIBLE)
        if held.any() and self._certain.has_kink(chosen):
            benders.master.price_operation_at(np.where(held, _LITTLE_MORE, 0.0))

    def _margins(self, benders: Benders, tangent_at: Floats) -> Floats:
        duals = benders.master.duals().first_stage
        margins = energy_margins(
            self.flat,
            self._first_stage,
            self._own_rows,
            self._system,
            self._offers,
            benders.plan.x,
            duals,
        )
        return margins - self._certain.earnings(tangent_at)

    def _price(self, benders: Benders, premium: Floats, margins: Callable[[], Floats]) -> Cleared:
        plan, first_stage = benders.plan, self._first_stage
        x = plan.x
        taken_off = benders.master.subtracted(plan.chosen) + float(premium @ plan.chosen)
        cleared = price_by_cuts(benders, plan, first_stage.objective(x) - taken_off)
        cost = first_stage.linear.cost
        capacity, shed = (float(cost[c] @ x[c]) for c in (self._offers, self._shedding))
        more = shed - self._certain.at(plan.chosen).cost
        if more > 1e-6 * max(shed, 1e3 * self._system.price_scale):
            notify(
                "Limits that hold only in operation, such as one on CO2, shed load worth "
                f"{more:,.0f}. That is in the objective and in loads_t.shed, but not in the "
                "metrics or under a standard."
            )
        operating_cost = first_stage.objective(x) - capacity - shed
        return replace(cleared, operating_cost=operating_cost, energy_margins=margins())


def _offer_columns(flat: Flattened, system: System) -> Ints:
    labels = {
        component: flat.model.variables[f"{component}-{NOMINAL[component]}"].labels.to_pandas()
        for component in system.assets.names[system.offers.asset].unique("component")
    }
    offers = system.assets.names[system.offers.asset]
    return flat.columns(np.array([labels[c][name] for c, name in offers], np.int64))
