"""Schedules maintenance so as to level the risk of each zone.

Read `schedule` first, which runs the rest:

    fleets      the components that can be maintained, and what they supply
    windows     where in the horizon a spell may lie
    levelling   the risk of a zone, and the search for the spells that keep it least
    record      writes `planned_outage`, and tells our schedules from the user's
"""
