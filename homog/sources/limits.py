"""The sizes past which input is refused. All lie well above the largest real files; docs/input.md states them."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from homog.errors import HomogError

ARCHIVE_DEPTH = 5
ARCHIVE_MEMBERS = 2_000_000
WHOLE_FILE_BYTES = 8 * 10**9  # for formats that are not streamed
TABLE_COLUMNS = 200_000
SHEET_CELLS = 50_000_000
GRID_VALUES = 2_500_000_000  # stations times time steps
SMALL_GRID_VALUES = 50_000_000  # up to these, a grid may be as empty as it likes
LEAST_SHARE_FILLED = 0.005  # of a larger one; GHCN-Daily, on its axis from 1763, has ten times that
LEAST_VALUES_A_STATION = 2  # likewise, on average: on an axis of years, one value is already a larger share
FIRST_YEAR, LAST_YEAR = 100, 9998


def unpacked_bytes(packed: int) -> int:
    """The most that an archive of this size may unpack to. Real station files shrink by a factor of 5 to 40."""
    return min(max(200 * packed, 200 * 10**6), 200 * 10**9)


def memory_bytes() -> int:
    """The most that this process can have: the machine's memory, or less under a container's cap or a ulimit."""
    import psutil

    caps = [psutil.virtual_memory().total + psutil.swap_memory().total]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            caps.append(int(Path(path).read_text()))
    if sys.platform != "win32":
        import resource

        caps += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(cap for cap in caps if cap > 0)


def check_memory(needed: int, what: str, advice: str) -> None:
    """Refuse at once what would run out of memory after a long time."""
    if needed > 10**8 and needed > (most := memory_bytes()):
        raise HomogError(f"{what} would need {needed / 1e9:.1f} GB of memory, and there are {most / 1e9:.1f}. {advice}")


@contextmanager
def within_memory(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise HomogError(f"{name}: there is not enough memory to read this. Read fewer files or stations.") from None
