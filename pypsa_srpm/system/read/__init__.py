"""Reads a network into a System.

`network.read_system` is the entry. It wraps each kind of component in a `table.Table`, which checks
every value, and hands those to one reader for each topic.
"""
