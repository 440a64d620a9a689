"""Reads the user's own histories of availability. Start with `read.py`.

`frames`, `sheets` and `datasets` each make a `Source` of one form of input, with the help of
`labels` and `rows`. `collect` checks its values, piece by piece, and keeps only their changes.
"""
