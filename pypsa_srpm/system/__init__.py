"""The power system as frozen arrays. `read` fills them from a network, and `check` reviews one."""
