"""Every input that the model reads, declared once with its default and its valid values."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, nan

import numpy as np

from pypsa_srpm.arrays import Bools, Floats

MAX_UNITS = 10_000
# The columns of a piecewise cost, by point from 1: its MW, and an hour's cost beyond PyPSA's own.
CURVE_POWER, CURVE_COST = "curve_p{}", "curve_cost{}"
MAX_CURVE_POINTS = 200
# How a flag may be written as text, in lower case. Excel translates TRUE and FALSE.
TRUTH_WORDS = dict.fromkeys(["true", "yes", "y", "1", "1.0", "wahr", "vrai"], True)
TRUTH_WORDS |= dict.fromkeys(["false", "no", "n", "0", "0.0", "falsch", "faux"], False)


@dataclass(frozen=True)
class Rule:
    """Which values are valid, and how an error message says so."""

    wording: str
    holds: Callable[[Floats], Bools]


ANY = Rule("a number", lambda v: ~np.isnan(v))
FINITE = Rule("a finite number", np.isfinite)
POSITIVE = Rule("positive and finite", lambda v: np.isfinite(v) & (v > 0))
AMOUNT = Rule("finite and not negative", lambda v: np.isfinite(v) & (v >= 0))
LIMIT = Rule("zero or more", lambda v: v >= 0)
SHARE = Rule("between 0 and 1", lambda v: (v >= 0) & (v <= 1))
LOSS = Rule("at least 0 and less than 1", lambda v: (v >= 0) & (v < 1))
FLAG = Rule("0 or 1 (False or True)", lambda v: (v == 0) | (v == 1))
NONZERO = Rule("finite and not zero", lambda v: np.isfinite(v) & (v != 0))
COUNT = Rule(
    f"a whole number from 1 to {MAX_UNITS:,}",
    lambda v: (v >= 1) & (v <= MAX_UNITS) & (v == np.round(v)),
)


@dataclass(frozen=True)
class Attribute:
    """A numeric input. A default of NaN means "not set".

    A missing value takes the default. In a `required` attribute it is refused instead, since the
    default would silently stand in for lost data. A `varying` one may be a time series.
    """

    default: float
    rule: Rule
    varying: bool = False
    required: bool = False


def _capacity(nominal: str) -> dict[str, Attribute]:
    return {
        "active": Attribute(1, FLAG),
        "build_year": Attribute(0, FINITE),
        "lifetime": Attribute(inf, LIMIT),
        nominal: Attribute(0, LIMIT, required=True),
        f"{nominal}_extendable": Attribute(0, FLAG),
        f"{nominal}_min": Attribute(0, AMOUNT),
        f"{nominal}_max": Attribute(inf, LIMIT),
        f"{nominal}_set": Attribute(nan, AMOUNT),
        f"{nominal}_mod": Attribute(0, AMOUNT),
        f"{nominal}_opt": Attribute(0, ANY),
        "capital_cost": Attribute(0, FINITE),
        "overnight_cost": Attribute(nan, FINITE),
        "discount_rate": Attribute(nan, FINITE),
        "fom_cost": Attribute(0, FINITE),
    }


def _reservoir(level: str, cyclic: str) -> dict[str, Attribute]:
    return {
        "sign": Attribute(1, NONZERO),
        "p_set": Attribute(nan, FINITE, varying=True),
        "redispatchable": Attribute(0, FLAG),
        "standing_loss": Attribute(0, LOSS, varying=True),
        f"{level}_set": Attribute(nan, FINITE, varying=True),
        f"{level}_initial": Attribute(0, FINITE),
        f"{level}_initial_per_period": Attribute(0, FLAG),
        cyclic: Attribute(0, FLAG),
        f"{cyclic}_per_period": Attribute(0, FLAG),
    }


_OUTAGES = {
    "forced_outage_rate": Attribute(0, SHARE, varying=True),
    "mttr": Attribute(0, AMOUNT),
}
_UNITS = {
    "num_units": Attribute(1, COUNT),
    "unit_size": Attribute(nan, POSITIVE),
    "derated_rate": Attribute(0, SHARE, varying=True),
    "derated_pu": Attribute(nan, SHARE),
    "planned_outage_rate": Attribute(0, SHARE),
    "planned_outage": Attribute(0, SHARE, varying=True),
}
_DISPATCHABLE = {
    **_capacity("p_nom"),
    **_OUTAGES,
    **_UNITS,
    "p_max_pu": Attribute(1, FINITE, varying=True, required=True),
    "p_min_pu": Attribute(0, FINITE, varying=True),
    "p_set": Attribute(nan, FINITE, varying=True),
    "redispatchable": Attribute(0, FLAG),
    "committable": Attribute(0, FLAG),
    "maintainable": Attribute(0, FLAG),
}
_BRANCH = {
    **_capacity("s_nom"),
    **_OUTAGES,
    "available": Attribute(1, FLAG, varying=True),
    "monitored": Attribute(1, FLAG),
    "contingency": Attribute(0, FLAG),
    "s_max_pu": Attribute(1, LIMIT, varying=True, required=True),
    "s_emergency_pu": Attribute(nan, LIMIT, varying=True),
    "x": Attribute(0, FINITE, required=True),
    "r": Attribute(0, FINITE),
    "num_parallel": Attribute(1, AMOUNT),
    "v_ang_max": Attribute(inf, LIMIT),
}

# Our own attributes, which are refused on a component that they do not apply to.
OWN = {
    **_OUTAGES,
    "num_units": Attribute(1, ANY),
    "unit_size": Attribute(nan, ANY),
    "derated_rate": Attribute(0, ANY, varying=True),
    "derated_pu": Attribute(nan, ANY),
    "planned_outage_rate": Attribute(0, ANY),
    "planned_outage": Attribute(0, ANY, varying=True),
    "available": Attribute(1, ANY, varying=True),
    "monitored": Attribute(1, ANY),
    "contingency": Attribute(0, ANY),
    "voll": Attribute(nan, ANY, varying=True),
    "shed_max": Attribute(inf, ANY, varying=True),
    "demand_std": Attribute(0, ANY),
}

# Each kind of asset with its capacity attribute, in the order in which a System holds them.
NOMINAL = {
    "Generator": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Link": "p_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}
# The attributes of storage that say how its level begins. Each has a twin, ending in _per_period.
CYCLIC_AND_INITIAL = {
    "StorageUnit": ("cyclic_state_of_charge", "state_of_charge_initial"),
    "Store": ("e_cyclic", "e_initial"),
}

ATTRIBUTES: dict[str, dict[str, Attribute]] = {
    "Bus": {"v_nom": Attribute(1, FINITE)},
    "Load": {
        "active": Attribute(1, FLAG),
        "p_set": Attribute(0, FINITE, varying=True, required=True),
        "sign": Attribute(-1, NONZERO),
        "voll": Attribute(nan, POSITIVE, varying=True),
        "shed_max": Attribute(inf, LIMIT, varying=True),
        "peak_demand": Attribute(nan, POSITIVE),
        "demand_std": Attribute(0, SHARE),
        "electric": Attribute(nan, FLAG),
    },
    "Generator": {
        **_DISPATCHABLE,
        "sign": Attribute(1, NONZERO),
        "frequency_responsive": Attribute(1, FLAG),
        "e_sum_min": Attribute(-inf, ANY),
        "e_sum_max": Attribute(inf, LIMIT),
    },
    "StorageUnit": {
        **_capacity("p_nom"),
        **_OUTAGES,
        **_reservoir("state_of_charge", "cyclic_state_of_charge"),
        **_UNITS,
        "p_max_pu": Attribute(1, AMOUNT, varying=True, required=True),
        "p_min_pu": Attribute(-1, FINITE, varying=True),
        "p_dispatch_set": Attribute(nan, FINITE, varying=True),
        "p_store_set": Attribute(nan, FINITE, varying=True),
        "max_hours": Attribute(1, AMOUNT, required=True),
        "efficiency_store": Attribute(1, AMOUNT, varying=True),
        "efficiency_dispatch": Attribute(1, POSITIVE, varying=True),
        "inflow": Attribute(0, FINITE, varying=True),
    },
    "Store": {
        **_capacity("e_nom"),
        **_reservoir("e", "e_cyclic"),
        "e_min_pu": Attribute(0, FINITE, varying=True),
        "e_max_pu": Attribute(1, FINITE, varying=True, required=True),
    },
    # A link's further ports have efficiency2, delay2 and so on.
    "Link": {
        **_DISPATCHABLE,
        "efficiency": Attribute(1, FINITE, varying=True),
        "delay": Attribute(0, FINITE),
    },
    "Line": {**_BRANCH, "length": Attribute(0, FINITE)},
    "Transformer": {
        **_BRANCH,
        "tap_ratio": Attribute(1, POSITIVE),
        "tap_position": Attribute(0, FINITE),
        "phase_shift": Attribute(0, FINITE, varying=True),
        "phase_shift_min": Attribute(0, ANY),
        "phase_shift_max": Attribute(0, ANY),
    },
    # Flowgates and common outages.
    "GlobalConstraint": {
        **_OUTAGES,
        "flow_min": Attribute(-inf, Rule("zero or less", lambda v: v <= 0), varying=True),
        "flow_max": Attribute(inf, LIMIT, varying=True),
    },
}
