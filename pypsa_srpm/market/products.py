"""What the market buys besides energy, and how much of it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from pypsa_srpm.checks import amount, one_of, positive, whole
from pypsa_srpm.errors import InputError


@dataclass(frozen=True)
class LoadShare:
    """A share of the load that is served, which then pays for it."""

    share: float

    def __post_init__(self) -> None:
        amount("share", self.share)


@dataclass(frozen=True)
class LargestUnits:
    """Enough to replace the `count` largest units, each with its output and its own reserve."""

    count: int = 1

    def __post_init__(self) -> None:
        whole("count", self.count, 1, 1000)


@dataclass(frozen=True)
class Variability:
    """`deviations` x sqrt(load x demand + the sum of beta x output) (Baldick, section 8.12.8.5).

    Attributes:
        load: Variance per MW of demand served, in MW.
        generators: Variance per MW of output, by generator name or by carrier.
        deviations: How many standard deviations the reserve covers.
    """

    load: float = 0.0
    generators: Mapping[str, float] = field(default_factory=dict)
    deviations: float = 3.0

    def __post_init__(self) -> None:
        positive("deviations", self.deviations)
        for name, beta in {"load": self.load, **self.generators}.items():
            amount(name, beta)


@dataclass(frozen=True)
class DemandCurve:
    """Reserve is worth `prices[i]` per MW and hour up to `quantities[i]` MW, and nothing beyond."""

    quantities: Sequence[float]
    prices: Sequence[float]

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "quantities", tuple(positive("quantity", q) for q in self.quantities)
        )
        object.__setattr__(self, "prices", tuple(amount("price", p) for p in self.prices))
        if not 0 < len(self.quantities) == len(self.prices):
            raise InputError("A demand curve needs one price for each quantity, and at least one.")
        if (np.diff(self.quantities) <= 0).any() or (np.diff(self.prices) > 0).any():
            raise InputError("Along a demand curve, quantities must rise and prices must not.")


@dataclass(frozen=True, eq=False)
class Reserve:
    """A requirement for a reserve product. One product may have several, for different buses.

    Generators and storage units offer the product `name` through their attributes `<name>_max`
    (MW) and `<name>_cost` (per MW and hour), which may be time series.

    Attributes:
        name: The product.
        requirement: MW, as a number or a series over the snapshots, or one of the rules.
        direction: Whether output must be able to go up, down or both ways.
        spinning: Whether a committable unit must be on to provide it.
        duration: Hours for which storage must be able to keep it up.
        buses: Count only the reserve, load and units at these buses.
        penalty: Price per MW and hour at which the requirement gives way. By default it is hard.
        accepts: Better products, which count toward this requirement, as do those that they accept.
    """

    name: str
    requirement: "float | pd.Series | LoadShare | LargestUnits | Variability | DemandCurve"
    _: KW_ONLY
    direction: Literal["up", "down", "both"] = "up"
    spinning: bool = True
    duration: float = 1.0
    buses: Sequence[str] | None = None
    penalty: float | None = None
    accepts: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"name = {self.name!r}: a reserve product needs a name.")
        one_of("direction", self.direction, ["up", "down", "both"])
        amount("duration", self.duration)
        rules = (pd.Series, LoadShare, LargestUnits, Variability, DemandCurve)
        if not isinstance(self.requirement, rules):
            amount("requirement", self.requirement)
        if self.penalty is not None:
            positive("penalty", self.penalty)
        for name in ("buses", "accepts"):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, [value])


@dataclass(frozen=True)
class Deliverability:
    """MISO's constraints: the grid must carry the reserve that replaces a zone's largest unit.

    Attributes:
        product: The reserve that is deployed, with the products that it accepts.
        zones: Each zone's buses.
        deployment: The share of all reserve that is called. By default it is the lost unit's
            capacity over the product's system-wide requirement in MW, and at most 1.
    """

    product: str
    zones: Mapping[str, Sequence[str]]
    deployment: float | None = None

    def __post_init__(self) -> None:
        if self.deployment is not None:
            positive("deployment", self.deployment)
