"""Tell grades from rows that are none: unrated obligors, default buckets and subtotals."""

from collections.abc import Mapping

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


def kind_of(label: str, options: ReadOptions) -> int:
    """What a label is by itself. D is a grade here; it takes the other labels to tell."""
    if label in map(grade_label, options.exclude_grades):
        return EXCLUDED
    if options.means_default(label):
        return DEFAULTED
    plain = scales.plain_spelling(label)
    return next((kind for kind, pattern in _PATTERNS.items() if pattern.fullmatch(plain)), GRADE)


def _listed(records: pd.DataFrame, special: np.ndarray, options: ReadOptions) -> np.ndarray:
    """Which of the special records the job names as grades of their own portfolio."""
    listed = np.zeros(len(records), bool)
    if options.named_grades() and special.any():
        pairs = list(zip(records["portfolio"][special], records["grade"][special], strict=True))
        named = {name: options.named_grades(name) for name in {name for name, _ in pairs}}
        listed[special] = [grade in named[name] for name, grade in pairs]
    return listed


def _mostly_survives(records: pd.DataFrame, is_d: np.ndarray) -> np.ndarray:
    """For each record, whether some but under half of its portfolio's D default."""
    if "defaults" in records:
        defaults = records["defaults"]
    else:  # The rate's unit is not known yet, and 1 or 100 is the whole.
        rate = records["default_rate"]
        defaults = records["obligors"] * rate.where(rate <= 1, rate / 100)
    codes = records["portfolio"].cat.codes.to_numpy()
    obligors, defaults = (
        np.bincount(codes, np.where(is_d, values.fillna(0), 0))[codes]
        for values in (records["obligors"], defaults)
    )
    return np.asarray((defaults > 0) & (2 * defaults < obligors))


def _d_is_default(
    records: pd.DataFrame, is_d: np.ndarray, others: np.ndarray, findings: Findings
) -> np.ndarray:
    """D is a grade if letters follow it, or if its obligors behave like those of one.

    At the end of a scale of letters it is the bucket only if it alone has no survivors. On other
    scales it is the bucket unless a minority of it defaults.
    """
    grades = records["grade"]
    letter = each(grades, lambda text: ord(scales.letter_of(text) or " "), np.uint8)
    agency = in_portfolio(records, others & each(grades, scales.is_agency_only))
    lettered = in_portfolio(records, others & (letter >= ord("a"))) & ~agency
    # AA above A, B and C is still a scale of letters, if D has its figures like the rest.
    ruled_out = in_portfolio(records, others & each(grades, scales.rules_out_grade_d))
    known = in_portfolio(
        records, is_d & records.get("defaults", records["obligors"]).notna().to_numpy()
    )
    lettered |= ~ruled_out & known & in_portfolio(records, others & (letter == ord("c")))
    beyond = in_portfolio(records, others & (letter >= ord("d")))
    doubtful = is_d & ~beyond & in_portfolio(records, others)
    survives = np.asarray(records.get("defaults", np.nan) != records["obligors"])
    performing = in_portfolio(records, doubtful & survives) | ~in_portfolio(records, survives)
    performing = np.where(lettered, performing, _mostly_survives(records, is_d))
    for mask, taken, advice in (
        (performing, "a performing grade", "if it is the default bucket, add it to exclude_grades"),
        (~performing, "the default bucket", "if it is a performing grade, list it in `grades`"),
    ):
        if (rows := doubtful & mask & (lettered | performing)).any():
            names = listing(distinct(records["portfolio"][rows]), 3)
            findings.warnings.append(
                f"D ends a scale of letters and was taken for {taken} (portfolio {names}); {advice}"
            )
    return doubtful & ~performing


def classify(
    records: pd.DataFrame,
    options: ReadOptions,
    findings: Findings,
    kinds: Mapping[str, int] | None = None,
) -> pd.DataFrame:
    """Add `kind`, and `graded` for the records that are a grade's own counts.

    `kinds` gives each label's kind, where a shape has settled them.
    """
    grades, plain = records["grade"], (records["summed"] == 0).to_numpy()
    if kinds is not None:
        kind = each(grades, lambda label: kinds.get(label, GRADE), np.int8)
    else:
        kind = each(grades, lambda label: kind_of(label, options), np.int8)
        ranged = in_portfolio(records, each(grades, lambda name: bool(scales.pd_range(name))))
        kind[ranged & each(grades, scales.is_full_band) & (kind == GRADE)] = DEFAULTED
        is_d = each(grades, scales.is_d) & (kind == GRADE)
        listed = _listed(records, is_d | ((kind != GRADE) & (kind != EXCLUDED)), options)
        kind[listed] = GRADE
        others = plain & (kind == GRADE) & ~is_d
        if (is_d := is_d & ~listed & plain).any():
            kind[_d_is_default(records, is_d, others, findings)] = DEFAULTED
        # Investment and speculative grade are subtotals only beside finer grades.
        kind[(kind >= INVESTMENT) & ~in_portfolio(records, others)] = GRADE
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
