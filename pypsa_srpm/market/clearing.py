"""Solves the market, taking in limits and tangents until they hold, and then prices it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InfeasibleError, InputError, SolverError
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.least_norm import least_norm_point
from pypsa_srpm.lp.program import NoSolutionError, Program, Solver
from pypsa_srpm.lp.solve import solve
from pypsa_srpm.lp.ties import least_norm_duals, optimal_face
from pypsa_srpm.market.base import Base
from pypsa_srpm.market.contingencies import BranchLosses, Events, ZonalDeployments
from pypsa_srpm.market.generator_losses import GeneratorLosses
from pypsa_srpm.market.locational import ZonalDemand
from pypsa_srpm.market.model import infeasible_dispatch
from pypsa_srpm.market.offers import Offers
from pypsa_srpm.market.products import Deliverability, LocationalDemand, Reserve
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.market.requirements import Requirement
from pypsa_srpm.market.security import Security, define_flowgates
from pypsa_srpm.system.system import NEGLIGIBLE

_MOST_ROUNDS = 500
# MW of further demand, at which a price of zero is told from one that is merely not unique.
_NEXT_STEP = 1e-4


@dataclass(frozen=True)
class Clearing:
    """A solution and its prices, with what is needed to read them."""

    base: Base
    book: MarketProgram
    offers: Offers
    requirements: list[Requirement]
    zonal: list[ZonalDemand]  # one at most
    x: Floats
    duals: Floats


def clear(
    base: Base,
    reserves: Sequence[Reserve],
    generator_contingencies: Sequence[str],
    branch_contingencies: Sequence[Any],
    deliverability: Deliverability | None,
    solver: Solver,
) -> Clearing:
    """Clear the market. Raises InfeasibleError if its hard limits conflict."""
    lasting = replace(base.book)
    offers = Offers(base, lasting, reserves)
    named = list(zip(reserves, _names(reserves), strict=True))
    zonal = [ZonalDemand(base, lasting, offers, *pair) for pair in named if _is_zonal(pair[0])]
    if len(zonal) > 1:
        raise InputError("Only one Reserve may have a LocationalDemand; let it accept the others.")
    reserves = [reserve for reserve in reserves if not _is_zonal(reserve)]
    requirements = [
        Requirement(base, lasting, offers, *pair) for pair in named if not _is_zonal(pair[0])
    ]
    define_flowgates(base, lasting)
    kinds: list[Events] = [BranchLosses(base, branch_contingencies)]
    if deliverability:
        needed = _system_wide(reserves, requirements, deliverability.product)
        kinds.append(ZonalDeployments(base, offers, deliverability, needed))
    security = Security(base, lasting, GeneratorLosses(base, generator_contingencies), kinds)
    parts: list[Requirement | ZonalDemand] = [*requirements, *zonal]

    def current() -> MarketProgram:
        book = replace(lasting)
        for part in parts:
            part.define(book)
        security.define(book)
        return book

    for _ in range(_MOST_ROUNDS):
        book = current()
        try:
            x = _share_reserve(base, book, offers, solve(book, solver))
        except NoSolutionError:
            raise _explain(base, book, requirements) from None
        moved = [part.follow(x) for part in parts]
        responders_changed = security.follow(x)
        if security.watch(x) or any(moved):
            continue
        if security.committing:
            lasting.linear = lasting.with_integers_fixed(x[: len(lasting.is_integer)])
            security.committing = False
        elif not responders_changed:
            # A limit that binds has a part in the prices, even if it was never broken.
            security.watch(x, margin=-NEGLIGIBLE)
            book = current()
            return Clearing(base, book, offers, requirements, zonal, x, _price(book, x))
    raise SolverError(f"The market did not settle in {_MOST_ROUNDS} rounds.")


def _is_zonal(reserve: Reserve) -> bool:
    return isinstance(reserve.requirement, LocationalDemand)


def _names(reserves: Sequence[Reserve]) -> list[str]:
    """The product, and a running number from its second requirement on."""
    products = [reserve.name for reserve in reserves]
    counts = [products[: i + 1].count(name) for i, name in enumerate(products)]
    return [name if n == 1 else f"{name} {n}" for name, n in zip(products, counts, strict=True)]


def _system_wide(
    reserves: Sequence[Reserve], requirements: list[Requirement], product: str
) -> Floats | None:
    for reserve, requirement in zip(reserves, requirements, strict=True):
        if reserve.name == product and reserve.buses is None and requirement.is_fixed:
            return requirement.fixed()
    return None


def _share_reserve(base: Base, book: MarketProgram, offers: Offers, x: Floats) -> Floats:
    """At the dispatch found, take no more reserve than is needed, and equal offers pro rata."""
    if not offers.products:
        return x
    energy = np.arange(len(base.book.is_integer))
    program = book.linear.with_fixed(energy, x)
    activity = program.matrix @ x
    program = replace(
        program,
        row_lower=np.minimum(program.row_lower, activity),
        row_upper=np.maximum(program.row_upper, activity),
    )
    solution, weight = Highs(program).solve(), np.zeros(len(x))
    for product, columns in offers.columns.items():
        weight[columns] = 1 / offers.most[product].clip(NEGLIGIBLE, 1e5)
    return least_norm_point(
        optimal_face(program, solution, base.view.weight.min()), weight, solution.x
    )


def _price(book: MarketProgram, x: Floats) -> Floats:
    """The duals at the fixed commitment; of several, those with the least sum of squares."""
    # A quadratic program's duals are those of the linear one with its slopes at the optimum.
    program = book.linearised(x)
    weight = np.zeros(len(program.row_lower))
    for rows in book.rows:
        weight[rows.positions] = rows.weight
    duals = _least_prices(program, weight)
    free = book.having(Role.BALANCE) & (np.abs(duals) <= 1e-9 * weight)
    if free.any():
        step = _NEXT_STEP * free
        more = replace(
            program, row_lower=program.row_lower + step, row_upper=program.row_upper + step
        )
        with suppress(NoSolutionError):
            return _least_prices(more, weight)
    return duals


def _least_prices(program: Program, weight: Floats) -> Floats:
    solution = Highs(program).solve()
    scale = np.abs(solution.duals[weight > 0] / weight[weight > 0]).max(initial=1.0)
    return least_norm_duals(program, solution, weight, scale)


def _explain(base: Base, book: MarketProgram, requirements: list[Requirement]) -> InfeasibleError:
    """Name the requirement that falls short, if dropping requirements is enough."""
    view, relaxed = base.view, replace(book)
    program, rows = book.linear, np.array([r.rows for r in requirements], np.int64).ravel()
    relaxed.linear = replace(program, cost=0 * program.cost)
    lacking = relaxed.add_columns(0, np.inf, np.ones(len(rows)))
    matrix = relaxed.linear.matrix.tolil()
    matrix[rows, lacking] = 1
    highs = Highs(replace(relaxed.linear, matrix=matrix.tocsr()))
    highs.require_integer(np.flatnonzero(book.is_integer))
    try:
        short = highs.solve().x[lacking].reshape(len(requirements), len(view))
    except NoSolutionError:
        short = np.zeros((0, 0))
    if not short.any():
        secure = " and the limits after contingencies" * bool(book.having(Role.SECURITY).any())
        return infeasible_dispatch(secure)
    r, state = np.unravel_index(short.argmax(), short.shape)
    return InfeasibleError(
        f"Reserve {requirements[r].name!r} falls {short.max():.6g} MW short in scenario "
        f"{view.scenarios[view.scenario[state]]!r} at snapshot "
        f"{view.n.snapshots[view.snapshot[state]]}, "
        "whatever is shed. Offer more, or give it a penalty."
    )
