"""How much memory this process may still take."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

_ASSUMED = 16 * 10**9  # bytes, where the system does not tell


def available_bytes() -> int:
    """The bytes left under the machine's memory, a container's, and any address-space limit."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes)):
            limits.append(1024 * kilobytes.value)
    for group in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(group).read_text("ascii")))
    mapped, resident = _in_use()
    left = min(limits, default=_ASSUMED) - resident
    if sys.platform != "win32":
        import resource

        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            left = min(left, address_space - mapped)
    return max(left, 0)


def _in_use() -> tuple[int, int]:
    """The bytes that this process has mapped and holds, where Linux tells."""
    try:
        mapped, resident = map(int, Path("/proc/self/statm").read_text("ascii").split()[:2])
    except OSError:
        return 0, 0
    return mapped * os.sysconf("SC_PAGE_SIZE"), resident * os.sysconf("SC_PAGE_SIZE")
