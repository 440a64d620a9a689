"""What the units with a commitment would do, if each chose its own schedule at given prices."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.lp.mixed import MixedProgram
from pypsa_srpm.lp.program import Program, Solver
from pypsa_srpm.lp.solve import solve
from pypsa_srpm.market.program import MarketProgram, Role

_EXACT = Solver("highs", {"mip_rel_gap": 1e-9})
_WHOLE = 1e-7  # the distance from an integer that is rounding


def self_schedule(program: MarketProgram, owner: Ints, payment: Floats, start: Floats) -> Floats:
    """Replace, in `start`, the columns of each `owner` of integers by those that earn it most.

    Each column gets its `payment`, and only the owner's private constraints hold.
    """
    linear = program.linear
    at_prices = replace(program, linear=replace(linear, cost=linear.cost - payment))
    row_owner = np.where(program.has_role(Role.PRIVATE), _sole_owners(linear.matrix, owner), -1)
    x = start.copy()

    def optimise(owners: Ints, is_integer: Bools) -> None:
        columns = np.isin(owner, owners)
        if columns.any():
            own = _part(at_prices, np.isin(row_owner, owners), columns)
            x[columns] = solve(replace(own, is_integer=is_integer[columns]), _EXACT)

    # One relaxation of all settles most units.
    integers = program.is_integer & (owner >= 0) & (linear.lower < linear.upper)
    optimise(np.unique(owner[integers]), np.zeros_like(integers))
    for unit in np.unique(owner[integers & (np.abs(x - x.round()) > _WHOLE)]):
        optimise(np.array([unit]), integers)
    return x


def _sole_owners(matrix: sparse.csr_array, owner: Ints) -> Ints:
    """By row: the owner of all its columns, or -1."""
    entries = matrix.tocoo()
    sole = np.full(matrix.shape[0], -1)
    sole[entries.row] = owner[entries.col]
    sole[entries.row[sole[entries.row] != owner[entries.col]]] = -1
    return sole


def _part(program: MixedProgram, rows: Bools, columns: Bools) -> MixedProgram:
    whole = program.linear
    linear = Program(
        cost=whole.cost[columns],
        matrix=sparse.csr_array(whole.matrix[rows][:, columns]),
        row_lower=whole.row_lower[rows],
        row_upper=whole.row_upper[rows],
        lower=whole.lower[columns],
        upper=whole.upper[columns],
    )
    return MixedProgram(linear, program.quadratic_cost[columns], program.is_integer[columns])
