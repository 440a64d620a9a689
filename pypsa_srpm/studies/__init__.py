"""Studies that build on a run.

    firm_capacity   the MW that never fail which just meet a standard
    demand_curve    such MW against their price; `curve_plot` draws it
    elcc            ELCC and EFC; `firm_place` says where the firm capacity stands
    out_of_sample   tests chosen capacities on fresh draws
    explanation     what makes up a price

The first three share one mechanism. `additions` changes a system by some MW, `trials` dispatches
the same draws at each such change, and `search` finds the MW at which a metric meets its target.
"""
