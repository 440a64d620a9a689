"""PyPSA's capacity expansion, with the expected cost of shortage under sampled outages."""

from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.market.book import read_book
from pypsa_srpm.market.model import SHED, infeasible
from pypsa_srpm.market.solving import total_cost
from pypsa_srpm.market.view import View
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.reliability.auction import Cleared
from pypsa_srpm.reliability.engine import Engine
from pypsa_srpm.reliability.program import Flattened, NoSolutionError, Solver
from pypsa_srpm.studies.margins import energy_margins
from pypsa_srpm.studies.planner import Planner
from pypsa_srpm.studies.search import Search
from pypsa_srpm.studies.shortage import Shortage
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.system import System


def expand(
    view: View,
    own_rows: set[str],
    engine: Engine,
    penalty: float | None,
    eue_max: float | None,
    solver: Solver,
) -> Cleared:
    """Solve the view's model, and leave the solution in it. `own_rows` are PyPSA's constraints."""
    system, flat = engine.sampling.system, Flattened(view.n.model, linear=False)
    book, offers = read_book(flat), _offer_columns(flat, system)
    shedding = flat.columns(flat.model.variables[SHED].labels.to_numpy().ravel())
    planner = Planner(book, offers, system, eue_max, solver)
    search = Search(planner, engine, penalty, eue_max)
    try:
        plan = search.run()
        if _short_without_outages(engine, plan.x[offers], penalty):
            planner.count_once(shedding)
            plan = search.resume(plan)
        if planner.commit():
            plan = search.resume(plan, boxed=False)
    except NoSolutionError:
        raise infeasible() from None
    cleared, duals = search.price(plan)
    x, duals = plan.x[: len(book.whole)], duals[: len(book.program.row_lower)]
    flat.assign(x, duals, cleared.objective)
    others = np.r_[offers, shedding]
    return replace(
        cleared,
        operating_cost=total_cost(book, x) - float(book.program.cost[others] @ x[others]),
        energy_margins=energy_margins(flat, book, own_rows, system, cleared.chosen, x, duals),
    )


def _offer_columns(flat: Flattened, system: System) -> Ints:
    labels = {
        component: flat.model.variables[f"{component}-{NOMINAL[component]}"].labels.to_pandas()
        for component in system.assets.names[system.offers.asset].unique("component")
    }
    offers = system.assets.names[system.offers.asset]
    return flat.columns(np.array([labels[c][name] for c, name in offers], np.int64))


def _short_without_outages(engine: Engine, chosen: Floats, penalty: float | None) -> bool:
    """Whether a little less capacity would be short though nothing fails.

    Only then can the operating dispatch shed what the samples also count.
    """
    system = engine.sampling.system
    certain = replace(
        system,
        outages=replace(system.outages, rate=np.floor(system.outages.rate)),
        loads=replace(system.loads, std=0 * system.loads.std),
    )
    calm = Engine.start(Sampling(certain, 1, 0), engine.workers, progress=False)
    less = np.maximum(chosen * (1 - 1e-6) - 1e-3, system.offers.minimum)
    return Shortage(calm, penalty, None).evaluate(less).cuts[0].cost > 0
