"""Imports a MATPOWER case."""

from pypsa_srpm.io.matpower.network import from_matpower

__all__ = ["from_matpower"]
