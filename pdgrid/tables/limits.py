"""The largest inputs that pdgrid reads. Each is checked before the memory it guards is spent."""

from pdgrid.errors import InputError

FILE_BYTES = 4 * 10**9
WORKBOOK_BYTES = 500 * 10**6
"""A workbook's size once unpacked."""
SHEET_CELLS = 10**7
"""Rows times columns, from A1 to the last cell in use."""
LINE_CHARACTERS = 10**6
COLUMNS = 2_000
HEADER_ROW = 200
"""The header lies within this many rows of the top."""
FILE_ROWS = 5 * 10**7
"""Rows of any file. Only a file with a row per obligor can come near it."""
TABLE_ROWS = 5 * 10**6
"""Combinations of portfolio, year and grade."""
BOOK_CELLS = 2 * 10**7
"""Years times grades, summed over the portfolios, whether or not the table has the row."""
LABELS = 10**5
"""Different values in one column of portfolios, years or grades."""
GRADES = 500
"""Grades of one portfolio."""
YEAR_SPAN = 300
YEAR_GAP = 10
"""A year that is further than this from the next is suspect."""
COUNT = 10**9
"""Obligors of one grade in one year."""


def enforce(source: str, found: int, limit: int, what: str, advice: str) -> None:
    """Refuse `source` if `found` is past the limit."""
    if found > limit:
        raise InputError(f"{source}: past the limit of {limit:,} {what}; {advice}")
