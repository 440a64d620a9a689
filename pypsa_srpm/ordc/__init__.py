"""Operating reserve demand curves: Hogan's locational model, and curves for a single zone."""

from pypsa_srpm.ordc.curves import Curve, composite_curve, exponential_curve, loss_of_load_curve
from pypsa_srpm.ordc.from_network import net_load_change
from pypsa_srpm.ordc.tree import Zone, ZoneTree

__all__ = [
    "Curve",
    "Zone",
    "ZoneTree",
    "composite_curve",
    "exponential_curve",
    "loss_of_load_curve",
    "net_load_change",
]
