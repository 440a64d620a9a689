"""Gives a network that was saved by PyPSA before 1.0 the meaning that it had there.

PyPSA imports the values as they are, and fills the columns that were left out with today's
defaults. Both can change what `n.optimize()` and we compute.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pypsa

from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.attributes import CYCLIC_AND_INITIAL


def keep_meaning(n: pypsa.Network, path: Path, version: str, saved: set[str]) -> None:
    """Rewrite the inputs whose meaning has changed, and say which.

    Args:
        n: The network, just imported.
        path: Its file, for the notice.
        version: That of the PyPSA which saved it. A file without one is taken to be current.
        saved: The variables in the file, such as "stores_e_cyclic".
    """
    if not version.startswith("0."):
        return
    if changes := [*_drop_set_points(n), *_drop_angle_limits(n), *_part_periods(n, saved)]:
        notify(f"{path} was saved by PyPSA {version}, and is read as there: {'; '.join(changes)}.")


def _drop_set_points(n: pypsa.Network) -> Iterator[str]:
    """Only power flow read a static `p_set`, which was 0 by default, or any of storage."""
    names = []
    for component in ("Generator", "Link", "StorageUnit", "Store"):
        c = n.components[component]
        names += list(c.static.index[c.static["p_set"].fillna(0) != 0])
        c.static["p_set"] = np.nan
        if component in CYCLIC_AND_INITIAL:
            names += list(c.dynamic["p_set"].columns)
            c.dynamic["p_set"] = c.dynamic["p_set"].iloc[:, :0]
    if names:
        yield f"p_set does not fix the dispatch of {listing(dict.fromkeys(names))}"


def _drop_angle_limits(n: pypsa.Network) -> Iterator[str]:
    """`v_ang_max` was a placeholder, which nothing read."""
    names = []
    for component in ("Line", "Transformer"):
        static = n.components[component].static
        is_limited = static["v_ang_max"] < 360
        names += list(static.index[is_limited])
        static.loc[is_limited, "v_ang_max"] = np.inf
    if names:
        yield f"v_ang_max does not limit {listing(names)}"


def _part_periods(n: pypsa.Network, saved: set[str]) -> Iterator[str]:
    """Each period stood alone by default, and the flag `cyclic` alone said whether it cycled."""
    if not n.has_investment_periods:
        return
    names = []
    for component, (cyclic, initial) in CYCLIC_AND_INITIAL.items():
        c = n.components[component]
        flags = [f"{cyclic}_per_period", f"{initial}_per_period"]
        before = c.static[flags].copy()
        stands_alone = before.any(axis=1) | (f"{c.list_name}_{flags[0]}" not in saved)
        c.static[flags[0]] = stands_alone & c.static[cyclic]
        c.static[flags[1]] = stands_alone & ~c.static[cyclic]
        names += list(before.index[(before != c.static[flags]).any(axis=1)])
    if names:
        yield f"no energy is carried from one period to the next in {listing(names)}"
