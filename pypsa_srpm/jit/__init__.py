"""How numba is used: decorators, and tuples of arrays passed by reference."""
