"""Whether a header is that of a table of counts: long, wide, or one of two sheets."""

import re
from itertools import permutations
from os.path import commonprefix

from pdgrid.tables.grades.scales import TOTAL, agency_position
from pdgrid.tables.layout import COUNTS, MEASURES, Keys, TableLayout
from pdgrid.tables.problems import listing
from pdgrid.tables.proposal.figures import is_sum
from pdgrid.tables.proposal.headings import Heading
from pdgrid.tables.proposal.names import counts_defaults
from pdgrid.tables.proposal.roles import Candidate
from pdgrid.tables.values.texts import fold
from pdgrid.tables.values.years import parse_period, relative_year


def _whole_and_survivors(candidate: Candidate) -> dict[str, int]:
    """Of two columns that may be the obligors, one may be the other plus the defaults."""
    columns, defaults = candidate.columns("obligors"), candidate.columns("defaults")
    if len(columns) == 2 and len(defaults) == 1:
        for whole, part in permutations(columns):
            if is_sum(candidate.body, whole, part, defaults[0]):
                return {"obligors": whole, "survivors": part}
    return {}


def _obligors(candidate: Candidate, by_rate: bool) -> dict[str, int]:
    if group := _whole_and_survivors(candidate):
        return group
    if columns := candidate.one("obligors"):
        both = columns + candidate.columns("survivors")
        return dict(zip(("obligors", "survivors"), both, strict=False))
    if not by_rate and (columns := candidate.one("survivors")):
        return {"obligors": columns[0]}
    return {}


def _defaults(candidate: Candidate) -> dict[str, int]:
    """The defaults, the columns that are added to them, and those that must agree with them."""
    columns, names = candidate.one("defaults"), candidate.names
    if not columns:
        return {}
    free = [index for index, heading in enumerate(candidate.headings) if heading.role is None]
    free = [index for index in free if index not in candidate.ignored]
    if names[columns[0]].upper() == "D" and not candidate.options.columns.get("defaults"):
        columns += [index for index in free if re.fullmatch("[SR]D", names[index].upper())]
    others = [index for index in free if index not in columns and counts_defaults(names[index])]
    return (
        {"defaults": columns[0]}
        | {f"added {index}": index for index in columns[1:]}
        | {f"other_defaults {index}": index for index in others}
        | {f"stated_rate {index}": index for index in candidate.columns("default_rate")}
    )


def fit_long(candidate: Candidate) -> TableLayout:
    """Every header that has no other shape is taken for this one, and told what it lacks."""
    key_columns, mapped = candidate.key_columns(), candidate.options.columns
    by_rate = bool(candidate.columns("default_rate")) and not mapped.get("defaults")
    by_rate &= not candidate.columns("defaults") or bool(mapped.get("default_rate"))
    group = _obligors(candidate, by_rate)
    group |= {"default_rate": candidate.one("default_rate")[0]} if by_rate else _defaults(candidate)
    for role in ("obligors", "default_rate" if by_rate else "defaults"):
        if role not in group and not any(map(mapped.get, (role, "default_flag"))):
            candidate.missing(role)
    layout = candidate.layout("long", key_columns, {"": group})
    across = [name for name in layout.unused if agency_position(name) is not None]
    if (
        len(across) > 1
        and layout.described().get("defaults", "").startswith("D")
        and not mapped.get("defaults")
    ):
        candidate.problems.append(
            f"the columns {listing(map(repr, across))} are those of a transition matrix, but the "
            f"rows "
            "are not named like them; spell both alike"
        )
    return layout


def _axis_of(candidate: Candidate, across: list[str], keys: Keys) -> str:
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


def _pair(candidate: Candidate, measures: tuple[str, ...], key: str) -> dict[str, int]:
    group = {role: columns[0] for role in measures if (columns := candidate.one(role, key))}
    candidate.problems += [f"{key!r} has no column of {r}" for r in measures if r not in group]
    return group


def _paired(headings: list[Heading]) -> list[str]:
    found = {key: {r for r, k in headings if k == key} for _, key in headings if key}
    return [key for key, roles in found.items() if "obligors" in roles and len(roles) > 1]


def _like_the_named_pair(candidate: Candidate) -> list[Heading] | None:
    """If `columns` names `A_n` and `A_bad`, then `BB_n` and `BB_bad` are the next grade's."""
    named = [candidate.options.columns.get(role) for role in COUNTS]
    pair = [name for name in named if isinstance(name, str)]
    if len(pair) < 2 or candidate.columns("grade"):
        return None
    for step in (1, -1):
        size = len(commonprefix([name[::step] for name in pair]))  # noqa: RUF071
        headings = list(candidate.headings)
        for role, name in zip(COUNTS, pair, strict=True):
            for column, other in enumerate(candidate.names):
                key = other[::step].removesuffix(name[::step][size:])[::step]
                if size and key != other and candidate.reader.is_grade(key := key.strip(" _.:")):
                    headings[column] = Heading(role, key)
        if len(_paired(headings)) > 1:
            return headings
    return None


def fit_wide(candidate: Candidate) -> TableLayout | None:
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
    groups = {key: _pair(candidate, measures, key) for key in across}
    for key, group in groups.items():
        if has_defaults and (rates := candidate.columns("default_rate", key)):
            group["stated_rate"] = rates[0]
    keys = candidate.key_columns()
    return candidate.layout("wide", keys, groups, _axis_of(candidate, list(groups), keys))


def fit_sheet(candidate: Candidate, measure: str) -> TableLayout:
    """The layout of a sheet that holds one measure."""
    keys, names = candidate.key_columns(), candidate.names
    taken = candidate.ignored.union(*keys.values())
    rest = [i for i, name in enumerate(names) if name and i not in taken]
    across = [i for i in rest if candidate.reader.is_key(names[i]) or names[i][:4].isdigit()]
    if not across:
        columns = candidate.one(measure) or (rest if len(rest) == 1 else [])
        if not columns:
            candidate.missing(measure)
        group = {measure: columns[0]} if columns else {}
        return TableLayout("long", candidate.header, names, keys, {"": group})
    axis = _axis_of(candidate, [names[i] for i in across], keys)
    if axis != "year":
        across = [i for i in rest if i >= across[0] or keys]
    candidate.headings = [Heading(measure, name) for name in names]
    groups = {names[i]: _pair(candidate, (measure,), names[i]) for i in across}
    candidate.claim_corner(keys, axis, across[0], any_name=True)
    return TableLayout("wide", candidate.header, names, keys, groups, axis)
