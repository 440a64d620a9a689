"""What the methods of `n.srpm` do.

A sampled run checks its `arguments`, reads the network (`start`), dispatches, builds the result
(`collect`) and stores the prices (`write_back`). Between reading and writing it works on arrays.
"""
