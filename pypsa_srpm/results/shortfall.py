"""What accepted offers are short of their price, where prices alone do not pay for them."""

import pandas as pd

from pypsa_srpm.results.summary import offer_table
from pypsa_srpm.results.tables import ResultTables

_ROUNDING = 1e-6  # of an offer's price


def with_shortfall(result: ResultTables) -> pd.DataFrame:
    """`resources` with the column `shortfall`: per MW, an accepted offer's price less its worth.

    With investment periods it is found over the offer's life, and spread like its price.
    """
    offers = offer_table(result)
    short = offers["offer"] - offers["worth"]
    counts = offers["status"].isin(["accepted", "marginal"])
    short = short.where(counts & (short > _ROUNDING * offers["offer"].abs()), 0.0)
    resources = result.resources
    if not len(result.periods):
        return resources.assign(shortfall=short)
    share = (short / offers["offer"].where(offers["offer"] != 0)).fillna(0.0)
    by_period = resources["offer"].mul(share.reindex(resources.index), axis=0)
    return resources.join(pd.concat({"shortfall": by_period}, axis=1))
