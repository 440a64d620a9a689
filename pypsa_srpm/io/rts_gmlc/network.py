"""Turns an RTS-GMLC folder into a PyPSA network."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.rts_gmlc.grid import add_branches, add_buses, add_links
from pypsa_srpm.io.rts_gmlc.series import TimeSeries
from pypsa_srpm.io.rts_gmlc.source_file import SourceFile, source_folder
from pypsa_srpm.io.rts_gmlc.units import add_units
from pypsa_srpm.io.size_limits import check_csv_size
from pypsa_srpm.notices import notify


def from_rts_gmlc(folder: str | PathLike[str]) -> pypsa.Network:
    """Read RTS-GMLC with its day-ahead time series, outage data, storage and DC link.

    `folder` is a copy of https://github.com/GridMod/RTS-GMLC, or its `RTS_Data` or `SourceData`.
    Components keep the source's IDs as names. Raises `InputError`, with the file and the cause,
    for data that is missing, inconsistent or could be misread.
    """
    path = Path(folder).expanduser()
    source = source_folder(path)
    if source is None:
        raise InputError(
            f"{path} is not an RTS-GMLC folder: there is no bus.csv or gen.csv in it, in "
            "SourceData or in RTS_Data/SourceData."
        )
    check_csv_size(source, source.glob("*.csv"))
    buses = SourceFile(source / "bus.csv", "Bus ID")
    series = TimeSeries(source)

    n = pypsa.Network(name="RTS-GMLC")
    n.set_snapshots(series.snapshots)
    add_buses(n, buses)
    add_branches(n, SourceFile(source / "branch.csv", "UID"))
    add_links(n, SourceFile(source / "dc_branch.csv", "UID"))
    _add_loads(n, buses, series)
    add_units(
        n, SourceFile(source / "gen.csv", "GEN UID"), SourceFile(source / "storage.csv"), series
    )
    series.refuse_unused()
    carriers = [n.c[c].static["carrier"] for c in ("Bus", "Link", "Generator", "StorageUnit")]
    n.add("Carrier", pd.concat(carriers).unique())
    notify(
        "Left out of RTS-GMLC: scheduled maintenance, transient outages, the DC link's station "
        "and partial outages, hydro reservoirs (hydro follows its series) and reserves. For "
        "maintenance, read its weeks from gen.csv with n.srpm.read_table, and then call "
        "n.srpm.schedule_maintenance()."
    )
    return n


def _add_loads(n: pypsa.Network, buses: SourceFile, series: TimeSeries) -> None:
    """Share each area's demand among its buses, in proportion to their MW Load."""
    load = buses.amounts("MW Load")
    area = buses.text("Area")
    demand: dict[str, Floats] = {}
    for name, shares in load[load > 0].groupby(area):
        total = series.take("Area", str(name), "MW Load")
        if total is None:
            raise series.missing(f"the MW Load of area {name!r}")
        if not np.isclose(total.max(), shares.sum(), rtol=1e-3):
            notify(
                f"The demand of area {name!r} follows its time series, which peaks at "
                f"{total.max():,.1f} MW. MW Load in bus.csv adds up to {shares.sum():,.1f} MW, "
                "and only shares that demand among the buses."
            )
        demand |= {bus: total * share / shares.sum() for bus, share in shares.items()}
    p_set = pd.DataFrame(demand, index=n.snapshots)[load.index[load > 0]]
    n.add("Load", p_set.columns, bus=p_set.columns, p_set=p_set)
