"""Offers for auctions on IEEE RTS-79. They are invented for illustration, not published."""

# What a new unit of each kind asks, in currency/MW a year; its forced outage rate; its mean time
# to repair in hours.
CANDIDATE_TYPES = {
    "gas engine": (45_000.0, 0.03, 20.0),
    "gas turbine": (60_000.0, 0.05, 40.0),
    "combined cycle": (90_000.0, 0.04, 60.0),
}

# Kind, bus and MW offered. The same kinds stand on both sides of the grid's bottlenecks, so that
# location decides which of two equal offers is accepted.
CANDIDATES = [
    ("gas engine", 3, 40.0),
    ("gas engine", 6, 40.0),
    ("gas engine", 22, 40.0),
    ("gas turbine", 8, 100.0),
    ("gas turbine", 14, 100.0),
    ("gas turbine", 17, 100.0),
    ("combined cycle", 10, 200.0),
    ("combined cycle", 21, 200.0),
]

# What an existing unit asks to stay open, in currency/MW a year, by its size in MW.
PRICE_TO_STAY = {
    12: 95_000.0,
    20: 80_000.0,
    50: 20_000.0,
    76: 65_000.0,
    100: 55_000.0,
    155: 50_000.0,
    197: 45_000.0,
    350: 35_000.0,
    400: 25_000.0,
}

# Currency/MWh, by carrier.
MARGINAL_COST = {
    "hydro": 0.0,
    "nuclear": 8.0,
    "coal": 25.0,
    "combined cycle": 45.0,
    "gas engine": 75.0,
    "gas turbine": 70.0,
    "oil steam": 90.0,
    "oil turbine": 160.0,
}
