"""Prices, settlement and metrics as tables. `files` saves them, and `report` draws them.

Read `build` first: it turns an `Outcome` into a `Result`, with the RCP, LCP and congestion rent of
`settlement` and the LOLE and EUE of `metrics`. Both get their errors from `estimates`, whose method
is in `intervals`. `zones`, `events`, `tails` and `accreditation` have the other tables of a study.
`formatting` has the metrics' labels. The summary of a result is laid out by `display` for a
notebook, and by `cli.summary` for the command line; the `summary` here has only the sentences and
selections that they share with the report.
"""
