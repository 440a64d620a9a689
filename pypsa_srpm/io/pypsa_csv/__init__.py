"""PyPSA's CSV folders, zipped or not, and its workbooks, which hold the same tables.

`folder.py` and `workbook.py` give the cells of each table, and `network.py` reads them all. It
finds each header with `header.py`, and leaves the rest to `components.py` and `snapshots.py`.
"""

from pypsa_srpm.io.pypsa_csv.folder import read_csv_folder, read_zipped_folder
from pypsa_srpm.io.pypsa_csv.workbook import read_workbook

__all__ = ["read_csv_folder", "read_workbook", "read_zipped_folder"]
