"""What `srpm check` reports of a network without solving it. `network` is the entry."""
