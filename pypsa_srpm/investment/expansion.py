"""PyPSA's capacity expansion, with the expected cost of shortage under sampled outages."""

from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.formulation.outcome import Cleared
from pypsa_srpm.investment.benders import Plan, Search
from pypsa_srpm.investment.margins import energy_margins
from pypsa_srpm.investment.overlap import Overlap
from pypsa_srpm.investment.planner import Planner
from pypsa_srpm.investment.shortage import count_groups
from pypsa_srpm.investment.units import until_units_agree
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.mixed import read_mixed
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
    system, flat = engine.sampling.system, Flattened(view.n.model, linear=False)
    mixed, offers = read_mixed(flat), _offer_columns(flat, system)
    shedding = flat.columns(flat.model.variables[SHED].labels.to_numpy().ravel())
    groups = count_groups(engine.sampling.samples, eue_max)
    planner = Planner(mixed, offers, system, groups, eue_max, solver)
    search = Search(planner, engine, penalty, eue_max)
    overlap = Overlap(engine, penalty)

    def guess(engine: Engine, plan: Plan) -> Floats:
        """Counting only the larger shortage is exact without outages, or without running costs."""
        relaxed = Planner(mixed, offers, system, groups, eue_max, solver)
        relaxed.take_larger(shedding)
        for cut, parts in planner.cuts:
            relaxed.add(cut, parts)
        return Search(relaxed, engine, penalty, eue_max).resume(plan).chosen

    def solve(engine: Engine) -> tuple[tuple[Plan, Floats], Floats]:
        planner.reset()
        plan = search.run(engine)
        if planner.commit():
            plan = search.resume(plan)
        if overlap.below(plan.chosen).cost > 0:
            plan, tangent = overlap.subtract(planner, search, plan, guess(engine, plan))
        else:
            plan = search.fit_units(plan)
            tangent = plan.chosen
        return (plan, tangent), plan.chosen

    try:
        engine, (plan, tangent) = until_units_agree(search.approach(), solve)
    except NoSolutionError:
        raise infeasible_dispatch() from None
    cleared, duals = search.price(plan)
    x, duals = plan.x[: len(mixed.is_integer)], duals[: len(mixed.linear.row_lower)]
    flat.assign(x, duals, cleared.objective)
    capacity, shed = (float(mixed.linear.cost[c] @ x[c]) for c in (offers, shedding))
    if (more := shed - overlap.at(plan.chosen).cost) > 1e-6 * max(shed, 1e3 * system.price_scale):
        notify(
            f"Limits that hold only in operation, such as one on CO2, shed load worth {more:,.0f}. "
            "That is in the objective and in loads_t.shed, but not in the metrics or under eue_max."
        )
    margins = energy_margins(flat, mixed, own_rows, system, offers, x, duals)
    return engine, replace(
        cleared,
        operating_cost=mixed.objective(x) - capacity - shed,
        energy_margins=margins - overlap.earnings(tangent),
    )


def _offer_columns(flat: Flattened, system: System) -> Ints:
    labels = {
        component: flat.model.variables[f"{component}-{NOMINAL[component]}"].labels.to_pandas()
        for component in system.assets.names[system.offers.asset].unique("component")
    }
    offers = system.assets.names[system.offers.asset]
    return flat.columns(np.array([labels[c][name] for c, name in offers], np.int64))
