"""Tell grades from rows that are none: unrated obligors, default buckets and subtotals."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pdgrid.tables.grades import scales
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.sources.columns import in_portfolio
from pdgrid.tables.values.text_columns import distinct, each
from pdgrid.tables.values.texts import grade_label

GRADE, TOTAL, UNRATED, DEFAULTED, EXCLUDED, INVESTMENT, SPECULATIVE = range(7)
_REASONS = {
    UNRATED: "not rated or withdrawn",
    DEFAULTED: "already in default",
    EXCLUDED: "named in exclude_grades",
}


def kind_of(label: str, options: ReadOptions) -> int:
    """What the keys say that a label is. One that they do not know must then be in `grades`."""
    if label in map(grade_label, options.exclude_grades):
        return EXCLUDED
    if options.means_default(label):
        return DEFAULTED
    if label in map(grade_label, options.exit_values):
        return UNRATED
    if options.is_total("investment", label):
        return INVESTMENT
    return SPECULATIVE if options.is_total("speculative", label) else GRADE


def among_grades(records: pd.DataFrame, special: np.ndarray, options: ReadOptions) -> np.ndarray:
    """Which of the special records the job names as grades of their own portfolio."""
    listed = np.zeros(len(records), bool)
    if options.named_grades() and special.any():
        pairs = list(zip(records["portfolio"][special], records["grade"][special], strict=True))
        named = {name: options.named_grades(name) for name in {name for name, _ in pairs}}
        listed[special] = [grade in named[name] for name, grade in pairs]
    return listed


def classify(
    records: pd.DataFrame, options: ReadOptions, kinds: Mapping[str, int] | None = None
) -> pd.DataFrame:
    """Add `kind`, and `graded` for the records that are a grade's own counts.

    `kinds` gives each label's kind, where a shape has settled them.
    """
    grades, plain = records["grade"], (records["summed"] == 0).to_numpy()
    if kinds is not None:
        kind = each(grades, lambda label: kinds.get(label, GRADE), np.int8)
    else:
        kind = each(grades, lambda label: kind_of(label, options), np.int8)
        kind[among_grades(records, (kind != GRADE) & (kind != EXCLUDED), options)] = GRADE
        # Investment and speculative grade are subtotals only beside finer grades.
        finer = plain & (kind == GRADE) & ~each(grades, scales.is_d)
        kind[(kind >= INVESTMENT) & ~in_portfolio(records, finer)] = GRADE
    kind[~plain] = TOTAL
    return records.assign(kind=kind, graded=kind == GRADE)


def report_left_out(records: pd.DataFrame, findings: Findings) -> None:
    """Obligors in default are not performing, so their rows need a warning only for a doubt."""
    for code, reason in _REASONS.items():
        rows = records[records["kind"] == code]
        labels = distinct(rows["grade"])
        findings.leave_out(rows, reason, labels)
        figures = rows.get("defaults", rows.get("default_rate"))
        in_doubt = any(map(scales.is_d, labels)) and (figures == 0).any()
        if code != DEFAULTED or in_doubt or (figures > 0).any():
            findings.warn_of_loss(rows, f"{reason} ({listing(labels)})")
