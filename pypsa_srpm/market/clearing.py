"""Clears the market: solves it, adding limits and tangents until all hold, and then prices it."""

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
from pypsa_srpm.market.contingencies import BranchContingencies, Contingencies, ReserveDeployments
from pypsa_srpm.market.energy import EnergyMarket
from pypsa_srpm.market.generator_contingencies import GeneratorContingencies
from pypsa_srpm.market.locational import LocationalRequirement
from pypsa_srpm.market.model import infeasible_dispatch
from pypsa_srpm.market.offers import ReserveOffers
from pypsa_srpm.market.products import Deliverability, LocationalDemand, Reserve
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.market.requirements import Requirement
from pypsa_srpm.market.security import ContingencyLimits, define_flowgates
from pypsa_srpm.market.view import NetworkView
from pypsa_srpm.system.system import NEGLIGIBLE

_MAX_ITERATIONS = 500
# MW of further demand, at which a price of zero is told from one that is merely not unique.
_DEMAND_STEP = 1e-4


@dataclass(frozen=True)
class Clearing:
    """A solution and its duals, with what is needed to read them."""

    energy: EnergyMarket
    program: MarketProgram
    offers: ReserveOffers
    requirements: list[Requirement]
    locational: LocationalRequirement | None
    x: Floats
    duals: Floats


def clear(
    energy: EnergyMarket,
    reserves: Sequence[Reserve],
    generator_contingencies: Sequence[str],
    branch_contingencies: Sequence[Any],
    deliverability: Deliverability | None,
    solver: Solver,
) -> Clearing:
    """Clear the market. Raises InfeasibleError if its hard limits conflict."""
    # What is the same in every iteration.
    core = replace(energy.program)
    offers = ReserveOffers(energy, core, reserves)
    requirements, locational = _add_requirements(energy, core, offers, reserves)
    define_flowgates(energy, core)
    contingencies: list[Contingencies] = [BranchContingencies(energy, branch_contingencies)]
    if deliverability:
        required = _system_wide_mw(requirements, deliverability.product)
        contingencies.append(ReserveDeployments(energy, offers, deliverability, required))
    generators = GeneratorContingencies(energy, generator_contingencies)
    limits = ContingencyLimits(energy, core, generators, contingencies)
    all_requirements: list[Requirement | LocationalRequirement] = [*requirements]
    if locational:
        all_requirements.append(locational)

    def build_program() -> MarketProgram:
        program = replace(core)
        for requirement in all_requirements:
            requirement.define(program)
        limits.define(program)
        return program

    for _ in range(_MAX_ITERATIONS):
        program = build_program()
        try:
            x = _break_reserve_ties(energy, program, offers, solve(program, solver))
        except NoSolutionError:
            raise _explain_infeasibility(energy.view, program, requirements) from None
        relinearised = [requirement.relinearise(x) for requirement in all_requirements]
        responders_changed = limits.update_responders(x)
        if limits.add_broken(x) or any(relinearised):
            continue
        if limits.commitment_is_open:
            core.linear = core.with_integers_fixed(x[: len(core.is_integer)])
            limits.commitment_is_open = False
        elif not responders_changed:
            # A limit that binds has a part in the prices, even if it was never broken.
            limits.add_broken(x, margin=-NEGLIGIBLE)
            program = build_program()
            duals = _price(program, x)
            return Clearing(energy, program, offers, requirements, locational, x, duals)
    raise SolverError(f"The market did not converge in {_MAX_ITERATIONS} iterations.")


def _add_requirements(
    energy: EnergyMarket, program: MarketProgram, offers: ReserveOffers, reserves: Sequence[Reserve]
) -> tuple[list[Requirement], LocationalRequirement | None]:
    """Add the columns of each requirement. The locational one, if any, is returned apart."""
    ordinary, locational = [], []
    for i, reserve in enumerate(reserves):
        # A requirement is named after its product, with a running number from the second on.
        number = 1 + sum(earlier.name == reserve.name for earlier in reserves[:i])
        name = reserve.name if number == 1 else f"{reserve.name} {number}"
        if isinstance(reserve.requirement, LocationalDemand):
            locational.append(LocationalRequirement(energy, program, offers, reserve, name))
        else:
            ordinary.append((reserve, name))
    if len(locational) > 1:
        raise InputError("Only one Reserve may have a LocationalDemand; let it accept the others.")
    requirements = [Requirement(energy, program, offers, *named) for named in ordinary]
    return requirements, locational[0] if locational else None


