"""Limits on the size of histories, which give a quick refusal where memory would run out."""

from pypsa_srpm.errors import InputError

# Each cell of a CSV file becomes a Python string. Workbooks have the limits of a network's.
MAX_CSV_BYTES = 400_000_000
MAX_CSV_CELLS = 20_000_000
MAX_CSV_ROWS = 5_000_000
# A netCDF file is read in pieces, so this bounds the time: some minutes.
MAX_VALUES = 20_000_000_000
MAX_LABELS = 10_000_000  # along one dimension
MAX_SERIES = 100_000_000  # scenarios x samples x columns
# The changes of a value, which are all that is kept: 16 bytes each.
MAX_STEPS = 250_000_000

USE_NETCDF = "Save the histories as netCDF, which is read in pieces."
USE_FEWER = "Give fewer histories."


def require_at_most(place: object, count: int, limit: int, what: str, advice: str) -> None:
    """Raise an InputError that states the limit, if `count` is over it."""
    if count > limit:
        raise InputError(f"{place} holds {count:,} {what}, and the limit is {limit:,}. {advice}")
