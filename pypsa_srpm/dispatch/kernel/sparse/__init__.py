"""A compiled solver for large sparse programs. It knows nothing of power.

Read `program` (how one is written down) and `simplex` (how it is solved) first. The simplex method
rests on `basis` and `lu`, which factorise its basis, and all of them on `matrix`. `least_norm`
breaks ties among the optima, and `propagation` tightens bounds beforehand.
"""
