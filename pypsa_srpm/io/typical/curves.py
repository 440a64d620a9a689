"""Forced outage rates by air temperature.

They are from Murphy et al. (2019), doi:10.1016/j.apenergy.2019.113513, as tabulated in NREL's
ReEDS.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_srpm.arrays import Floats

CELSIUS = tuple(range(-15, 40, 5))


@dataclass(frozen=True)
class Curve:
    """The forced outage rate in per cent at each of CELSIUS."""

    name: str
    percent: tuple[float, ...]

    def rate(self, celsius: Floats) -> Floats:
        """Interpolate linearly. Beyond the ends the rate stays, as nothing is published there."""
        return np.asarray(np.interp(celsius, CELSIUS, self.percent) / 100)


COMBINED_CYCLE = Curve("combined cycle", (14.9, 8.1, 4.8, 3.3, 2.7, 2.5, 2.8, 3.5, 3.5, 4.1, 7.2))
TURBINE = Curve("combustion turbine", (19.9, 9.9, 5.1, 3.1, 2.4, 2.1, 2.4, 2.7, 3.1, 3.9, 6.6))
DIESEL = Curve("diesel", (21.2, 17.0, 13.7, 11.6, 10.6, 10.2, 10.4, 13.6, 13.5, 14.3, 17.5))
HYDRO = Curve("hydro", (7.0, 4.3, 3.1, 2.7, 2.6, 2.6, 2.7, 2.7, 2.4, 2.9, 8.2))
NUCLEAR = Curve("nuclear", (1.9, 1.8, 1.7, 1.8, 1.8, 1.9, 2.1, 2.7, 3.7, 6.6, 12.4))
STEAM = Curve("steam", (13.3, 11.2, 9.9, 9.1, 8.6, 8.3, 8.4, 8.6, 9.4, 11.4, 14.0))
