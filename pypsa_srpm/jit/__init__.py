"""How numba is used. Read `decorators`; `boxes` and `linking` extend numba, and rarely change.
`cache` finds a folder for the machine code.

Compiled code follows a few rules, which explain its style:

- It uses plain loops. NumPy's array expressions and routines take far longer to compile.
- It passes named tuples of arrays, by reference once they have been through `box`. Their fields
  cannot be assigned, so a number that changes is kept in an array, such as `counts`.
- A hot loop reads its arrays into local names first, or it would load them again at every turn.
- A constant that is passed to a function goes through `integer` or `flag`.
"""
