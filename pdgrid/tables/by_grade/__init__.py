"""Tables that give each grade a number: master scales, and exposures at a reporting date."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from pdgrid.tables.options import ReadOptions
from pdgrid.tables.plain_table import PlainTable, TableSource, open_plain
from pdgrid.tables.proposal.names import usual_role


def open_by_grade(
    source: TableSource, options: ReadOptions, is_measure: Callable[[str], bool]
) -> AbstractContextManager[PlainTable]:
    """The header is the first row that names a grade and a measure, or else a full row."""
    named = {name.casefold() for name in options.columns.values() if isinstance(name, str)}

    def merit(row: list[str]) -> int:
        roles = any(usual_role(cell) == "grade" for cell in row), any(map(is_measure, row))
        known = sum(roles) + sum(cell.casefold() in named for cell in row)
        return known if sum(map(bool, row)) > 1 else 0

    return open_plain(source, options, merit, enough=2)
