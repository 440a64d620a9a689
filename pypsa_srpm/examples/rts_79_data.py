"""The published figures of the IEEE Reliability Test System of 1979.

Source: Reliability Test System Task Force of the Application of Probability Methods Subcommittee,
"IEEE Reliability Test System", IEEE Transactions on Power Apparatus and Systems, vol. PAS-98,
no. 6, 1979, pp. 2047-2054. PGLib-OPF distributes the network data as Copyright (c) 1979 IEEE under
CC BY 4.0, <https://creativecommons.org/licenses/by/4.0/>.

The layout and the names are ours. Resistances, transformer taps and the synchronous condenser at
bus 14 are left out. Branch outages are the permanent ones.
"""

BASE_MVA = 100.0

# Nominal voltage in kV, by bus. A branch between the two levels is a transformer.
V_NOM = {bus: 138.0 if bus <= 10 else 230.0 for bus in range(1, 25)}

# By unit size in MW: carrier, forced outage rate, mean time to repair in hours.
UNIT_TYPES = {
    12: ("oil steam", 0.02, 60),
    20: ("oil turbine", 0.1, 50),
    50: ("hydro", 0.01, 20),
    76: ("coal", 0.02, 40),
    100: ("oil steam", 0.04, 50),
    155: ("coal", 0.04, 40),
    197: ("oil steam", 0.05, 50),
    350: ("coal", 0.08, 100),
    400: ("nuclear", 0.12, 150),
}

# By unit size in MW: weeks of scheduled maintenance a year.
MAINTENANCE_WEEKS = {12: 2, 20: 2, 50: 2, 76: 3, 100: 3, 155: 4, 197: 4, 350: 5, 400: 6}

# Unit sizes in MW, by bus.
UNITS = {
    1: [20, 20, 76, 76],
    2: [20, 20, 76, 76],
    7: [100, 100, 100],
    13: [197, 197, 197],
    15: [12, 12, 12, 12, 12, 155],
    16: [155],
    18: [400],
    21: [400],
    22: [50, 50, 50, 50, 50, 50],
    23: [155, 155, 350],
}

# By branch number: from bus, to bus, reactance per unit of BASE_MVA, normal rating in MVA,
# outages a year, hours an outage.
BRANCHES = {
    1: (1, 2, 0.0139, 175, 0.24, 16),
    2: (1, 3, 0.2112, 175, 0.51, 10),
    3: (1, 5, 0.0845, 175, 0.33, 10),
    4: (2, 4, 0.1267, 175, 0.39, 10),
    5: (2, 6, 0.1920, 175, 0.48, 10),
    6: (3, 9, 0.1190, 175, 0.38, 10),
    7: (3, 24, 0.0839, 400, 0.02, 768),
    8: (4, 9, 0.1037, 175, 0.36, 10),
    9: (5, 10, 0.0883, 175, 0.34, 10),
    10: (6, 10, 0.0605, 175, 0.33, 35),
    11: (7, 8, 0.0614, 175, 0.30, 10),
    12: (8, 9, 0.1651, 175, 0.44, 10),
    13: (8, 10, 0.1651, 175, 0.44, 10),
    14: (9, 11, 0.0839, 400, 0.02, 768),
    15: (9, 12, 0.0839, 400, 0.02, 768),
    16: (10, 11, 0.0839, 400, 0.02, 768),
    17: (10, 12, 0.0839, 400, 0.02, 768),
    18: (11, 13, 0.0476, 500, 0.40, 11),
    19: (11, 14, 0.0418, 500, 0.39, 11),
    20: (12, 13, 0.0476, 500, 0.40, 11),
    21: (12, 23, 0.0966, 500, 0.52, 11),
    22: (13, 23, 0.0865, 500, 0.49, 11),
    23: (14, 16, 0.0389, 500, 0.38, 11),
    24: (15, 16, 0.0173, 500, 0.33, 11),
    25: (15, 21, 0.0490, 500, 0.41, 11),
    26: (15, 21, 0.0490, 500, 0.41, 11),
    27: (15, 24, 0.0519, 500, 0.41, 11),
    28: (16, 17, 0.0259, 500, 0.35, 11),
    29: (16, 19, 0.0231, 500, 0.34, 11),
    30: (17, 18, 0.0144, 500, 0.32, 11),
    31: (17, 22, 0.1053, 500, 0.54, 11),
    32: (18, 21, 0.0259, 500, 0.35, 11),
    33: (18, 21, 0.0259, 500, 0.35, 11),
    34: (19, 20, 0.0396, 500, 0.38, 11),
    35: (19, 20, 0.0396, 500, 0.38, 11),
    36: (20, 23, 0.0216, 500, 0.34, 11),
    37: (20, 23, 0.0216, 500, 0.34, 11),
    38: (21, 22, 0.0678, 500, 0.45, 11),
}

