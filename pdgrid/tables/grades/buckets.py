"""Tell grades from rows that are none: unrated obligors, default buckets and subtotals."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from pdgrid.tables.grades import scales
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import Findings, listing
from pdgrid.tables.rows.records import in_portfolio
from pdgrid.tables.values.texts import distinct, each, grade_label

GRADE, TOTAL, UNRATED, DEFAULTED, EXCLUDED, INVESTMENT, SPECULATIVE = range(7)
_REASONS = {
    UNRATED: "not rated or withdrawn",
    DEFAULTED: "already in default",
    EXCLUDED: "named in exclude_grades",
}
_PATTERNS = {
    UNRATED: scales.UNRATED,
    DEFAULTED: scales.DEFAULTED,
    INVESTMENT: scales.INVESTMENT,
    SPECULATIVE: scales.SPECULATIVE,
}


def _kind(label: str, excluded: Collection[str]) -> int:
    if label in excluded:
        return EXCLUDED
    return next((kind for kind, pattern in _PATTERNS.items() if pattern.fullmatch(label)), GRADE)


def _listed(records: pd.DataFrame, special: np.ndarray, options: ReadOptions) -> np.ndarray:
    """Which of the special records the job names as grades of their own portfolio."""
    listed = np.zeros(len(records), bool)
    if options.named_grades() and special.any():
        pairs = list(zip(records["portfolio"][special], records["grade"][special], strict=True))
        named = {name: options.named_grades(name) for name in {name for name, _ in pairs}}
        listed[special] = [grade in named[name] for name, grade in pairs]
    return listed


def _d_is_default(
    records: pd.DataFrame, is_d: np.ndarray, others: np.ndarray, findings: Findings
) -> np.ndarray:
    """D is the default bucket, except on a scale of single letters.

    A scale that ends at D may be either. There, D is the bucket if it alone has no survivors.
    """
    letter = each(records["grade"], lambda text: ord(scales.letter_of(text) or " "), np.uint8)
    agency = in_portfolio(records, others & each(records["grade"], scales.is_agency_only))
    lettered = in_portfolio(records, others & (letter >= ord("a")))
    beyond = in_portfolio(records, others & (letter >= ord("d")))
    certain = agency | (~lettered & in_portfolio(records, others))
    doubtful = is_d & lettered & ~agency & ~beyond
    if "default_flag" in records:
        survives = records["default_flag"] != 1
    else:
        survives = records.get("defaults", np.nan) != records["obligors"]
    survives = np.asarray(survives)
    performing = in_portfolio(records, doubtful & survives) | ~in_portfolio(records, survives)
    for mask, taken, advice in (
        (performing, "a performing grade", "if it is the default bucket, add it to exclude_grades"),
        (~performing, "the default bucket", "if it is a performing grade, list it in `grades`"),
    ):
        if (doubtful & mask).any():
            names = listing(distinct(records["portfolio"][doubtful & mask]), 3)
            findings.warnings.append(
                f"D ends a scale of letters and was taken for {taken} (portfolio {names}); {advice}"
            )
    return is_d & (certain | (doubtful & ~performing))


def classify(records: pd.DataFrame, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    """Add `kind`, and `graded` for the records that are a grade's own counts."""
    excluded = set(map(grade_label, options.exclude_grades))
    kind = each(records["grade"], lambda label: _kind(label, excluded), np.int8)
    is_d = each(records["grade"], lambda label: label in ("D", "d")) & (kind == GRADE)
    listed = _listed(records, is_d | ((kind != GRADE) & (kind != EXCLUDED)), options)
    kind[listed] = GRADE
    plain = (records["summed"] == 0).to_numpy()
    others = plain & (kind == GRADE) & ~is_d
    if (is_d := is_d & ~listed & plain).any():
        kind[_d_is_default(records, is_d, others, findings)] = DEFAULTED
    # Investment and speculative grade are subtotals only beside finer grades.
    kind[(kind >= INVESTMENT) & ~in_portfolio(records, others)] = GRADE
    kind[~plain] = TOTAL
    for code, reason in _REASONS.items():
        rows = records[kind == code]
        findings.leave_out(rows, reason, distinct(rows["grade"]))
    return records.assign(kind=kind, graded=kind == GRADE)
