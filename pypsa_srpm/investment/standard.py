"""The decomposed auction under a cap on EUE."""

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.outcome import Cleared
from pypsa_srpm.investment.auction import decomposed
from pypsa_srpm.investment.benders import Plan, Search
from pypsa_srpm.investment.planner import Planner
from pypsa_srpm.investment.shortage import Shortage
from pypsa_srpm.investment.units import until_units_agree
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.mixed import read_mixed
from pypsa_srpm.lp.program import Solver


def capped_auction(
    engine: Engine, capacities: Capacities, penalty: float | None, eue_max: float, solver: Solver
) -> tuple[Engine, Cleared]:
    """The plain auction if it meets the cap, and otherwise the cheapest capacities that do."""
    sampling, system = engine.sampling, engine.sampling.system
    flat = Flattened(capacities.model)
    engine, plain = decomposed(engine, capacities, penalty, solver)
    eue = sampling.weight(plain.outcome.states) @ plain.outcome.unserved(system)
    if Shortage(engine, penalty, eue_max).meets_cap(float(eue)):
        return engine, plain
    offers = flat.columns(capacities.label[system.offers.asset])
    planner = Planner(read_mixed(flat), offers, system, 1, eue_max, Solver())
    search = Search(planner, engine, penalty, eue_max)

    def solve(engine: Engine) -> tuple[Plan, Floats]:
        plan = search.fit_units(search.run(engine))
        return plan, plan.chosen

    engine, plan = until_units_agree(search.approach(), solve)
    return engine, search.price(plan)[0]
