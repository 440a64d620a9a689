"""A demand curve in steps, which is the form that a market clears against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_srpm.errors import InputError
from pypsa_srpm.validation import non_negative, positive


@dataclass(frozen=True)
class DemandCurve:
    """Reserve is worth `prices[i]` per MW and hour up to `quantities[i]` MW, and nothing beyond."""

    quantities: Sequence[float]
    prices: Sequence[float]

    def __post_init__(self) -> None:
        quantities = tuple(positive("quantity", quantity) for quantity in self.quantities)
        prices = tuple(non_negative("price", price) for price in self.prices)
        object.__setattr__(self, "quantities", quantities)
        object.__setattr__(self, "prices", prices)
        if not 0 < len(self.quantities) == len(self.prices):
            raise InputError("A demand curve needs one price for each quantity, and at least one.")
        if (np.diff(self.quantities) <= 0).any() or (np.diff(self.prices) > 0).any():
            raise InputError("Along a demand curve, quantities must rise and prices must not.")
