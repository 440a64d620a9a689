"""All that can be said of a network without solving it."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.system.check.errors import refusals
from pypsa_srpm.system.check.inventory import Survey, contents, defaults
from pypsa_srpm.system.check.suspicious import DOUBTS


@dataclass(frozen=True)
class Findings:
    """Sentences for the user. A run would be refused if, and only if, there are `errors`."""

    contents: list[str]
    defaults: list[str]
    warnings: list[str]
    errors: list[str]


def check_network(n: pypsa.Network, voll: float) -> Findings:
    """What the network holds, the defaults that it takes, and all that is or looks wrong."""
    survey = Survey(n, voll)

    def gather(*checks: Callable[[Survey], Iterable[str]]) -> list[str]:
        found: list[str] = []
        for check in checks:
            with suppress(InputError):  # what cannot be read at all is among the errors
                found.extend(check(survey))
        return found

    return Findings(gather(contents), gather(defaults), gather(*DOUBTS), refusals(n, voll))
