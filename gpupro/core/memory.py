"""How much of the host's memory may still be taken, and sizes as text."""

import re
import sys
import time
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import psutil

from gpupro.core.errors import InputError

_READING_LASTS = 0.05  # No process can fill much memory in so many seconds.
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}

# The limit, the usage, and the part of the usage that is page cache the kernel can drop.
_CGROUP_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "total_inactive_file"),
)


def free_host_memory() -> int:
    """Bytes still to be had, under the machine's, the container's and the process's limits."""
    return max(0, min(*_machine_room(), *_container_room(), *_address_room()))


def _briefly_remembered(read: Callable[..., list[int]]) -> Callable[..., list[int]]:
    """Reading the system's files takes as long as solving a small problem."""
    remembered = lru_cache(maxsize=1)(lambda _moment, *arguments: read(*arguments))
    return lambda *arguments: remembered(time.monotonic() // _READING_LASTS, *arguments)


@_briefly_remembered
def _machine_room() -> list[int]:
    return [psutil.virtual_memory().available]


@_briefly_remembered
def _container_room(root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    room = []
    for limit, usage, cache in _CGROUP_FILES:
        try:
            unused = int((root / limit).read_text()) - int((root / usage).read_text())
            stats = (root / limit).with_name("memory.stat").read_text().splitlines()
        except (OSError, ValueError):  # no such controller, or a limit of "max"
            continue
        room.append(unused + int(dict(line.split() for line in stats).get(cache, 0)))
    return room


def _address_room() -> list[int]:
    if sys.platform != "linux":
        return [sys.maxsize]
    import resource  # which Windows lacks

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return [sys.maxsize]
    return [limit - psutil.Process().memory_info().vms]


def parse_bytes(size: float | str) -> int:
    """A positive number of bytes from a number, or from text such as "2GB" or "512 MiB"."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?)\s*([kmgt]i?|)b?", str(size).strip().lower())
    count = int(float(match[1]) * _UNITS[match[2]]) if match else 0
    if count <= 0:
        raise InputError(f"{size!r} is not a memory size: give bytes, or text such as '2GB'")
    return count


def format_bytes(count: float) -> str:
    """A size with three digits and a decimal unit, such as "1.25 GB"."""
    for unit in ("bytes", "kB", "MB", "GB", "TB", "PB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} EB"
