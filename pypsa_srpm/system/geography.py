"""Where the buses lie and what joins them. Only pictures need this."""

from dataclasses import dataclass

import pandas as pd
import pypsa

from pypsa_srpm.system.read.table import active, asset_names, first_scenario


@dataclass(frozen=True)
class Geography:
    """`x` and `y` by bus, and `bus0` and `bus1` by (component, name)."""

    buses: pd.DataFrame
    branches: pd.DataFrame


def read_geography(n: pypsa.Network) -> Geography:
    """Of the active lines, transformers and links."""
    tables = [active(n, component) for component in ("Line", "Transformer", "Link")]
    ends = {end: [bus for table in tables for bus in table.text(end)] for end in ("bus0", "bus1")}
    places = first_scenario(n.buses)[["x", "y"]].apply(pd.to_numeric, errors="coerce")
    return Geography(places.astype(float), pd.DataFrame(ends, asset_names(tables), dtype=object))
