"""The compiled fast path: screening, dispatch and prices of one block at a time."""
