"""Where obligors can stand in a history or a matrix: in a grade, in default, or gone."""

from collections.abc import Collection, Mapping

import pandas as pd

from pdgrid.tables.book import DEFAULTED, LEFT
from pdgrid.tables.grades import buckets
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.values.text_columns import recode
from pdgrid.tables.values.texts import quote

YEAR_END_ONLY = (
    "where only the state at the year's end is shown, an obligor that defaults and is rated again "
    "or withdrawn within the year is missed, so the defaults may be too few"
)


def state_kinds(labels: Collection[str], options: ReadOptions) -> dict[str, int]:
    """Each label's kind. `default_values` and `exclude_grades` overrule `grades`."""
    named, kinds = options.named_grades(), {name: buckets.kind_of(name, options) for name in labels}
    for name, kind in kinds.items():
        if kind >= buckets.INVESTMENT or (kind == buckets.UNRATED and name in named):
            kinds[name] = buckets.GRADE
    return kinds


def need_default_state(
    kinds: Mapping[str, int], what: str, confirmed: bool, advice: str, findings: Findings
) -> None:
    """A table that cannot show a default must not pass for one without defaults."""
    if buckets.DEFAULTED in kinds.values():
        return
    line = f"{what}: none of {listing(map(quote, kinds), 12)} means default"
    if confirmed:
        findings.warn(f"{line}, so no obligor defaults")
    else:
        findings.stop(line, advice)


def destinations(labels: pd.Series, kinds: Mapping[str, int]) -> pd.Categorical:
    """Each label as the end of a transition."""
    ends = {buckets.DEFAULTED: DEFAULTED}
    return recode(
        labels, lambda n: n if kinds.get(n) == buckets.GRADE else ends.get(kinds.get(n, -1), LEFT)
    )
