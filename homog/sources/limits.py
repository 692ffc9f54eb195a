"""The sizes past which input is refused. All lie well above the largest real files; docs/input.md states them."""

ARCHIVE_DEPTH = 5
ARCHIVE_MEMBERS = 2_000_000
WHOLE_FILE_BYTES = 8 * 10**9  # for formats that are not streamed
TABLE_COLUMNS = 200_000
SHEET_CELLS = 50_000_000
GRID_VALUES = 2_500_000_000  # stations times time steps
FIRST_YEAR, LAST_YEAR = 100, 9998


def unpacked_bytes(packed: int) -> int:
    """The most that an archive of this size may unpack to. Real station files shrink by a factor of 5 to 40."""
    return min(max(200 * packed, 200 * 10**6), 200 * 10**9)
