"""Check each total against the rows that it sums. One that differs shows a row lost or misread."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.tables.grades import buckets
from pdgrid.tables.grades.scales import agency_position, may_be_total
from pdgrid.tables.problems import NO_DATA, Findings
from pdgrid.tables.reading import Reading
from pdgrid.tables.rows.keys import AXES
from pdgrid.tables.sources.columns import group_numbers
from pdgrid.tables.values.text_columns import distinct, each

ADVICE = 'mend the figures, or set totals = "ignore" if they are not meant to add up'
_LOWEST_INVESTMENT_GRADE = 3
Mask = NDArray[np.bool_]


def _memberships(records: pd.DataFrame, kind: int) -> Iterator[Mask]:
    """The sets of rows that a total may cover: with or without the unrated and the defaulted."""
    kinds, graded = records["kind"].to_numpy(), records["graded"].to_numpy()
    if kind != buckets.TOTAL:
        position = each(records["grade"], agency_position, np.float64)
        better = position <= _LOWEST_INVESTMENT_GRADE
        graded = graded & (better if kind == buckets.INVESTMENT else ~better)
    yield graded
    extras = [buckets.UNRATED, buckets.DEFAULTED, buckets.EXCLUDED]
    for chosen in (extras, extras[:1], extras[1:2], extras[1:]):
        if (more := np.isin(kinds, chosen)).any():
            yield graded | more


def _groupings(records: pd.DataFrame, summed: int) -> Iterator[NDArray[np.int64]]:
    """A total covers the rows that share its other keys, or those since the total above it."""
    keys = [records[axis] for axis, bit in AXES.items() if not summed & bit]
    yield group_numbers([*keys, np.zeros(len(records), np.int8)])
    is_total = (records["kind"] == buckets.TOTAL).to_numpy()
    yield group_numbers([*keys, np.cumsum(is_total) - is_total])


def _sums(
    records: pd.DataFrame, role: str, totals: Mask, kind: int, summed: int
) -> NDArray[np.float64]:
    """For each reading of the totals, a row of their sums: NaN where a grade's count is unknown."""
    values = np.where(records["graded"], records[role], records[role].fillna(0))
    return np.array(
        [
            np.bincount(groups, np.where(members, values, 0))[groups[totals]]
            for groups in _groupings(records, summed)
            for members in _memberships(records, kind)
        ]
    )


def _check(records: pd.DataFrame, totals: Mask, kind: int, summed: int, findings: Findings) -> None:
    for role in ("obligors", "defaults"):
        stated = records[role].to_numpy()[totals]
        sums = _sums(records, role, totals, kind, summed)
        wrong = ~(sums == stated).any(axis=0) & ~np.isnan(stated + sums[0])
        findings.refuse_rows(
            records[totals].assign(stated=stated, found=sums[0])[wrong],
            lambda r: f"the total of {role} is {r.stated:,.0f}, but its rows sum to {r.found:,.0f}",  # noqa: B023
            ADVICE,
        )


def drop_totals(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The graded records alone, once the totals among the others are checked."""
    is_total = records["kind"].isin([buckets.TOTAL, buckets.INVESTMENT, buckets.SPECULATIVE])
    totals = records[is_total]
    if reading.options.totals == "check":
        for kind, summed in totals[["kind", "summed"]].drop_duplicates().to_numpy().tolist():
            these = ((records["kind"] == kind) & (records["summed"] == summed)).to_numpy()
            _check(records, these, kind, summed or AXES["grade"], reading)
    reason = "totals, checked against their rows" if reading.options.totals == "check" else "totals"
    named = totals["grade"][(totals["summed"] & AXES["grade"] > 0) | (totals["summed"] == 0)]
    reading.leave_out(totals, reason, filter(None, distinct(named)))
    return reading.need_rows(records[records["graded"]])


def like_totals(portfolios: list[str]) -> list[str]:
    """The names that may be those of totals over the others."""
    found = [name for name in portfolios if any(map(may_be_total, name.split(" / ")))]
    return found if len(found) < len(portfolios) else []


def refuse_unlisted(records: pd.DataFrame, reading: Reading) -> None:
    """A new total over the portfolios must not pass for one more portfolio."""
    if not isinstance(reading.options.grades, dict):
        names = like_totals(distinct(records["portfolio"]))
        reading.refuse(
            [f"the portfolio {name!r} looks like a total" for name in names],
            f"{NO_DATA}; if it is a portfolio, give each its own scale in `grades`",
        )
