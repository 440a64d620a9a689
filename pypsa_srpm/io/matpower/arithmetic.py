"""MATLAB's operators, functions and subscripts, on matrices of real numbers or truth values."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pypsa_srpm.arrays import Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.matpower.cursor import NotUnderstoodError

Matrix = NDArray[Any]  # always of two dimensions

CONSTANTS = {"pi": math.pi, "true": True, "false": False}
CONSTANTS |= {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "isinf", "isnan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "find": lambda x: (np.flatnonzero(x.T) + 1.0).reshape((1, -1) if len(x) == 1 else (-1, 1)),
}
_OPERATORS: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def scalar(value: float) -> Matrix:
    """Make a matrix of one value."""
    return np.full((1, 1), value)


def result_size(left: Matrix, right: Matrix) -> int:
    """Count the values that an operator would give. A row or a column is repeated to fit."""
    try:
        return math.prod(np.broadcast_shapes(left.shape, right.shape))
    except ValueError:
        raise InputError(f"the sizes {left.shape} and {right.shape} do not agree") from None


def operate(operator: str, left: Matrix, right: Matrix) -> Matrix:
    """Apply an operator value by value. Refuse it where it would be one of linear algebra."""
    scalars = (left.size == 1, right.size == 1)
    if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True):
        raise NotUnderstoodError
    return call(_OPERATORS[operator.removeprefix(".")], left, right)


def call(function: Callable[..., Matrix], *arguments: Matrix) -> Matrix:
    """Call a function on numbers. Refuse a result that MATLAB would make complex, or NaN."""
    try:
        with np.errstate(all="ignore", invalid="raise"):
            return function(*(argument.astype(float, copy=False) for argument in arguments))
    except FloatingPointError:
        raise InputError("the result is not a real number") from None


def whole_number(value: Matrix) -> int:
    """Read an end or the step of a range. Fractions are refused, as MATLAB rounds its own way."""
    if value.size != 1 or not float(value.item()).is_integer() or abs(value.item()) > 2**53:
        raise NotUnderstoodError
    return int(value.item())


def positions(subscript: Matrix, length: int) -> Ints:
    """Turn numbers that count from 1, or truth values, into positions along an axis."""
    numbers = subscript.ravel(order="F")
    if numbers.dtype == bool:
        numbers = np.flatnonzero(numbers) + 1
    if not (((numbers >= 1) & (numbers <= length)).all() and (numbers % 1 == 0).all()):
        raise InputError(f"a subscript is not a whole number from 1 to {length}")
    return numbers.astype(np.int64) - 1


def joined(parts: list[Matrix], axis: int) -> Matrix:
    """Put matrices below each other, or for axis 1 side by side."""
    parts = [part for part in parts if part.size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise InputError("the parts of the matrix do not fit together")
    return np.concatenate(parts, axis) if parts else np.empty((0, 0))
