"""Where a declaration puts the table in its file, and the role that it gives each column."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from pdgrid.errors import InputError, suggest
from pdgrid.tables.options import ReadOptions, as_list
from pdgrid.tables.problems import listing
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values.texts import fold

COUNTS = ("obligors", "defaults")
MEASURES = (*COUNTS, "default_rate")
KEYS = ("portfolio", "year", "month", "grade", "order")
Shape = Literal["long", "wide", "obligors", "history", "matrix"]
Keys = dict[str, list[int]]
Groups = dict[str, dict[str, int]]
RATES_ALONE = (
    "A default rate alone is not enough: 0% of 10 obligors and 0% of 10,000 are different evidence"
)
_DECLARED_AS = {"stated_rate": "default_rate", "added": "defaults"}
_SHAPES: dict[str, Shape] = {
    "counts": "long",
    "wide": "wide",
    "obligors": "obligors",
    "loans": "obligors",
    "history": "history",
    "matrix": "matrix",
}
_OF_COUNTS = [("obligors",), ("defaults", "default_rate")]
_NEEDED: dict[str, Sequence[tuple[str, ...]]] = {
    "long": _OF_COUNTS,
    "wide": _OF_COUNTS,
    "obligors": [("default_flag", "end_grade", "default_date")],
    "history": [("obligor_id",), ("year", "month"), ("grade",)],
    "matrix": [("grade",), ("to",)],
}
"""For each shape, the sets of roles of which it needs one."""


def by_role(group: dict[str, int]) -> Keys:
    """A group of `TableLayout.groups` under the roles that a job knows."""
    roles: Keys = {}
    for name, column in group.items():
        role = name.split()[0]
        roles.setdefault(_DECLARED_AS.get(role, role), []).append(column)
    return roles


@dataclass(frozen=True)
class TableLayout:
    shape: Shape
    header: range
    names: list[str]
    keys: Keys
    """The columns that say what a row is about, by role. Only `portfolio` may have several."""
    groups: Groups
    """The columns of figures for each year or grade across; in a long table, for the key "".

    Beside the measures, a group may hold columns that must agree with them. Where a role has
    several, a number follows it after a space.
    """
    across: str | None = None
    optional: Keys = field(default_factory=dict)
    """The columns that may hold `pd`, `ead` and `sequence`."""
    titles: list[str] = field(default_factory=list)
    unit_rows: int = 0
    """The last rows of `header`, which name no column."""

    @property
    def first_group(self) -> dict[str, int]:
        return next(iter(self.groups.values()))

    @property
    def measure_columns(self) -> list[int]:
        """The columns of outcomes. A row that is blank in these and in its keys is blank."""
        roles = self.first_group if self.shape == "matrix" else (*MEASURES, "default_flag", "grade")
        return [c for group in self.groups.values() for role, c in group.items() if role in roles]

    @property
    def label_keys(self) -> Keys:
        """The keys of few different texts: all but the obligor."""
        return {role: columns for role, columns in self.keys.items() if role != "obligor_id"}

    def _columns(self) -> Keys:
        roles = {role: list(columns) for role, columns in (self.keys | self.optional).items()}
        for group in self.groups.values():
            for role, columns in by_role(group).items():
                roles.setdefault("obligors" if role == "total" else role, []).extend(columns)
        return {role: columns for role, columns in roles.items() if role != "other_defaults"}

    @property
    def unused_columns(self) -> list[int]:
        used = {column for columns in self._columns().values() for column in columns}
        return [index for index, name in enumerate(self.names) if name and index not in used]

    @property
    def unused(self) -> list[str]:
        return [self.names[index] for index in self.unused_columns]

    def described(self) -> dict[str, str]:
        """Each role's header or headers."""
        return {
            role: listing((self.names[index] or f"column {index + 1}" for index in columns), 3)
            for role, columns in self._columns().items()
        }


def fill_right(row: Sequence[str]) -> list[str]:
    """Spread each cell over the blanks to its right, as a merged header is meant."""
    filled = [""]
    for cell in row:
        filled.append(cell or filled[-1])
    return filled[1:]


def joined_names(rows: Sequence[Sequence[str]]) -> list[str]:
    return [" ".join(filter(None, parts)) for parts in zip(*rows, strict=True)]


def unique_names(rows: Sequence[Sequence[str]]) -> list[str]:
    """What a declaration calls each column: its header or, failing that, `column 3`."""
    plain, spread = joined_names(rows), joined_names([*map(fill_right, rows[:-1]), rows[-1]])
    seen = Counter(map(fold, plain))
    names = [long if n and seen[fold(n)] > 1 else n for n, long in zip(plain, spread, strict=True)]
    seen = Counter(map(fold, names))
    return [n if n and seen[fold(n)] == 1 else f"column {i + 1}" for i, n in enumerate(names)]


