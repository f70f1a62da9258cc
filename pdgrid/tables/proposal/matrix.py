"""Whether a table is a transition matrix, and what its columns and cells hold."""

import re
from itertools import takewhile

import numpy as np
import pandas as pd

from pdgrid.tables.grades import buckets, scales
from pdgrid.tables.layout import TableLayout
from pdgrid.tables.options import as_list
from pdgrid.tables.problems import Findings
from pdgrid.tables.proposal import labels as label_kinds
from pdgrid.tables.proposal.headings import Heading
from pdgrid.tables.proposal.names import counts_defaults, is_money, stated_unit, usual_role
from pdgrid.tables.proposal.roles import Candidate
from pdgrid.tables.reading import Reading
from pdgrid.tables.values import numbers, rates
from pdgrid.tables.values.rates import Floats
from pdgrid.tables.values.text_columns import distinct, each
from pdgrid.tables.values.texts import fold, grade_label, quote

_ENDS_DOWN = r"(?i)(to|eop)\W+(from|bop)|(to |end|next|new).*\bby "
_SHARES = re.compile(r"%|per ?cent|\b(?:rates?|probabilit\w+|shares?)\b", re.IGNORECASE)
_SIDE_COLUMNS = 6


def _state(name: str) -> str:
    """The rating that a header such as `To BBB` stands for."""
    return grade_label(re.sub(r"^to[ _:]+", "", name, flags=re.IGNORECASE))


def side_column(head: list[list[str]], start: int) -> int | None:
    """The column whose labels are the other headers, as only a matrix has them."""
    header = head[start]
    names = [_state(name).casefold() for name in header]
    below = [row for row in head[start + 1 : start + 60] if sum(map(bool, row)) > 2]
    for column, name in enumerate(header):
        if _SIDE_COLUMNS <= column < len(header) - 1 and usual_role(name) != "grade":
            continue
        labels = {grade_label(row[column]).casefold() for row in below} - {"", names[column]}
        shared = labels.intersection(names) - {"d", "n"}
        if not shared or (column >= _SIDE_COLUMNS and all(map(numbers.is_number, shared))):
            continue
        labels, shared = ({n for n in found if _may_be_grade(n)} for found in (labels, shared))
        lone_row = len(labels) == 1 and sum(map(scales.is_agency_only, header)) > 1
        if (len(shared) > 1 or lone_row) and 2 * len(shared) > len(labels):
            return column
    return None


def _may_be_grade(label: str) -> bool:
    return not scales.TOTAL.fullmatch(label) and not scales.is_no_grade(label)


def fit(candidate: Candidate, side: int) -> TableLayout:
    """The layout under a header for which `side_column` has found a column."""
    names, headings, options = candidate.names, candidate.headings, candidate.options
    labels = {grade_label(row[side]).casefold() for row in candidate.body}
    group, across = {}, []
    for column, (role, _) in enumerate(list(headings)):
        name = _state(names[column])
        like_a_row = name.casefold() in labels and not scales.TOTAL.fullmatch(name)
        if column == side or role in ("grade", "end_grade"):
            headings[column] = Heading("grade" if column == side else None)
        elif not name or column in candidate.ignored:
            continue
        elif scales.TOTAL.fullmatch(name) and fold(name) not in candidate.reader.mapped:
            group[f"total {column}"] = column
        elif role == "obligors" and not like_a_row:
            group[f"obligors {column}"] = column
        elif role == "default_rate":
            group[f"stated_rate {column}"] = column
        elif like_a_row or role in (None, "defaults", "survivors"):
            rows = takewhile(lambda row: row != candidate.rows[0], candidate.body)
            if like_a_row or any(numbers.is_number(row[column]) for row in rows):
                group[f"to {name}"] = column
                across.append(name.casefold())
                headings[column] = Heading(role if options.columns.get(role or "") else "to")
    if repeated := [name for name in across if across.count(name) > 1]:
        candidate.problems.append(
            f"the transition matrix has two columns {repeated[0]!r}; put matrices one below the "
            f"other"
        )
    return candidate.layout("matrix", candidate.key_columns(), {"": group})


def propose_labels(records: pd.DataFrame, ends: dict[str, str], reading: Reading) -> None:
    """The labels of default and of exit, down the side and across the top."""
    rows = distinct(records["grade"][records["summed"] == 0])
    named = [*reading.options.default_values, *as_list(reading.named("defaults"))]
    named += [n for n in ends.values() if n not in rows and counts_defaults(n)]
    in_d = records[each(records["grade"], scales.is_d)]
    exits = any(
        each(in_d[f"{role}_text"], lambda text: re.search("[1-9]", text)).any()
        for role, name in ends.items()
        if name in rows and not scales.is_d(name) and not scales.is_no_grade(name)
    )
    reading.assume(default_values=named)
    label_kinds.propose_states([*ends.values(), *rows], exits, reading)


