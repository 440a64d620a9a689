"""Typical outage data, by carrier, for networks that have none."""

from pypsa_srpm.io.typical.fill import use_typical_outages

__all__ = ["use_typical_outages"]
