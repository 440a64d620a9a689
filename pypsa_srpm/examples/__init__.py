"""Ready networks, built in memory with no download."""

from pypsa_srpm.examples.rts_79 import ieee_rts_79
from pypsa_srpm.examples.rudkevich import three_bus

__all__ = ["ieee_rts_79", "three_bus"]
