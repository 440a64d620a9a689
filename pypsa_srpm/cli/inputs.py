"""What a command reads: the network, and the options that add to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import partial, wraps
from pathlib import Path
from typing import Any

import pypsa

from pypsa_srpm.cli.columns import columns_by_table
from pypsa_srpm.cli.networks import input_path, open_network
from pypsa_srpm.cli.options import INPUTS, Command, with_options
from pypsa_srpm.cli.temperature import read_temperature
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.weather_years import from_weather_years


@dataclass(frozen=True)
class Inputs:
    """The values of the options in `INPUTS` that say which network a command works on."""

    networks: tuple[str, ...]
    probabilities: list[float] | None
    tables: list[Path]
    columns: tuple[str, ...]
    typical_outages: bool
    temperature: Path | None
    schedule_maintenance: bool
    zones: str | None
    ext_grid_capacity: float | None

    @property
    def files(self) -> list[Path]:
        """The files that are read beside the network, which no output may replace."""
        return [*self.tables, *filter(None, [self.temperature])]

    @property
    def sources(self) -> list[Path]:
        """The networks' files or folders."""
        return list(filter(None, map(input_path, self.networks)))

    def open(self, *, for_auction: bool = False, capacity: str = "auto") -> pypsa.Network:
        """Open the network, and add to it what the options ask for."""
        n = self.open_network(for_auction=for_auction)
        for _, add in self.additions(n, capacity):
            add()
        return n

    def open_network(self, *, for_auction: bool = False) -> pypsa.Network:
        """Open the network as it is saved. Several are joined as weather years."""
        columns_by_table(self.tables, self.columns)  # refuses a mistake before the long read
        opened = partial(
            open_network,
            for_auction=for_auction,
            ext_grid_capacity=self.ext_grid_capacity,
            maintenance=self.schedule_maintenance,
        )
        if len(self.networks) == 1:
            if self.probabilities is not None:
                raise InputError("--probabilities is for several networks, and there is one.")
            return opened(self.networks[0])
        # A path is left to the join, which holds one whole network at a time.
        years = [
            name if input_path(name) and self.ext_grid_capacity is None else opened(name)
            for name in self.networks
        ]
        return from_weather_years(years, self.probabilities)

    def additions(
        self, n: pypsa.Network, capacity: str = "auto"
    ) -> Iterator[tuple[Path | None, Callable[[], object]]]:
        """Yield the calls that add to `n`, in their order, each after the table that it reads."""
        by_table = columns_by_table(self.tables, self.columns)
        for table in self.tables:
            yield table, partial(n.srpm.read_table, table, by_table[table])
        if self.typical_outages or self.temperature:
            yield None, partial(self._use_typical_outages, n)
        if self.schedule_maintenance:
            yield None, partial(n.srpm.schedule_maintenance, zones=self.zones, capacity=capacity)

    def _use_typical_outages(self, n: pypsa.Network) -> None:
        path = self.temperature
        n.srpm.use_typical_outages(read_temperature(path, n) if path else None)


def with_inputs(command: Command) -> Command:
    """Give a command the options in `INPUTS`: `voll`, `debug`, and the rest as one `inputs`."""

    @wraps(command)
    def gathered(**options: Any) -> None:
        inputs = Inputs(**{field.name: options.pop(field.name) for field in fields(Inputs)})
        command(inputs=inputs, **options)

    return with_options(*INPUTS)(gathered)
