"""The `srpm` command."""

from pypsa_srpm.cli.commands import main

__all__ = ["main"]
