"""Counts that the file shows to be something else: amounts, thousands or percentages."""

import re

import pandas as pd

from pdgrid.tables.header.names import is_money, may_be_money, stated_unit
from pdgrid.tables.header.roles import Layout
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings
from pdgrid.tables.values.texts import quote

_COUNTS = ("obligors", "defaults")
_LARGE_FOR_A_COUNT = 10**6


def check_units(
    records: pd.DataFrame, layout: Layout, options: ReadOptions, findings: Findings
) -> None:
    """A unit in a title must belong to some column, and a count has none."""
    before = len(findings.problems)
    _check_not_money(records, layout, options, findings)
    title = stated_unit(layout.titles)
    explained = layout.unused or layout.optional or len(findings.problems) > before
    if re.search("%|per ?cent", title, re.IGNORECASE):
        explained = explained or "default_rate" in layout.described()
    if title and not explained and not any(map(options.columns.get, _COUNTS)):
        findings.refuse(
            [f"the title says {quote(title)}, but every column of figures was taken for a count"],
            "give whole counts; name a column of rates with columns.default_rate, or confirm "
            "counts with columns.obligors",
        )


def _check_not_money(
    records: pd.DataFrame, layout: Layout, options: ReadOptions, findings: Findings
) -> None:
    """Refuse counts that the header, a title or their size shows to be amounts."""
    for role, column in layout.first_group.items():
        name = layout.names[column] if role in _COUNTS else ""
        confirm = f"if it does hold counts, say so with columns.{role}"
        if is_money(name):
            line = f"the column {name!r} looks like a money amount or a scaled figure, not a count"
            if options.columns.get(role):
                findings.warnings.append(line)
            else:
                findings.refuse([line], confirm)
        elif name and may_be_money(name) and not options.columns.get(role):
            largest = records[role][records["graded"]].max()
            signs = [f"the title says {quote(title)}" for title in layout.titles if is_money(title)]
            if largest >= _LARGE_FOR_A_COUNT:
                signs.append(f"it reaches {largest:,.0f}")
            if signs:
                findings.refuse([f"the column {name!r} may be a money amount: {signs[0]}"], confirm)
            else:
                findings.warnings.append(
                    f"the column {name!r} was read as a number of {role}, not as a money amount; "
                    f"columns.{role} confirms it"
                )
