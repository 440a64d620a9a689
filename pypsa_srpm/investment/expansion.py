"""PyPSA's capacity expansion, with the expected cost of shortage under sampled outages."""

from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.formulation.outcome import Cleared
from pypsa_srpm.investment.benders import Benders, Plan
from pypsa_srpm.investment.certain_shortage import CertainShortage, guess_capacities
from pypsa_srpm.investment.margins import energy_margins
from pypsa_srpm.investment.master import Master
from pypsa_srpm.investment.prices_by_cuts import price_by_cuts
from pypsa_srpm.investment.unit_counts import until_units_agree
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.mixed import read_mixed
from pypsa_srpm.lp.model_parts import restate_with_binaries
from pypsa_srpm.lp.program import NoSolutionError, Solver
from pypsa_srpm.market.model import SHED, infeasible_dispatch
from pypsa_srpm.market.view import NetworkView
from pypsa_srpm.notices import notify
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.system import System


def expand(
    view: NetworkView,
    own_rows: set[str],
    engine: Engine,
    penalty: float | None,
    eue_max: float | None,
    solver: Solver,
) -> tuple[Engine, Cleared]:
    """Solve the view's model, and leave the solution in it. `own_rows` are PyPSA's constraints.

    Also returns the engine whose offers fail in the units that were accepted.
    """
    system = engine.sampling.system
    restate_with_binaries(view.n.model)
    flat = Flattened(view.n.model, linear=False)
    first_stage = read_mixed(flat)
    offers = _offer_columns(flat, system)
    shedding = flat.columns(flat.model.variables[SHED].labels.to_numpy().ravel())
    master = Master(first_stage, offers, engine.sampling, solver)
    benders = Benders(master, penalty=penalty, eue_max=eue_max)
    certain = CertainShortage(engine, penalty)

    def solve(engine: Engine) -> tuple[tuple[Plan, Floats], Floats]:
        """Return (the plan, where the tangent touches) and the capacities of the plan."""
        master.subtract(np.zeros(len(offers)), 0.0)
        master.relax_integers()
        benders.restart(engine)
        plan = benders.solve()
        # Integers come last, when the quicker relaxation has found most of the cuts.
        master.require_integers()
        if master.has_integers:
            plan = benders.solve()
        tangent_at = None
        if certain.occurs_near(plan.chosen):
            guess = guess_capacities(benders, first_stage, shedding, solver)
            tangent_at = certain.subtract(benders, plan, guess)
            plan = benders.solve()
        if master.has_integers:
            master.fix_integers(plan.x)
            plan = benders.solve()
        plan = benders.share_ties(plan)
        return (plan, plan.chosen if tangent_at is None else tangent_at), plan.chosen

    try:
        engine, (plan, tangent_at) = until_units_agree(benders.warm_start(engine), solve)
    except NoSolutionError:
        raise infeasible_dispatch() from None
    x = plan.x
    duals = master.duals().first_stage
    cleared = price_by_cuts(
        benders, plan, first_stage.objective(x) - master.subtracted(plan.chosen)
    )
    flat.assign(x, duals, cleared.objective)
    capacity, shed = (float(first_stage.linear.cost[c] @ x[c]) for c in (offers, shedding))
    if (more := shed - certain.at(plan.chosen).cost) > 1e-6 * max(shed, 1e3 * system.price_scale):
        notify(
            f"Limits that hold only in operation, such as one on CO2, shed load worth {more:,.0f}. "
            "That is in the objective and in loads_t.shed, but not in the metrics or under eue_max."
        )
    margins = energy_margins(flat, first_stage, own_rows, system, offers, x, duals)
    return engine, replace(
        cleared,
        operating_cost=first_stage.objective(x) - capacity - shed,
        energy_margins=margins - certain.earnings(tangent_at),
    )


def _offer_columns(flat: Flattened, system: System) -> Ints:
    labels = {
        component: flat.model.variables[f"{component}-{NOMINAL[component]}"].labels.to_pandas()
        for component in system.assets.names[system.offers.asset].unique("component")
    }
    offers = system.assets.names[system.offers.asset]
    return flat.columns(np.array([labels[c][name] for c, name in offers], np.int64))
