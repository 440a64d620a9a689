"""Effective load carrying capability (ELCC) and equivalent firm capacity (EFC).

ELCC follows Garver (1966). All runs use common random numbers, so their differences are precise.
"""

import math

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.dispatch.assess import assess
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import notify
from pypsa_srpm.studies.additions import FirmCapacity, LessLoad
from pypsa_srpm.studies.firm_place import Place
from pypsa_srpm.studies.search import Found, Search
from pypsa_srpm.studies.trials import Figure, Scope, Trials
from pypsa_srpm.system.variables import UNSERVED

_PRECISION = 1e-5  # of the resource's size
_REACH = 2000  # times that size


def elcc_and_efc(
    with_resources: Engine,
    without: Engine,
    generators: Ints,
    place: Place,
    metric: str,
    penalty: float | None,
) -> pd.DataFrame:
    """Return the ELCC and the EFC of some resources.

    The system `without` lacks the resources, and has in their `place` the firm `generators`, by
    bus, at 0 MW. ELCC is the load to add to the first system, and EFC the firm capacity to add to
    the second, at which the `metric` equals that of the other system.
    """
    figure = Figure[metric.upper()]
    system = without.sampling.system
    everywhere = Scope(np.ones(len(system.buses), bool), slice(None))
    shares = _firm_shares(without, place, penalty)
    firm = FirmCapacity(system, generators, shares, np.zeros(len(system.loads.names)), slice(None))
    more_firm = Trials(without, firm, everywhere, penalty)
    less_load = Trials(
        with_resources, LessLoad(with_resources.sampling.system), everywhere, penalty
    )

    metric_without, metric_with = more_firm.totals(0.0, figure), less_load.totals(0.0, figure)
    if not metric_without.any():
        raise InputError(
            "No sample sheds load even without the resource, so there is nothing to measure it "
            "by. Use more samples, or raise the load."
        )
    if np.array_equal(metric_without, metric_with):
        notify(
            f"The resource leaves {metric.upper()} as it is in these samples, so its EFC is 0, and "
            "its ELCC says little. More samples, or metric='eue', tell more."
        )
    random = with_resources.sampling.system.random or system.random
    # A store's MWh, or a pipe's capacity, say nothing of the MW.
    precision = _PRECISION * (place.size if place.in_mw else more_firm.scale)
    reach = _REACH * (place.size if place.in_mw else more_firm.peak)

    def find(trials: Trials, target: Floats, lowest: float) -> Found:
        paired = target if random else float(target[0])
        found = Search(trials, figure, paired, precision, lowest, reach).find()
        if found.value == math.inf or (found.value == -math.inf and lowest):
            raise InputError(
                f"Even {reach:,.6g} MW do not offset the resource, as the metric hardly responds "
                "to them. Where LOLE does not, metric='eue' may."
            )
        return found

    less = find(less_load, metric_without, -reach)
    efc = find(more_firm, metric_with, 0.0)
    rows = {
        "elcc": Found(0.0 - less.value, less.stderr, 0.0 - less.high, 0.0 - less.low),
        "efc": Found(*np.maximum(efc, 0)),  # firm capacity stops at zero
    }
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="measure"))
    table = table.assign(unit="MW", credit=table["value"] / place.size)
    return table[["value", "stderr", "unit", "credit", "low", "high"]]


def _firm_shares(without: Engine, place: Place, penalty: float | None) -> Floats:
    """By bus: its share of the firm capacity."""
    system = without.sampling.system
    shares = np.zeros(len(system.buses))
    shares[place.buses] = place.placed / place.size
    if (unplaced := 1 - shares.sum()) > 1e-12:
        outcome = assess(without, penalty)
        eue = without.sampling.weight(outcome.states) @ outcome.of_loads(system, *UNSERVED)
        by_bus = np.bincount(system.loads.bus, eue * system.loads.electric, len(system.buses))
        shares[place.buses] += unplaced * by_bus[place.buses] / (by_bus.sum() or 1)
    return shares
