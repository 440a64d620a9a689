"""The market's program: PyPSA's model as arrays, and the columns and rows that the market adds."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.mixed import MixedProgram, read_mixed


class Role(IntEnum):
    """What a row is. All but private rows are system constraints, and so set prices."""

    PRIVATE = 0  # of one participant, or of the grid
    BALANCE = 1
    SECURITY = 2  # a limit on flows, whose surplus is congestion rent
    REQUIREMENT = 3  # any other, whose deficit is uplift


@dataclass(frozen=True)
class Rows:
    """What is known of some rows besides their coefficients."""

    positions: Ints
    role: Role
    name: str
    weight: Floats | float = 0.0  # of each row's state, where its dual is a price


@dataclass
class MarketProgram(MixedProgram):
    """A program that knows the role of each of its rows."""

    rows: tuple[Rows, ...]

    def add_rows(
        self,
        name: str,
        role: Role,
        terms: list[tuple[Any, Ints]],
        *,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        weight: Any = 0.0,
    ) -> Ints:
        """As `append_rows`, and remember what the rows are."""
        positions = self.append_rows(terms, lower=lower, upper=upper)
        self.rows = (*self.rows, Rows(positions, role, name, weight))
        return positions

    def having(self, *roles: Role) -> Bools:
        """Which rows have one of some roles."""
        found = np.zeros(len(self.linear.row_lower), bool)
        for rows in self.rows:
            found[rows.positions] = rows.role in roles
        return found


def read_program(flat: Flattened, rows: tuple[Rows, ...]) -> MarketProgram:
    """A linopy model's program, with the roles of its `rows`."""
    return MarketProgram(**vars(read_mixed(flat)), rows=rows)
