"""Clears the market: solves it, adding limits and tangents until all hold, and then prices it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InputError, SolverError
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.least_norm import least_norm_point
from pypsa_srpm.lp.program import NoSolutionError, Program, Solver
from pypsa_srpm.lp.solve import solve
from pypsa_srpm.lp.ties import least_norm_duals, optimal_face
from pypsa_srpm.market.contingencies import BranchContingencies, Contingencies, ReserveDeployments
from pypsa_srpm.market.energy import EnergyMarket
from pypsa_srpm.market.generator_contingencies import GeneratorContingencies
from pypsa_srpm.market.infeasibility import explain_infeasibility, least_shortfall
from pypsa_srpm.market.islands import find_islands, split_among_islands
from pypsa_srpm.market.locational import LocationalRequirement
from pypsa_srpm.market.offers import ReserveOffers
from pypsa_srpm.market.products import Deliverability, LocationalDemand, Reserve
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.market.ramps import limit_by_ramps
from pypsa_srpm.market.requirements import Requirement
from pypsa_srpm.market.security import ContingencyLimits, define_flowgates
from pypsa_srpm.notices import notify
from pypsa_srpm.system.system import NEGLIGIBLE

Pricing = Literal["fixed", "relaxed"]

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
    priced: Floats  # the solution that the duals belong to: `x`, or that of the relaxation


class Market:
    """The market's program, with the limits and the tangents that its solutions have called for."""

    def __init__(
        self,
        energy: EnergyMarket,
        reserves: Sequence[Reserve],
        generator_contingencies: Sequence[str],
        branch_contingencies: Sequence[Any],
        deliverability: Deliverability | None,
    ) -> None:
        self._energy = energy
        self._core = core = replace(energy.program)  # what is the same in every iteration
        self._offers = offers = ReserveOffers(energy, core, reserves)
        limit_by_ramps(energy, core, offers)
        self._ordinary, self._locational = _add_requirements(energy, core, offers, reserves)
        self._requirements: list[Requirement | LocationalRequirement] = [*self._ordinary]
        if self._locational:
            self._requirements.append(self._locational)
        define_flowgates(energy, core)
        contingencies: list[Contingencies] = [BranchContingencies(energy, branch_contingencies)]
        if deliverability:
            required = _system_wide_mw(self._ordinary, deliverability.product)
            contingencies.append(ReserveDeployments(energy, offers, deliverability, required))
        generators = GeneratorContingencies(energy, generator_contingencies)
        self._limits = ContingencyLimits(energy, core, generators, contingencies)

    def clear(self, solver: Solver, pricing: Pricing) -> Clearing:
        """Schedule and price. Raises InfeasibleError if the hard limits conflict."""
        x = priced = self._iterate(solver, relaxed=False)
        relaxed = pricing == "relaxed" and bool(self._core.is_integer.any())
        if relaxed:
            priced = self._iterate(solver, relaxed=True)
        # A limit that binds has a part in the prices, even if it was never broken.
        self._limits.add_broken(priced, margin=-NEGLIGIBLE)
        program = self._build(self._core)
        duals = _price(_without_integers(program) if relaxed else program, priced)
        parts = self._energy, program, self._offers, self._ordinary, self._locational
        return Clearing(*parts, x, duals, priced)

    def _build(self, core: MarketProgram) -> MarketProgram:
        program = replace(core)
        for requirement in self._requirements:
            requirement.define(program)
        self._limits.define(program)
        return program

    def _iterate(self, solver: Solver, *, relaxed: bool) -> Floats:
        """Solve until no limit is broken and no tangent moves.

        The relaxation comes after the schedule, whose units respond to a generator's loss.
        """
        limits = self._limits
        core = _without_integers(self._core) if relaxed else replace(self._core)
        shortfall = np.inf
        for _ in range(_MAX_ITERATIONS):
            program = self._build(core)
            try:
                x = _break_reserve_ties(self._energy, program, self._offers, solve(program, solver))
            except NoSolutionError:
                shortfall = self._move_tangents(program, shortfall)
                continue
            shortfall = np.inf
            relinearised = [requirement.relinearise(x) for requirement in self._requirements]
            responders_changed = not relaxed and limits.update_responders(x)
            if limits.add_broken(x) or any(relinearised):
                continue
            if limits.commitment_is_open:
                core.linear = core.with_integers_fixed(x[: len(core.is_integer)])
                limits.commitment_is_open = False
            elif not responders_changed:
                return x
        raise SolverError(f"The market did not converge in {_MAX_ITERATIONS} iterations.")

    def _move_tangents(self, program: MarketProgram, last_shortfall: float) -> float:
        """Move the tangents of an infeasible program to where it falls least short, by so many MW.

        A tangent asks for more than `Variability` does. Raises InfeasibleError once that is not
        the cause.
        """
        x, short = least_shortfall(program, self._ordinary)
        moved = [requirement.relinearise(x) for requirement in self._ordinary if short.any()]
        if not any(moved) or short.sum() >= last_shortfall - NEGLIGIBLE:
            raise explain_infeasibility(self._energy.view, program, self._ordinary, short)
        return float(short.sum())


def _without_integers(program: MarketProgram) -> MarketProgram:
    return replace(program, is_integer=np.zeros_like(program.is_integer))


def _add_requirements(
    energy: EnergyMarket, program: MarketProgram, offers: ReserveOffers, reserves: Sequence[Reserve]
) -> tuple[list[Requirement], LocationalRequirement | None]:
    """Add the columns of each requirement. The locational one, if any, is returned apart."""
    if not reserves:
        return [], None
    island = find_islands(energy)
    ordinary, locational = [], []
    for reserve, name in zip(reserves, _labels(reserves), strict=True):
        if isinstance(reserve.requirement, LocationalDemand):
            locational.append(LocationalRequirement(energy, program, offers, reserve, name))
            continue
        buses = energy.view.select_buses(reserve.buses, f"Reserve {name!r}")
        areas = split_among_islands(energy, island, buses)
        if len(areas) > 1:
            notify(f"Reserve {name!r} covers up to {len(areas)} islands. Each holds its own part.")
        ordinary += [Requirement(energy, program, offers, reserve, name, area) for area in areas]
    if len(locational) > 1:
        raise InputError("Only one Reserve may have a LocationalDemand; let it accept the others.")
    return ordinary, locational[0] if locational else None


def _labels(reserves: Sequence[Reserve]) -> list[str]:
    """The name of each requirement: see `Reserve.label`."""
    labels: list[str] = []
    for i, reserve in enumerate(reserves):
        number = 1 + sum(earlier.name == reserve.name for earlier in reserves[:i])
        label = reserve.label or (reserve.name if number == 1 else f"{reserve.name} {number}")
        if label in labels:
            raise InputError(f"Two requirements are called {label!r}. Give one another label.")
        labels.append(label)
    return labels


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
