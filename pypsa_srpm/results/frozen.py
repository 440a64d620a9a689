"""Dataclasses whose pandas fields cannot be edited from outside."""

from collections.abc import Mapping
from copy import deepcopy
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import pandas as pd

ALWAYS_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def _editable_copy(table: Any) -> Any:
    """Return a DataFrame or Series that can be edited without changing `table`.

    From pandas 3 on, that copies no data until the edit.
    """
    return table.copy(deep=not ALWAYS_COPIES_ON_WRITE)


class FrozenTables:
    """Base of frozen dataclasses that hand out copies of their tables, and read-only mappings.

    `frozen=True` alone stops `result.lsrp = 0`, but not `result.lsrp.iloc[0] = 0`. Code of this
    package that only reads a large table takes it from `vars()`, which copies nothing.
    """

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, pd.DataFrame | pd.Series):
                vars(self)[name] = value.copy(deep=False)
            elif isinstance(value, Mapping):
                vars(self)[name] = deepcopy(dict(value))

    if not TYPE_CHECKING:  # or a type checker would accept any attribute's name

        def __getattribute__(self, name: str) -> Any:
            value = super().__getattribute__(name)
            if name.startswith("_"):
                return value
            if isinstance(value, pd.DataFrame | pd.Series):
                return _editable_copy(value)
            if isinstance(value, dict):
                return MappingProxyType(deepcopy(value))
            return value
