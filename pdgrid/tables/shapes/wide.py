"""Years, grades or portfolios across the top, each with a pair of columns."""

from os.path import commonprefix

from pdgrid.tables.grades.scales import TOTAL
from pdgrid.tables.header.headings import Heading
from pdgrid.tables.header.names import MEASURES, fold
from pdgrid.tables.header.roles import Candidate, Keys, Layout
from pdgrid.tables.shapes.long import count
from pdgrid.tables.values.years import parse_period, relative_year

__all__ = ["axis_of", "count", "fit", "pair"]
_COUNTS = ("obligors", "defaults")


def axis_of(candidate: Candidate, across: list[str], keys: Keys) -> str:
    """What runs across. Beside a column of grades, `1` and `T1` are years."""
    proper = [key for key in across if not TOTAL.fullmatch(key)] or across
    counted = all(relative_year(key) is not None for key in proper) and "year" not in keys
    if 2 * sum(parse_period(key) is not None for key in proper) >= len(proper) or (
        counted and ("grade" in keys or all(map(candidate.reader.is_year, proper)))
    ):
        axis = "year"
    elif "grade" not in keys or all(map(candidate.reader.is_grade, proper)):
        axis = "grade"
    else:
        axis = "portfolio"
    if axis in keys:
        candidate.problems.append(
            f"the {axis} is both in the column {candidate.names[keys[axis][0]]!r} and across the "
            "top; name that column in `columns` for what it does hold, or rename the headers"
        )
    return axis


def pair(candidate: Candidate, measures: tuple[str, ...], key: str) -> dict[str, int]:
    group = {role: columns[0] for role in measures if (columns := candidate.one(role, key))}
    candidate.problems += [f"{key!r} has no column of {r}" for r in measures if r not in group]
    return group


def _paired(headings: list[Heading]) -> list[str]:
    found = {key: {r for r, k in headings if k == key} for _, key in headings if key}
    return [key for key, roles in found.items() if "obligors" in roles and len(roles) > 1]


def _like_the_named_pair(candidate: Candidate) -> list[Heading] | None:
    """If `columns` names `A_n` and `A_bad`, then `BB_n` and `BB_bad` are the next grade's."""
    named = [candidate.options.columns.get(role) for role in _COUNTS]
    pair = [name for name in named if isinstance(name, str)]
    if len(pair) < 2 or candidate.columns("grade"):
        return None
    for step in (1, -1):
        size = len(commonprefix([name[::step] for name in pair]))  # noqa: RUF071
        headings = list(candidate.headings)
        for role, name in zip(_COUNTS, pair, strict=True):
            for column, other in enumerate(candidate.names):
                key = other[::step].removesuffix(name[::step][size:])[::step]
                if size and key != other and candidate.reader.is_grade(key := key.strip(" _.:")):
                    headings[column] = Heading(role, key)
        if len(_paired(headings)) > 1:
            return headings
    return None


def fit(candidate: Candidate) -> Layout | None:
    rows, names = candidate.rows, candidate.names
    keyed = _like_the_named_pair(candidate) or candidate.reader.keyed(rows)
    headings = candidate.reader.with_strange_pairs(keyed, rows[-1])
    pairs = _paired(keyed if Heading("obligors") in keyed else headings)
    if len(pairs) < 2 and not (len(rows) == 1 and any(map(parse_period, pairs))):
        return None
    candidate.headings = headings
    for column, (role, key) in enumerate(headings):
        if role in MEASURES and not key and "total" in fold(names[column]):
            headings[column] = Heading(role, "Total")
    has_defaults = any(role == "defaults" and key for role, key in headings)
    measures = ("obligors", "defaults" if has_defaults else "default_rate")
    for role in measures:
        for column in candidate.columns(role):
            candidate.problems.append(f"the column {names[column]!r} names no year or grade")
    across = dict.fromkeys(key for role, key in headings if key and role in measures)
    groups = {key: pair(candidate, measures, key) for key in across}
    for key, group in groups.items():
        if has_defaults and (rates := candidate.columns("default_rate", key)):
            group["stated_rate"] = rates[0]
    keys = candidate.key_columns()
    return candidate.layout("wide", keys, groups, axis_of(candidate, list(groups), keys))
