"""The entry: turns a `.pras` file into a zonal network."""

import json
from collections import defaultdict
from os import PathLike
from pathlib import Path

import numpy as np
import pypsa

from pypsa_srpm.io.pras.builder import MARGINAL_COST, Builder, power_limits
from pypsa_srpm.io.pras.file import Group, PrasFile, joined_regions, read_file
from pypsa_srpm.io.pras.header import NEWEST, VERSION
from pypsa_srpm.io.pras.outages import add_failing
from pypsa_srpm.io.pras.storage import add_demand_responses, add_generator_storages, add_storages
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.read.generators import stands_for_shedding
from pypsa_srpm.system.read.table import FLOWGATE, Table
from pypsa_srpm.system.system import UNLIMITED


def from_pras(path: str | PathLike[str]) -> pypsa.Network:
    """Read a system of NREL's PRAS, in the formats 0.5 to 0.9. Needs the `hdf5` extra.

    Each region becomes a bus, a zone and a load of its name, lines become links, and categories
    carriers. Units fail and are repaired as in PRAS. What differs from PRAS is said by name, here
    and in every run. The file's attributes are in `n.meta["pras"]`.

    Args:
        path: The `.pras` file.

    Raises:
        InputError: The file is damaged, inconsistent or too large.
    """
    path = Path(path).expanduser()
    file = read_file(path)
    _notify_of_file(path, file)
    regions, generators, lines = (file.groups[name] for name in ("regions", "generators", "lines"))
    builder = Builder(file.header)
    builder.add("Bus", regions, carrier="AC", zone=regions.names)
    builder.add("Load", regions, bus=regions.names, p_set=regions["load"])
    add_failing(
        builder,
        "Generator",
        generators,
        bus=generators.core["region"],
        marginal_cost=MARGINAL_COST,
        **power_limits(generators["capacity"]),
    )
    add_failing(
        builder,
        "Link",
        lines,
        bus0=lines.core["region_from"],
        bus1=lines.core["region_to"],
        **power_limits(lines["forwardcapacity"], lines["backwardcapacity"]),
    )
    _add_interfaces(builder, file.groups["interfaces"], lines)
    add_storages(builder, file.groups["storages"])
    add_generator_storages(builder, file.groups["generatorstorages"])
    add_demand_responses(builder, file.groups["demandresponses"])
    n = builder.build(path.stem)
    _keep_as_capacity(n)
    n.meta = {**n.meta, "pras": file.header.attributes}
    return n


def _notify_of_file(path: Path, file: PrasFile) -> None:
    header = file.header
    if header.version > NEWEST:
        notify(
            f"{path} has the format {header.attributes[VERSION]}, and is read as the newest that "
            f"we know, v{NEWEST[0]}.{NEWEST[1]}."
        )
    if file.unknown:
        notify(f"{path}: these are unknown, and are left out: {listing(file.unknown)}.")
    if header.start.utcoffset():
        notify(
            f"{path}: PyPSA has no time zones, so the snapshots keep the file's clock, which is "
            f"{header.start.tzname()}."
        )


def _add_interfaces(builder: Builder, interfaces: Group, lines: Group) -> None:
    """Add a flowgate for each interface that allows less than its lines do."""
    rows_between = defaultdict(list)
    for row, ends in enumerate(joined_regions(lines)):
        rows_between[ends].append(row)
    line_names = lines.names
    line_start = lines.core["region_from"].to_numpy()
    forward, backward = np.broadcast_arrays(lines["forwardcapacity"], lines["backwardcapacity"])
    limits = [interfaces["forwardcapacity"], interfaces["backwardcapacity"]]
    limits = [limit.clip(max=UNLIMITED) for limit in limits]
    binds = np.zeros(len(interfaces), bool)
    branches = []
    for i, ends in enumerate(joined_regions(interfaces)):
        rows = rows_between[ends]
        along = line_start[rows] == interfaces.core["region_from"].iloc[i]
        for limit, same_way in zip(limits, (along, ~along), strict=True):
            total = np.where(same_way, forward[:, rows], backward[:, rows]).sum(axis=1)
            binds[i] |= (limit[:, i] < total.clip(max=UNLIMITED)).any()
        if binds[i]:
            signs = np.where(along, 1.0, -1.0).tolist()
            terms = [["Link", line_names[row], sign] for row, sign in zip(rows, signs, strict=True)]
            branches.append(json.dumps(terms))
    names = builder.add(
        "GlobalConstraint",
        interfaces.where(binds),
        type=FLOWGATE,
        sense="<=",
        branches=branches,
        flow_max=limits[0][:, binds],
        flow_min=0 - limits[1][:, binds],
    )
    if names:
        notify(
            "These interfaces allow less than their lines, and are flowgates, which n.srpm applies "
            f"and n.optimize() does not: {listing(names)}."
        )


def _keep_as_capacity(n: pypsa.Network) -> None:
    """Rename a category that, as a carrier, would mark generators as PyPSA's load shedding."""
    static = n.c.generators.static
    for category in static["carrier"][stands_for_shedding(Table(n, "Generator"))].unique():
        carrier = f"{category} (PRAS)"
        static.loc[static["carrier"] == category, "carrier"] = carrier
        if carrier not in n.c.carriers.static.index:
            n.add("Carrier", carrier)
        notify(f"The category {category!r} is the carrier {carrier!r}, so it counts as capacity.")
