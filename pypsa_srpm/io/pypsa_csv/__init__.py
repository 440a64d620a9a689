"""PyPSA's CSV folders, checked before PyPSA reads them."""

from pypsa_srpm.io.pypsa_csv.folder import read_csv_folder

__all__ = ["read_csv_folder"]
