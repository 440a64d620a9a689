"""The market's program: PyPSA's model as arrays, and the columns and rows that the market adds."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.lp.mixed import MixedProgram, Terms


class Role(IntEnum):
    """What a row is. All but private rows are system constraints, whose duals set prices."""

    PRIVATE = 0  # a constraint of one participant, or of the grid
    BALANCE = 1  # of a bus
    SECURITY = 2  # a limit on flows, whose surplus is congestion rent
    REQUIREMENT = 3  # any other, whose deficit is uplift


@dataclass(frozen=True)
class RowGroup:
    """The rows of one named constraint."""

    rows: Ints
    role: Role
    name: str
    weight: Floats | float = 0.0  # of each row's state, if its dual is a price


@dataclass
class MarketProgram(MixedProgram):
    """A program that knows the name and the role of each of its rows."""

    row_groups: tuple[RowGroup, ...]

    def add_rows(
        self,
        name: str,
        role: Role,
        terms: Terms,
        *,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        weight: Any = 0.0,
    ) -> Ints:
        """Append rows as `append_rows` does, and record them as a group."""
        rows = self.append_rows(terms, lower=lower, upper=upper)
        self.row_groups = (*self.row_groups, RowGroup(rows, role, name, weight))
        return rows

    def has_role(self, role: Role) -> Bools:
        """Which rows have a role."""
        found = np.zeros(len(self.linear.row_lower), bool)
        for group in self.row_groups:
            found[group.rows] = group.role == role
        return found
