"""`n.srpm.optimize`."""

import pypsa

from pypsa_srpm.calls.arguments import ExtraFunctionality, InvestmentOptions, RunOptions
from pypsa_srpm.calls.blas import one_blas_thread
from pypsa_srpm.calls.collect import collect_result
from pypsa_srpm.calls.likely_causes import naming_likely_causes
from pypsa_srpm.calls.precision import notify_if_few_are_short
from pypsa_srpm.calls.start import start_engine
from pypsa_srpm.calls.write_back import store_result
from pypsa_srpm.errors import InputError
from pypsa_srpm.investment.expansion import expand
from pypsa_srpm.lp.program import Solver
from pypsa_srpm.market.optimize import operating_model, solve_alone, write_back
from pypsa_srpm.notices import each_notice_once
from pypsa_srpm.results.result import Result


@each_notice_once()
@one_blas_thread()
def optimize(
    n: pypsa.Network,
    options: RunOptions,
    investment: InvestmentOptions,
    extra_functionality: ExtraFunctionality | None,
    solver: Solver,
) -> Result | tuple[str, str]:
    """PyPSA's optimisation; with samples, against outages too."""
    if options.samples is None:
        needs_samples = {"penalty": options.penalty, "client": options.client, **vars(investment)}
        if given := [name for name, value in needs_samples.items() if value is not None]:
            raise InputError(f"{given[0]} applies to sampled outages, so give samples too.")
        with (
            naming_likely_causes(extra_functionality),
            operating_model(n, options.voll, extra_functionality, "all") as (view, _),
        ):
            status = solve_alone(n.model, solver)
        write_back(view)
        return status

    engine = start_engine(n, options, "offered")
    standards = investment.standards(engine.sampling.system)
    with (
        naming_likely_causes(extra_functionality),
        # The samples are drawn around the maintenance that is known, so operation keeps to it.
        operating_model(n, options.voll, extra_functionality, "none") as (view, own_rows),
    ):
        engine, cleared = expand(view, own_rows, engine, options.penalty, standards, solver)
        notify_if_few_are_short(engine, cleared.outcome)
        result = collect_result(engine, options, cleared, "optimize", "decomposed", investment)
    write_back(view)
    store_result(n, result, zones=options.zones)
    return result
