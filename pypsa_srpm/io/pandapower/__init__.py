"""Imports pandapower grids. pandapower itself is loaded only when one is read."""

from pypsa_srpm.io.pandapower.json_file import read_pandapower_json
from pypsa_srpm.io.pandapower.network import from_pandapower

__all__ = ["from_pandapower", "read_pandapower_json"]
