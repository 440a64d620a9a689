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
    vue = hours @ standards.counted(states.snapshot, shed * states.of(system.loads.voll))
    highest = (standards.loads * system.loads.voll.max(axis=(0, 1))).max(axis=1)
    voll = np.divide(vue, eue, out=highest, where=eue > NEGLIGIBLE)
    # A zone's loads come under the standard of the whole system too.
    covers = standards.covers
    if standards.metric == "eue":
        dual = np.zeros(len(standards)) + cleared.adders
        implied = voll + dual @ covers
    else:
        factors = np.ones(len(standards)) * cleared.factors
        implied = voll * np.where(covers, factors[:, None], 1).prod(axis=0)
        dual = implied * (1 - 1 / factors)
    table = {
        "metric": standards.metric,
        "limit": standards.limit,
        "value": outcome.reached(sampling, standards),
        "adder": dual,
        "implied_voll": implied,
    }
    return pd.DataFrame(table, standards.labels)
