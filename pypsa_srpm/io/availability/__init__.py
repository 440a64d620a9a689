"""Reads the user's own histories of availability. Start with `read.py`.

`sheets` turns a file into a pandas table, and `netcdf` into an xarray Dataset. Of these, `frames`
and `datasets` make a `Source`, with the help of `labels` and `rows`. `collect` checks its values,
piece by piece, and keeps only their changes.
"""
