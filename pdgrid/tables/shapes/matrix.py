"""A transition matrix: grades down the side, and the same grades and the default states across.

Several may stand one below the other, each under the same header.
"""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from pdgrid.tables.book import DEFAULTED, LEFT
from pdgrid.tables.checks import agreement, row_keys
from pdgrid.tables.checks.totals import drop_totals
from pdgrid.tables.grades import buckets, scales, states
from pdgrid.tables.header.headings import Heading
from pdgrid.tables.header.names import counts_defaults, usual_role
from pdgrid.tables.header.roles import Candidate, Layout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, counted, listing
from pdgrid.tables.rows.records import to_records
from pdgrid.tables.rows.stacked import Block, split_blocks
from pdgrid.tables.shapes.matrix_figures import Figures, check_shares, read_figures
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import numbers
from pdgrid.tables.values.periods import one_snapshot_a_year
from pdgrid.tables.values.texts import column_of, distinct, each, grade_label, quote

_SIDE_COLUMNS = 6
_OTHER_HORIZON = re.compile(
    r"\b(?:(?:[2-9]|[1-3]\d|two|three|four|five|seven|ten|multi)[ -]?(?:years?|yrs?|y)"
    r"|(?:[1369]|one|three|six)[ -]months?|quarterly|monthly) (?:\w+ ){0,3}(?:transition"
    r"|migration|horizon)",
    re.IGNORECASE,
)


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


def fit(candidate: Candidate, side: int) -> Layout:
    """The layout under a header for which `side_column` has found a column."""
    names, headings, options = candidate.names, candidate.headings, candidate.options
    labels = {grade_label(row[side]).casefold() for row in candidate.body}
    group = {}
    for column, (role, _) in enumerate(list(headings)):
        name = _state(names[column])
        like_a_row = name.casefold() in labels and not scales.TOTAL.fullmatch(name)
        if column == side or role in ("grade", "end_grade"):
            headings[column] = Heading("grade" if column == side else None)
        elif not name:
            continue
        elif (role == "obligors" and not like_a_row) or scales.TOTAL.fullmatch(name):
            group[f"obligors {column}"] = column
        elif role == "default_rate":
            group[f"stated_rate {column}"] = column
        elif like_a_row or role in (None, "defaults", "survivors"):
            rows = takewhile(lambda row: row != candidate.rows[0], candidate.body)
            if like_a_row or any(numbers.is_number(row[column]) for row in rows):
                group[f"to {column}"] = column
                headings[column] = Heading(role if options.columns.get(role or "") else "to")
    across = [
        _state(names[column]).casefold() for role, column in group.items() if role[:2] == "to"
    ]
    if repeated := [name for name in across if across.count(name) > 1]:
        candidate.problems.append(
            f"the transition matrix has two columns {repeated[0]!r}; put matrices one below the "
            f"other"
        )
    return candidate.layout("matrix", candidate.key_columns(), {"": group})


def _kinds(
    records: pd.DataFrame,
    ends: dict[str, str],
    layout: Layout,
    options: ReadOptions,
    findings: Findings,
) -> dict[str, int]:
    """The kinds of the labels down the side and across the top."""
    rows = distinct(records["grade"][records["summed"] == 0])
    mapped = options.columns.get("defaults") or []
    named = [*options.default_values, *([mapped] if isinstance(mapped, str) else mapped)]
    named += [n for n in ends.values() if n not in rows and counts_defaults(n)]
    in_d = records[each(records["grade"], scales.is_d)]
    exits = any(
        each(in_d[f"{role}_text"], lambda text: re.search("[1-9]", text)).any()
        for role, name in ends.items()
        if name in rows and not scales.is_d(name) and not scales.is_no_grade(name)
    )
    labels = list(dict.fromkeys([*ends.values(), *rows]))
    kinds = states.state_kinds(
        labels, exits, options.model_copy(update={"default_values": named}), findings
    )
    states.need_default_state(
        {name: kinds[name] for name in ends.values()},
        "this is a transition matrix with no default column",
        False,
        "add that column, or list its header in default_values",
        findings,
    )
    return kinds


