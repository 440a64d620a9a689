"""Dispatches sampled states at given capacities, on threads or Dask.

Read in this order:

    assess          one pass over the samples at the installed capacities
    engine          splits the samples into tasks, and joins their outcomes
    workers         runs the tasks
    dispatcher      runs one task on the kernel, and reads its rows into an `Outcome`
    kernel/         screens out the states that shed nothing, and solves the rest; compiled
    fallback        solves in linopy what the kernel fails on
    plans           keeps the kernel's problems, with what the next two work out for them
    schedule        plans storage once, so a sample seldom needs a program of the whole horizon
    margins         plans a base dispatch once, so a state seldom needs a power flow
    storage_prices  the RCP of storage, where the duals leave it open

A state is *short* if it sheds load. A *block* is the states that must be solved as one program:
with storage a sample, and without it one state. `chosen` is always the offers' capacities.
"""
