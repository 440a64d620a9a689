"""The table of a run's reliability standards."""

import numpy as np
import pandas as pd

from pypsa_srpm.formulation.outcome import Cleared
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.system.standards import Standards
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import UNSERVED


def standards_table(sampling: Sampling, standards: Standards, cleared: Cleared) -> pd.DataFrame:
    """Each standard with what was reached, and the VOLL that it implies, as `Result.standards`."""
    system = sampling.system
    outcome = cleared.outcome
    states = outcome.states
    shed = outcome.of_loads(system, *UNSERVED)
    hours = sampling.probability(states) * system.horizon.hours[states.snapshot]
    eue = hours @ standards.counted(states.snapshot, shed)
    # Counted down from the highest VOLL, so that the average of a single one is exact.
    top = system.price_scale
    below = hours @ standards.counted(states.snapshot, shed * states.of(top - system.loads.voll))
    highest = (standards.loads * system.loads.voll.max(axis=(0, 1))).max(axis=1)
    voll = np.where(eue > NEGLIGIBLE, top - below / eue.clip(min=NEGLIGIBLE), highest)
    if standards.metric == "eue":
        adder = np.zeros(len(standards)) + cleared.adders
        implied = voll + adder @ standards.covers  # the system's standard counts a zone's loads too
    else:
        implied = voll * cleared.all_factors
        adder = implied * (1 - 1 / cleared.factors)
    table = {
        "metric": standards.metric,
        "limit": standards.limit,
        "value": outcome.reached(sampling, standards),
        "adder": adder,
        "implied_voll": implied,
    }
    return pd.DataFrame(table, standards.labels)
