"""Warns of a fleet that fails as one unit, which overstates the risk many times."""

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, anywhere
from pypsa_srpm.notices import listing
from pypsa_srpm.system.system import NEGLIGIBLE, System
from pypsa_srpm.system.variables import Kind

LARGEST_UNIT = 2000  # MW of electricity, above any one turbine generator
FAILS_AS_ONE = f"These fail in single units of more than {LARGEST_UNIT:,} MW"
_REMEDY = "If they stand for several plants, that overstates the risk: give unit_size or num_units."


def large_units_warning(system: System) -> str:
    """The warning for the assets that are not on offer, or nothing."""
    large = _unit_output(system, system.assets.capacity, sized=False) > LARGEST_UNIT
    large[system.offers.asset] = False
    return _warning(FAILS_AS_ONE, system.assets.names[large])


def large_offers_warning(system: System, chosen: Floats) -> str:
    """The warning for the offers, or nothing.

    One that is taken in part is no particular plant, so it need only outgrow the existing units.
    """
    offers, capacity = system.offers, system.assets.capacity.copy()
    capacity[:, offers.asset] = chosen
    accepted = _unit_output(system, capacity, sized=False)[offers.asset]
    existing = np.delete(_unit_output(system, capacity, sized=True), offers.asset).max(initial=0)
    in_part = (chosen > offers.minimum + NEGLIGIBLE) & (chosen < offers.maximum - NEGLIGIBLE)
    large = (accepted > LARGEST_UNIT) | (in_part & (existing > 0) & (accepted > existing))
    subject = "The accepted MW of these offers fail together, as very large units"
    return _warning(subject, system.assets.names[offers.asset[large]])


def _warning(subject: str, assets: pd.MultiIndex) -> str:
    return f"{subject}: {listing(assets.get_level_values('name'))}. {_REMEDY}" * bool(len(assets))


def _unit_output(system: System, capacity: Floats, *, sized: bool) -> Floats:
    """By asset: the MW of electricity that one outage takes, if it is left to chance.

    Assets with a `unit_size` count only if `sized`, as their author has said what a unit is.
    """
    ports, outages = system.ports, system.outages
    powered = np.isin(system.kind[ports.of], [Kind.OUTPUT, Kind.FLOW]) & system.electric[ports.bus]
    gain = np.zeros(capacity.shape[1])
    np.maximum.at(
        gain, system.owner[ports.of[powered]], np.abs(ports.gain).max(axis=(0, 1))[powered]
    )
    finite = np.where(np.isfinite(capacity), capacity, 0)[:, None, outages.asset]
    per_unit = finite / outages.units * (sized | np.isnan(outages.unit_size))
    random = anywhere((outages.rate > 0) & (outages.rate < 1))
    output = np.zeros(len(gain))
    output[outages.asset] = per_unit.max(axis=(0, 1)) * random * gain[outages.asset]
    return output
