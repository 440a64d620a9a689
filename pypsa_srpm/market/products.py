"""Reserve products, and the rules for how much of each the market buys."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.ordc.demand_curve import DemandCurve
from pypsa_srpm.ordc.tree import ZoneTree
from pypsa_srpm.validation import integer, non_negative, one_of, positive


@dataclass(frozen=True)
class LoadShare:
    """A share of the load that is served, which then pays for it."""

    share: float

    def __post_init__(self) -> None:
        non_negative("share", self.share)


@dataclass(frozen=True)
class LargestUnits:
    """Enough to replace the `count` largest units, each with its output and its own reserve."""

    count: int = 1

    def __post_init__(self) -> None:
        integer("count", self.count, 1, 1000)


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
            non_negative(name, beta)


@dataclass(frozen=True)
class LocationalDemand:
    """Reserve is worth what it saves of a tree's ZVEUE, which joins the objective.

    Attributes:
        zones: The tree.
        buses: The buses of each zone but the outermost, which has all others.
        limits: The MW that each of those zones can import. What energy does not use of it is
            its interface for reserve.
        cascading: Give each zone an independent curve instead, VOLL x the probability that all the
            change inside it exceeds its reserve and interface. A zone's price adds up the curves
            around it, as in the nested reserve zones of today's markets.
        tolerance: The share by which a price may miss its curve, besides 0.001 per MWh and
            rounding.
    """

    zones: ZoneTree
    buses: Mapping[str, Sequence[str]] = field(default_factory=dict)
    limits: Mapping[str, float] = field(default_factory=dict)
    _: KW_ONLY
    cascading: bool = False
    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        if not isinstance(self.zones, ZoneTree):
            raise InputError(f"zones = {self.zones!r}: it must be a ZoneTree.")
        positive("tolerance", self.tolerance)
        inner = [zone.name for zone in self.zones.zones if zone.parent is not None]
        names = {zone.name for zone in self.zones.zones}
        if not set(inner) <= set(self.buses) <= names or set(self.limits) != set(inner):
            raise InputError(f"buses and limits must each have an entry for the zones {inner}.")
        for zone, limit in self.limits.items():
            non_negative(f"limits[{zone!r}]", limit)


Rule = LoadShare | LargestUnits | Variability | DemandCurve | LocationalDemand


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
        response_time: Hours within which a generator must ramp to it. By default one snapshot.
        label: The requirement's name in the result. By default the product's, with a running
            number from its second requirement on.
    """

    name: str
    requirement: "float | pd.Series | Rule"
    _: KW_ONLY
    direction: Literal["up", "down", "both"] = "up"
    spinning: bool = True
    duration: float = 1.0
    buses: Sequence[str] | None = None
    penalty: float | None = None
    accepts: Sequence[str] = ()
    response_time: float | None = None
    label: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"name = {self.name!r}: a reserve product needs a name.")
        one_of("direction", self.direction, ["up", "down", "both"])
        non_negative("duration", self.duration)
        if not isinstance(self.requirement, pd.Series | Rule):
            non_negative("requirement", self.requirement)
        for name in ("penalty", "response_time"):
            if (given := getattr(self, name)) is not None:
                positive(name, given)
        if self.label is not None and not (isinstance(self.label, str) and self.label):
            raise InputError(f"label = {self.label!r}: it must be some text.")
        is_plain = self.direction == "up" and self.buses is None and self.penalty is None
        if isinstance(self.requirement, LocationalDemand) and not is_plain:
            raise InputError(
                "A LocationalDemand is for upward reserve, without buses or a penalty."
            )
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
