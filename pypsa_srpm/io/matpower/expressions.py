"""Works out an expression of a .m file by recursive descent. No code of the file is ever run."""

import re
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.matpower import arithmetic
from pypsa_srpm.io.matpower.arithmetic import CONSTANTS, FUNCTIONS, Matrix, scalar
from pypsa_srpm.io.matpower.cursor import BLANK, Cursor, NotUnderstoodError
from pypsa_srpm.io.size_limits import check_row_count

MAX_DEPTH = 30
LONGEST_ROW = 1_000_000  # characters
TERM_STEPS = 10  # a term takes about as long as so many rows of plain numbers
NAME = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+", re.ASCII)
OPEN = re.compile(r"\(")

_UNSIGNED = r"(?:\d++(?:\.(?![*/^'])\d*+)?+|\.\d++)(?:[eEdD][+-]?+\d++)?+"
_NUMBER = re.compile(rf"{_UNSIGNED}(?!\w)", re.ASCII)
_PLAIN_ROW = re.compile(
    rf"(?:[+-]?+(?:{_UNSIGNED}|[Ii]nf|NaN|nan)(?:{BLANK}*+,{BLANK}*+|{BLANK}++|(?=[;\n\]])))++"
    r"(?=[;\n\]])",
    re.ASCII,
)
_ROW_BREAKS = re.compile(r"[ \t\v;\n]*+")
_ROW_END = re.compile(r"[;\n\]]")
_COMMA, _CLOSE, _COLON = re.compile(","), re.compile(r"\)"), re.compile(":")
_OPEN_MATRIX, _CLOSE_MATRIX = re.compile(r"\["), re.compile(r"\]")
_WHOLE_AXIS = re.compile(rf":(?={BLANK}*+[,)])")
_SIGN = re.compile(r"(?!\+\+|--)[-+~]")  # Octave counts up with ++
_POWER = re.compile(r"\.?\^")
_TRANSPOSE = re.compile(r"\.?'")
# From the loosest to the tightest.
_OPERATORS = [*map(re.compile, [r"\|", "&", "[=~]=|[<>]=?"]), _COLON]
_OPERATORS += map(re.compile, [r"(?!\+\+|--)[-+]", r"\.?[*/]"])


