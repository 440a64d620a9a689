"""Reads what generators can and must produce."""

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Ints, anywhere, compact, constant
from pypsa_srpm.system.system import Kind, Variable
from pypsa_srpm.system.table import Table


def stands_for_shedding(table: Table) -> Bools:
    """The generators that PyPSA users add to model load shedding. They are not capacity."""
    carriers = [str(c).strip().lower().replace(" ", "_") for c in table.text("carrier")]
    return np.isin(carriers, ["load", "load_shedding"])


def generator_variables(table: Table, owner: Ints, buses: pd.Index) -> list[Variable]:
    """Output, and the shortfall below a minimum output that a penalty would allow."""
    unsupported = "this is not supported"
    table.require(np.isnan(table["p_set"]), "a fixed output is not supported", "p_set")
    table.require(table["e_sum_max"] == np.inf, unsupported, "e_sum_max")
    table.require(table["e_sum_min"] <= 0, unsupported, "e_sum_min")
    table.require(table["maintainable"] == 0, unsupported, "maintainable")

    # A committable unit would be switched off rather than forced to run (footnote 5).
    optional = table["committable"] == 1
    lower = np.where(optional, table["p_min_pu"].clip(max=0), table["p_min_pu"])
    upper = np.where(optional, table["p_max_pu"].clip(min=0), table["p_max_pu"])
    table.require(lower <= upper, "the minimum exceeds the maximum", "p_min_pu", "p_max_pu")
    lower, upper = compact(lower * table["active"]), compact(upper * table["active"])

    bus = table.lookup("bus", buses, "bus")
    zero = constant(np.zeros(len(table)))
    output = Variable(
        "Generator", "p", Kind.OUTPUT, table.names, owner, lower, upper, zero, bus, table["sign"]
    )
    bound = anywhere(lower > 0)
    table.require(upper >= 0, "a generator that must consume is not supported", "p_max_pu")
    shortfall = Variable(
        "Generator",
        "shortfall",
        Kind.SHORTFALL,
        names=table.names[bound],
        owner=owner[bound],
        lower=zero[:, :, bound],
        upper=lower[:, :, bound].clip(min=0),
        cost=zero[:, :, bound],
        bus=bus[bound],
        gain=-table["sign"][:, :, bound],
    )
    return [output, shortfall]
