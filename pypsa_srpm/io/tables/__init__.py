"""Reads outage, VOLL and offer tables, as people keep them. `read.py` lists the steps."""

from pypsa_srpm.io.tables.read import read_table

__all__ = ["read_table"]
