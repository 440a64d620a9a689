"""What each kind of outage does to the LOLE of IEEE RTS-79, and to the credit of a gas plant.

The three units of 197 MW stand for the gas plant. Maintenance has the published weeks. All else is
made up: the derated state, the pipeline, the temperatures and the history.
"""

import logging

import numpy as np
import pandas as pd

import pypsa_srpm

SAMPLES = 1000
logging.disable(logging.WARNING)  # six runs would repeat their notices

base = pypsa_srpm.examples.ieee_rts_79(grid=False)
gas = base.generators.index[base.generators["p_nom"] == 197]
units = [("Generator", name) for name in gas]
base.generators.loc[gas, "carrier"] = "CCGT"
daily_peak = base.loads_t["p_set"].sum(axis=1).resample("D").transform("max")
results = {"forced outages alone": base.srpm.assess(SAMPLES)}

n = pypsa_srpm.examples.ieee_rts_79(grid=False, maintenance=True)
n.srpm.schedule_maintenance()
results["maintenance"] = n.srpm.assess(SAMPLES)

# A gas unit has only half its capacity for a tenth of the time.
n = base.copy()
n.generators.loc[gas, ["derated_rate", "derated_pu"]] = 0.1, 0.5
results["derated states"] = n.srpm.assess(SAMPLES)

# The pipeline fails for two days at a time, about twice a year.
n = base.copy()
n.srpm.add_common_outage("pipeline", units, forced_outage_rate=0.01, mttr=48)
results["common cause"] = n.srpm.assess(SAMPLES)

# The seasons range from 0 to 24 °C, and winter days of high demand are up to 20 °C colder.
season = 12 - 12 * np.cos(2 * np.pi * (base.snapshots.dayofyear - 15) / 365)
cold_spell = 20 * ((daily_peak - 2200) / 500).clip(0, 1) * (season < 8)
n = base.copy()
n.generators.loc[gas, "forced_outage_rate"] = np.nan  # so that the published curve takes its place
n.srpm.use_typical_outages(temperature=season - cold_spell)
results["temperature"] = n.srpm.assess(SAMPLES)

# A record of the gas plant: its usual outages, and in one year of five it freezes on the peak day.
plant = base.copy()
plant.remove("Generator", plant.generators.index.difference(gas))
history = plant.srpm.draw(SAMPLES)
in_frost = history.index.isin(range(0, SAMPLES, 5), level="sample")
on_peak_day = history.index.isin(base.snapshots[daily_peak == daily_peak.max()], level="snapshot")
history.loc[in_frost & on_peak_day] = 0.0
results["history"] = base.srpm.assess(availability=history)

table = pd.DataFrame(
    {
        "LOLE": result.metrics.at["lole", "value"],
        "LOLE error": result.metrics.at["lole", "stderr"],
        "credit": result.resources.loc[units, "credit"].mean(),
    }
    for result in results.values()
).set_axis(list(results))
print("LOLE in hours a year, and the gas plant's capacity credit in MW that never fail per MW:")
print(table.round({"LOLE": 1, "LOLE error": 1, "credit": 2}))