def _system_wide_mw(requirements: list[Requirement], product: str) -> Floats | None:
    """By state: a product's requirement in MW over all buses, if it has one."""
    for requirement in requirements:
        reserve = requirement.reserve
        if reserve.name == product and reserve.buses is None and requirement.is_fixed:
            return requirement.fixed_mw()
    return None


def _break_reserve_ties(
    energy: EnergyMarket, program: MarketProgram, offers: ReserveOffers, x: Floats
) -> Floats:
    """At the dispatch in `x`, take no more reserve than is needed, and equal offers pro rata."""
    if not offers.products:
        return x
    # The rows are widened to hold `x`, which meets them only within the solver's tolerance.
    activity = program.linear.matrix @ x
    at_dispatch = replace(
        program.linear.with_fixed(np.arange(len(energy.program.linear.cost)), x),
        row_lower=np.minimum(program.linear.row_lower, activity),
        row_upper=np.maximum(program.linear.row_upper, activity),
    )
    solution = Highs(at_dispatch).solve()
    weight = np.zeros(len(x))
    for product, columns in offers.columns.items():
        weight[columns] = 1 / offers.maximum[product].clip(NEGLIGIBLE, 1e5)
    face = optimal_face(at_dispatch, solution, energy.view.weight.min())
    return least_norm_point(face, weight, solution.x)


def _price(program: MarketProgram, x: Floats) -> Floats:
    """Return the duals at the commitment in `x`; of several, those of the least norm."""
    linear = program.linearised(x)
    weight = np.zeros(len(linear.row_lower))
    for group in program.row_groups:
        weight[group.rows] = group.weight
    duals = _solve_for_duals(linear, weight)
    # Where the least norm leaves a bus without a price, take the price of the next MW.
    is_unpriced = program.has_role(Role.BALANCE) & (np.abs(duals) <= 1e-9 * weight)
    if is_unpriced.any():
        step = _DEMAND_STEP * is_unpriced
        more = replace(linear, row_lower=linear.row_lower + step, row_upper=linear.row_upper + step)
        with suppress(NoSolutionError):
            return _solve_for_duals(more, weight)
    return duals


def _solve_for_duals(program: Program, weight: Floats) -> Floats:
    solution = Highs(program).solve()
    highest_price = np.abs(solution.duals[weight > 0] / weight[weight > 0]).max(initial=1.0)
    return least_norm_duals(program, solution, weight, highest_price)


def _explain_infeasibility(
    view: NetworkView, program: MarketProgram, requirements: list[Requirement]
) -> InfeasibleError:
    """Make the requirements elastic, and name the one that falls furthest short, if any does."""
    rows = np.array([requirement.rows for requirement in requirements], np.int64).ravel()
    elastic = replace(program, linear=replace(program.linear, cost=0 * program.linear.cost))
    slacks = elastic.add_columns(0, np.inf, np.ones(len(rows)))
    matrix = elastic.linear.matrix.tolil()
    matrix[rows, slacks] = 1
    highs = Highs(replace(elastic.linear, matrix=matrix.tocsr()))
    highs.require_integer(np.flatnonzero(program.is_integer))
    try:
        short = highs.solve().x[slacks].reshape(len(requirements), len(view))
    except NoSolutionError:
        short = np.zeros((0, 0))
    if not short.any():
        has_limits = program.has_role(Role.SECURITY).any()
        return infeasible_dispatch(" and the limits after contingencies" if has_limits else "")
    worst, state = np.unravel_index(short.argmax(), short.shape)
    return InfeasibleError(
        f"Reserve {requirements[worst].name!r} falls {short.max():.6g} MW short in scenario "
        f"{view.scenarios[view.scenario[state]]!r} at snapshot "
        f"{view.n.snapshots[view.snapshot[state]]}, "
        "whatever is shed. Offer more, or give it a penalty."
    )
