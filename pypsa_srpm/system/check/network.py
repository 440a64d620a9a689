"""The entry to checking: gathers all findings on a network."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.system.availability import Availability
from pypsa_srpm.system.check.errors import input_errors
from pypsa_srpm.system.check.inventory import Inventory, contents, defaults
from pypsa_srpm.system.check.suspicious import SUSPICIOUS_INPUT_CHECKS


@dataclass(frozen=True)
class Findings:
    """Sentences for the user. A run would be refused if, and only if, there are `errors`."""

    contents: list[str]
    defaults: list[str]
    warnings: list[str]
    errors: list[str]


def check_network(
    n: pypsa.Network, voll: float, availability: Availability | None = None
) -> Findings:
    """List what the network holds, the defaults that it takes, and all that is or looks wrong."""
    inventory = Inventory(n, voll, () if availability is None else list(availability.assets))

    def gather(*checks: Callable[[Inventory], Iterable[str]]) -> list[str]:
        found: list[str] = []
        for check in checks:
            with suppress(InputError):  # what cannot be read at all is among the errors
                found.extend(check(inventory))
        return found

    return Findings(
        contents=gather(contents),
        defaults=gather(defaults),
        warnings=gather(*SUSPICIOUS_INPUT_CHECKS),
        errors=input_errors(n, voll, availability),
    )
