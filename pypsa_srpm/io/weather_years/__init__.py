"""Joins networks that differ in their series into one, with a scenario for each.

`network` is the entry. `year` takes a network's inputs, and `snapshots`, `static` and `series`
each join one part of them.
"""

from pypsa_srpm.io.weather_years.network import from_weather_years

__all__ = ["from_weather_years"]
