"""PD ranges that hold finer ones, as in regulatory templates. Only one level may be counted."""

from itertools import pairwise

import pandas as pd

from pdgrid.tables import limits
from pdgrid.tables.checks.totals import ADVICE
from pdgrid.tables.grades.scales import pd_range
from pdgrid.tables.problems import listing
from pdgrid.tables.reading import Reading
from pdgrid.tables.values.text_columns import distinct

Ranges = dict[str, tuple[float, float]]
_COUNTS = ["obligors", "defaults"]


def _inside(parent: str, ranges: Ranges) -> list[str]:
    low, high = ranges[parent]
    return [
        name for name, (a, b) in ranges.items() if low <= a and b <= high and b - a < high - low
    ]


def _covers(parent: str, children: list[str], ranges: Ranges) -> bool:
    reached = ranges[parent][0]
    for low, high in sorted(ranges[child] for child in children):
        reached = max(reached, high) if low <= reached else reached
    return reached == ranges[parent][1]


def _by_year(rows: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    years = rows[rows["grade"].isin(labels)].groupby("year")
    return years[_COUNTS].sum().assign(row=years["row"].min())


def _surplus(rows: pd.DataFrame, parent: str, ranges: Ranges, reading: Reading) -> list[str]:
    """The labels to leave out of one portfolio: the parent, or the ranges inside it."""
    children = _inside(parent, ranges)
    above, below = _by_year(rows, [parent]), _by_year(rows, children)
    shared = above.index.intersection(below.index)
    gap = (above.loc[shared, _COUNTS] - below.loc[shared, _COUNTS]).to_numpy()
    complete = _covers(parent, children, ranges)
    if reading.options.totals == "check" and not rows[_COUNTS].isna().any(axis=None):
        both = above.loc[shared].assign(n=below["obligors"], d=below["defaults"])
        reading.refuse_rows(
            both.loc[shared[((gap != 0) if complete else (gap < 0)).any(axis=1)]],
            lambda r: (
                f"{parent!r} has {r.obligors:,.0f} obligors and {r.defaults:,.0f} defaults, "
                f"but the ranges inside it sum to {r.n:,.0f} and {r.d:,.0f}"
            ),
            ADVICE,
        )
    parent_serves = not below.drop(shared)["obligors"].any()
    children_serve = not above.drop(shared)["obligors"].any()
    named = reading.options.named_grades(rows["portfolio"].iloc[0])
    parent_serves &= named.isdisjoint(children)
    children_serve &= parent not in named and (not gap.any() or (complete and not parent_serves))
    if not (parent_serves or children_serve):
        reading.refuse(
            [f"row {above['row'].iloc[0]}: {parent!r} holds {listing(map(repr, children))}"],
            "only one level can be counted, and it must be there in every year; "
            "list just that level in `grades`",
        )
    return children if parent_serves and not children_serve else [parent]


def drop_nested(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Keep the finest ranges that account for all obligors, or the level that the job lists."""
    known = {name: bounds for name in distinct(records["grade"]) if (bounds := pd_range(name))}
    if not any(a[1] > b[0] for a, b in pairwise(sorted(known.values()))):
        return records
    surplus = []
    for _, rows in records[records["graded"]].groupby("portfolio", observed=True):
        ranges = {name: known[name] for name in distinct(rows["grade"]) if name in known}
        limits.enforce(reading.source, len(ranges), limits.GRADES, "PD ranges", "merge some")
        for parent in sorted(ranges, key=lambda name: ranges[name][1] - ranges[name][0]):
            if _inside(parent, ranges):
                for name in _surplus(rows, parent, ranges, reading):
                    del ranges[name]
                    surplus += rows.index[rows["grade"] == name].tolist()
    dropped = records.loc[surplus]
    reading.leave_out(dropped, "nested PD ranges, counted once", distinct(dropped["grade"]))
    return records.drop(surplus)
