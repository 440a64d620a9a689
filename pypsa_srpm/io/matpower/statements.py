"""Follows the statements of a .m file: assignments, MATPOWER's names for columns, and `if`."""

import re
from typing import Any

import numpy as np

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.matpower.arithmetic import Matrix, scalar
from pypsa_srpm.io.matpower.constants import INDEX_FUNCTIONS
from pypsa_srpm.io.matpower.cursor import BLANK, QUOTED, Cursor, NotUnderstoodError
from pypsa_srpm.io.matpower.expressions import NAME, OPEN, TERM_STEPS, Expressions

SEPARATORS = re.compile(r"[\s;,]*+")
_STATEMENT_END = re.compile(r"[;,\n]|\Z")
_FILE_END = re.compile(r"(?:(?:end|endfunction|return)\b[\s;]*+){0,2}\Z")
_EQUALS = re.compile("=")
_EMPTY = re.compile(rf"\[{BLANK}*+\](?={BLANK}*+[;,\n])")
_TEXT = re.compile(QUOTED)
_CELLS = re.compile(rf"\{{((?:{QUOTED}|[^}}'\"])*+)\}}")
_MESSAGE = re.compile(rf"(?:disp|fprintf|warning)\((?:{QUOTED})\)")
_ALL_CONSTANTS = re.compile(r"define_constants\b(?:\(\))?")
_SOME_CONSTANTS = re.compile(
    rf"\[([\w~, \t\v]{{1,2000}}+)\]{BLANK}*+={BLANK}*+({'|'.join(INDEX_FUNCTIONS)})\b(?:\(\))?"
)
_BRANCH = re.compile(r"(if|elseif|else|endif|end)\b")
_OTHER_BLOCKS = {"for", "parfor", "while", "do", "switch", "try", "unwind_protect", "function"}
_SKIPPED = re.compile(rf"\s*+((?<![\w)\].'])(?:{QUOTED})|[\w.]++|.)")


class Statements:
    """Reads statements in turn. The case's fields are the variables that begin with `prefix`.

    Attributes:
        start: Where the present statement begins.
    """

    def __init__(self, cursor: Cursor, prefix: str) -> None:
        self.start = 0
        self._cursor = cursor
        self._prefix = prefix
        self._variables: dict[str, Any] = {}
        self._constants: set[str] = set()
        self._expressions = Expressions(cursor, self._variables)
        self._open_ifs = 0

    def read_fields(self) -> dict[str, Any]:
        """Read to the end of the file, and return the fields."""
        cursor = self._cursor
        while cursor.take(SEPARATORS) and (self._open_ifs or not cursor.peek(_FILE_END)):
            self.start = cursor.position
            cursor.spend(TERM_STEPS)
            if keyword := cursor.take(_BRANCH):
                self._branch(keyword[0])
            else:
                self._statement()
                self._end_statement()
        return {
            name.removeprefix(self._prefix): value
            for name, value in self._variables.items()
            if name.startswith(self._prefix) and name not in self._constants
        }

    def _end_statement(self) -> None:
        if not self._cursor.peek(_STATEMENT_END):
            raise NotUnderstoodError

    def _statement(self) -> None:
        cursor = self._cursor
        if cursor.take(_ALL_CONSTANTS):
            for constants in INDEX_FUNCTIONS.values():
                self._define(constants)
        elif found := cursor.take(_SOME_CONSTANTS):
            # As in MATLAB, the order of the names counts and their spelling does not.
            names = found[1].replace(",", " ").split()
            numbers = INDEX_FUNCTIONS[found[2]].values()
            if len(names) > len(numbers):
                raise InputError(f"{found[2]} gives only {len(numbers)} values")
            self._define(dict(zip(names, numbers, strict=False)))
        elif not cursor.take(_MESSAGE):
            name = cursor.expect(NAME)[0]
            if cursor.take(OPEN):
                self._assign_part(name)
            else:
                cursor.expect(_EQUALS)
                self._assign(name)

    def _define(self, constants: dict[str, int]) -> None:
        self._cursor.spend(len(constants))
        self._variables.update({name: scalar(float(at)) for name, at in constants.items()})
        self._constants.update(constants)

    def _assign(self, name: str) -> None:
        cursor = self._cursor
        is_field = name.startswith(self._prefix)
        is_part_of_matrix = name.rpartition(".")[0] in self._variables
        if f"{name}." == self._prefix or ("." in name and not is_field) or is_part_of_matrix:
            raise NotUnderstoodError
        start = cursor.position
        value: Any
        if text := cursor.take(_TEXT):
            value = text[0][1:-1]
        elif cells := cursor.take(_CELLS):
            cursor.spend((cells[1].count("'") + cells[1].count('"')) // 2)
            value = [text[1:-1] for text in _TEXT.findall(cells[1])]
        else:
            value = self._expressions.value()
        # A field that is given anew, and not changed, is likely to have been pasted by mistake.
        is_repeated = is_field and name in self._variables and not self._open_ifs
        if is_repeated and cursor.code.find(name, start, cursor.position) < 0:
            cursor.position = start
            raise InputError(f"{name.removeprefix(self._prefix)} is given a second time")
        self._variables[name] = value

    def _assign_part(self, name: str) -> None:
        """Set some rows and columns of a matrix, or delete rows."""
        matrix = self._expressions.matrix_named(name)
        rows, columns = self._expressions.subscripts(matrix)
        self._cursor.expect(_EQUALS)
        if matrix.dtype == bool:
            raise NotUnderstoodError
        if self._cursor.take(_EMPTY):
            if not np.array_equal(columns, np.arange(matrix.shape[1])):
                raise NotUnderstoodError
            self._cursor.spend(values=matrix.size)
            self._variables[name] = np.delete(matrix, rows, axis=0)
            return
        value = self._expressions.value()
        self._end_statement()
        matrix[np.ix_(rows, columns)] = _fitted(value, (len(rows), len(columns)))

    def _branch(self, keyword: str) -> None:
        """Enter the branch of an `if` that holds, or leave the one that has been read."""
        if keyword == "if":
            while keyword in ("if", "elseif") and not self._holds():
                keyword = self._skip_branch()
            self._open_ifs += not keyword.startswith("end")
            return
        if not self._open_ifs:
            raise NotUnderstoodError
        self._open_ifs -= 1
        while not keyword.startswith("end"):
            keyword = self._skip_branch()

    def _holds(self) -> bool:
        condition = self._expressions.value()
        self._end_statement()
        if np.isnan(condition).any():
            raise InputError("the condition is NaN")
        return bool(condition.size and condition.all())

    def _skip_branch(self) -> str:
        """Move past a branch that is not taken, and return the keyword that ends it."""
        brackets = inner_ifs = 0
        while (word := self._cursor.expect(_SKIPPED)[1]) not in _OTHER_BLOCKS:
            self._cursor.spend(1)
            brackets += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
            if brackets or not _BRANCH.fullmatch(word):
                continue
            if word != "if" and not inner_ifs:
                return word
            inner_ifs += (word == "if") - word.startswith("end")
        raise NotUnderstoodError


def _fitted(value: Matrix, shape: tuple[int, int]) -> Matrix:
    """Give a value the shape of the part that it is assigned to. A row may fill a column."""
    if value.size == 1:
        return value
    if [size for size in value.shape if size != 1] != [size for size in shape if size != 1]:
        raise InputError(f"a value of size {value.shape} does not fit a part of size {shape}")
    return value.reshape(shape)
