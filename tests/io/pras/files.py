"""Writes small `.pras` files, laid out as PRAS does."""

import numpy as np
import pytest

h5py = pytest.importorskip("h5py")

OUTAGES = {"failureprobability": 0.0, "repairprobability": 1.0}
STORAGE = {
    "chargecapacity": 10,
    "dischargecapacity": 10,
    "energycapacity": 100,
    "chargeefficiency": 1.0,
    "dischargeefficiency": 1.0,
    "carryoverefficiency": 1.0,
    **OUTAGES,
}
DEFAULTS = {
    "regions": {},
    "generators": OUTAGES,
    "storages": STORAGE,
    "generatorstorages": {
        **STORAGE,
        "inflow": 0,
        "gridwithdrawalcapacity": 10,
        "gridinjectioncapacity": 10,
    },
    "demandresponses": {
        "borrowcapacity": 10,
        "paybackcapacity": 10,
        "energycapacity": 100,
        "borrowefficiency": 1.0,
        "paybackefficiency": 1.0,
        "borrowedenergyinterest": 0.0,
        "allowablepaybackperiod": 100,
        **OUTAGES,
    },
    "interfaces": {"forwardcapacity": 2**32 - 1, "backwardcapacity": 2**32 - 1},
    "lines": OUTAGES,
}
ENDS = {"region_from": "A", "region_to": "B"}
CORES = {name: {"name": "", "category": "some", "region": "A"} for name in DEFAULTS}
CORES |= {"regions": {"name": ""}, "interfaces": ENDS}
CORES["lines"] = {"name": "", "category": "some", **ENDS}


def write(path, load, attributes=None, **groups):
    """`load` is a list, or one for each region. A group is a list of items, each a dict."""
    loads = load if isinstance(load, dict) else {"A": load}
    steps = len(loads["A"])
    groups.setdefault("generators", [{"name": "nothing", "capacity": 0}])
    groups["regions"] = [{"name": name, "load": series} for name, series in loads.items()]
    header = {
        "pras_dataversion": "v0.8.0",
        "start_timestamp": "2030-01-01T00:00:00+00:00",
        "timestep_count": steps,
        "timestep_length": 1,
        "timestep_unit": "h",
        "power_unit": "MW",
        "energy_unit": "MWh",
    }
    with h5py.File(path, "w") as file:
        for name, value in (header | (attributes or {})).items():
            file.attrs[name] = np.bytes_(value) if isinstance(value, str) else value
        for name, given in groups.items():
            items = [CORES[name] | DEFAULTS[name] | item for item in given]
            fields = [(field, "S64") for field in CORES[name]]
            rows = [tuple(item[field].encode() for field, _ in fields) for item in items]
            file[f"{name}/_core"] = np.array(rows, fields)
            for key in items[0].keys() - CORES[name].keys():
                shape = () if key.startswith("initial") else steps
                values = np.array([np.broadcast_to(item[key], shape) for item in items]).T
                file.create_dataset(f"{name}/{key}", data=values, compression="gzip")
    return path
