"""Where obligors can stand in a history or a matrix: in a grade, in default, or gone."""

from collections.abc import Collection, Mapping

import pandas as pd

from pdgrid.tables.book import DEFAULTED, LEFT
from pdgrid.tables.grades import buckets, scales
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.values.texts import quote, recode

YEAR_END_ONLY = (
    "where only the state at the year's end is shown, an obligor that defaults and is rated again "
    "or withdrawn within the year is missed, so the defaults may be too few"
)


def _d_kind(
    others: Mapping[str, int], has_exits: bool, options: ReadOptions, findings: Findings
) -> int:
    """D is the default state, unless the scale is one of letters that has D among them."""
    grades = [name for name, kind in others.items() if kind == buckets.GRADE]
    if any(scales.letter_of(name) > "d" for name in grades):
        return buckets.GRADE
    if any(map(scales.rules_out_grade_d, grades)) or not any(map(scales.letter_of, grades)):
        return buckets.DEFAULTED
    if options.grades:
        return buckets.DEFAULTED
    defaults = {name.upper() for name, kind in others.items() if kind == buckets.DEFAULTED}
    if defaults - {"SD", "RD"}:
        findings.warnings.append(
            "D ends a scale of letters and was taken for a performing grade; if it is a default, "
            "add it to default_values"
        )
        return buckets.GRADE
    if has_exits and not defaults:
        findings.refuse(
            [
                "D ends a scale of letters and obligors move from it to other grades, so it may "
                "be a grade or the default state"
            ],
            'set default_values = ["D"] only if it is the default state; if it is a grade, the '
            "table shows no defaults",
        )
        findings.raise_problems()
    findings.warnings.append(
        "D ends a scale of letters and was taken for the default state; "
        'default_values = ["D"] confirms it'
    )
    return buckets.DEFAULTED


def state_kinds(
    labels: Collection[str], d_has_exits: bool, options: ReadOptions, findings: Findings
) -> dict[str, int]:
    """Each label's kind. `d_has_exits` is whether any obligor goes from D to a grade."""
    named = options.named_grades()
    kinds = {name: buckets.kind_of(name, options) for name in labels}
    ranged = any(map(scales.pd_range, labels))
    for name, kind in kinds.items():
        if ranged and kind == buckets.GRADE and scales.is_full_band(name):
            kinds[name] = buckets.DEFAULTED
        stated = kind == buckets.EXCLUDED or options.means_default(name)
        if kind >= buckets.INVESTMENT or (name in named and not stated):
            kinds[name] = buckets.GRADE
    doubtful = [
        n for n in labels if scales.is_d(n) and kinds[n] == buckets.GRADE and n not in named
    ]
    if doubtful:
        others = {name: kind for name, kind in kinds.items() if name not in doubtful}
        kinds |= dict.fromkeys(doubtful, _d_kind(others, d_has_exits, options, findings))
    return kinds


def need_default_state(
    kinds: Mapping[str, int], what: str, confirmed: bool, advice: str, findings: Findings
) -> None:
    """A table that cannot show a default must not pass for one without defaults."""
    if buckets.DEFAULTED in kinds.values():
        return
    line = f"{what}: none of {listing(map(quote, kinds), 12)} means default"
    if confirmed:
        findings.warnings.append(f"{line}, so no obligor defaults")
    else:
        findings.refuse([line], advice)
        findings.raise_problems()


def destinations(labels: pd.Series, kinds: Mapping[str, int]) -> pd.Categorical:
    """Each label as the end of a transition."""
    ends = {buckets.DEFAULTED: DEFAULTED}
    return recode(
        labels, lambda n: n if kinds.get(n) == buckets.GRADE else ends.get(kinds.get(n, -1), LEFT)
    )
