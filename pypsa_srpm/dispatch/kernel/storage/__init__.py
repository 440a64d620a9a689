"""The dispatch of a sample whose snapshots storage ties together, on the sparse solver.

Storage follows a *schedule*, which is planned once for all samples. Only a *window* of a sample's
snapshots goes into a program: those that screening cannot clear, and their neighbours. In the
*skipped* snapshots storage keeps to the schedule. `kernel.with_storage` runs the loop.

    window              the program of those snapshots; read it first
    columns, building   its columns, of which like ones are aggregated, and its rows
    flowgates           solves it, adding the flowgates that are overloaded
    column_generation   finds the skipped snapshots that could improve on its solution
    warm_start          its first basis
    dispatch_ties, local_sharing, price_ties, records
    greedy, schedule    a first schedule, and how a solved window improves it
    price_taker         what a MW of storage earns at given LSRPs
"""
