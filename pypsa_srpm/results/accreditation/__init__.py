"""Capacity credits, straight from the prices.

`resources` has those of single resources. Those of classes are worked out on demand, also from a
saved result: `members` says what is accredited and by what size, `earnings` keeps what each earns
by sample and time, and `classes` adds that up by the user's `seasons` and classes.
"""
