"""The decomposed auction under a cap on EUE."""

from pypsa_srpm.arrays import Floats
from pypsa_srpm.market.book import read_book
from pypsa_srpm.reliability.auction import Cleared, decomposed
from pypsa_srpm.reliability.capacities import Capacities
from pypsa_srpm.reliability.engine import Engine
from pypsa_srpm.reliability.program import Flattened, Solver
from pypsa_srpm.reliability.units import until_units_agree
from pypsa_srpm.studies.planner import Planner
from pypsa_srpm.studies.search import Plan, Search
from pypsa_srpm.studies.shortage import Shortage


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
    planner = Planner(read_book(flat), offers, system, 1, eue_max, Solver())
    search = Search(planner, engine, penalty, eue_max)

    def solve(engine: Engine) -> tuple[Plan, Floats]:
        plan = search.fit_units(search.run(engine))
        return plan, plan.chosen

    engine, plan = until_units_agree(search.approach(), solve)
    return engine, search.price(plan)[0]
