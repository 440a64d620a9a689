"""Warns of a fleet that is modelled as one unit, which overstates the risk many times."""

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
    """The warning of implausibly large units that are not on offer, or "" if there are none."""
    large = _largest_outage(system, system.assets.capacity, with_unit_size=False) > LARGEST_UNIT
    large[system.offers.asset] = False
    return _warning(FAILS_AS_ONE, system.assets.names[large])


def large_offers_warning(system: System, chosen: Floats) -> str:
    """The warning of accepted offers that fail as very large units, or "" if there are none.

    An offer that is accepted in part is no particular plant, so it is named as soon as it is
    larger than every existing unit.
    """
    offers = system.offers
    capacity = system.assets.capacity.copy()
    capacity[:, offers.asset] = chosen
    accepted = _largest_outage(system, capacity, with_unit_size=False)[offers.asset]
    outages = _largest_outage(system, capacity, with_unit_size=True)
    existing = np.delete(outages, offers.asset).max(initial=0)
    in_part = (chosen > offers.minimum + NEGLIGIBLE) & (chosen < offers.maximum - NEGLIGIBLE)
    large = (accepted > LARGEST_UNIT) | (in_part & (existing > 0) & (accepted > existing))
    # A module is what is bought, which does not say what fails as one.
    as_one = (offers.module > 0) & (chosen > 1.5 * offers.module) & (accepted > 0)
    as_one &= np.isin(offers.asset, system.outages.asset[~anywhere(system.outages.units > 1)])
    subjects = {
        "The accepted MW of these offers fail together, as very large units": large & ~as_one,
        "The accepted modules of these offers fail together, as one unit": as_one,
    }
    names = system.assets.names[offers.asset]
    return " ".join(_warning(subject, names[which]) for subject, which in subjects.items()).strip()


def _warning(subject: str, assets: pd.MultiIndex) -> str:
    if assets.empty:
        return ""
    return f"{subject}: {listing(assets.get_level_values('name'))}. {_REMEDY}"


def _largest_outage(system: System, capacity: Floats, *, with_unit_size: bool) -> Floats:
    """By asset: the MW of electricity that one forced outage takes.

    Assets with a `unit_size` or a history count only if `with_unit_size`: the user has sized those.
    """
    ports = system.ports
    outages = system.outages
    powered = np.isin(system.kind[ports.of], [Kind.OUTPUT, Kind.FLOW]) & system.electric[ports.bus]
    gain = np.zeros(capacity.shape[1])
    np.maximum.at(
        gain, system.owner[ports.of[powered]], np.abs(ports.gain).max(axis=(0, 1))[powered]
    )
    finite = np.where(np.isfinite(capacity), capacity, 0)[:, None, outages.asset]
    per_unit = finite / outages.units * (with_unit_size | np.isnan(outages.unit_size))
    fails = anywhere((outages.rate > 0) & (outages.rate < 1)) | (outages.given & with_unit_size)
    derated = ((outages.derated_rate > 0) * (1 - outages.derated_pu)).max(axis=(0, 1))
    output = np.zeros(len(gain))
    output[outages.asset] = (
        per_unit.max(axis=(0, 1)) * np.maximum(fails, derated) * gain[outages.asset]
    )
    return output
