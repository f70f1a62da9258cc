"""What a header says about its table: the shape, and the role of each column."""

import re
from collections import Counter

from pdgrid.errors import suggest
from pdgrid.tables.layout import KEYS, RATES_ALONE, Groups, Keys, Shape, TableLayout, joined_names
from pdgrid.tables.options import as_list
from pdgrid.tables.problems import listing
from pdgrid.tables.proposal.headings import HeadingReader
from pdgrid.tables.proposal.names import is_money, may_be_survivors
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values.numbers import is_number
from pdgrid.tables.values.texts import compact, fold
from pdgrid.tables.values.years import parse_period

_FURTHER = {
    "history": ("end_date", "default_date"),
    "obligors": ("defaulted_at_start", "second_flag", "default_date"),
}


class Candidate:
    """Some rows, tried as the header."""

    def __init__(self, grid: Grid, header: range, reader: HeadingReader) -> None:
        self.grid, self.header, self.reader = grid, header, reader
        self.options = reader.options
        self.rows = grid.head[header.start : header.stop]
        self.body = grid.head[header.stop :]
        self.names = joined_names(self.rows)
        ignored = set(map(fold, self.options.ignore)).difference(reader.mapped)
        self.ignored = {index for index, name in enumerate(self.names) if fold(name) in ignored}
        self.rows = [
            ["?" if index in self.ignored else cell for index, cell in enumerate(row)]
            for row in self.rows
        ]
        self.problems: list[str] = []
        self.headings = reader.plain(self.rows)

    @property
    def score(self) -> int:
        return sum(heading.role is not None for heading in self.headings)

    def columns(self, role: str, key: str = "") -> list[int]:
        return [index for index, found in enumerate(self.headings) if found == (role, key)]

    def one(self, role: str, key: str = "") -> list[int]:
        """The role's column, or those that the job lists. Any further one is a problem."""
        columns = self.columns(role, key)
        wanted = self.options.columns.get(role)
        if isinstance(wanted, list) and len(columns) == len(wanted):
            order = [fold(name) for name in wanted]
            return sorted(
                columns, key=lambda i: (*order, fold(self.names[i])).index(fold(self.names[i]))
            )
        if len(columns) > 1:
            both = " and ".join(f"{self.names[i]!r} (column {i + 1})" for i in columns[:6])
            names = sorted((self.names[i] for i in columns[:6]), key=may_be_survivors)
            advice = "choose with " + " or ".join(f"columns.{role} = {name!r}" for name in names)
            if role == "defaults":
                advice += ", or list both there if they are to be added"
            if len({fold(self.names[i]) for i in columns}) == 1:
                advice = "rename all but one"
            self.problems.append(f"{both} could each be the {role} column; {advice}")
        return columns[:1]

    def key_columns(self, *more: str) -> Keys:
        return {role: columns for role in (*KEYS, *more) if (columns := self.one(role))}

    def claim_corner(
        self, keys: Keys, axis: str | None, first: int, any_name: bool = False
    ) -> None:
        """Take the labels down the side, under a blank or `Rating / Year`, as the other axis."""
        role = "year" if axis == "grade" else "grade"
        if keys or role in self.options.columns:
            return
        for column in range(first):
            top = next((row[column] for row in self.body if row[column] and row[first]), "")
            fits = parse_period(top) if role == "year" else self.reader.is_grade(top)
            # A bare number there may be a DataFrame's index, and so the order of the rows.
            index = role == "grade" and top.isdigit() and (axis is None or top == "0")
            if fits and not index and (any_name or re.search(r"^$|[/\\]", self.names[column])):
                keys[role] = [column]

    def _rates_across(self) -> bool:
        """Whether grades or years run across, over figures that cannot be counts."""
        across = [i for i, name in enumerate(self.names) if name and self.reader.is_key(name)]
        cells = [row[i] for row in self.body[:5] for i in across if is_number(row[i])]
        return len(across) > 1 and any(
            re.search(r"%|[.,](?!\d{3}$|0+$)|^0[.,]0*[1-9]", c) for c in cells
        )

    def missing(self, role: str) -> None:
        named = [name for name in self.names if name]
        text = f"no column of {role} among {listing(map(repr, named), 12)}"
        amounts = [name for name in named if is_money(name) or compact(name) == "exposure"]
        if not self.columns("obligors") and not self.columns("defaults") and self._rates_across():
            if role == "obligors":
                self.problems.append(
                    f"{text}; the table holds rates alone. {RATES_ALONE}; add the numbers of "
                    f"obligors"
                )
            return
        if role == "obligors" and self.columns("default_rate") and not self.columns("defaults"):
            text += f". {RATES_ALONE}"
        elif amounts:
            text += f". {amounts[0]!r} looks like a money amount or a scaled figure, not a count"
        if sum(self.reader.is_year(name) for name in named) > 1:
            text += (
                ". With years across, each needs a pair of columns, or there are two sheets: "
                'sheet = {obligors = "...", defaults = "..."}'
            )
        unsplit = all(sum(map(bool, row)) < 3 for row in self.body)
        if len(named) == 1 and unsplit and "delimiter" in self.grid.facts:
            text += "; if the cells were not split, set `delimiter`"
        what = "those at the start of the year" if role == "obligors" else "the column"
        self.problems.append(f'{text}; name {what} with columns.{role} = "its header"')

    def _check_mapping(self) -> None:
        roles = Counter(heading.role for heading in self.headings)
        folded = set(map(fold, self.names))
        for role, wanted in self.options.columns.items():
            names = as_list(wanted)
            if roles[role] < len(names):
                name = next((name for name in names if fold(name) not in folded), None)
                self.problems.append(
                    f"columns.{role}: no column {name!r}; {suggest(name, filter(None, self.names))}"
                    if name
                    else f"columns.{role}: {names[0]!r} is named for two roles"
                )

    def layout(
        self, shape: Shape, keys: Keys, groups: Groups, axis: str | None = None
    ) -> TableLayout:
        """The layout of a table that stands alone."""
        self._check_mapping()
        optional = {r: found for r in ("pd", "ead", "sequence") if (found := self.columns(r))}
        for role in _FURTHER.get(shape, ()) if "" in groups else ():
            groups[""] |= dict(zip([role], self.one(role), strict=False))
        layout = TableLayout(shape, self.header, self.names, keys, groups, axis, optional)
        self.claim_corner(keys, axis, min(layout.measure_columns, default=0))
        return layout
