"""The compiled fast path: the reliability dispatch and prices of samples, without linopy.

Start at one of the two entry points, `without_storage` and `with_storage`. Each draws a sample,
screens out the states that surely shed nothing, solves the rest and records them. They are built
from these parts, each of which imports only those listed after it:

    storage/      the program of a sample whose snapshots storage ties together
    screening/    proofs that a state sheds nothing
    state/        the program of a single state
    records       the rows that go back to Python
    candidate     a candidate dispatch of one state, with its injections and flows
    topology      DC power flow with branches out
    timeline      what is available at each snapshot of a sample
    from_system   fills a `Problem` from a `System`; plain NumPy
    problem       the arrays that describe one scenario
    sparse/       a solver for large sparse programs
    dense/        a solver for programs with few rows
    vectors, tolerances

Throughout, `t` is a snapshot, `j` a column (a variable), `i` a row, `b` a bus, `g` a flowgate and
`r` a reservoir. Costs and prices are in units of the highest VOLL. `pypsa_srpm.jit` gives the
rules that compiled code follows.
"""
