"""`n.srpm.clear_market`."""

from collections.abc import Callable, Iterable
from typing import Any

import pypsa

from pypsa_srpm.calls.arguments import choose_solver
from pypsa_srpm.market.base import Base
from pypsa_srpm.market.clearing import clear
from pypsa_srpm.market.products import Deliverability, Reserve
from pypsa_srpm.market.result import MarketResult
from pypsa_srpm.market.settlement import settle
from pypsa_srpm.validation import positive


def clear_market(
    n: pypsa.Network,
    *,
    reserves: Iterable[Reserve],
    generator_contingencies: Iterable[str],
    branch_contingencies: Iterable[Any],
    deliverability: Deliverability | None,
    voll: float,
    extra_functionality: Callable[..., Any] | None,
    solver_name: str,
    solver_options: dict[str, Any] | None,
) -> MarketResult:
    """Clear the market on a copy of the network."""
    solver = choose_solver(solver_name, solver_options)
    base = Base(n, positive("voll", voll), extra_functionality)
    generators, branches = _as_list(generator_contingencies), _as_list(branch_contingencies)
    return settle(clear(base, _as_list(reserves), generators, branches, deliverability, solver))


def _as_list(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | Reserve) else list(() if given is None else given)
