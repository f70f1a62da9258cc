"""A transition matrix: grades down the side, and the same grades and the default states across.

Several may stand one below the other, each under the same header.
"""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd

from pdgrid.errors import counted
from pdgrid.tables.book import DEFAULTED, LEFT
from pdgrid.tables.checks import agreement, row_keys
from pdgrid.tables.checks.totals import drop_totals
from pdgrid.tables.grades import buckets, states
from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.proposal import matrix as proposal
from pdgrid.tables.proposal.figures import propose_zeros
from pdgrid.tables.proposal.titles import check_titles
from pdgrid.tables.reading import Reading
from pdgrid.tables.rows.records import one_date_a_year, to_records
from pdgrid.tables.rows.stacked import TitledCells, split_blocks
from pdgrid.tables.shapes.matrix_figures import Figures, check_shares, read_figures
from pdgrid.tables.values.text_columns import column_of, distinct


def _with_years(blocks: list[tuple[TitledCells, Figures]], reading: Reading) -> list[Figures]:
    """Each matrix must have its year of `matrix_years` in its titles."""
    titles = [block.titles for block, _ in blocks]
    if not reading.strict and not reading.options.matrix_years:
        reading.propose(matrix_years=proposal.years_of(titles))
    if not (years := reading.options.matrix_years):
        return [own for _, own in blocks]
    named = (str(year) in " ".join(own) for year, own in zip(years, titles, strict=False))
    if len(years) != len(blocks) or not all(named):
        line = f"`matrix_years` does not fit the titles of the {len(blocks)} matrices"
        reading.stop(line, "list the year of each, from the top")
    reading.remarks.append(f"Years, from the matrices' titles: {listing(years)}")
    return [
        own._replace(records=own.records.assign(year=np.int16(year)))
        for (_, own), year in zip(blocks, years, strict=True)
    ]


def _counted_blocks(
    blocks: list[TitledCells],
    records: pd.DataFrame,
    ends: dict[str, str],
    kinds: dict[str, int],
    reading: Reading,
) -> list[Figures]:
    """The matrices that give counts. One in percent alone must repeat one of them."""
    read = []
    given = reading.options.matrix_unit
    units = cycle(given if isinstance(given, list) else [given])
    for block in blocks:
        own = replace(reading, layout=replace(reading.layout, titles=block.titles))
        if not reading.strict:
            check_titles(own)
        if not (rows := records[records["row"].isin(block.cells["row"])]).empty:
            own.assume(matrix_unit=next(units, None))
            read.append((block, read_figures(rows, ends, kinds, own)))
    reading.raise_problems()
    counts = [pair for pair in read if not pair[1].shares_alone]
    shares = [figures for _, figures in read if figures.shares_alone]
    check_shares(shares, [figures for _, figures in counts], reading)
    reading.raise_problems()
    if "year" in reading.layout.keys:
        return [own for _, own in counts]
    return _with_years(counts, reading)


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
        findings.warn(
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


def count(reading: Reading) -> pd.DataFrame:
    blocks = split_blocks(reading)
    cells = pd.concat([block.cells for block in blocks])
    records = reading.need_rows(to_records(cells, reading))
    spelled = {name.casefold(): name for name in distinct(records["grade"])}
    ends = {role: role[3:] for role in reading.group if role.startswith("to ")}
    ends = {role: spelled.get(name.casefold(), name) for role, name in ends.items()}
    if not reading.strict:
        proposal.propose_labels(records, ends, reading)
        texts = (t for role in ends for t in distinct(records[f"{role}_text"]))
        propose_zeros(texts, reading)
    kinds = states.state_kinds([*ends.values(), *distinct(records["grade"])], reading.options)
    states.need_default_state(
        {name: kinds[name] for name in ends.values()},
        "this is a transition matrix with no default column",
        False,
        "add that column, or list its header in default_values",
        reading,
    )
    records = buckets.classify(records, reading.options, kinds)
    parts = _counted_blocks(blocks, records, ends, kinds, reading)
    records = pd.concat([part.records for part in parts])
    records = one_date_a_year(records, reading)
    if not reading.strict:
        proposal.check_direction(records, reading)
    agreement.check_rates(records, reading)
    buckets.report_left_out(records, reading)
    records = drop_totals(records, reading)
    row_keys.check_duplicates(records, reading)
    reading.warn(f"the counts come from a transition matrix; {states.YEAR_END_ONLY}")
    return _by_end(records, pd.concat([part.moves for part in parts]), kinds, reading)
