"""What a header says about its table: the shape, and the role of each column."""

import re
from collections import Counter
from dataclasses import dataclass, field

from pdgrid.errors import suggest
from pdgrid.tables.grades.scales import TOTAL
from pdgrid.tables.header.headings import Heading, HeadingReader
from pdgrid.tables.header.names import MEASURES, compact, fold, is_money, may_be_flag, may_be_money
from pdgrid.tables.problems import listing
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values.years import parse_period

KEYS = ("portfolio", "year", "month", "grade", "order")


@dataclass(frozen=True)
class Layout:
    header: range
    names: list[str]
    keys: dict[str, list[int]]
    """The columns that say what a row is about, by role. Only `portfolio` may have several."""
    groups: dict[str, dict[str, int]]
    """The measures' columns for each year or grade across; in a long table, for the key ""."""
    across: str | None = None
    titles: list[str] = field(default_factory=list)

    @property
    def per_obligor(self) -> bool:
        return "default_flag" in self.groups.get("", {})

    @property
    def key_columns(self) -> list[int]:
        return [column for columns in self.keys.values() for column in columns]

    @property
    def measure_columns(self) -> list[int]:
        return [column for group in self.groups.values() for column in group.values()]

    @property
    def unused(self) -> list[str]:
        used = {*self.key_columns, *self.measure_columns}
        return [name for index, name in enumerate(self.names) if name and index not in used]

    def described(self) -> dict[str, str]:
        """Each role's header or headers."""
        roles = {role: list(columns) for role, columns in self.keys.items()}
        for group in self.groups.values():
            for role, column in group.items():
                roles.setdefault(role, []).append(column)
        return {
            role: listing((self.names[index] or f"column {index + 1}" for index in columns), 3)
            for role, columns in roles.items()
        }