# fmt: off
# Annual peak in MW, by bus.
PEAK_LOAD = {
    1: 108, 2: 97, 3: 180, 4: 74, 5: 71, 6: 136, 7: 125, 8: 171, 9: 175, 10: 195,
    13: 265, 14: 194, 15: 317, 16: 100, 18: 333, 19: 181, 20: 128,
}

# Each week's peak, in percent of the annual peak.
WEEKLY = [
    86.2, 90.0, 87.8, 83.4, 88.0, 84.1, 83.2, 80.6, 74.0, 73.7, 71.5, 72.7, 70.4,
    75.0, 72.1, 80.0, 75.4, 83.7, 87.0, 88.0, 85.6, 81.1, 90.0, 88.7, 89.6, 86.1,
    75.5, 81.6, 80.1, 88.0, 72.2, 77.6, 80.0, 72.9, 72.6, 70.5, 78.0, 69.5, 72.4,
    72.4, 74.3, 74.4, 80.0, 88.1, 88.5, 90.9, 94.0, 89.0, 94.2, 97.0, 100.0, 95.2,
]

# Each day's peak from Monday on, in percent of the weekly peak.
DAILY = [93, 100, 98, 96, 94, 77, 75]

SEASON_OF_WEEK = (
    8 * ["winter"] + 9 * ["spring or fall"] + 13 * ["summer"] + 13 * ["spring or fall"]
    + 9 * ["winter"]
)

# Each hour's load from midnight on, in percent of the daily peak.
HOURLY = {
    ("winter", "weekday"): [
        67, 63, 60, 59, 59, 60, 74, 86, 95, 96, 96, 95,
        95, 95, 93, 94, 99, 100, 100, 96, 91, 83, 73, 63,
    ],
    ("winter", "weekend"): [
        78, 72, 68, 66, 64, 65, 66, 70, 80, 88, 90, 91,
        90, 88, 87, 87, 91, 100, 99, 97, 94, 92, 87, 81,
    ],
    ("summer", "weekday"): [
        64, 60, 58, 56, 56, 58, 64, 76, 87, 95, 99, 100,
        99, 100, 100, 97, 96, 96, 93, 92, 92, 93, 87, 72,
    ],
    ("summer", "weekend"): [
        74, 70, 66, 65, 64, 62, 62, 66, 81, 86, 91, 93,
        93, 92, 91, 91, 92, 94, 95, 95, 100, 93, 88, 80,
    ],
    ("spring or fall", "weekday"): [
        63, 62, 60, 58, 59, 65, 72, 85, 95, 99, 100, 99,
        93, 92, 90, 88, 90, 92, 96, 98, 96, 90, 80, 70,
    ],
    ("spring or fall", "weekend"): [
        75, 73, 69, 66, 65, 65, 68, 74, 83, 89, 92, 94,
        91, 90, 90, 86, 85, 88, 92, 100, 97, 95, 90, 85,
    ],
}
# fmt: on