def known_ends(
    cells: pd.DataFrame,
    rows: list[str],
    kinds: dict[str, int],
    sizes: dict[str, Floats],
    reading: Reading,
) -> list[str]:
    """A column that is no known state is passed over only if the rows add up without it."""
    values = cells.apply(rates.rate_values, options=reading.options).fillna(0)
    named = {*rows, *reading.options.named_grades()}
    known = [
        name
        for name in cells
        if name in named or kinds[name] != buckets.GRADE or scales.looks_like_grade(name)
    ]
    sums, strangers = values[known].sum(axis=1), [name for name in cells if name not in known]
    if strangers and not any(np.allclose(sums, n, 5e-4) for n in (*sizes.values(), 0 * sums + 100)):
        reading.refuse(
            [f"the matrix has a column {name!r}, which is none of its rows" for name in strangers],
            "name it with columns.obligors if it holds the row's obligors, or list it in "
            "default_values if it holds defaults, in exit_values if it holds obligors that left, "
            "or in `grades`",
        )
    for name in [name for name in cells if name not in rows and values[name].all() and not sizes]:
        rest = values.sum(axis=1) - values[name]
        if len(rest) > 1 and not reading.options.matrix_unit and (abs(rest - 100) <= 1).all():
            reading.stop(
                f"the rows sum to 100 without {name!r}, so it may hold their obligors",
                f"set columns.obligors = {name!r} if it does",
            )
    for name in strangers:
        reading.declared["groups"].pop(name, None)
    return known


def unit_of(
    shares: Floats, counts: Floats, sizes: dict[str, Floats], titles: list[str], findings: Findings
) -> str:
    """`count`, `percent` or `fraction`: the one under which the graded rows add up."""
    sums, whole = np.nansum(shares, axis=1), not np.isnan(counts).any()
    filled, most = sums > 0, 100 + shares.shape[1] / 2
    hundred = filled.any() and (abs(sums[filled] - 100) <= most - 100).all()
    said = any(map(_SHARES.search, titles))
    confirmed = whole and any(
        (counts.sum(axis=1) == size).all() and not (hundred and scales.TOTAL.fullmatch(name))
        for name, size in sizes.items()
    )
    if len(sums) and not confirmed and (said or (hundred if whole else sums.max() <= most)):
        return "fraction" if sums.max() < 1.1 else "percent"
    if is_money(title := stated_unit(titles)):
        findings.refuse(
            [f"the title says {quote(title)}, so the matrix may hold amounts"],
            'give numbers of obligors, or set matrix_unit = "count" if these are',
        )
    return "count"


def true_totals(
    totals: list[str], sizes: dict[str, Floats], unit: str, findings: Findings
) -> list[str]:
    """Beside shares, a total that is not about the whole holds the row's obligors."""
    whole, columns = 100 if unit == "percent" else 1, findings.declared["columns"]
    sized = [name for name in totals if (abs(sizes[name] - whole) > 0.03 * whole).any()]
    if sized == totals and "total" in columns and "obligors" not in columns:
        columns["obligors"] = columns.pop("total")
    return [name for name in totals if name not in sized]


def years_of(titles: list[list[str]]) -> list[int]:
    """Matrices without a column of years are told apart by the year in each one's title."""
    found = [re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", " ".join(own[-2:])) for own in titles]
    return [int(years[-1]) for years in found] if len(found) > 1 and all(found) else []


def check_short_rows(sums: Floats, obligors: Floats, width: int, findings: Findings) -> None:
    like_percent = (sums <= 100 + width / 2).all() and (
        (sums >= 60).all() or sums.sum() < 0.7 * obligors.sum()
    )
    if (sums < obligors).any() and like_percent:
        findings.refuse(
            ["the rows sum neither to their obligors nor to 100, so they may be counts or shares"],
            'set matrix_unit = "percent" or matrix_unit = "count"',
        )


def check_direction(records: pd.DataFrame, reading: Reading) -> None:
    """Obligors that leave default, where none enters it, show the starts to be across the top."""
    in_default = records[records["kind"] == buckets.DEFAULTED]
    cured = in_default["obligors"].sum() > in_default["defaults"].sum()
    corner = reading.names[reading.layout.keys["grade"][0]]
    if (cured and not records["defaults"].any()) or re.match(_ENDS_DOWN, corner):
        reading.refuse(
            ["the matrix seems to have the ratings at the start of the year across the top"],
            "transpose it, so that each row is a grade at the start",
        )
