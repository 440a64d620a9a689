"""The groups of a `.pras` file, with their datasets and the values that these may hold."""

from dataclasses import dataclass
from typing import Literal

from pypsa_srpm.system.attributes import AMOUNT, LIMIT, SHARE, Rule


@dataclass(frozen=True)
class Dataset:
    """An array of timesteps x items. One with a `default` may be left out, as older files do."""

    rule: Rule
    unit: Literal["power", "energy", None] = None
    default: float | None = None
    by_step: bool = True


CORE = "_core"
# PRAS's specification has this spelling, and PRAS itself the one without underscores.
SPELLINGS = {"borrowedenergyinterest": "borrowed_energy_interest"}

_POWER = Dataset(AMOUNT, "power")
_ENERGY = Dataset(AMOUNT, "energy")
_INITIAL = Dataset(SHARE, default=0, by_step=False)
_OUTAGES = {"failureprobability": Dataset(SHARE), "repairprobability": Dataset(SHARE)}
_STORAGE = {
    "chargecapacity": _POWER,
    "dischargecapacity": _POWER,
    "energycapacity": _ENERGY,
    "chargeefficiency": Dataset(SHARE),
    "dischargeefficiency": Dataset(SHARE),
    "carryoverefficiency": Dataset(SHARE),
    "initialsoc": _INITIAL,
    **_OUTAGES,
}
_EFFICIENCY = Dataset(Rule("above 0 and at most 1", lambda v: (v > 0) & (v <= 1)), default=1)

DATASETS: dict[str, dict[str, Dataset]] = {
    "regions": {"load": _POWER},
    "generators": {"capacity": _POWER, **_OUTAGES},
    "storages": _STORAGE,
    "generatorstorages": {
        **_STORAGE,
        "inflow": _POWER,
        "gridwithdrawalcapacity": _POWER,
        "gridinjectioncapacity": _POWER,
    },
    "demandresponses": {
        "borrowcapacity": _POWER,
        "paybackcapacity": _POWER,
        "energycapacity": _ENERGY,
        "borrowefficiency": _EFFICIENCY,
        "paybackefficiency": _EFFICIENCY,
        "borrowedenergyinterest": Dataset(Rule("between -1 and 1", lambda v: abs(v) <= 1)),
        "allowablepaybackperiod": Dataset(AMOUNT),
        "initialborrowedload": _INITIAL,
        **_OUTAGES,
    },
    "interfaces": dict.fromkeys(["forwardcapacity", "backwardcapacity"], Dataset(LIMIT, "power")),
    "lines": {"forwardcapacity": _POWER, "backwardcapacity": _POWER, **_OUTAGES},
}

ENDS = ["region_from", "region_to"]
# The fields of each group's `_core`.
FIELDS = {name: ["name", "category", "region"] for name in DATASETS}
FIELDS |= {"regions": ["name"], "interfaces": ENDS, "lines": ["name", "category", *ENDS]}
