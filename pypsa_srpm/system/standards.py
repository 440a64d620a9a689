"""Reliability standards: limits on the EUE or the LOLE of the system or a zone, in each period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, compact
from pypsa_srpm.system.horizon import Horizon
from pypsa_srpm.system.system import NEGLIGIBLE

WHOLE_SYSTEM = -1  # in place of a zone
UNITS = {"eue": "MWh", "lole": "h"}


@dataclass(frozen=True)
class Standards:
    """The standards of a run, which are all of one `metric`: "eue" or "lole"."""

    metric: str
    labels: pd.Index  # zone, or with investment periods (zone, period)
    limit: Floats  # MWh or hours in the period, not discounted
    zone: Ints
    period: Ints
    loads: Bools  # standards x loads: the electric loads that each counts
    horizon: Horizon

    def __len__(self) -> int:
        """The number of standards."""
        return len(self.limit)

    @property
    def discount(self) -> Floats:
        """By standard: the weight of its period in the objective."""
        return self.horizon.discount[self.period]

    @property
    def is_zonal(self) -> Bools:
        """By standard: whether it is a zone's, and not the whole system's."""
        return np.asarray(self.zone != WHOLE_SYSTEM)

    @property
    def covers(self) -> Bools:
        """Standards x standards: whether the first counts all that the second does."""
        zone, period = self.zone[:, None], self.period[:, None]
        return np.asarray((period == self.period) & ((zone == self.zone) | (zone == WHOLE_SYSTEM)))

    def in_force(self, snapshot: Ints) -> Bools:
        """Some snapshots x standards: whether the snapshot lies in the standard's period."""
        return np.asarray(self.horizon.period[snapshot, None] == self.period)

    def counted(self, snapshot: Ints, by_load: Floats) -> Floats:
        """States x standards: the sum of what each counts of `by_load`, which is states x loads."""
        return np.asarray(by_load @ self.loads.T * self.in_force(snapshot))

    def reached(self, snapshot: Ints, probability: Floats, shed: Floats) -> Floats:
        """By standard: its metric, if some states shed so many MW of each load."""
        unserved = self.counted(snapshot, shed)
        hours = probability * self.horizon.hours[snapshot]
        return np.asarray(hours @ (unserved if self.metric == "eue" else unserved >= NEGLIGIBLE))

    def on_loads(self, adders: Floats) -> Profile:
        """What an adder for each standard adds to the VOLL of each load."""
        in_force = self.in_force(np.arange(len(self.horizon)))
        return compact((in_force * adders @ self.loads)[None])

    def where(self, standard: int) -> str:
        """A standard's zone and period for a message, as in " for 'DE' in 2030", or ""."""
        labels = self.labels
        text = ""
        if self.is_zonal[standard]:
            text += f" for {labels.get_level_values('zone')[standard]!r}"
        if labels.nlevels > 1:
            text += f" in {labels.get_level_values('period')[standard]}"
        return text

    def describe_unmet(self, standard: int, least: float) -> str:
        """Say that a standard cannot be met, and how near the offers come."""
        return (
            f"{self.metric}_max = {self.limit[standard]:,.6g}{self.where(standard)} cannot be met: "
            f"the least {self.metric.upper()} that the offers allow is {least:,.6g} "
            f"{UNITS[self.metric]}."
        )


def caps_among(standards: Standards | None) -> Standards | None:
    """The standards if they are caps on EUE, which a linear program can hold, and else None."""
    return standards if standards is not None and standards.metric == "eue" else None