class Expressions:
    """Reads expressions at a cursor, from the variables that have been assigned so far."""

    def __init__(self, cursor: Cursor, variables: dict[str, Any]) -> None:
        self._cursor = cursor
        self._variables = variables
        self._in_matrix = [False]  # for each open bracket, whether blanks separate values in it
        self._ends: list[int] = []  # what `end` stands for in each open subscript

    def value(self, *, in_matrix: bool = False) -> Matrix:
        """Read one expression. The result shares no memory with a variable."""
        if len(self._in_matrix) > MAX_DEPTH:
            raise InputError(f"brackets are nested more than {MAX_DEPTH} deep")
        self._in_matrix.append(in_matrix)
        value = self._operation(0)
        self._in_matrix.pop()
        return value

    def matrix_named(self, name: str) -> Matrix:
        """Look up a variable that holds numbers."""
        if not isinstance(matrix := self._variables.get(name), np.ndarray):
            raise NotUnderstoodError
        return matrix

    def subscripts(self, matrix: Matrix) -> tuple[Ints, Ints]:
        """Read "rows, columns)", and return their positions."""
        self._cursor.spend(TERM_STEPS)
        first = self._subscript(len(matrix))
        self._cursor.expect(_COMMA)
        second = self._subscript(matrix.shape[1])
        self._cursor.expect(_CLOSE)
        self._cursor.spend(values=first.size * second.size)
        return arithmetic.positions(first, len(matrix)), arithmetic.positions(second, len(matrix.T))

    def _subscript(self, length: int) -> Matrix:
        if self._cursor.take(_WHOLE_AXIS):
            return self._range(1, 1, length)
        self._ends.append(length)
        value = self.value()
        self._ends.pop()
        return value

    def _operation(self, level: int) -> Matrix:
        """Read the terms that the operators of one level of precedence join."""
        if level == len(_OPERATORS):
            return self._signed(with_powers=True)
        left = self._operation(level + 1)
        if _OPERATORS[level] is _COLON:
            return self._range_from(left, level)
        while not self._starts_next_value() and (found := self._cursor.take(_OPERATORS[level])):
            left = self._operate(found[0], left, self._operation(level + 1))
        return left

    def _starts_next_value(self) -> bool:
        """In a matrix, [1 -2] has two values, where [1 - 2] and [1-2] have one."""
        sign = self._in_matrix[-1] and self._cursor.peek(_SIGN)
        if not sign or sign.start() == self._cursor.position:
            return False
        return self._cursor.code[sign.end() : sign.end() + 1] not in " \t\v="

    def _range_from(self, start: Matrix, level: int) -> Matrix:
        terms = [start]
        while len(terms) < 3 and self._cursor.take(_COLON):
            terms.append(self._operation(level + 1))
        if len(terms) == 1:
            return start
        first, *step, last = map(arithmetic.whole_number, terms)
        return self._range(first, step[0] if step else 1, last)

    def _range(self, first: int, step: int, last: int) -> Matrix:
        count = max(0, (last - first) // step + 1) if step else 0
        self._cursor.spend(values=count)
        return first + step * np.arange(count, dtype=float)[None]

    def _signed(self, *, with_powers: bool) -> Matrix:
        """Read a term with its sign. Powers bind tighter than a sign, and from the left."""
        sign = self._cursor.take(_SIGN)
        value = self._term()
        while with_powers:
            if found := self._cursor.take(_POWER):
                value = self._operate(found[0], value, self._signed(with_powers=False))
            elif found := _TRANSPOSE.match(self._cursor.code, self._cursor.position):
                self._cursor.spend(1)
                self._cursor.position = found.end()
                value = value.T
            else:
                break
        return self._operate(sign[0].replace("~", "=="), scalar(0), value) if sign else value

    def _operate(self, operator: str, left: Matrix, right: Matrix) -> Matrix:
        self._cursor.spend(values=arithmetic.result_size(left, right))
        return arithmetic.operate(operator, left, right)

    def _term(self) -> Matrix:
        cursor = self._cursor
        cursor.spend(TERM_STEPS)
        if number := cursor.take(_NUMBER):
            return scalar(float(number[0].lower().replace("d", "e")))
        if cursor.take(_OPEN_MATRIX):
            return self._matrix()
        if cursor.take(OPEN):
            return self._in_parentheses()
        name = cursor.expect(NAME)[0]
        if name == "end" and self._ends:
            return scalar(float(self._ends[-1]))
        # In a matrix, [a (1)] has two values.
        is_apart = self._in_matrix[-1] and not OPEN.match(cursor.code, cursor.position)
        if is_apart or not cursor.take(OPEN):
            if name in CONSTANTS and name not in self._variables:
                return scalar(CONSTANTS[name])
            cursor.spend(values=self.matrix_named(name).size)
            return self.matrix_named(name).copy()
        if name in FUNCTIONS and name not in self._variables:
            argument = self._in_parentheses()
            cursor.spend(values=argument.size)
            return arithmetic.call(FUNCTIONS[name], argument)
        matrix = self.matrix_named(name)
        return matrix[np.ix_(*self.subscripts(matrix))]

    def _in_parentheses(self) -> Matrix:
        value = self.value()
        self._cursor.expect(_CLOSE)
        return value

    def _matrix(self) -> Matrix:
        rows: list[Matrix] = []
        while self._cursor.take(_ROW_BREAKS) and not self._cursor.take(_CLOSE_MATRIX):
            row = self._plain_row() if self._cursor.peek(_PLAIN_ROW) else self._computed_row()
            if row.size and rows and row.shape[1] != rows[0].shape[1]:
                raise InputError(
                    f"this row has {row.shape[1]} values, and the first has {rows[0].shape[1]}"
                )
            rows += [row] if row.size else []
            check_row_count("the matrix", len(rows))
        return arithmetic.joined(rows, 0)

    def _plain_row(self) -> Matrix:
        """Read a row of numbers at once, which is far quicker than term by term."""
        end = _ROW_END.search(self._cursor.code, self._cursor.position)
        row = self._cursor.code[self._cursor.position : end.start() if end else None]
        if len(row) > LONGEST_ROW:
            raise InputError(f"the limit for a row is {LONGEST_ROW:,} characters")
        if "," in row and re.search(r"\d,\d", row) and re.search(r"\d[ \t]++[-\d]", row):
            raise InputError(f"{row[:80]!r} seems to have commas inside its numbers")
        numbers = row.lower().replace("d", "e").replace(",", " ").split()
        self._cursor.spend(1, len(numbers))
        self._cursor.position += len(row)
        return np.array([numbers], dtype=float)

    def _computed_row(self) -> Matrix:
        cursor = self._cursor
        parts = []
        while not cursor.peek(_ROW_END):
            parts.append(self.value(in_matrix=True))
            cursor.spend(values=parts[-1].size)
            is_apart = cursor.code[cursor.position : cursor.position + 1] in " \t\v;\n]"
            if not (cursor.take(_COMMA) or is_apart):
                raise NotUnderstoodError
        return arithmetic.joined(parts, 1)
