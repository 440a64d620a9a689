"""Checks the arguments of a call. Each function raises an InputError that names the argument."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from pypsa_srpm.errors import InputError


def integer(name: str, value: Any, lowest: int, highest: int) -> int:
    """Return `value` as an int from `lowest` to `highest`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise InputError(f"{name} = {value!r}: it must be a whole number, {lowest} or more.")
    if int(value) > highest:
        raise InputError(f"{name} = {value!r}: the limit is {highest:,}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a positive, finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} = {value!r}: it must be a positive, finite number.")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> None:
    """Check that `value` is one of the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} = {value!r}: it must be one of {', '.join(map(repr, choices))}.")


def non_negative(name: str, value: Any) -> float:
    """Return `value` as a finite float that is not negative."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} = {value!r}: it must be a finite number, zero or more.")
    return float(value)
