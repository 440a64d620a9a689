"""The Reliability Test System of the Grid Modernization Laboratory Consortium (RTS-GMLC)."""

from pypsa_srpm.io.rts_gmlc.network import from_rts_gmlc

__all__ = ["from_rts_gmlc"]
