"""Zones, and the interdependent prices of their reserves and interfaces (Hogan, 2009)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.ordc import plots
from pypsa_srpm.ordc.distributions import as_distribution
from pypsa_srpm.ordc.zveue import Zveue
from pypsa_srpm.validation import integer, non_negative, positive

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_ZONES = 1000


@dataclass(frozen=True, eq=False)
class Zone:
    """A zone, which lies inside its `parent` and imports from it through one interface.

    Attributes:
        name: Its name.
        voll: Value of lost load, currency/MWh.
        net_load_change: MW by which load may rise or supply fall within the reserve's lead time:
            a SciPy distribution, observations, or what `net_load_change` returns. It covers the
            zone without those inside it, and is independent of the other zones'.
        parent: The name of the zone around it; None for the rest of the system.
    """

    name: str
    voll: float
    net_load_change: Any
    parent: str | None = None


class ZoneTree:
    """Zones, with the interdependent prices of their reserves and interfaces.

    Args:
        zones: One without a parent, and any number inside it, side by side or nested.
        resolution: Steps of the probability tables per standard deviation of the whole system's
            change.
    """

    def __init__(self, zones: Iterable[Zone], *, resolution: int = 200) -> None:
        self.zones = tuple(zones)
        self._names = pd.Index([zone.name for zone in self.zones], name="zone")
        parent, order = _check_tree(self.zones, self._names)
        changes = [
            _check_in_zone(zone, as_distribution, zone.net_load_change) for zone in self.zones
        ]
        voll = [zone.voll for zone in self.zones]
        resolution = integer("resolution", resolution, 10, 5000)
        self._zveue = Zveue(self._names, parent, order, voll, changes, resolution)

    def __repr__(self) -> str:
        return f"ZoneTree({', '.join(map(repr, self._names))})"

    def expected_cost(
        self, reserve: Mapping[str, float], interface: Mapping[str, float] | None = None
    ) -> float:
        """Return ZVEUE, in currency per hour, at so many MW of reserve and of interface."""
        return self._zveue.evaluate(self._available_reserve(reserve, interface))[0]

    def prices(
        self, reserve: Mapping[str, float], interface: Mapping[str, float] | None = None
    ) -> pd.DataFrame:
        """Return, by zone, what one more MW of its `reserve` and of its `interface` would save.

        A zone's reserve price is its parent's plus its interface's.
        """
        saved = self._zveue.evaluate(self._available_reserve(reserve, interface))[1]
        table = {"reserve": saved @ self._zveue.inside, "interface": saved * self._zveue.is_inner}
        return pd.DataFrame(table, self._names)

    def plot(
        self,
        zone: str,
        reserve: Mapping[str, float],
        interface: Mapping[str, float] | None = None,
        *,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw every zone's reserve price as one zone's reserve varies, and return the axes."""
        if zone not in self._names:
            raise InputError(f"There is no zone {zone!r}.")
        zveue = self._zveue
        i = self._names.get_loc(zone)
        available = self._available_reserve(reserve, interface)
        mw = np.linspace(0, max(zveue.rare_change(i), 1.5 * reserve[zone], 1.0), 80)
        points = available + np.outer(mw - reserve[zone], zveue.inside[:, i])
        prices = [zveue.evaluate(point)[1] @ zveue.inside for point in points]
        return plots.draw(pd.DataFrame(prices, mw, self._names), f"Reserve in {zone} [MW]", ax)

    def _available_reserve(
        self, reserve: Mapping[str, float], interface: Mapping[str, float] | None
    ) -> Floats:
        """By zone: the reserve in it and in the zones inside it, plus its interface."""
        is_inner = self._zveue.is_inner
        interface = {} if interface is None else interface
        available: Floats = self._zveue.inside @ _by_zone("reserve", reserve, self._names)
        available[is_inner] += _by_zone("interface", interface, self._names[is_inner])
        return available


def _check_tree(zones: tuple[Zone, ...], names: pd.Index) -> tuple[Ints, list[int]]:
    """Return each zone's parent or -1, and the zones in an order that has parents first."""
    integer("the number of zones", len(zones), 1, MAX_ZONES)
    for name in names[names.duplicated()]:
        raise InputError(f"There is more than one zone {name!r}.")
    parent = np.array([names.get_loc(z.parent) if z.parent in names else -1 for z in zones])
    for zone in zones:
        _check_in_zone(zone, positive, "voll", zone.voll)
    for zone, i in zip(zones, parent, strict=True):
        if i < 0 and zone.parent is not None:
            raise InputError(f"Zone {zone.name!r} has parent = {zone.parent!r}, which is no zone.")
        if i >= 0 and zone.voll < zones[i].voll:
            raise InputError(
                f"Zone {zone.name!r} has voll = {zone.voll:g}, below its parent's "
                f"{zones[i].voll:g}. The model sheds inside a zone only when its interface is "
                "full, and it would be cheaper to shed there first."
            )
    order = np.flatnonzero(parent < 0).tolist()
    if len(order) != 1:
        raise InputError(f"Exactly one zone must have no parent, and {len(order)} have none.")
    for i in order:
        order += np.flatnonzero(parent == i).tolist()
    for name in names.delete(order):
        raise InputError(f"Zone {name!r} lies in a ring of zones that are each other's parents.")
    return parent, order


def _check_in_zone(zone: Zone, check: Any, *arguments: Any) -> Any:
    """Call `check`, and name the zone in any InputError."""
    try:
        return check(*arguments)
    except InputError as error:
        raise InputError(f"Zone {zone.name!r}: {error}") from None


def _by_zone(what: str, given: Mapping[str, float], names: pd.Index) -> Floats:
    """Check the MW given for each zone, and put them in the order of `names`."""
    given = dict(given)
    if set(given) != set(names):
        raise InputError(f"{what} must give MW for the zones {list(names)}; it has {list(given)}.")
    return np.array(
        [non_negative(f"{what}[{n!r}]", 1e15 if given[n] == np.inf else given[n]) for n in names]
    )