def _with_years(
    blocks: list[tuple[Block, Figures]], layout: Layout, findings: Findings
) -> list[Figures]:
    """Matrices without a column of years are told apart by the year in each one's title."""
    years = [re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", " ".join(b.titles[-2:])) for b, _ in blocks]
    if len(blocks) < 2 or "year" in layout.keys or not all(years):
        return [figures for _, figures in blocks]
    findings.remarks.append(f"Years, from the matrices' titles: {listing(y[-1] for y in years)}")
    return [
        figures._replace(records=figures.records.assign(year=np.int16(year[-1])))
        for (_, figures), year in zip(blocks, years, strict=True)
    ]


def _counted_blocks(
    blocks: list[Block],
    records: pd.DataFrame,
    ends: dict[str, str],
    kinds: dict[str, int],
    grid: Grid,
    layout: Layout,
    options: ReadOptions,
    findings: Findings,
) -> list[Figures]:
    """The matrices that give counts. One in percent alone must repeat one of them."""
    read = []
    for block in blocks:
        if other := next(filter(_OTHER_HORIZON.search, block.titles), None):
            findings.refuse([f"the title says {quote(other)}"], "give one-year transitions alone")
        if not (rows := records[records["row"].isin(block.cells["row"])]).empty:
            own = replace(layout, titles=block.titles)
            read.append((block, read_figures(rows, ends, kinds, grid, own, options, findings)))
    findings.raise_problems()
    counts = [pair for pair in read if not pair[1].shares_alone]
    shares = [figures for _, figures in read if figures.shares_alone]
    check_shares(shares, [figures for _, figures in counts], options, findings)
    findings.raise_problems()
    return _with_years(counts, layout, findings)


def _check_direction(records: pd.DataFrame, layout: Layout, findings: Findings) -> None:
    """Obligors that leave default, where none enters it, show the starts to be across the top."""
    in_default = records[records["kind"] == buckets.DEFAULTED]
    cured = in_default["obligors"].sum() > in_default["defaults"].sum()
    corner = layout.names[layout.keys["grade"][0]]
    if (cured and not records["defaults"].any()) or re.match(r"(?i)(to|eop)\W+(from|bop)", corner):
        findings.refuse(
            ["the matrix seems to have the ratings at the start of the year across the top"],
            "transpose it, so that each row is a grade at the start",
        )


def _by_end(
    records: pd.DataFrame, moves: pd.DataFrame, kinds: dict[str, int], findings: Findings
) -> pd.DataFrame:
    """A record for each grade and end. One with no obligors keeps a grade without any."""
    moves = moves.loc[records.index]
    rest = records["obligors"] - moves.sum(axis=1, skipna=False)
    if not (rest >= 0).all():
        findings.unusable["transitions"] = (
            "the matrix gives the defaults, but not the number of obligors behind each of its "
            "other cells; give it in counts, with each obligor in one column"
        )
        findings.remarks.append(f"No transitions are kept: {findings.unusable['transitions']}")
        return records
    if rest.any():
        findings.warnings.append(
            f"in no column of the matrix: {counted(int(rest.sum()), 'obligor')}, taken to have "
            "left without a default"
        )
    moves = moves.assign(**{LEFT: moves.get(LEFT, 0) + rest})
    size, width = moves.shape
    long = records.take(np.repeat(np.arange(size), width)).reset_index(drop=True)
    ends = pd.Series(column_of(list(moves), np.tile(np.arange(width), size)))
    long = long.assign(to=states.destinations(ends, kinds), obligors=moves.to_numpy().ravel())
    long["defaults"] = long["obligors"].where(long["to"] == DEFAULTED, 0)
    largest = long.index % width == np.repeat(moves.to_numpy().argmax(axis=1), width)
    if "ead" in long:
        long["ead"] = long["ead"].where(largest, 0)
    return long[(long["obligors"] > 0) | largest]


def count(grid: Grid, layout: Layout, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    blocks = split_blocks(grid, layout, options, findings)
    cells = pd.concat([block.cells for block in blocks])
    records = findings.need_rows(to_records(cells, layout, grid.name, options, findings))
    spelled = {name.casefold(): name for name in distinct(records["grade"])}
    ends = {
        role: _state(layout.names[c]) for role, c in layout.first_group.items() if role[:2] == "to"
    }
    ends = {role: spelled.get(name.casefold(), name) for role, name in ends.items()}
    kinds = _kinds(records, ends, layout, options, findings)
    records = buckets.classify(records, options, findings, kinds)
    parts = _counted_blocks(blocks, records, ends, kinds, grid, layout, options, findings)
    records = pd.concat([part.records for part in parts])
    records = findings.need_rows(one_snapshot_a_year(records, ["portfolio"], options, findings))
    _check_direction(records, layout, findings)
    agreement.check_rates(records, layout, options, findings)
    buckets.report_left_out(records, findings)
    records = findings.need_rows(drop_totals(records, options, findings))
    row_keys.check_duplicates(records, layout.unused, options, findings)
    findings.warnings.append(f"the counts come from a transition matrix; {states.YEAR_END_ONLY}")
    return _by_end(records, pd.concat([part.moves for part in parts]), kinds, findings)