def _shape(options: ReadOptions, roles: Keys) -> Shape:
    if options.shape:
        return _SHAPES[options.shape]
    if options.history:
        return "history"
    return "obligors" if roles.keys() & {"default_flag", "end_grade"} else "long"


def _figures(shape: Shape, roles: Keys) -> dict[str, int]:
    """One group of `TableLayout.groups`."""
    if shape == "matrix":
        sizes = sorted((c, role) for role in ("obligors", "total") for c in roles.pop(role, []))
        roles |= {f"{role} {column}": [column] for column, role in sizes}
    if "defaults" in roles or shape == "matrix":
        roles |= {f"added {column}": [column] for column in roles.get("defaults", [])[1:]}
        roles |= {f"stated_rate {n}": [c] for n, c in enumerate(roles.pop("default_rate", []))}
    roles |= {f"other_defaults {column}": [column] for column in roles.pop("other_defaults", [])}
    if "obligors" not in roles and "survivors" in roles:
        roles["obligors"] = roles.pop("survivors")
    return {role: columns[0] for role, columns in roles.items()}


def _lacking(layout: TableLayout, options: ReadOptions) -> list[str]:
    """The keys that the shape needs, and the declaration lacks."""
    lacking = []
    for group in layout.groups.values():
        held = {*layout.keys, *(role.split()[0] for role in group), layout.across}
        for roles in _NEEDED[layout.shape][: 0 if isinstance(options.sheet, dict) else None]:
            if held.isdisjoint(roles):
                lacking.append(f"columns.{roles[0]}" if roles[0] != "to" else "groups")
    needs = {
        "history": layout.shape == "history",
        "matrix_unit": layout.shape == "matrix",
        "rate_unit": "default_rate" in layout.first_group,
        "pd_unit": "pd" in layout.optional,
        "quarters": layout.keys.keys() >= {"year", "month"},
    }
    if options.strict:
        lacking += [key for key, need in needs.items() if need and getattr(options, key) is None]
    return [f"`{key}` is missing; `pdgrid init` proposes it" for key in dict.fromkeys(lacking)]


def declared_layout(grid: Grid, options: ReadOptions) -> TableLayout:
    """The layout that the keys state. Under `strict`, they must account for every column."""
    start = options.header_row - grid.first_number if options.header_row else 0
    rows = grid.head[start : start + options.header_rows]
    if not any(map(any, rows)):
        raise InputError(f"{grid.name}: row {start + grid.first_number} is blank; set header_row")
    names, known = joined_names(rows), unique_names(rows)
    places = {f"column {index + 1}": index for index in range(len(names))}
    places |= {fold(name): index for index, name in enumerate(known)}
    problems: list[str] = []
    taken: list[int] = []

    def find(key: str, headers: str | list[str]) -> list[int]:
        headers = as_list(headers)
        missing = (header for header in headers if fold(header) not in places)
        problems.extend(f"{key}: no column {name!r}; {suggest(name, known)}" for name in missing)
        taken.extend(found := [places[fold(name)] for name in headers if fold(name) in places])
        return found or [0]

    roles = {role: find(f"columns.{role}", name) for role, name in options.columns.items() if name}
    shape = _shape(options, roles)
    keys = {role: roles.pop(role) for role in (*KEYS, "obligor_id", "end_grade") if role in roles}
    optional: Keys = {r: roles.pop(r) for r in ("pd", "ead", "sequence") if r in roles}
    groups = {
        key: {role: find(f"groups.{key}", name) for role, name in group.items()}
        for key, group in options.groups.items()
    }
    across: str | None = options.across
    if shape == "matrix":
        ends = {f"to {key}": columns for key, g in groups.items() for columns in g.values()}
        groups, across = {"": roles | ends}, None
    figures = {key: _figures(shape, group) for key, group in (groups or {"": roles}).items()}
    header = range(start, start + options.header_rows + options.unit_rows)
    titles = grid.titles(start)
    layout = TableLayout(
        shape, header, names, keys, figures, across, optional, titles, options.unit_rows
    )
    problems += [f"{known[i]!r} is named for two roles" for i, n in Counter(taken).items() if n > 1]
    passed = {fold(name) for name in (*options.ignore, *options.where)}
    problems += [
        f"the column {name!r} is not declared; add it to `ignore`, or give it a role in "
        + ("`columns` or `groups`" if options.groups else "`columns`")
        for index, name in enumerate(known)
        if options.strict and names[index] and index not in taken
        if passed.isdisjoint([fold(name), fold(names[index])])
    ]
    if problems := problems + _lacking(layout, options):
        raise InputError(f"{grid.name}: " + "\n  ".join(problems[:20]))
    return layout
