"""Outage, VOLL and offer tables as people keep them.

A file becomes sheets of text, those become checked rows, and the rows become a plan. Only a
complete plan touches the network.
"""

from pypsa_srpm.io.tables.read import read_table

__all__ = ["read_table"]
