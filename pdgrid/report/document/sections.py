"""The tables of the report's later pages: a portfolio's history, its counts and its comparisons."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pdgrid.analysis.curve import Array, Curve, grouped
from pdgrid.analysis.review import Review
from pdgrid.report.cell_tables import final_pds
from pdgrid.report.digits import MISSING, Unit, count
from pdgrid.report.tables import TextTable, phrase, span
from pdgrid.store.variables import OK
from pdgrid.tables.book import Portfolio
from pdgrid.tables.scale import Scale

_YEARS_ACROSS, _CURVES_ACROSS = 10, 7


def any_usable(curves: Sequence[Curve]) -> bool:
    return any(curve.usable for curve in curves)


def first_with_same_model(reviews: Sequence[Review], review: Review, calibration: str) -> Review:
    """The first portfolio on the page whose model has the very same words, so they stand once."""

    def words(one: Review) -> object:
        method = one.last[calibration][0].curve.method
        return method.estimate, method.assumptions()

    return next(one for one in reviews if calibration in one.last and words(one) == words(review))


def history(
    curves: Sequence[Curve], scale: Scale, unit: Unit
) -> Iterator[tuple[str, list[TextTable]]]:
    """For each level of one calibration, the final PDs of all years, if there are several."""
    for label, own in grouped(curves, "label").items():
        if len(own) > 1:
            yield label, final_pds({str(c.year): c for c in own}, scale, unit).split(_YEARS_ACROSS)


def earlier_complaints(curves: Sequence[Curve]) -> Iterator[str]:
    """Years with the same complaint share a line."""
    earlier = (curve for curve in curves if curve.status != OK and curve.year < curves[-1].year)
    for complaint, own in grouped(earlier, "complaint").items():
        yield f"{', '.join(dict.fromkeys(str(curve.year) for curve in own))}: {complaint}"


def counts_tables(counts: Portfolio) -> list[TextTable]:
    """Defaults and obligors, by grade and year."""

    def column(defaults: Array, obligors: Array, present: Any) -> list[str]:
        pairs = zip([*defaults, defaults.sum()], [*obligors, obligors.sum()], strict=True)
        texts = [f"{count(d)} / {count(n)}" for d, n in pairs]
        return list(np.where([*present, True], texts, MISSING).tolist())

    tables = counts.defaults, counts.obligors, counts.present
    years = zip(counts.years, *tables, strict=True)
    columns = {str(year or "counts"): column(*own) for year, *own in years}
    if len(columns) > 1:
        columns["all years"] = column(*(table.sum(axis=0) for table in tables))
    widest = max(len(text) for texts in columns.values() for text in texts)
    return TextTable.of({"grade": [*counts.grades, "total"]} | columns).split(124 // (widest + 1))


def comparison(curves: Sequence[Curve], scale: Scale, unit: Unit) -> list[TextTable]:
    return final_pds({curve.label: curve for curve in curves}, scale, unit).split(_CURVES_ACROSS)


def evidence(review: Review) -> Iterator[tuple[str, TextTable]]:
    """For each set of counts that several calibrations share: its words, and a table."""
    for (yearly, pooled, years), curves in review.evidence().items():
        form = "yearly counts" if yearly else "summed counts"
        words = form if len(years) > 1 else "counts"
        words += " of all grades together" if pooled else " by grade"
        logs = [curve.number("log_evidence") for curve in curves]
        columns = {
            "calibration": [curve.label for curve in curves],
            "log evidence": [f"{log:.1f}" for log in logs],
            "against the best": [f"{log - max(logs):.1f}" for log in logs],
        }
        yield phrase(words, span(years)), TextTable.of(columns)
