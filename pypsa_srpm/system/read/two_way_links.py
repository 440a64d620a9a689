"""Links that carry power both ways. In PyPSA, a lossy one gains energy when it runs backwards."""

import numpy as np

from pypsa_srpm.arrays import Bools, Profile, anywhere
from pypsa_srpm.notices import caution, listing, notify
from pypsa_srpm.system.read.table import Table


def loses_both_ways(links: Table) -> Bools:
    """The two-way links that are taken to lose the same share on their way back.

    A link that only runs backwards is not among them. That is how PyPSA-Eur states a heat pump, to
    have its capacity at the output, and there the gain is meant.
    """
    efficiency = links["efficiency"]
    lossy = anywhere(efficiency < 1) & ~anywhere(efficiency <= 0)
    return np.asarray(_is_two_way(links) & lossy & ~_is_more_than_a_cable(links))


def backward_draw(links: Table) -> Profile:
    """The MW that bus1 gives for one MW to arrive at bus0, for links that lose both ways."""
    return np.maximum(links["efficiency"], 1 / links["efficiency"])


def notify_two_way_links(links: Table) -> None:
    """Say what the two-way links do on their way back, unless that is beyond doubt."""
    lossy = loses_both_ways(links)
    if lossy.any():
        notify(
            "These two-way links lose the same share in both directions, though in PyPSA they gain "
            f"energy when they run backwards: {listing(links.names[lossy])}."
        )
    doubtful = _is_more_than_a_cable(links) | anywhere(links["efficiency"] < 1)
    if (reversed_in_full := _is_two_way(links) & doubtful & ~lossy).any():
        caution(
            "When these two-way links run backwards, all their outputs change sign, as in PyPSA. "
            "So they take back their by-products, and their losses become gains: "
            f"{listing(links.names[reversed_in_full])}. Unless that is meant, give each direction "
            "its own link."
        )


def _is_two_way(links: Table) -> Bools:
    return anywhere(links["p_min_pu"] < 0) & anywhere(links["p_max_pu"] > 0)


def _is_more_than_a_cable(links: Table) -> Bools:
    """The links with a further output or a piecewise efficiency, or with losses and a delay."""
    found = links.piecewise("efficiency") | anywhere(
        (links["delay"] != 0) & (links["efficiency"] < 1)
    )
    for port in links.ports()[1:]:
        used = links.text(f"bus{port}") != ""
        found[used] |= anywhere(links.where(used)[f"efficiency{port}"] != 0)
        found |= links.piecewise(f"efficiency{port}")
    return found
