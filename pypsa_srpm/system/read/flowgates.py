"""Reads the limits on flows: branch ratings, named flowgates, and ratings after a contingency."""

import json
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints, side_by_side
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.grid import Grid
from pypsa_srpm.system.read.branches import Branches
from pypsa_srpm.system.read.table import Table, asset_names
from pypsa_srpm.system.system import UNLIMITED, Flowgates

_TERMS = ("Line", "Transformer", "Link")
MAX_CONTINGENCY_LIMITS = 20_000_000


def read_flowgates(
    branches: dict[Table, Branches], grid: Grid, links: Table, named: Table, first_asset: int
) -> Flowgates:
    """Read the ratings of monitored branches, the `named` flowgates, and then the N-1 limits.

    `branches` are the lines and transformers, whose assets start at `first_asset`.
    """
    tables = list(branches)
    for table, kind in branches.items():
        table.require(
            keeps_angle_limit(table, kind),
            "an angle limit tighter than the rating is not supported",
            "v_ang_max",
        )
    names = asset_names(tables)
    monitored = np.flatnonzero(np.concatenate([table.shared("monitored") for table in tables]))
    lost = _contingencies(tables, grid, names)
    if len(monitored) * len(lost) > MAX_CONTINGENCY_LIMITS:
        raise InputError(
            f"{len(lost):,} contingencies on {len(monitored):,} monitored branches pass the limit "
            f"of {MAX_CONTINGENCY_LIMITS:,} pairs. Set contingency or monitored on fewer."
        )
    # Pairs of a lost branch and a branch that is monitored after its loss.
    outage, after = (pairs.ravel() for pairs in np.meshgrid(lost, monitored, indexing="ij"))
    remains = (outage != after) | (grid.circuits.max(axis=0)[outage] > 1)
    outage, after = outage[remains], after[remains]

    normal = side_by_side([table["s_max_pu"] for table in tables])
    emergency = side_by_side([table["s_emergency_pu"] for table in tables])
    emergency = np.where(np.isnan(emergency), normal, emergency)
    if not len(lost):
        emergency = emergency[..., :0]
    upper = side_by_side([normal, named["flow_max"], emergency])
    lower = side_by_side([-normal, named["flow_min"], -emergency])
    weights, on_links = flowgate_terms(named, names, links)
    single_branch = sparse.eye_array(len(names), format="csr")
    named_assets = len(names) + np.arange(len(named))

    def no_links(rows: Ints) -> sparse.csr_array:
        return sparse.csr_array((len(rows), len(links)))

    return Flowgates(
        weights=sparse.vstack(
            [single_branch[monitored], weights, single_branch[after]], format="csr"
        ),
        on_links=sparse.vstack([no_links(monitored), on_links, no_links(after)], format="csr"),
        outage=np.r_[np.full(len(monitored) + len(named), -1), outage],
        asset=first_asset + np.r_[monitored, named_assets, after],
        limit=np.r_[monitored, named_assets, len(names) + len(named) + after],
        lower=lower.clip(min=-UNLIMITED),
        upper=upper.clip(max=UNLIMITED),
    )


def keeps_angle_limit(table: Table, kind: Branches) -> Bools:
    """As a profile: whether a branch's rating keeps the angle across it within `v_ang_max`."""
    angle = np.abs(kind.impedance) * kind.s_nom.clip(max=UNLIMITED) * table["s_max_pu"]
    return np.asarray(angle + np.abs(kind.shift) <= np.radians(table["v_ang_max"]))


def _contingencies(tables: list[Table], grid: Grid, names: pd.MultiIndex) -> Ints:
    """The `contingency` branches, without those whose loss would split the grid."""
    lost = np.flatnonzero(np.concatenate([table.shared("contingency") for table in tables]))
    if not len(lost):
        return lost
    splitting = grid.splitting(lost)
    if splitting.any():
        notify(
            "These contingencies would split the grid, so they set no flow limits: "
            f"{listing(name for _, name in names[lost[splitting]])}."
        )
    return lost[~splitting]


def flowgate_terms(
    named: Table, branches: pd.MultiIndex, links: Table
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Each named flowgate's weights on the active branches, and on the active links."""
    known = [*branches, *(("Link", name) for name in links.names)]
    position = {label: i for i, label in enumerate(known)}
    weights: Floats = np.zeros((len(named), len(known)))
    for row, (name, text) in enumerate(zip(named.names, named.text("branches"), strict=True)):
        for component, branch, weight in parse_terms(name, text):
            if (component, branch) in position:
                weights[row, position[component, branch]] += weight
            elif component not in _TERMS or not named.network_has(component, branch):
                raise InputError(
                    f"Flowgate {name!r} lists {component} {branch!r}, but the network has no such "
                    "Line, Transformer or Link."
                )
    split = len(branches)
    return sparse.csr_array(weights[:, :split]), sparse.csr_array(weights[:, split:])


def parse_terms(name: str, text: Any) -> list[tuple[str, str, float]]:
    """Read a flowgate's `branches` as (component, name, weight)."""
    try:
        terms = [(str(c), str(branch), float(weight)) for c, branch, weight in json.loads(text)]
    except (TypeError, ValueError):
        terms = []
    if not terms or not np.isfinite([weight for *_, weight in terms]).all():
        raise InputError(
            f"Flowgate {name!r} has branches = {text!r}: it must be a JSON list of "
            "[component, name, weight]. n.srpm.add_flowgate writes it."
        )
    return terms
