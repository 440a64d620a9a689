"""Reads the root attributes of a `.pras` file: its version, its timesteps and its units."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.size_limits import MAX_NETCDF_DIMENSION
from pypsa_srpm.system.horizon import HOURS_A_YEAR

VERSION = "pras_dataversion"
OLDEST, NEWEST = (0, 5), (0, 9)
_SECONDS = {"sec": 1, "min": 60, "h": 3600, "d": 24 * 3600, "y": HOURS_A_YEAR * 3600}
_MW = {"kW": 1e-3, "MW": 1.0, "GW": 1e3, "TW": 1e6}
_MWH = {f"{unit}h": factor for unit, factor in _MW.items()}


@dataclass(frozen=True)
class Header:
    """What the root attributes say."""

    version: tuple[int, int]
    start: datetime
    steps: int
    seconds: int  # of a step
    power: float  # MW in the file's unit
    energy: float  # MWh in the file's unit
    attributes: dict[str, str]  # all of them, also the user's own

    @property
    def hours(self) -> float:
        """The length of a step."""
        return self.seconds / 3600

    def snapshots(self) -> pd.DatetimeIndex:
        """The steps, by the clock of the file's own time zone."""
        step = pd.Timedelta(seconds=self.seconds)
        start = self.start.replace(tzinfo=None)
        return pd.date_range(start, periods=self.steps, freq=step, unit="ns")


def read_header(attributes: Mapping[str, Any]) -> Header:
    """Read h5py's `attrs`. Raises InputError for one that is missing or makes no sense."""
    texts = {name: as_text(attributes[name]) for name in attributes}
    version = _version(_given(texts, VERSION))
    steps = _count(texts, "timestep_count")
    if steps > MAX_NETCDF_DIMENSION:
        raise InputError(f"it has {steps:,} timesteps, and the limit is {MAX_NETCDF_DIMENSION:,}")
    seconds = _count(texts, "timestep_length") * int(_unit(texts, "timestep_unit", _SECONDS))
    start = _start(_given(texts, "start_timestamp"))
    years = steps * seconds / _SECONDS["y"]
    first, last = pd.Timestamp.min.year + 1, pd.Timestamp.max.year - 1
    if start.year < first or start.year + years > last or years > (last - first) // 2:
        raise InputError(
            f"its timesteps begin in {start.year} and last {years:,.4g} years, and snapshots must "
            f"lie between {first} and {last}, at most {(last - first) // 2} years apart"
        )
    power, energy = _unit(texts, "power_unit", _MW), _unit(texts, "energy_unit", _MWH)
    return Header(version, start, steps, seconds, power, energy, texts)


def as_text(value: Any) -> str:
    """A string or a number of HDF5 as text. Some writers make an array of one element of it."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, bytes):
        return str(value)
    text: bytes = value.partition(b"\0")[0]
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _given(texts: dict[str, str], name: str) -> str:
    if name not in texts:
        raise InputError(f"it lacks the attribute {name}, which every PRAS file has")
    return texts[name].strip()


def _version(text: str) -> tuple[int, int]:
    if not (parts := re.fullmatch(r"v(\d{1,9})\.(\d{1,9})\.\d+\S*", text)):
        raise InputError(f"{VERSION} is {text!r}, and must be a version such as 'v0.8.0'")
    version = int(parts[1]), int(parts[2])
    if version < OLDEST:
        raise InputError(f"its format is {text}, and like PRAS itself we read v0.5.0 and later")
    return version


def _count(texts: dict[str, str], name: str) -> int:
    text = _given(texts, name)
    if not re.fullmatch(r"[1-9]\d{0,19}(\.0)?", text):
        raise InputError(f"{name} is {text}, and must be a whole number, 1 or more")
    return int(text.removesuffix(".0"))


def _unit(texts: dict[str, str], name: str, factors: Mapping[str, float]) -> float:
    text = _given(texts, name)
    if text not in factors:
        raise InputError(f"{name} is {text!r}, and must be one of {', '.join(factors)}")
    return factors[text]


def _start(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"start_timestamp is {text!r}, and must be a time such as '2030-01-01T00:00:00-07:00'"
        ) from None
