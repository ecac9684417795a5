"""How large a table may be. Each limit is checked before the memory that it guards is taken."""

from epifate.errors import InputError

LARGEST_FILE = 128 * 2**20
LARGEST_UNPACKED_WORKBOOK = 100 * 2**20
MOST_WORKBOOK_PARTS = 5_000
MOST_SHEET_ROWS = 2**20
MOST_LINES = 6_000_000
MOST_COLUMNS = 5_000
MOST_CELLS = 20_000_000
# From the first count of a series to the last, missing ones included.
MOST_STEPS = 100_000
# Whole numbers up to here are exact in a double, and so are their sums over a series.
LARGEST_COUNT = 10**10


def require_at_most(found: int, most: int, things: str) -> None:
    if found > most:
        raise InputError(
            f"found more than {most:,} {things}, which is the limit. "
            "Save just the part that is needed"
        )
