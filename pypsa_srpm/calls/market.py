"""`n.srpm.clear_market`."""

from collections.abc import Callable, Iterable
from typing import Any

import pypsa

from pypsa_srpm.calls.arguments import choose_solver
from pypsa_srpm.calls.likely_causes import naming_likely_causes
from pypsa_srpm.market.clearing import Market, Pricing
from pypsa_srpm.market.energy import EnergyMarket
from pypsa_srpm.market.products import Deliverability, Reserve
from pypsa_srpm.market.result import MarketResult
from pypsa_srpm.market.tables import tabulate
from pypsa_srpm.notices import each_notice_once
from pypsa_srpm.validation import one_of, positive


@each_notice_once()
def clear_market(
    n: pypsa.Network,
    *,
    reserves: Iterable[Reserve],
    generator_contingencies: Iterable[str],
    branch_contingencies: Iterable[Any],
    deliverability: Deliverability | None,
    pricing: Pricing,
    voll: float,
    extra_functionality: Callable[..., Any] | None,
    solver_name: str,
    solver_options: dict[str, Any] | None,
) -> MarketResult:
    """Clear the market on a copy of the network."""
    one_of("pricing", pricing, ["fixed", "relaxed"])
    solver = choose_solver(solver_name, solver_options)
    energy = EnergyMarket(n, positive("voll", voll), extra_functionality)
    with naming_likely_causes(extra_functionality):
        cleared = Market(
            energy,
            _as_list(reserves),
            _as_list(generator_contingencies),
            _as_list(branch_contingencies),
            deliverability,
        ).clear(solver, pricing)
    return tabulate(cleared)


def _as_list(given: Any) -> list[Any]:
    """Accept None, or one item, in place of a list."""
    if given is None:
        return []
    return [given] if isinstance(given, str | Reserve) else list(given)