class Candidate:
    """Some rows, tried as the header."""

    def __init__(self, grid: Grid, header: range, reader: HeadingReader) -> None:
        self.grid, self.header, self.reader = grid, header, reader
        self.rows = grid.head[header.start : header.stop]
        self.names = [" ".join(filter(None, parts)) for parts in zip(*self.rows, strict=True)]
        self.problems: list[str] = []
        self.headings = reader.plain(self.rows)

    @property
    def score(self) -> int:
        return sum(heading.role is not None for heading in self.headings)

    def _columns(self, role: str, key: str = "") -> list[int]:
        return [index for index, found in enumerate(self.headings) if found == (role, key)]

    def _one(self, role: str, key: str = "") -> list[int]:
        columns = self._columns(role, key)
        wanted = self.reader.options.columns.get(role)
        if isinstance(wanted, list) and len(columns) == len(wanted):
            order = [fold(name) for name in wanted]
            return sorted(
                columns, key=lambda i: (*order, fold(self.names[i])).index(fold(self.names[i]))
            )
        if len(columns) > 1:
            both = " and ".join(f"{self.names[i]!r} (column {i + 1})" for i in columns[:6])
            advice = f"choose with columns.{role} = {self.names[columns[0]]!r}"
            if len({fold(self.names[i]) for i in columns}) == 1:
                advice = "rename all but one"
            self.problems.append(f"{both} could each be the {role} column; {advice}")
        return columns[:1]

    def _keys(self) -> dict[str, list[int]]:
        return {role: columns for role in KEYS if (columns := self._one(role))}

    def _axis(self, across: list[str], keys: dict[str, list[int]]) -> str:
        """What runs across a wide table."""
        proper = [key for key in across if not TOTAL.fullmatch(key)] or across
        if 2 * sum(parse_period(key) is not None for key in proper) >= len(proper):
            axis = "year"
        elif "grade" not in keys or all(map(self.reader.is_grade, proper)):
            axis = "grade"
        else:
            axis = "portfolio"
        if axis in keys:
            name = self.names[keys[axis][0]]
            self.problems.append(
                f"the {axis} is both in the column {name!r} and across the top; "
                f"set columns.{axis} = false to ignore that column"
            )
        return axis

    def _claim_corner(
        self, keys: dict[str, list[int]], axis: str | None, first: int, any_name: bool = False
    ) -> None:
        """Take the labels down the side, under a blank or `Rating / Year`, as the other axis."""
        role = "year" if axis == "grade" else "grade"
        if keys or role in self.reader.options.columns:
            return
        body = self.grid.head[self.header.stop :]
        for column in range(first):
            top = next((row[column] for row in body if row[column] and row[first]), "")
            fits = parse_period(top) if role == "year" else self.reader.is_grade(top)
            # A bare number there may be a DataFrame's index, and so the order of the rows.
            index = role == "grade" and top.isdigit() and (axis is None or top == "0")
            if fits and not index and (any_name or re.search(r"^$|[/\\]", self.names[column])):
                keys[role] = [column]

    def _try_wide(self) -> dict[str, dict[str, int]]:
        headings = self.reader.keyed(self.rows)
        found = {key: {r for r, k in headings if k == key} for _, key in headings if key}
        pairs = [key for key, roles in found.items() if "obligors" in roles and len(roles) > 1]
        if len(pairs) < 2 and not (len(self.rows) == 1 and any(map(parse_period, pairs))):
            return {}
        self.headings = self.reader.with_strange_pairs(headings, self.rows[-1])
        for column, (role, key) in enumerate(self.headings):
            if role in MEASURES and not key and "total" in fold(self.names[column]):
                self.headings[column] = Heading(role, "Total")
        has_defaults = any(role == "defaults" and key for role, key in self.headings)
        measures = ("obligors", "defaults" if has_defaults else "default_rate")
        for role in measures:
            for column in self._columns(role):
                self.problems.append(f"the column {self.names[column]!r} names no year or grade")
        keys = dict.fromkeys(key for role, key in self.headings if key and role in measures)
        return {key: self._pair(measures, key) for key in keys}

    def _pair(self, measures: tuple[str, ...], key: str) -> dict[str, int]:
        group = {role: columns[0] for role in measures if (columns := self._one(role, key))}
        for role in measures:
            if role not in group:
                self.problems.append(f"{key!r} has no column of {role}")
        return group

    def _flag_role(self) -> str | None:
        """The role whose column is a default flag, if the table has a row per obligor."""
        mapped = self.reader.options.columns
        if mapped.get("default_flag") and self._columns("default_flag"):
            return "default_flag"
        counts = [self.names[column] for column in self._columns("obligors")]
        if mapped.get("obligors") or not all(map(may_be_money, counts)):
            return None
        if self._columns("default_flag"):
            return "default_flag"
        names = [self.names[column] for column in self._columns("defaults")]
        singular = any(map(may_be_flag, names))
        if names and (self._columns("obligor_id") or (singular and not counts)):
            return "defaults"
        return None

    def _missing(self, role: str) -> None:
        named = [name for name in self.names if name]
        text = f"no column of {role} among {listing(map(repr, named), 12)}"
        amounts = [name for name in named if is_money(name) or compact(name) == "exposure"]
        if role == "obligors" and self._columns("default_rate") and not self._columns("defaults"):
            text += (
                ". A default rate alone is not enough: 0% of 10 obligors and 0% of 10,000 are "
                "different evidence"
            )
        elif amounts:
            text += f". {amounts[0]!r} looks like a money amount or a scaled figure, not a count"
        if sum(parse_period(name) is not None for name in named) > 1:
            text += (
                ". With years across, each needs a pair of columns, or there are two sheets: "
                'sheet = {obligors = "...", defaults = "..."}'
            )
        if len(named) == 1 and "delimiter" in self.grid.facts:
            text += "; if the cells were not split, set `delimiter`"
        self.problems.append(f'{text}; name the column with columns.{role} = "its header"')

    def _long_measures(self, keys: dict[str, list[int]]) -> dict[str, int]:
        if flag := self._flag_role():
            if identifier := self._one("obligor_id"):
                keys["obligor_id"] = identifier
            return {"default_flag": self._one(flag)[0]}
        by_rate = self._columns("default_rate") and (
            not self._columns("defaults") or self.reader.options.columns.get("default_rate")
        )
        if self.reader.options.columns.get("defaults"):
            by_rate = False
        group = {}
        for role in ("obligors", "default_rate" if by_rate else "defaults"):
            if columns := self._one(role):
                group[role] = columns[0]
            elif not any(map(self.reader.options.columns.get, (role, "default_flag"))):
                self._missing(role)
        return group

    def _check_mapping(self) -> None:
        roles = Counter(heading.role for heading in self.headings)
        folded = set(map(fold, self.names))
        for role, wanted in self.reader.options.columns.items():
            names = [wanted] if isinstance(wanted, str) else wanted or []
            if roles[role] < len(names):
                name = next((name for name in names if fold(name) not in folded), None)
                self.problems.append(
                    f"columns.{role}: no column {name!r}; {suggest(name, filter(None, self.names))}"
                    if name
                    else f"columns.{role}: {names[0]!r} is named for two roles"
                )

    def table(self) -> Layout:
        """The layout of a table that holds both obligors and defaults."""
        groups = self._try_wide()
        keys = self._keys()
        axis = self._axis(list(groups), keys) if groups else None
        groups = groups or {"": self._long_measures(keys)}
        self._check_mapping()
        layout = Layout(self.header, self.names, keys, groups, axis)
        self._claim_corner(keys, axis, min(layout.measure_columns, default=0))
        return layout

    def sheet(self, measure: str) -> Layout:
        """The layout of a sheet that holds one measure."""
        keys = self._keys()
        taken = [column for columns in keys.values() for column in columns]
        rest = [i for i, name in enumerate(self.names) if name and i not in taken]
        across = [
            i for i in rest if self.reader.is_key(self.names[i]) or self.names[i][:4].isdigit()
        ]
        if not across:
            columns = self._one(measure) or (rest if len(rest) == 1 else [])
            if not columns:
                self._missing(measure)
            return Layout(
                self.header, self.names, keys, {"": {measure: columns[0]} if columns else {}}
            )
        axis = self._axis([self.names[i] for i in across], keys)
        if axis != "year":
            across = [i for i in rest if i >= across[0] or keys]
        self.headings = [Heading(measure, name) for name in self.names]
        groups = {self.names[i]: self._pair((measure,), self.names[i]) for i in across}
        self._claim_corner(keys, axis, across[0], any_name=True)
        return Layout(self.header, self.names, keys, groups, axis)
