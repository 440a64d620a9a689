"""Makes typical forced outage rates follow the temperature."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Profile, anywhere
from pypsa_srpm.io.typical.curves import CELSIUS, Curve
from pypsa_srpm.io.typical.plants import Plant
from pypsa_srpm.io.typical.temperature import Temperature, temperature_at
from pypsa_srpm.notices import listing
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.read.typical import RATE, checksums


@dataclass(frozen=True)
class VaryingRates:
    """The rates that some components of a table get from their curves."""

    table: Table
    curves: dict[int, Curve]  # by position in the table
    celsius: Profile
    rate: Profile
    replaced: Bools  # scenarios x these components: where the rate is not the user's own

    @property
    def names(self) -> pd.Index:
        """The components."""
        return self.table.names[list(self.curves)]

    def series(self) -> pd.DataFrame:
        """The table's time series of rates, with these among them."""
        n = self.table.n
        scenario, column = np.nonzero(self.replaced)
        labels = self.names[column].rename("name")
        if n.has_scenarios:
            labels = pd.MultiIndex.from_arrays(
                [n.scenarios[scenario], labels], names=["scenario", "name"]
            )
        added = pd.DataFrame(self.rate[scenario, :, column].T, n.snapshots, labels)
        before = self.table.dynamic.get(RATE)
        if before is None or before.empty:
            return added
        if before.columns.nlevels < labels.nlevels:  # one column holds for all scenarios
            before = pd.concat(dict.fromkeys(n.scenarios, before), axis=1, names=labels.names)
        kept = before.loc[:, ~before.columns.isin(labels)].reindex(n.snapshots)
        return pd.concat([kept, added], axis=1)

    def recorded(self) -> dict[str, list[float]]:
        """By name, what tells these series from any that the user puts in their place."""
        sums = checksums(self.rate)
        return {name: sums[self.replaced[:, i], i].tolist() for i, name in enumerate(self.names)}


def varying_rates(
    tables: list[Table],
    plants: list[dict[int, Plant]],
    typical: list[Bools],
    temperature: Temperature,
) -> list[VaryingRates]:
    """For each table, the rates of the plants that have a curve and a rate that is `typical`."""
    n = tables[0].n
    curves = [
        {
            i: p.technology.curve
            for i, p in found.items()
            if p.technology.curve and ours[..., i].any()
        }
        for found, ours in zip(plants, typical, strict=True)
    ]
    buses = [found[i].bus for found, own in zip(plants, curves, strict=True) for i in own]
    scenarios = max(len(n.scenarios), 1)
    everywhere = temperature_at(n, temperature, buses)
    everywhere = np.broadcast_to(everywhere, (scenarios, *everywhere.shape[1:]))
    by_table = np.split(everywhere, np.cumsum([len(own) for own in curves])[:-1], axis=2)
    parts = []
    for table, own, ours, celsius in zip(tables, curves, typical, by_table, strict=True):
        rate = np.empty(celsius.shape)
        for column, curve in enumerate(own.values()):
            rate[..., column] = curve.rate(celsius[..., column])
        replaced = np.broadcast_to(ours[:, 0, list(own)], (scenarios, len(own)))
        parts.append(VaryingRates(table, own, celsius, rate, replaced))
    return parts


def notices(
    parts: list[VaryingRates], plants: list[dict[int, Plant]], typical: list[Bools]
) -> Iterator[str]:
    """Say which plants do not follow the temperature, and where it is beyond the curves."""
    own, without_curve = [], []
    for part, found, ours in zip(parts, plants, typical, strict=True):
        given = anywhere(~ours & (part.table[RATE] > 0))
        own += [part.table.names[i] for i, p in found.items() if p.technology.curve and given[i]]
        without_curve += [p.technology.name for p in found.values() if not p.technology.curve]
    if own:
        yield (
            f"These keep their own forced_outage_rate, whatever the temperature: {listing(own)}. "
            "For the published curve, clear it first."
        )
    if without_curve:
        yield (
            f"There is no curve by temperature for {listing(dict.fromkeys(without_curve))}, so "
            "their rates do not follow it."
        )
    used = [part.celsius for part in parts if part.curves]
    if not used:
        yield "No plant has both a typical rate and a curve, so the temperature changes nothing."
        return
    low, high = min(c.min() for c in used), max(c.max() for c in used)
    if low < CELSIUS[0] or high > CELSIUS[-1]:
        yield (
            f"The temperature ranges from {low:.1f} to {high:.1f} °C, and the curves from "
            f"{CELSIUS[0]} to {CELSIUS[-1]} °C. Beyond them the rate stays as at their ends, which "
            "probably understates the risk."
        )
