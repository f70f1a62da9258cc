"""One table while it is read: what every stage after the header needs."""

from dataclasses import dataclass
from typing import Any

from pdgrid.tables.layout import TableLayout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings
from pdgrid.tables.sources.grid import Grid


@dataclass(kw_only=True)
class Reading(Findings):
    grid: Grid
    layout: TableLayout
    options: ReadOptions
    """The job's keys, and those of the proposed ones that a later stage carries out."""
    second: tuple[Grid, TableLayout] | None = None
    """Of two sheets, that of the defaults."""

    @property
    def sheets(self) -> list[tuple[Grid, TableLayout]]:
        return [(self.grid, self.layout), *filter(None, [self.second])]

    @property
    def strict(self) -> bool:
        return self.options.strict

    @property
    def group(self) -> dict[str, int]:
        """The columns of figures, by role. A wide table has them again for each label."""
        return self.layout.first_group

    @property
    def headers(self) -> dict[str, str]:
        return self.layout.described()

    @property
    def names(self) -> list[str]:
        return self.layout.names

    @property
    def unused(self) -> list[str]:
        return self.layout.unused

    @property
    def top_rows(self) -> list[list[str]]:
        """The first rows below the header."""
        return self.grid.head[self.layout.header.stop :]

    def named(self, role: str) -> Any:
        """The header that the job itself gives for a role, false if it says none, or else None."""
        return self.options.columns.get(role)

    def assume(self, **keys: Any) -> None:
        """Read on with these keys."""
        self.options = self.options.model_copy(update=keys)

    def propose(self, **keys: Any) -> None:
        """Read on with these keys, and write them into the declaration."""
        self.declared.update(keys)
        self.assume(**keys)
